//! LIBSVM text: on each line a label, then `index:value` for each entry that is not 0.

use std::io::{self, Read, Write};
use std::path::Path;

use rayon::prelude::*;

use super::Dataset;
use super::matrix::{MAX_COLUMNS, Matrix, Values};
use crate::{Error, Result};

/// Bytes of text that one thread parses at a time.
const CHUNK_BYTES: usize = 1 << 20;
/// The longest line: about twenty million entries.
const MAX_LINE_BYTES: usize = 1 << 29;

/// The rows of some lines, with the indices as the file has them.
#[derive(Default)]
struct Rows {
    labels: Vec<f64>,
    /// Where each row ends.
    ends: Vec<usize>,
    indices: Vec<u32>,
    values: Vec<f64>,
    lines: usize,
}

/// What is wrong, and on which line of a chunk.
type Fault = (usize, String);

/// `index_base` is the number of column 0. If it is not given it is 0 if the file uses that, else 1.
pub fn read(path: &Path, text: impl Read + Send, index_base: Option<u32>) -> Result<Dataset<'static>> {
    let mut chunks = Chunks { text, rest: Vec::new() };
    let mut next_round = || chunks.by_ref().take(2 * rayon::current_num_threads()).collect::<io::Result<Vec<_>>>();
    let (mut all, mut round) = (Rows { ends: vec![0], ..Rows::default() }, next_round());
    loop {
        let texts = round.map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => Error::read(path, "the compressed data is cut off; fetch the file again"),
            _ => Error::read(path, error),
        })?;
        if texts.is_empty() {
            break;
        }
        // One thread decompresses while the others parse.
        let parse_all = || texts.par_iter().map(|text| parse(text, index_base.unwrap_or(0))).collect::<Vec<_>>();
        let parsed;
        (round, parsed) = rayon::join(&mut next_round, parse_all);
        for rows in parsed {
            let rows = rows.map_err(|(line, message)| Error::Read {
                path: path.to_owned(),
                line: Some(all.lines + line),
                message,
            })?;
            all.ends.extend(rows.ends.iter().map(|end| all.indices.len() + end));
            all.labels.extend(rows.labels);
            all.indices.extend(rows.indices);
            all.values.extend(rows.values);
            all.lines += rows.lines;
        }
    }
    let base = index_base.unwrap_or_else(|| u32::from(!all.indices.contains(&0)));
    all.indices.iter_mut().for_each(|index| *index -= base);
    let columns = all.indices.iter().max().map_or(0, |&last| last as usize + 1);
    all.indices.shrink_to_fit();
    all.values.shrink_to_fit();
    let matrix = Matrix::sparse(columns, all.ends.into(), all.indices.into(), Values::Double(all.values.into()))?;
    Ok(Dataset { matrix, labels: all.labels, index_base: Some(base) })
}

/// Text in pieces that end where a line does.
struct Chunks<R> {
    text: R,
    rest: Vec<u8>,
}

impl<R: Read> Iterator for Chunks<R> {
    type Item = io::Result<Vec<u8>>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut chunk = std::mem::take(&mut self.rest);
        loop {
            let searched = chunk.len().saturating_sub(1);
            chunk.reserve(CHUNK_BYTES);
            match self.text.by_ref().take(CHUNK_BYTES as u64).read_to_end(&mut chunk) {
                Err(error) => return Some(Err(error)),
                Ok(0) => return (!chunk.is_empty()).then_some(Ok(chunk)),
                Ok(_) => {}
            }
            // A last CR may be half of a CRLF.
            let unsure = usize::from(chunk.ends_with(b"\r"));
            if let Some(end) = memchr::memrchr2(b'\n', b'\r', &chunk[searched..chunk.len() - unsure]) {
                self.rest = chunk.split_off(searched + end + 1);
                return Some(Ok(chunk));
            }
            if chunk.len() > MAX_LINE_BYTES {
                return Some(Err(io::Error::other(format!(
                    "a line is longer than the limit of {MAX_LINE_BYTES} bytes"
                ))));
            }
        }
    }
}

fn parse(mut text: &[u8], least_index: u32) -> Result<Rows, Fault> {
    let mut rows = Rows::default();
    while !text.is_empty() {
        let (line, rest) = text.split_at(memchr::memchr2(b'\n', b'\r', text).unwrap_or(text.len()));
        text = rest.strip_prefix(b"\r\n").or(rest.get(1..)).unwrap_or_default();
        rows.lines += 1;
        let line = &line[..memchr::memchr(b'#', line).unwrap_or(line.len())];
        let parsed = if line.is_ascii() {
            parse_line(line, least_index, &mut rows)
        } else {
            parse_line(plain_signs(line).as_bytes(), least_index, &mut rows)
        };
        parsed.map_err(|message| (rows.lines, message))?;
    }
    Ok(rows)
}

