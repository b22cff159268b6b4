//! LIBSVM text: on each line a label, then `index:value` for each entry that is not 0.

use std::io::{self, Write};

use super::fault::Fault;
use super::levels::{Levels, Words};
use super::number::{self, NumberStyle};
use super::options::ReadOptions;
use super::sink::{Known, LabelledRows, Sink};
use super::text::{self, Text};
use crate::Remedy;
use crate::data::account::Account;
use crate::data::dataset::Dataset;
use crate::data::matrix::{MAX_COLUMNS, Matrix};
use crate::data::pages;
use crate::data::quoting::quoted;
use crate::data::values::Values;

/// The first lines that are not blank or comments, each cut short and in ASCII where it can be.
fn sample(head: &[u8]) -> impl Iterator<Item = String> {
    const LINES: usize = 200;
    const LINE_BYTES: usize = 1000;
    let start = |line: &[u8]| number::plain_signs(without_comment(&line[..line.len().min(LINE_BYTES)]));
    text::lines(head).map(start).map(|line| line.trim().to_owned()).filter(|line| !line.is_empty()).take(LINES)
}

/// Whether a file that starts so is LIBSVM text, sound or not, rather than a table. One word on each
/// line could be either: labels alone, or a table of one column.
pub fn is_start(head: &[u8]) -> Option<bool> {
    let is_entry = |word: &&str| {
        word.split_once(':').is_some_and(|(index, value)| {
            !value.contains(':') && (index == "qid" || index.bytes().all(|byte| byte.is_ascii_digit() || byte == b'-'))
        })
    };
    let vote = |line: String| {
        let words: Vec<&str> = line.split_ascii_whitespace().collect();
        let is_separated = line.contains([',', ';', '|']);
        let is_labelled = number::is_number(words[0].as_bytes()) || is_label_list(words[0].as_bytes());
        match words.iter().filter(|word| is_entry(word)).count() {
            0 if words.len() == 1 && !is_separated => 0,
            entries if 2 * entries >= words.len() && (is_labelled || !is_separated) => 1,
            _ => -1,
        }
    };
    sample(head).map(vote).filter(|&vote| vote != 0).reduce(|sum: i32, vote| sum + vote).map(|sum| sum >= 0)
}

/// How to read a line.
struct Rules {
    least_index: u32,
    has_text_labels: bool,
    /// Data to predict may come without labels.
    needs_labels: bool,
}

/// The rows of some lines, with the indices as the file has them.
struct ParsedLines {
    labels: Vec<f64>,
    /// Where each row begins, and where the last ends.
    starts: Vec<usize>,
    indices: Vec<u32>,
    values: Vec<f64>,
    uses_zero: bool,
    last_index: Option<u32>,
}

impl Default for ParsedLines {
    fn default() -> Self {
        Self { labels: vec![], starts: vec![0], indices: vec![], values: vec![], uses_zero: false, last_index: None }
    }
}

impl ParsedLines {
    fn append(&mut self, other: Self) -> Result<(), Fault> {
        pages::grow(&mut self.starts, other.labels.len())?;
        self.starts.extend(other.starts[1..].iter().map(|start| self.indices.len() + start));
        pages::append(&mut self.labels, &other.labels)?;
        pages::append(&mut self.indices, &other.indices)?;
        pages::append(&mut self.values, &other.values)?;
        (self.uses_zero, self.last_index) = (self.uses_zero | other.uses_zero, self.last_index.max(other.last_index));
        Ok(())
    }

    /// `base` is the number of column 0. The first rows to be handed over settle it, if nothing has yet.
    fn into_block(mut self, base: &mut Option<u32>) -> Result<LabelledRows, Fault> {
        let base = *base.get_or_insert(u32::from(!self.uses_zero));
        if base == 1 && self.uses_zero {
            return Err(format!("index 0 appears only after many rows without it; {}", Remedy::CountFromZero).into());
        }
        self.indices.iter_mut().for_each(|index| *index -= base);
        let columns = self.last_index.map_or(0, |last| (last - base) as usize + 1);
        let matrix =
            Matrix::sparse(columns, self.starts.into(), self.indices.into(), Values::Double(self.values.into()))?;
        Ok(LabelledRows { matrix, labels: self.labels, asides: Default::default(), gaps: Vec::new(), kept: Vec::new() })
    }
}

pub fn read(
    head: Vec<u8>,
    text: Text,
    options: &ReadOptions,
    known: Option<Known>,
    sink: Sink,
) -> Result<Account, Fault> {
    let mut base = options.index_base.or(known.and_then(|known| known.layout.index_base));
    let is_guess = known.is_some() && base.is_none();
    let mut classes = match known {
        Some(known) => known.layout.class_names.as_deref().map(Levels::closed),
        None => has_text_labels(&head).then(Levels::default),
    };
    let rules =
        Rules { least_index: base.unwrap_or(0), has_text_labels: classes.is_some(), needs_labels: known.is_none() };

    let mut all = ParsedLines::default();
    let merge = |(mut rows, words): (ParsedLines, Words), lines_ahead| {
        if let Some(classes) = &mut classes {
            classes.absorb(words, lines_ahead, rows.labels.iter_mut())?;
        }
        let has_rows = !rows.labels.is_empty();
        if sink.streams && has_rows {
            (sink.take)(rows.into_block(&mut base)?)?
        } else {
            all.append(rows)?
        }
        Ok(has_rows)
    };
    text::parse_in_parallel(std::iter::once(Ok(head)).chain(text), 0, |chunk| parse(chunk, &rules), merge)?;

    let mut account = Account::default();
    if let Some(classes) = classes {
        if let Some((word, line)) = classes.stray(NumberStyle::POINT).filter(|_| known.is_none()) {
            return Err(Fault::at(line, label_fault(word.as_bytes())));
        }
        account.warnings = classes.warnings("the labels", |line| format!("line {line}"));
        account.layout.class_names = known.is_none().then(|| classes.into_sorted(all.labels.iter_mut()));
    }
    (sink.take)(all.into_block(&mut base)?)?;
    account.layout.index_base = base;
    if is_guess && base == Some(1) {
        let guess = "the model was not trained on LIBSVM text, so index 1 was taken for its first column";
        account.warnings.push(format!("{guess}; --index-base 0 or 1 settles that"));
    }
    Ok(account)
}

