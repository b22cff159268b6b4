//! Data files. The content tells the compression, the encoding and the format, never the name.
//!
//! Each reader hands its rows to a [`Sink`]: all at once for a fit, or in blocks for predictions.

mod layout;
mod levels;
mod libsvm;
mod npy;
mod npz;
mod number;
mod options;
mod source;
mod table;
mod text;

use std::io::{self, Seek, Write};
use std::path::Path;

pub use layout::{Column, Layout, Role, Table};
pub use options::{Missing, ReadOptions};
pub use text::read_json;

use super::pages::Shortage;
use super::{Dataset, Matrix};
use crate::{Error, Result};
use source::Source;
use text::Text;

/// Some consecutive rows of a file.
pub struct Block {
    pub matrix: Matrix<'static>,
    /// NaN where new data has no label that the model knows.
    pub labels: Vec<f64>,
    /// For each row that was dropped, the number of this block's rows ahead of it.
    pub gaps: Vec<usize>,
}

/// Where a reader's rows go.
struct Sink<'a> {
    /// Whether rows are wanted as they come. If not, they are handed over as one block.
    streams: bool,
    take: &'a mut (dyn FnMut(Block) -> Result<(), Fault> + Send),
}

/// What a model knows of its training data. New data is read to match.
#[derive(Clone, Copy)]
pub struct Known<'a> {
    pub layout: &'a Layout,
    pub features: usize,
}

/// How a file was understood.
#[derive(Clone, Debug, Default)]
pub struct Account {
    pub layout: Layout,
    /// The table's label column, as a message names it.
    pub label: Option<String>,
    /// The cells of the table's weight column.
    pub weights: Option<Vec<f64>>,
    /// What was skipped or inferred.
    pub notes: Vec<String>,
    /// What may not be as the user meant it.
    pub warnings: Vec<String>,
}

/// What is wrong with a file, and on which line. [`Error::Read`] adds the file's name.
#[derive(Debug)]
pub struct Fault {
    line: Option<usize>,
    message: String,
}

impl Fault {
    fn at(line: usize, message: impl Into<String>) -> Self {
        Self { line: Some(line), message: message.into() }
    }

    /// The fault of a chunk that has this many lines ahead of it.
    fn after(self, lines: usize) -> Self {
        Self { line: self.line.map(|line| lines + line), ..self }
    }

    fn in_file(self, path: &Path) -> Error {
        let path = if path == Path::new("-") { Path::new("standard input") } else { path };
        Error::Read { path: path.to_owned(), line: self.line, message: self.message }
    }
}

impl<E: ToString> From<E> for Fault {
    fn from(cause: E) -> Self {
        Self { line: None, message: cause.to_string() }
    }
}

/// The start of some text from a file, safe to print.
pub fn quoted(text: impl AsRef<[u8]>) -> String {
    const LONGEST: usize = 60;
    let text = text.as_ref();
    let start = String::from_utf8_lossy(&text[..text.len().min(LONGEST)]);
    format!("{start:?}{}", if text.len() > LONGEST { "…" } else { "" })
}

/// The first of these items, with commas between them.
pub fn listed(items: impl IntoIterator<Item = String>) -> String {
    const MOST: usize = 30;
    let mut items = items.into_iter();
    let first = items.by_ref().take(MOST).collect::<Vec<_>>().join(", ");
    match items.count() {
        0 => first,
        rest => format!("{first} and {rest} more"),
    }
}

/// Reads a whole file.
pub fn read(path: &Path, options: &ReadOptions, known: Option<Known>) -> Result<Dataset<'static>> {
    let mut whole = None;
    let mut account = read_blocks(path, options, known, false, |block| {
        whole = Some(block);
        Ok(())
    })?;
    let Block { matrix, labels, .. } = whole.ok_or_else(|| Fault::from(NO_ROWS).in_file(path))?;
    let (weights, data) = (account.weights.take(), Dataset { matrix, labels, weights: None, account: account.into() });
    match weights {
        Some(weights) => data.with_weights(weights).map_err(|error| Error::read(path, error)),
        None => Ok(data),
    }
}

/// Reads a file of one number a line, perhaps under a name.
#[cfg(feature = "cli")]
pub fn read_numbers(path: &Path) -> Result<Vec<f64>> {
    let options =
        ReadOptions { label: Some("-1".into()), separator: Some(';'), is_list: true, ..ReadOptions::default() };
    let list = read(path, &options, None)?;
    if list.matrix.columns() > 0 || list.class_names().is_some() {
        return Err(Error::read(path, "this must hold one number a line, and nothing else"));
    }
    Ok(list.labels)
}

const NO_ROWS: &str = "there are no rows of data";

/// Reads a file, and if it `streams`, in many blocks. Only a file that is read for a model can stream.
pub fn read_blocks(
    path: &Path,
    options: &ReadOptions,
    known: Option<Known>,
    streams: bool,
    mut visit: impl FnMut(Block) -> Result<(), Shortage> + Send,
) -> Result<Account> {
    options.validate()?;
    let (mut rows, mut dropped, mut columns) = (0, 0, 0);
    let take = &mut |block: Block| {
        (rows, dropped) = (rows + block.matrix.rows(), dropped + block.gaps.len());
        columns = block.matrix.columns().max(columns);
        Ok(visit(block)?)
    };
    let sink = Sink { streams: streams && known.is_some(), take };
    let mut account = dispatch(path, options, known, sink).map_err(|fault| fault.in_file(path))?;
    if rows == 0 {
        let every = "every row has a missing cell, so none is left; try --missing fill, or --ignore an empty column";
        return Err(Fault::from(if dropped == 0 { NO_ROWS } else { every }).in_file(path));
    }
    if dropped > 0 {
        account.warnings.push(format!("dropped {dropped} of {} rows for a missing cell", rows + dropped));
    }
    if let Some(Known { layout, features }) = known {
        account.layout = layout.clone();
        if columns > features {
            let unseen = columns - features;
            account
                .warnings
                .push(format!("the model knows {features} columns, so the {unseen} after them are ignored"));
        }
    }
    Ok(account)
}

fn dispatch(path: &Path, options: &ReadOptions, known: Option<Known>, sink: Sink) -> Result<Account, Fault> {
    let trained = known.and_then(|known| known.layout.table.as_ref());
    let expect_no_table = |format: &str| {
        if let Some(flag) = options.table_flag() {
            return Err(format!("{flag} is for tables, but this is {format}"));
        }
        match trained {
            Some(table) if table.has_text() => Err(format!("the model needs a table with text, but this is {format}")),
            _ => Ok(()),
        }
    };
    match source::open(path)? {
        Source::Archive(archive) => {
            expect_no_table("an archive")?;
            npz::read(&archive, known, sink)
        }
        Source::Stream(stream) => {
            let usual = trained.and_then(|table| table.encoding.as_deref());
            let mut text = Text::new(stream, options.encoding.as_deref(), usual)?;
            let head = text.head()?;
            if head.is_empty() {
                Err(NO_ROWS.into())
            } else if options.separator.is_none() && libsvm::is_start(&head).unwrap_or(trained.is_none()) {
                expect_no_table("LIBSVM text")?;
                libsvm::read(head, text, options, known, sink)
            } else {
                table::read(head, text, options, known, sink)
            }
        }
    }
}

/// Writes in the format that the ending of a file's name asks for.
pub fn write(dataset: &Dataset, ending: Option<&str>, file: &mut (impl Write + Seek)) -> io::Result<()> {
    match ending {
        Some("npz") => npz::write(dataset, file),
        ending => source::compress(ending, file, |text| libsvm::write(dataset, text)),
    }
}