/// The line with its typographic minus signs and spaces in ASCII.
fn plain_signs(line: &[u8]) -> String {
    let plain = |character: char| match character {
        '\u{2212}' | '\u{2010}'..='\u{2013}' => '-',
        // A byte-order mark in mid-file is where two files were joined.
        _ if character.is_whitespace() || character == '\u{feff}' => ' ',
        _ => character,
    };
    String::from_utf8_lossy(line).chars().map(plain).collect()
}

fn parse_line(line: &[u8], least_index: u32, rows: &mut Rows) -> Result<(), String> {
    let mut rest = line.trim_ascii();
    if rest.is_empty() {
        return Ok(());
    }
    let label = number(&mut rest).ok_or_else(|| label_fault(word(rest)))?;
    let (first, mut sorted) = (rows.indices.len(), true);
    while !rest.is_empty() {
        let field = rest;
        let Some((index, value)) = entry(&mut rest) else {
            if !field.starts_with(b"qid:") {
                return Err(entry_fault(word(field)));
            }
            rest = field[word(field).len()..].trim_ascii_start();
            continue;
        };
        if index < least_index {
            return Err("found index 0, but the model was trained on a file whose indices start at 1".into());
        }
        sorted &= rows.indices[first..].last().is_none_or(|&last| last < index);
        rows.indices.push(index);
        rows.values.push(value);
    }
    if !sorted {
        sort(&mut rows.indices[first..], &mut rows.values[first..])?;
    }
    rows.labels.push(label);
    rows.ends.push(rows.indices.len());
    Ok(())
}

/// Reads a finite number that fills a word, and the spaces after it.
#[inline]
fn number(text: &mut &[u8]) -> Option<f64> {
    let (value, length): (f64, _) = fast_float2::parse_partial(*text).ok()?;
    let rest = &text[length..];
    (value.is_finite() && rest.first().is_none_or(u8::is_ascii_whitespace)).then(|| {
        *text = rest.trim_ascii_start();
        value
    })
}

#[inline]
fn entry(text: &mut &[u8]) -> Option<(u32, f64)> {
    let (mut index, mut digits) = (0, 0);
    while let Some(digit @ b'0'..=b'9') = text.get(digits) {
        (index, digits) = (10 * index + usize::from(digit - b'0'), digits + 1);
        if index > MAX_COLUMNS {
            return None;
        }
    }
    *text = text[digits..].strip_prefix(b":").filter(|_| digits > 0)?;
    Some((index as u32, number(text)?))
}

fn sort(indices: &mut [u32], values: &mut [f64]) -> Result<(), String> {
    let mut entries: Vec<(u32, f64)> = indices.iter().copied().zip(values.iter().copied()).collect();
    entries.sort_unstable_by_key(|&(index, _)| index);
    if let Some(twins) = entries.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        return Err(format!("index {} appears twice; keep one of the two", twins[0].0));
    }
    for (place, entry) in entries.into_iter().enumerate() {
        (indices[place], values[place]) = entry;
    }
    Ok(())
}

fn word(text: &[u8]) -> &[u8] {
    text.split(u8::is_ascii_whitespace).next().unwrap_or_default()
}

/// The start of a word, safe to print.
fn quoted(word: &[u8]) -> String {
    let start: String = String::from_utf8_lossy(word).chars().take(40).collect();
    format!("{start:?}")
}

fn label_fault(word: &[u8]) -> String {
    let is_class_list =
        word.split(|&byte| byte == b',').all(|part| !part.is_empty() && part.iter().all(u8::is_ascii_digit));
    let advice = if word.contains(&b':') {
        "every line must start with its label"
    } else if is_class_list {
        "multi-label data is not supported, and neither are comma-separated tables"
    } else {
        "a line of LIBSVM text is a finite number and then index:value pairs, such as `1 3:0.5 7:2`"
    };
    format!("expected a label, found {}; {advice}", quoted(word))
}

fn entry_fault(word: &[u8]) -> String {
    let advice = match word.iter().position(|&byte| byte == b':').map(|colon| &word[..colon]) {
        None => "join each index to its value with a colon".into(),
        Some(index) if index.is_empty() || !index.iter().all(u8::is_ascii_digit) => {
            "the index must be a whole number, 0 or more".into()
        }
        Some(index) if fast_float2::parse(index).is_ok_and(|index: f64| index > MAX_COLUMNS as f64) => {
            format!("the index is past the limit of {MAX_COLUMNS}; renumber the features")
        }
        Some(_) => "the value must be a finite number, with a point for decimals".into(),
    };
    format!("expected index:value, found {}; {advice}", quoted(word))
}

/// Indices count from 1, and every number reads back exactly.
pub fn write(dataset: &Dataset, text: &mut dyn Write) -> io::Result<()> {
    use std::fmt::Write;
    let mut line = String::new();
    for (row, label) in dataset.labels.iter().enumerate() {
        line.clear();
        dataset.matrix.for_each_in_row(row, |column, value| {
            // Writing to a string cannot fail.
            let _ = write!(line, " {}:{value:?}", column + 1);
        });
        writeln!(text, "{label}{line}")?;
    }
    Ok(())
}