/// Whether the labels are words. A file without a single entry is too unlike LIBSVM text to be given that doubt.
fn has_text_labels(head: &[u8]) -> bool {
    let lines: Vec<String> = sample(head).collect();
    let words = lines.iter().filter(|line| is_class(word(line.as_bytes()))).count();
    2 * words > lines.len() && lines.iter().any(|line| line.contains(':'))
}

/// Whether a word can name a class. `nan` and `inf` cannot.
fn is_class(word: &[u8]) -> bool {
    fast_float2::parse::<f64, _>(word).is_err() && !word.contains(&b':') && !word.contains(&b',')
}

fn without_comment(line: &[u8]) -> &[u8] {
    &line[..memchr::memchr(b'#', line).unwrap_or(line.len())]
}

fn parse(chunk: &[u8], rules: &Rules) -> Result<(ParsedLines, Words), Fault> {
    let most = memchr::memchr_iter(b':', chunk).count();
    let mut rows =
        ParsedLines { indices: pages::reserve(most)?, values: pages::reserve(most)?, ..ParsedLines::default() };
    let mut words = Words::default();
    for (line, number) in text::lines(chunk).map(without_comment).zip(1..) {
        let line = line.strip_prefix(text::BYTE_ORDER_MARK).unwrap_or(line).trim_ascii();
        // A class keeps its own spelling, while the numbers get plain signs.
        let first = word(line);
        let is_class =
            rules.has_text_labels && !first.is_empty() && (is_class(first) || finite(&mut { first }).is_some());
        let (class, rest) =
            if is_class { (Some(words.number(first, number)), &line[first.len()..]) } else { (None, line) };
        let parsed = if rest.is_ascii() {
            parse_line(class, rest, rules, &mut rows)
        } else {
            parse_line(class, number::plain_signs(rest).as_bytes(), rules, &mut rows)
        };
        parsed.map_err(|message| Fault::at(number, message))?;
    }
    Ok((rows, words))
}

/// Reads a line, or what follows its `class`.
fn parse_line(class: Option<f64>, line: &[u8], rules: &Rules, rows: &mut ParsedLines) -> Result<(), String> {
    let mut rest = line.trim_ascii();
    let label = match class {
        Some(class) => class,
        None if rest.is_empty() => return Ok(()),
        None if !rules.needs_labels && word(rest).contains(&b':') => f64::NAN,
        None if rules.has_text_labels => return Err(label_fault(word(rest))),
        None => finite(&mut rest).ok_or_else(|| label_fault(word(rest)))?,
    };
    let (first, mut sorted, mut next) = (rows.indices.len(), true, 0);
    while !rest.is_empty() {
        let field = rest;
        let Some((index, value)) = entry(&mut rest) else {
            if !field.starts_with(b"qid:") {
                return Err(entry_fault(word(field)));
            }
            rest = field[word(field).len()..].trim_ascii_start();
            continue;
        };
        (sorted, next) = (sorted & (next <= index), index + 1);
        rows.indices.push(index);
        rows.values.push(value);
    }
    if !sorted {
        sort(&mut rows.indices[first..], &mut rows.values[first..])?;
    }
    if let [least, ..] = rows.indices[first..] {
        if least < rules.least_index {
            return Err(format!("found index 0, but {}", Remedy::CountFromOne));
        }
        (rows.uses_zero, rows.last_index) =
            (rows.uses_zero | (least == 0), rows.last_index.max(rows.indices.last().copied()));
    }
    rows.labels.push(label);
    rows.starts.push(rows.indices.len());
    Ok(())
}

/// Reads a finite number that fills a word, and the spaces after it.
#[inline]
fn finite(text: &mut &[u8]) -> Option<f64> {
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
    Some((index as u32, finite(text)?))
}

fn sort(indices: &mut [u32], values: &mut [f64]) -> Result<(), String> {
    let mut entries: Vec<(u32, f64)> = pages::reserve(indices.len()).map_err(|shortage| shortage.to_string())?;
    entries.extend(indices.iter().copied().zip(values.iter().copied()));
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

/// Whether a word is several labels, such as `1,3`.
fn is_label_list(word: &[u8]) -> bool {
    word.contains(&b',') && word.split(|&byte| byte == b',').all(|part| fast_float2::parse::<f64, _>(part).is_ok())
}

fn label_fault(word: &[u8]) -> String {
    let advice = if word.contains(&b':') {
        "every line must start with its label"
    } else if is_label_list(word) {
        "multi-label data is not supported"
    } else {
        "the labels of LIBSVM text, as in `1 3:0.5 7:2`, are all finite numbers or all words"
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
    for (row, label) in dataset.labels().iter().enumerate() {
        line.clear();
        dataset.matrix().for_each_in_row(row, |column, value| {
            // Writing to a string cannot fail.
            let _ = write!(line, " {}:{value:?}", column + 1);
        });
        writeln!(text, "{label}{line}")?;
    }
    Ok(())
}
