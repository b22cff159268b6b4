//! The first rows of a table, and what they tell: the separator, the kinds of cell and the decimal mark.

use super::heading::Kind;
use super::records::{Cell, Records};
use crate::data::files::fault::{Fault, NO_ROWS};
use crate::data::files::number::{self, NumberStyle};
use crate::data::files::options::{ReadOptions, can_separate};
use crate::data::files::text;
use crate::data::quoting::quoted;

/// The separators that are tried, the likelier first where two fit as well.
const SEPARATORS: [u8; 5] = *b"\t;,| ";
/// The most rows and cells that are sampled to tell the separator, and to tell all else.
const GLANCE: (usize, usize) = (100, 1 << 11);
const LOOK: (usize, usize) = (1000, 1 << 15);
/// Rows that are sampled however long they are: enough for a title, a header and some data.
const LEAST_ROWS: usize = 6;

pub struct Row<'a> {
    pub cells: Vec<Cell<'a>>,
    /// Counted from 1.
    pub line: usize,
    /// The bytes and the lines up to the end of the row before.
    pub start: (usize, usize),
}

impl Row<'_> {
    /// Empty if the row is too short.
    pub fn cell(&self, place: usize) -> &[u8] {
        self.cells.get(place).map_or(b"", |cell| cell)
    }

    pub fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }

    pub fn has_number(&self) -> bool {
        self.cells.iter().any(|cell| number::is_number(cell))
    }
}

/// Whether a record is a `#` comment or a Markdown fence, unless its cells prove it to be data.
pub fn may_be_comment(cells: &[Cell]) -> bool {
    cells[0].starts_with(b"#") || cells[0].starts_with(b"```")
}

pub struct HeadSample<'a> {
    pub separator: u8,
    /// Never none.
    pub rows: Vec<Row<'a>>,
    /// The commonest number of cells in a row.
    pub width: usize,
    /// The bytes and the lines up to the end of the last row.
    pub end: (usize, usize),
}

impl<'a> HeadSample<'a> {
    pub fn new(head: &'a [u8], options: &ReadOptions) -> Result<Self, Fault> {
        if let Some(format) = foreign_format(head) {
            return Err(format!("this is {format}; save the table as CSV").into());
        }
        let hinted = hint(head);
        let given = options.separator.map(|separator| separator as u8).or(hinted);
        let separator = given.unwrap_or_else(|| {
            // The most rows of one width, and then the most text that reads as numbers.
            let merit = |&separator: &u8| {
                let sample = Self::take(head, separator, GLANCE, false).ok().filter(|sample| sample.width > 1)?;
                let fitting = || sample.rows.iter().filter(|row| row.cells.len() == sample.width);
                let numbers =
                    fitting().flat_map(|row| &row.cells).take(GLANCE.1).filter(|cell| number::is_number(cell));
                // A comma that ends a number is more likely a separator than a decimal mark.
                let lengths = numbers.map(|cell| cell.len() - usize::from(cell.ends_with(b",")));
                Some((1000 * fitting().count() / sample.rows.len(), lengths.sum::<usize>()))
            };
            let best = SEPARATORS.iter().rev().filter_map(|separator| Some((merit(separator)?, *separator)));
            // If none fits, the one that the first line has will show why.
            let in_first_line =
                || SEPARATORS.into_iter().find(|mark| text::lines(head).take(1).any(|line| line.contains(mark)));
            best.max_by_key(|&(merit, _)| merit).map(|(_, separator)| separator).or_else(in_first_line).unwrap_or(b',')
        });
        Self::take(head, separator, LOOK, hinted.is_some())
    }

