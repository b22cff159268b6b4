//! Tables whose columns have types, as data frames and Parquet files do. Their numbers never become text.

use std::borrow::Cow;

use rayon::prelude::*;

use super::assembly::Assembly;
use super::cells::{Schema, Value};
use super::heading::{Heading, Kind};
use super::sample::kind_of;
use crate::data::account::Account;
use crate::data::files::fault::Fault;
use crate::data::files::levels::clean;
use crate::data::files::options::ReadOptions;
use crate::data::files::sink::{Known, Sink};

/// The first rows, which settle what a column of text holds.
const SAMPLE: usize = 1000;
/// The cells that one thread takes at a time, and the pieces that are held at once.
const PIECE: (usize, usize) = (1 << 16, 16);

/// A column's cells.
pub enum Typed<'a> {
    /// NaN stands for a missing one.
    Numbers(Cow<'a, [f64]>),
    /// 0, 1 or NaN.
    Booleans(Cow<'a, [f64]>),
    /// They keep all their digits as a label or an identifier.
    Integers(Vec<Option<i64>>),
    /// Each row's place among the words. Any other number stands for a missing cell.
    Words(Cow<'a, [i64]>, Vec<Vec<u8>>),
    /// Lists or records.
    Nested,
}

/// Some rows, by columns.
pub struct Frame<'a> {
    /// How many.
    pub rows: usize,
    /// Each has that many cells.
    pub columns: Vec<Typed<'a>>,
}

impl Typed<'_> {
    #[inline]
    fn cell(&self, row: usize) -> Value<'_> {
        let found = match self {
            Self::Numbers(numbers) => numbers.get(row).map(|&number| Value::Number(number)),
            Self::Booleans(truths) => {
                truths.get(row).filter(|truth| !truth.is_nan()).map(|&truth| Value::Boolean(truth != 0.0))
            }
            Self::Integers(numbers) => numbers.get(row).copied().flatten().map(Value::Integer),
            Self::Words(codes, words) => {
                codes.get(row).and_then(|&code| words.get(code as usize)).map(|word| Value::Text(word.trim_ascii()))
            }
            Self::Nested => Some(Value::Nested),
        };
        found.unwrap_or(Value::Text(b""))
    }
}

/// Reads frames of the same columns, one after another. An empty name is a column that has none.
pub fn read<'a>(
    names: &[String],
    mut frames: impl Iterator<Item = Result<Frame<'a>, Fault>>,
    (options, known): (&ReadOptions, Option<Known>),
    mut account: Account,
    sink: Sink,
) -> Result<Account, Fault> {
    let Some(first) = frames.next().transpose()? else { return Ok(account) };
    let texts = |place: usize| {
        let column = &first.columns[place];
        (0..first.rows.min(SAMPLE))
            .filter_map(move |row| if let Value::Text(text) = column.cell(row) { Some(text) } else { None })
    };
    let kind = |(place, column): (usize, &Typed)| match column {
        Typed::Booleans(_) => Some(Kind::Boolean),
        Typed::Words(..) => Some(kind_of(texts(place))),
        Typed::Numbers(_) | Typed::Integers(_) | Typed::Nested => Some(Kind::Number),
    };
    let names = names.iter().map(|name| clean(name.as_bytes())).collect::<Result<Vec<_>, _>>()?;
    let (has_header, kinds) =
        (names.iter().any(|name| !name.is_empty()), first.columns.iter().enumerate().map(kind).collect());
    let heading = Heading { names, has_header, index: 0, kinds };
    let (schema, model) = Schema::new(heading, (b',', None), texts, (options, known), &mut account)?;
    let mut assembly = Assembly::new(&schema, account, model, sink, Some(|row| format!("row {row} (counted from 0)")));
    let mut rows_ahead = 0;
    for frame in std::iter::once(Ok(first)).chain(frames) {
        let Frame { rows, columns } = frame?;
        let length = PIECE.0.div_ceil(columns.len().max(1));
        let parse = |&start: &usize| {
            let mut parsed = schema.start();
            (start..rows.min(start + length))
                .for_each(|row| schema.add_row(|place| columns[place].cell(row), row, &mut parsed));
            parsed
        };
        for starts in Vec::from_iter((0..rows).step_by(length)).chunks(PIECE.1) {
            for parsed in starts.par_iter().map(parse).collect::<Vec<_>>() {
                assembly.add(parsed, rows_ahead)?;
            }
        }
        rows_ahead += rows;
    }
    assembly.judge();
    assembly.finish(None)
}
