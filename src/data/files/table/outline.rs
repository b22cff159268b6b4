//! The shape of a table: its titles, its header, its index, and where its data starts.

use std::collections::HashSet;

use super::heading::{Heading, Kind, key};
use super::sample::{HeadSample, Row, kind_of, may_be_comment};
use crate::Remedy;
use crate::data::files::fault::Fault;
use crate::data::files::levels::clean;
use crate::data::files::number;

/// The most rows that may stand above a header that is found by its names.
const MAX_TITLE_ROWS: usize = 64;

pub struct Outline<'a> {
    pub header: Option<&'a Row<'a>>,
    /// The sampled rows of data.
    pub body: &'a [Row<'a>],
    /// The bytes and the lines ahead of the data.
    pub start: (usize, usize),
    pub heading: Heading,
}

/// The keys of names that a header would have.
pub struct Expected {
    /// Any of these marks a header, unless it is a number.
    pub names: HashSet<String>,
    /// The columns that gave a model its features.
    pub features: HashSet<String>,
}

impl<'a> Outline<'a> {
    /// `least_width` is the number of columns to keep from a table without a header, however empty they are.
    pub fn new(
        sample: &'a HeadSample,
        has_header: Option<bool>,
        expected: &Expected,
        least_width: usize,
        notes: &mut Vec<String>,
    ) -> Result<Self, Fault> {
        let (header, first) = find_header(sample, has_header, expected)?;
        let (rows, body) = (&sample.rows[..], &sample.rows[first..]);
        if let [titles @ .., last] = &rows[..header.unwrap_or(first)] {
            let lines = titles.first().map_or("line".into(), |first| format!("lines {} to", first.line));
            notes.push(format!("skipped {lines} {}, above the table", last.line));
        }
        let header = header.map(|header| &rows[header]);
        let mut names = match header {
            Some(header) => names_in(header, sample, body)?,
            None => vec![String::new(); sample.width],
        };
        let start = body.first().map_or(sample.end, |row| row.start);
        let is_empty = |place: usize| body.iter().all(|row| row.cell(place).is_empty());
        // A separator at the end of each row makes no column.
        let least = if header.is_some() { 1 } else { least_width.max(1) };
        while names.len() > least && names[names.len() - 1].is_empty() && is_empty(names.len() - 1) {
            names.pop();
        }
        let is_index = |name: &&String| header.is_some() && (name.is_empty() || name.starts_with("Unnamed: 0"));
        let kind = |place: usize| (!is_empty(place)).then(|| kind_of(body.iter().map(|row| row.cell(place))));
        let (index, kinds) = (names.iter().take_while(is_index).count(), (0..names.len()).map(kind).collect());
        Ok(Self { header, body, start, heading: Heading { names, has_header: header.is_some(), index, kinds } })
    }
}

fn names_in(header: &Row, sample: &HeadSample, body: &[Row]) -> Result<Vec<String>, Fault> {
    // Among spaces, the `#` of NumPy's header is a cell of its own.
    let is_marked = sample.separator == b' ' && header.cell(0) == b"#" && header.cells.len() == sample.width + 1;
    let names = header.cells[usize::from(is_marked)..].iter().map(|cell| clean(cell));
    let mut names = names.collect::<Result<Vec<_>, _>>().map_err(|message| Fault::at(header.line, message))?;

    // R writes no cell at all above the names of the rows, which all differ and are no measurements.
    let mut seen = HashSet::new();
    let is_row_name = |cell: &[u8]| cell.iter().all(u8::is_ascii_digit) || !number::is_number(cell);
    if names.len() + 1 == sample.width
        && body.iter().any(|row| !row.cell(names.len()).is_empty())
        && body.iter().all(|row| is_row_name(row.cell(0)) && seen.insert(row.cell(0)))
    {
        names.insert(0, String::new());
    }
    Ok(names)
}