    fn take(
        head: &'a [u8],
        separator: u8,
        (most_rows, most_cells): (usize, usize),
        has_hint: bool,
    ) -> Result<Self, Fault> {
        let (mut records, mut rows, mut total) = (Records::new(head, separator), Vec::new(), 0);
        if has_hint {
            let hint = text::lines(head).next().unwrap_or_default();
            (records.rest, records.lines) = (text::after_line_end(&head[hint.len()..]), 1);
        }
        let position = |records: &Records| (head.len() - records.rest.len(), records.lines);
        let mut end = position(&records);
        while rows.len() < LEAST_ROWS || (rows.len() < most_rows && total < most_cells) {
            let (mut cells, start) = (Vec::new(), end);
            match records.next(&mut cells) {
                Ok(Some(line)) => {
                    (total, end) = (total + cells.len(), position(&records));
                    rows.push(Row { cells, line, start });
                }
                Err(fault) if rows.len() < 2 => return Err(fault),
                // The head may end inside quotes. A true fault is met again when the rows are parsed.
                Ok(None) | Err(_) => break,
            }
        }
        let mut widths: Vec<_> = rows.iter().map(|row| (!may_be_comment(&row.cells), row.cells.len())).collect();
        widths.sort_unstable();
        let commonest = widths.chunk_by(PartialEq::eq).max_by_key(|run| (run[0].0, run.len()));
        let width = commonest.ok_or(NO_ROWS)?[0].1;
        Ok(Self { separator, rows, width, end })
    }
}

/// The separator that a first line such as `sep=;` names for a spreadsheet.
fn hint(head: &[u8]) -> Option<u8> {
    let line = text::lines(head).next()?;
    let (word, rest) = line.strip_prefix(b"\"").unwrap_or(line).split_at_checked(4)?;
    rest.first().copied().filter(|&mark| word.eq_ignore_ascii_case(b"sep=") && can_separate(mark.into()))
}

fn foreign_format(head: &[u8]) -> Option<&'static str> {
    let line = text::lines(head).map(<[u8]>::trim_ascii).find(|line| !line.is_empty() && !line.starts_with(b"%"))?;
    let marks = [
        ("{\"", "JSON"),
        ("[{", "JSON"),
        ("<!doctype", "HTML"),
        ("<html", "HTML"),
        ("<?xml", "XML"),
        ("@relation", "ARFF"),
    ];
    let starts = |mark: &str| line.get(..mark.len()).is_some_and(|start| start.eq_ignore_ascii_case(mark.as_bytes()));
    marks
        .into_iter()
        .find(|(mark, _)| starts(mark))
        .map(|(_, format)| format)
        .or(matches!(line, b"{" | b"[").then_some("JSON"))
}

/// A column with no value so far is read as text, which loses nothing.
pub fn kind_of<'a>(cells: impl Iterator<Item = &'a [u8]> + Clone) -> Kind {
    let cells = || cells.clone().filter(|cell| !number::is_missing_number(cell));
    let present = cells().count();
    if present == 0 {
        Kind::Text
    } else if 2 * cells().filter(|cell| number::is_number(cell)).count() >= present {
        Kind::Number
    } else if cells().all(|cell| number::boolean(cell).is_some()) {
        Kind::Boolean
    } else {
        Kind::Text
    }
}

/// The style of a table's numbers, and the decimal mark if it is certain.
///
/// A cell such as `0.5` or `12,25` proves the mark, while `1,234` could be either. With no proof, a
/// comma-separated table has decimal points and a semicolon-separated one has decimal commas.
pub fn style_of<'a>(
    cells: impl Iterator<Item = &'a [u8]>,
    separator: u8,
    given: Option<char>,
    in_training: Option<char>,
    notes: &mut Vec<String>,
) -> (NumberStyle, Option<char>) {
    let (mut points, mut commas, mut doubtful) = (0, 0, None);
    for cell in cells.filter(|cell| !cell.iter().all(u8::is_ascii_digit)).take(LOOK.1) {
        match (NumberStyle::POINT.parse(cell), NumberStyle::COMMA.parse(cell)) {
            (Some(_), None) => points += 1,
            (None, Some(_)) => commas += 1,
            (with_point, with_comma) if with_point != with_comma && cell.contains(&b',') => {
                _ = doubtful.get_or_insert(cell)
            }
            _ => {}
        }
    }
    let proven = (points + commas > 0).then_some(if commas > points { ',' } else { '.' });
    let mark = given.or(proven).or(in_training);
    let style = match (mark, separator) {
        (Some(mark), _) => NumberStyle { decimal: mark as u8, groups: true },
        (None, b',') => NumberStyle::POINT,
        (None, b';') => NumberStyle { groups: false, ..NumberStyle::COMMA },
        (None, _) => NumberStyle { groups: false, ..NumberStyle::POINT },
    };
    if let (None, Some((cell, value))) = (mark, doubtful.and_then(|cell| Some((cell, style.parse(cell)?)))) {
        notes.push(format!("read {} as {value}; if that is wrong, give --decimal", quoted(cell)));
    }
    (style, mark)
}
