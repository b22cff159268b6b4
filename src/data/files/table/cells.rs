//! From records to numbers: the part of reading a table that runs on all cores.

use super::outline::title;
use super::records::{Cell, Records};
use super::roles::{Field, Roles};
use super::sample::{Kind, may_be_comment};
use crate::Remedy;
use crate::data::files::fault::Fault;
use crate::data::files::levels::Words;
use crate::data::files::number::{self, NumberStyle};
use crate::data::layout::Missing;
use crate::data::pages;
use crate::data::quoting::quoted;

/// All that is needed to read any chunk of a table.
pub struct Schema {
    pub separator: u8,
    pub style: NumberStyle,
    pub missing: Missing,
    pub names: Vec<String>,
    pub roles: Roles,
    /// The header's cells, which come again where files were joined.
    pub header: Option<Vec<Cell<'static>>>,
    /// Data to predict may have anything for its labels.
    pub needs_labels: bool,
    /// A list of numbers, to which no reading flag applies.
    pub is_list: bool,
}

/// Rows with one number for each field: NaN if it is missing, and for text the number of its word or level.
#[derive(Default)]
pub struct Cells {
    pub features: Vec<f64>,
    pub labels: Vec<f64>,
    /// For each row that was dropped, the number of rows ahead of it.
    pub gaps: Vec<usize>,
}

impl Cells {
    pub fn append(&mut self, other: &Self) -> Result<(), Fault> {
        pages::grow(&mut self.gaps, other.gaps.len())?;
        self.gaps.extend(other.gaps.iter().map(|gap| self.labels.len() + gap));
        pages::append(&mut self.features, &other.features)?;
        Ok(pages::append(&mut self.labels, &other.labels)?)
    }

    /// The cells of one field. The label comes after the features.
    pub fn column(&mut self, field: usize, features: usize) -> impl Iterator<Item = &mut f64> {
        let (cells, first, step) =
            if field < features { (&mut self.features, field, features) } else { (&mut self.labels, 0, 1) };
        cells.iter_mut().skip(first).step_by(step)
    }
}

impl Schema {
    /// The features, and then the label.
    pub fn fields(&self) -> impl Iterator<Item = &Field> {
        self.roles.features.iter().chain(&self.roles.label)
    }

    pub fn title(&self, field: &Field) -> String {
        title(field.place, &self.names[field.place])
    }

    /// The rows of a chunk, and the words of each field of text.
    pub fn parse(&self, chunk: &[u8]) -> Result<(Cells, Vec<Words>), Fault> {
        let (mut records, mut record) = (Records::new(chunk, self.separator), Vec::new());
        let mut words: Vec<Words> =
            self.fields().filter(|field| field.kind == Kind::Text).map(|_| Words::default()).collect();
        let (mut cells, features) = (Cells::default(), self.roles.features.len());
        while let Some(line) = records.next(&mut record)? {
            let is_comment = may_be_comment(&record) && (record.len() < self.names.len() || self.is_too_wide(&record));
            if is_comment || self.header.as_ref() == Some(&record) {
                continue;
            }
            match self
                .parse_row(&record, line, &mut words, &mut cells.features)
                .map_err(|message| Fault::at(line, message))?
            {
                Some(label) => cells.labels.push(label),
                None => {
                    cells.features.truncate(cells.labels.len() * features);
                    cells.gaps.push(cells.labels.len());
                }
            }
        }
        Ok((cells, words))
    }

    fn is_too_wide(&self, record: &[Cell]) -> bool {
        record.iter().skip(self.names.len()).any(|cell| !cell.is_empty())
    }

