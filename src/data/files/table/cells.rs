//! From records to numbers: the part of reading a table that runs on all cores.

use super::heading::{Heading, Kind};
use super::problems::{Fix, Problem, Problems};
use super::records::{Cell, Records};
use super::roles::{Field, Roles};
use super::sample::may_be_comment;
use crate::Remedy;
use crate::data::files::fault::Fault;
use crate::data::files::levels::Words;
use crate::data::files::number::{self, NumberStyle};
use crate::data::layout::{Missing, Role};
use crate::data::pages;
use crate::data::quoting::quoted;

/// All that is needed to read any chunk of a table.
pub struct Schema {
    pub separator: u8,
    pub style: NumberStyle,
    /// The decimal mark, if it is certain.
    pub decimal: Option<char>,
    pub missing: Missing,
    pub heading: Heading,
    pub roles: Roles,
    /// The header's cells, which come again where files were joined.
    pub header: Option<Vec<Cell<'static>>>,
    /// Data to predict may have anything for its labels.
    pub needs_labels: bool,
    /// Whether there are means to fill missing cells with.
    pub can_fill: bool,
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
    /// The cells of the columns that are kept as text, with those of the dropped rows.
    pub kept: Vec<String>,
}

/// Some rows as they were parsed, with the words of each field of text.
pub struct Parsed {
    pub cells: Cells,
    pub words: Vec<Words>,
    pub problems: Problems,
}

/// A cell. Only a format with types has other kinds than text.
#[derive(Clone, Copy)]
pub enum Value<'a> {
    Text(&'a [u8]),
    /// NaN stands for a missing one.
    Number(f64),
    Integer(i64),
    Boolean(bool),
    /// A list or a record.
    Nested,
}