/// The place of the header among the sampled rows, and that of the first row of data.
fn find_header(
    sample: &HeadSample,
    has_header: Option<bool>,
    expected: &Expected,
) -> Result<(Option<usize>, usize), Fault> {
    let (rows, width) = (&sample.rows[..], sample.width);
    let most_filled = rows.iter().filter(|row| row.cells.len() == width).map(Row::filled).max().unwrap_or(0);
    let is_full = |row: &Row| 2 * row.filled() > most_filled && row.cells.len() + 1 >= width;
    let is_comment = |row: &Row| may_be_comment(&row.cells) && (row.cells.len() != width || !row.has_number());
    let first_full = rows.iter().position(|row| is_full(row) && !is_comment(row));

    if has_header != Some(false) {
        let is_expected =
            |cell: &[u8]| expected.names.contains(&key(&String::from_utf8_lossy(cell))) && !number::is_number(cell);
        let is_named = |&at: &usize| {
            let (row, below) = (&rows[at], &rows[at + 1..]);
            is_full(row)
                && row.filled() <= width + usize::from(row.cell(0) == b"#")
                && (0..row.cells.len()).any(|place| is_expected(row.cell(place)) && !recurs(row, below, place))
                && (Some(at) == first_full || !row.has_number())
        };
        // A header that comes after numbers is that of a second table.
        let is_data = |row: &&Row| row.cells.len() == width && is_full(row) && number::is_number(row.cell(0));
        let above_data = rows.iter().take(MAX_TITLE_ROWS).take_while(|row| !is_data(row)).count();
        let named: Vec<usize> = (0..rows.len().min(above_data + 1)).filter(is_named).collect();
        if let Some(&at) = named.iter().find(|&&at| !is_comment(&rows[at])).or(named.last()) {
            return Ok((Some(at), at + 1));
        }
        if let Some(at) = first_full
            && (has_header == Some(true)
                || has_names(&rows[at], &rows[at + 1..], &expected.features)?
                || is_header(&rows[at], &rows[at + 1..])?)
        {
            return Ok((Some(at), at + 1));
        }
    }
    // With no header to mark its start, only what cannot be data is skipped.
    let is_title = |row: &Row| is_comment(row) || (row.filled() == 1 && most_filled > 1 && !row.has_number());
    Ok((None, rows.iter().take_while(|row| is_title(row)).count()))
}

/// Whether a row of numbers names the columns that a model was trained on. Its cells must differ, and hold all the features'
/// names, or most if those are too long to be there by chance.
fn has_names(row: &Row, below: &[Row], features: &HashSet<String>) -> Result<bool, Fault> {
    let keys = HashSet::<String>::from_iter(row.cells.iter().map(|cell| key(&String::from_utf8_lossy(cell))));
    if keys.len() < row.cells.len() || !features.iter().any(|name| number::is_number(name.as_bytes())) {
        return Ok(false);
    }
    if 2 * features.intersection(&keys).filter(|name| name.len() > 2).count() > features.len() {
        return Ok(true);
    }
    Ok(features.is_subset(&keys) && stands_out(row, features.len(), below)?)
}

/// A few small whole numbers may be a header only if the rows below are of another kind.
fn stands_out(row: &Row, numbers: usize, below: &[Row]) -> Result<bool, Fault> {
    let is_whole = |cell: &[u8]| cell.iter().all(u8::is_ascii_digit);
    if numbers < 5 && below.iter().all(|row| row.cells.iter().all(|cell| is_whole(cell))) {
        return Err(Fault::at(
            row.line,
            format!("this row may number the columns or hold data; {}", Remedy::SettleHeader),
        ));
    }
    Ok(true)
}

/// Whether a cell stands again in its column. The header of a file that was joined on does not count.
fn recurs(row: &Row, below: &[Row], place: usize) -> bool {
    below.iter().any(|other| other.cell(place) == row.cell(place) && other.cells != row.cells)
}

/// Whether a row without any expected name is a header all the same.
fn is_header(row: &Row, below: &[Row]) -> Result<bool, Fault> {
    // pandas numbers the columns from 0 if they have no names, and leaves the cell above its index empty.
    let has_index = row.cell(0).is_empty();
    let numbers = &row.cells[usize::from(has_index)..];
    if numbers.len() > 2 && numbers.iter().zip(0_usize..).all(|(cell, number)| **cell == *number.to_string().as_bytes())
    {
        return stands_out(row, numbers.len(), below);
    }
    if row.has_number() || row.cells.iter().any(|cell| number::boolean(cell).is_some()) {
        return Ok(false);
    }
    let places = || (0..row.cells.len()).filter(|&place| !row.cell(place).is_empty());
    let mut over_values =
        places().filter(|&place| kind_of(below.iter().map(|row| row.cell(place))) != Kind::Text).peekable();
    Ok(match over_values.peek() {
        Some(_) => over_values.any(|place| !number::is_missing_number(row.cell(place))),
        None => !places().any(|place| recurs(row, below, place)),
    })
}
