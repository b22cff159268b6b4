//! From text to records of cells.
//!
//! The `csv` crate cannot do this: it knows no runs of spaces and no space ahead of a quote, and it
//! lets a quote that is never closed swallow the rest of the file.

use std::borrow::Cow;

use crate::data::files::fault::Fault;
use crate::data::files::text::{self, Chunk};
use crate::data::pages;

/// The most cells in a record.
const MAX_CELLS: usize = 1 << 22;
/// The longest record that has a line end inside quotes.
const MAX_OPEN_BYTES: usize = 16 << 20;

/// A cell without its quotes and the spaces around it.
pub type Cell<'a> = Cow<'a, [u8]>;

/// Why a record cannot be split.
enum Flaw {
    /// The text ends inside quotes.
    Open,
    /// A quote closes on a later line in the middle of a cell: it has met the opening quote of another row.
    Stray,
    TooWide,
}

pub struct Records<'a> {
    pub rest: &'a [u8],
    /// The number of line ends ahead of `rest`.
    pub lines: usize,
    /// A space stands for any run of spaces and tabs.
    separator: u8,
}

impl<'a> Records<'a> {
    pub fn new(text: &'a [u8], separator: u8) -> Self {
        Self { rest: text, lines: 0, separator }
    }

    /// Fills `cells` with the next record that is not blank, and gives the number of its first line.
    pub fn next(&mut self, cells: &mut Vec<Cell<'a>>) -> Result<Option<usize>, Fault> {
        while !self.rest.is_empty() {
            let line = self.lines + 1;
            self.split(cells).map_err(|flaw| match flaw {
                Flaw::Open | Flaw::Stray => {
                    Fault::at(line, "a quote opens in this row, and does not close at the end of a cell")
                }
                Flaw::TooWide => {
                    Fault::at(line, format!("this row is past the limit of {MAX_CELLS} cells; use LIBSVM text"))
                }
            })?;
            if cells.iter().any(|cell| !cell.is_empty()) {
                return Ok(Some(line));
            }
        }
        Ok(None)
    }

    /// Moves on by one record, or after a flaw not at all.
    fn split(&mut self, cells: &mut Vec<Cell<'a>>) -> Result<(), Flaw> {
        cells.clear();
        let (separator, is_spaced) = (self.separator, self.separator == b' ');
        let is_line_end = |byte: u8| byte == b'\n' || byte == b'\r';
        let is_padding = |byte: u8| byte <= b' ' && !is_line_end(byte) && (is_spaced || byte != separator);
        let ends_cell = |byte: u8| byte == separator || is_line_end(byte) || (is_spaced && byte == b'\t');
        let unpadded = |text: &'a [u8]| &text[text.iter().position(|&byte| !is_padding(byte)).unwrap_or(text.len())..];

        let (mut rest, mut lines) = (self.rest.strip_prefix(text::BYTE_ORDER_MARK).unwrap_or(self.rest), 1);
        loop {
            rest = unpadded(rest);
            if is_spaced && rest.first().is_none_or(|&byte| is_line_end(byte)) {
                break;
            }
            if cells.len() == MAX_CELLS {
                return Err(Flaw::TooWide);
            }
            let mut quoted = None;
            if let [b'"', after @ ..] = rest {
                let (inside, after) = close_quote(after).ok_or(Flaw::Open)?;
                let (inner_lines, next) = (text::count_lines(inside), if is_spaced { after } else { unpadded(after) });
                if next.first().is_none_or(|&byte| ends_cell(byte)) {
                    (quoted, rest, lines) = (Some(unescape(trim(inside))), next, lines + inner_lines);
                } else if inner_lines > 0 {
                    return Err(Flaw::Stray);
                }
            }
            cells.push(quoted.unwrap_or_else(|| {
                let cell;
                (cell, rest) = rest.split_at(rest.iter().position(|&byte| ends_cell(byte)).unwrap_or(rest.len()));
                trim(cell).into()
            }));
            match rest {
                [byte, after @ ..] if !is_line_end(*byte) => rest = after,
                _ => break,
            }
        }
        (self.rest, self.lines) = (text::after_line_end(rest), self.lines + lines);
        Ok(())
    }
}

/// Without the spaces and control characters at either end.
#[inline]
fn trim(mut cell: &[u8]) -> &[u8] {
    while let [..=b' ', rest @ ..] | [rest @ .., ..=b' '] = cell {
        cell = rest;
    }
    cell
}

/// The text ahead of the first quote that is not doubled, and the text after it.
fn close_quote(text: &[u8]) -> Option<(&[u8], &[u8])> {
    let mut end = 0;
    loop {
        end += memchr::memchr(b'"', &text[end..])?;
        if text.get(end + 1) != Some(&b'"') {
            return Some((&text[..end], &text[end + 1..]));
        }
        end += 2;
    }
}

/// One quote for each two, and one kind of line end.
fn unescape(inside: &[u8]) -> Cell<'_> {
    if memchr::memchr2(b'"', b'\r', inside).is_none() {
        return inside.into();
    }
    let (mut cell, mut rest) = (Vec::new(), inside);
    while let [byte, after @ ..] = rest {
        cell.push(if *byte == b'\r' { b'\n' } else { *byte });
        rest = rest.strip_prefix(b"\"\"").or(rest.strip_prefix(b"\r\n")).unwrap_or(after);
    }
    cell.into()
}

/// Chunks of whole lines, cut again so that none ends inside quotes.
pub fn whole_records(mut chunks: impl Iterator<Item = Chunk>, separator: u8) -> impl Iterator<Item = Chunk> {
    let mut open = Vec::new();
    std::iter::from_fn(move || {
        let mut join = |chunk: Vec<u8>| {
            let mut text = std::mem::take(&mut open);
            if text.len() > MAX_OPEN_BYTES {
                let limit = MAX_OPEN_BYTES >> 20;
                return Err(Fault::at(
                    1,
                    format!("a quote opens in this row, and does not close within the limit of {limit} MiB"),
                ));
            }
            if text.is_empty() {
                text = chunk
            } else {
                pages::append(&mut text, &chunk)?
            }
            if memchr::memchr(b'"', &text).is_some() {
                let (mut records, mut cells) = (Records::new(&text, separator), Vec::new());
                let mut splits = std::iter::from_fn(|| (!records.rest.is_empty()).then(|| records.split(&mut cells)));
                // Any other flaw is left in the chunk, for its parser to report.
                let is_open = matches!(splits.find_map(Result::err), Some(Flaw::Open));
                let whole = text.len() - if is_open { records.rest.len() } else { 0 };
                pages::append(&mut open, &text[whole..])?;
                text.truncate(whole);
                text.shrink_to_fit();
            }
            Ok(text)
        };
        match chunks.next() {
            Some(chunk) => Some(chunk.and_then(&mut join)),
            None => Some(std::mem::take(&mut open)).filter(|open| !open.is_empty()).map(Ok),
        }
    })
}