impl<'a> Value<'a> {
    /// As a CSV file would have it.
    #[inline]
    pub fn text(self) -> Cell<'a> {
        match self {
            Self::Text(text) => text.into(),
            Self::Number(number) if number.is_nan() => b"".into(),
            Self::Number(number) => number.to_string().into_bytes().into(),
            Self::Integer(number) => number.to_string().into_bytes().into(),
            Self::Boolean(truth) => truth.to_string().into_bytes().into(),
            Self::Nested => b"".into(),
        }
    }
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
        self.heading.title(field.place)
    }

    /// No rows yet.
    pub fn start(&self) -> Parsed {
        let words = self.fields().filter(|field| field.kind == Kind::Text).map(|_| Words::default()).collect();
        Parsed { cells: Cells::default(), words, problems: Problems::default() }
    }

    /// The rows of a chunk of text.
    pub fn parse(&self, chunk: &[u8]) -> Result<Parsed, Fault> {
        let (mut records, mut record, mut parsed) = (Records::new(chunk, self.separator), Vec::new(), self.start());
        let width = self.heading.names.len();
        while let Some(line) = records.next(&mut record)? {
            let is_ragged = record.len() < width || record.iter().skip(width).any(|cell| !cell.is_empty());
            if (may_be_comment(&record) && is_ragged) || self.header.as_ref() == Some(&record) {
                continue;
            } else if is_ragged {
                let (found, separator) = (record.len(), char::from(self.separator));
                let message = format!(
                    "the table has {width} columns, but this row has {found} when split at {separator:?}; \
                     complete the row, quote any cell that holds the separator, or {}",
                    Remedy::NameSeparator
                );
                return Err(Fault::at(line, message));
            }
            if let Some(&place) = self.roles.blank.iter().find(|&&place| !record[place].is_empty()) {
                let (cell, column, remedy) = (quoted(&record[place]), place + 1, Remedy::NameOrIgnoreColumn);
                return Err(Fault::at(
                    line,
                    format!("found {cell} in column {column}, which has no name; {remedy} {column}"),
                ));
            }
            self.add_row(|place| Value::Text(&record[place]), line, &mut parsed);
        }
        Ok(parsed)
    }

    /// Appends a row, or drops it. A cell with a problem counts as missing.
    #[inline]
    pub fn add_row<'a>(&self, cell: impl Fn(usize) -> Value<'a>, line: usize, parsed: &mut Parsed) {
        let (Parsed { cells, words, problems }, mut is_whole) = (parsed, true);
        let mut words = words.iter_mut();
        cells
            .kept
            .extend(self.roles.kept.iter().map(|&place| String::from_utf8_lossy(&cell(place).text()).into_owned()));
        for field in &self.roles.features {
            let (cell, words) = (cell(field.place), if field.kind == Kind::Text { words.next() } else { None });
            cells.features.push(self.number(field, cell).unwrap_or_else(|| {
                let text = cell.text();
                if words.is_none() || number::is_missing(&text) {
                    // No mean can stand in for an aside, but a prediction needs only the offset.
                    let aside = self.roles.aside_at(field.place);
                    if self.needs_labels || matches!(aside, None | Some(Role::Offset | Role::Exposure)) {
                        self.expect_missing(field, cell, line, problems);
                        is_whole &= self.missing != Missing::Drop && aside.is_none();
                    }
                    return words.map_or(f64::NAN, |words| words.number(b"", line));
                }
                words.map_or(f64::NAN, |words| words.number(&text, line))
            }));
        }
        let mut label = None;
        if let Some(field) = &self.roles.label {
            let cell = cell(field.place);
            label = match words.next().map(|words| (words, cell.text())) {
                Some((words, text)) if !number::is_missing(&text) && *text != *b"?" => Some(words.number(&text, line)),
                _ => self.number(field, cell),
            };
            if label.is_none() && self.needs_labels {
                self.expect_missing(field, cell, line, problems);
                is_whole = false;
            }
        }
        if is_whole {
            cells.labels.push(label.unwrap_or(f64::NAN));
        } else {
            cells.features.truncate(cells.labels.len() * self.roles.features.len());
            cells.gaps.push(cells.labels.len());
        }
    }

    /// A cell of text without its column's unit.
    pub fn bare<'a>(&self, place: usize, cell: &'a [u8]) -> &'a [u8] {
        self.roles.units.get(&place).map_or(cell, |unit| number::without_unit(cell, unit))
    }

    #[inline]
    fn number(&self, field: &Field, cell: Value) -> Option<f64> {
        let number = match (field.kind, cell) {
            (Kind::Text, _) | (_, Value::Nested) => return None,
            (Kind::Number, Value::Text(text)) if !field.is_exposure => return self.style.parse(text),
            (Kind::Number, Value::Text(text)) => self.style.parse(text)?,
            (Kind::Measure, Value::Text(text)) => return self.style.parse(self.bare(field.place, text)),
            (Kind::Boolean, Value::Text(text)) => {
                number::boolean(text).map(f64::from).or_else(|| self.style.parse(text))?
            }
            (_, Value::Number(number)) => number,
            (_, Value::Integer(number)) => number as f64,
            (_, Value::Boolean(truth)) => truth.into(),
        };
        let is_due = if field.kind == Kind::Boolean {
            number == 0.0 || number == 1.0
        } else {
            number >= 0.0 || !field.is_exposure
        };
        (number.is_finite() && is_due).then_some(number)
    }

    /// What can settle a column's stray cells.
    pub fn fix_of_stray(&self, field: &Field, cell: &[u8]) -> Fix {
        let is_aside = [self.roles.label.map(|label| label.place), self.roles.weight].contains(&Some(field.place))
            || self.roles.aside_at(field.place).is_some();
        if self.needs_labels && !is_aside && !number::is_number(cell) { Fix::Ignore } else { Fix::None }
    }

    /// A cell without a value must be a missing one, and that must be allowed.
    #[cold]
    fn expect_missing(&self, field: &Field, cell: Value, line: usize, problems: &mut Problems) {
        let (text, place) = (cell.text(), field.place);
        let is_label =
            self.roles.label.is_some_and(|label| label.place == place) || self.roles.aside_at(place).is_some();
        let is_stray = matches!(cell, Value::Nested) || !number::is_missing_number(&text);
        let fix = match () {
            () if is_stray => self.fix_of_stray(field, &text),
            () if self.missing != Missing::Error => return,
            () if self.is_list => Fix::None,
            () if is_label || !self.can_fill => Fix::Drop,
            () => Fix::Fill,
        };
        if problems.has(place, fix) {
            return;
        }
        let found = if text.is_empty() { "an empty cell".into() } else { quoted(&text) };
        let remedy = match (self.needs_labels, fix) {
            (_, Fix::Drop) => Remedy::DropMissing,
            (true, _) => Remedy::DropFillOrIgnoreMissing,
            (false, _) => Remedy::DropOrFillMissing,
        };
        let message = match cell {
            Value::Nested => format!("{} holds lists or records; {}", self.title(field), Remedy::LeaveOutColumn),
            _ if self.is_list => {
                format!("this line has {found}; write a number in its place, with the others' decimal mark")
            }
            _ if is_stray => self.stray(field, &text),
            _ => format!("this row has {found} in {}; {remedy}", self.title(field)),
        };
        problems.add(Problem { place, line: Some(line), message, fix });
    }

    /// What to say of a cell that is unlike the rest of its column.
    pub fn stray(&self, field: &Field, cell: &[u8]) -> String {
        let (found, title) = (quoted(cell), self.title(field));
        if field.is_exposure && cell.starts_with(b"-") {
            return format!("this row has {found} in {title}, but an exposure cannot be negative; correct the cell");
        } else if self.roles.aside_at(field.place) == Some(&Role::Event) {
            return format!("this row has {found} in {title}; an event is 1 or true, and a censored time 0 or false");
        } else if field.kind != Kind::Boolean && number::is_number(cell) {
            let mark = if self.style.decimal == b'.' { "point" } else { "comma" };
            return format!(
                "this row has {found} in {title}, which is not clearly a number with a decimal {mark}; \
                 write all numbers alike, and {}",
                Remedy::NameDecimalMark
            );
        }
        let due = match self.roles.units.get(&field.place) {
            Some(unit) => format!("a number in {}", quoted(unit)),
            None if field.kind == Kind::Boolean => "true or false".into(),
            None => "a finite number".to_owned(),
        };
        let or_else = if self.needs_labels { format!(", or {}", Remedy::EncodeOrIgnoreMixed) } else { String::new() };
        format!("this row has {found} in {title}, where {due} is due; correct the cell{or_else}")
    }
}