    /// Appends the row's features. Gives its label, or nothing if the row is to be dropped.
    fn parse_row(
        &self,
        record: &[Cell],
        line: usize,
        words: &mut [Words],
        out: &mut Vec<f64>,
    ) -> Result<Option<f64>, String> {
        if record.len() < self.names.len() || self.is_too_wide(record) {
            let (found, width, separator) = (record.len(), self.names.len(), char::from(self.separator));
            return Err(format!(
                "the table has {width} columns, but this row has {found} when split at {separator:?}; \
                 complete the row, quote any cell that holds the separator, or {}",
                Remedy::NameSeparator
            ));
        }
        if let Some(&place) = self.roles.blank.iter().find(|&&place| !record[place].is_empty()) {
            let (cell, column) = (quoted(&record[place]), place + 1);
            return Err(format!(
                "found {cell} in column {column}, which has no name; {} {column}",
                Remedy::NameOrIgnoreColumn
            ));
        }
        let (mut words, mut is_whole) = (words.iter_mut(), true);
        for field in &self.roles.features {
            let cell = &record[field.place];
            let words = if field.kind == Kind::Text { words.next() } else { None };
            out.push(match (self.value(field, cell), words) {
                (Some(value), _) => value,
                (None, Some(words)) if !number::is_missing(cell) => words.number(cell, line),
                (None, words) => {
                    self.expect_missing(field, cell)?;
                    is_whole &= self.missing == Missing::Fill;
                    words.map_or(f64::NAN, |words| words.number(b"", line))
                }
            });
        }
        let Some(field) = &self.roles.label else { return Ok(is_whole.then_some(f64::NAN)) };
        let cell = &record[field.place];
        let label = match words.next() {
            Some(words) if !number::is_missing(cell) && **cell != *b"?" => Some(words.number(cell, line)),
            _ => self.value(field, cell),
        };
        if label.is_none() && self.needs_labels {
            return self.expect_missing(field, cell).map(|()| None);
        }
        Ok(is_whole.then_some(label.unwrap_or(f64::NAN)))
    }

    #[inline]
    fn value(&self, field: &Field, cell: &[u8]) -> Option<f64> {
        match field.kind {
            Kind::Number => self.style.parse(cell),
            Kind::Boolean => number::boolean(cell)
                .map(f64::from)
                .or_else(|| self.style.parse(cell).filter(|&value| value == 0.0 || value == 1.0)),
            Kind::Text => None,
        }
    }

    /// A cell without a value must be a missing one, and that must be allowed.
    #[cold]
    fn expect_missing(&self, field: &Field, cell: &[u8]) -> Result<(), String> {
        if !number::is_missing_number(cell) {
            return Err(self.stray(field, cell));
        }
        if self.missing != Missing::Error {
            return Ok(());
        }
        let found = if cell.is_empty() { "an empty cell".into() } else { quoted(cell) };
        if self.is_list {
            return Err(format!("this line has {found}; write a number in its place"));
        }
        let is_label = self.roles.label.is_some_and(|label| label.place == field.place);
        let remedy = match (self.needs_labels, is_label) {
            (true, true) => Remedy::DropMissing,
            (true, false) => Remedy::DropFillOrIgnoreMissing,
            (false, _) => Remedy::DropOrFillMissing,
        };
        Err(format!("this row has {found} in {}; {remedy}", self.title(field)))
    }

    /// What to say of a cell that is unlike the rest of its column.
    pub fn stray(&self, field: &Field, cell: &[u8]) -> String {
        let (found, title) = (quoted(cell), self.title(field));
        if field.kind != Kind::Boolean && number::is_number(cell) {
            let mark = if self.style.decimal == b'.' { "point" } else { "comma" };
            return format!(
                "this row has {found} in {title}, which is not clearly a number with a decimal {mark}; \
                 write all numbers alike, and {}",
                Remedy::NameDecimalMark
            );
        }
        let due = if field.kind == Kind::Boolean { "true or false" } else { "a finite number" };
        let or_else = if self.needs_labels { format!(", or {}", Remedy::EncodeOrIgnoreMixed) } else { String::new() };
        format!("this row has {found} in {title}, where {due} is due; correct the cell{or_else}")
    }
}
