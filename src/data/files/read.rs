//! Reading a file: its content picks the reader, whose rows go to a [`Sink`].

use std::path::Path;

use super::fault::{Fault, NO_ROWS};
use super::options::ReadOptions;
use super::sink::{Known, LabelledRows, Sink};
use super::source::{self, Content};
use super::table::frame::Frame;
use super::text::Text;
use super::{libsvm, npz, parquet, table};
use crate::data::account::Account;
use crate::data::dataset::Dataset;
use crate::data::layout::{Layout, Table};
use crate::data::matrix::Matrix;
use crate::data::pages::Shortage;
use crate::{Error, Remedy, Result};

impl Dataset<'static> {
    /// Reads LIBSVM text, a table such as CSV or Parquet, or a NumPy `.npz` archive, plain or compressed with
    /// gzip, bzip2, xz or zstd. The content tells which. The path `-` is standard input.
    ///
    /// To read new data for a model, use [`Model::read_data`](crate::Model::read_data), which gives
    /// each column the meaning that it had in training.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        Self::read_with(path, &ReadOptions::default())
    }

    /// [`Self::read`], with what the content cannot tell.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let path = folder.path().join("people.csv");
    /// std::fs::write(&path, "name;height;smokes\nAda;1,70;no\nBo;1,82;yes\n")?;
    /// let mut options = proxqn::ReadOptions::default();
    /// options.label = Some("smokes".into());
    /// options.ignore.push("name".into());
    ///
    /// let data = proxqn::Dataset::read_with(&path, &options)?;
    /// assert_eq!(data.class_names().unwrap(), ["no", "yes"]);
    /// assert_eq!((data.labels(), data.matrix().columns()), (&[0.0, 1.0][..], 1));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn read_with(path: impl AsRef<Path>, options: &ReadOptions) -> Result<Self> {
        read(path.as_ref(), options, None)
    }
}

/// Reads a whole file.
pub fn read(path: &Path, options: &ReadOptions, known: Option<Known>) -> Result<Dataset<'static>> {
    let mut whole = None;
    let mut account = read_blocks(path, options, known, false, |block| {
        whole = Some(block);
        Ok(())
    })?;
    let LabelledRows { matrix, labels, asides, gaps, .. } = whole.ok_or_else(|| Fault::from(NO_ROWS).in_file(path))?;
    let (weights, mut data) = (account.weights.take(), Dataset::from_file(matrix, labels, account));
    data.gaps = gaps;
    if known.is_some() {
        data.asides = asides;
        return Ok(data);
    } else if let Some(weights) = weights {
        data = data.with_weights(weights).map_err(|error| Error::read(path, error))?;
    }
    data.with_asides(asides).map_err(|error| Error::read(path, error))
}

/// Reads a file of one number a line, perhaps under a name.
#[cfg(feature = "cli")]
pub fn read_numbers(path: &Path) -> Result<Vec<f64>> {
    let options =
        ReadOptions { label: Some("-1".into()), separator: Some(';'), is_list: true, ..ReadOptions::default() };
    let list = read(path, &options, None)?;
    if list.matrix().columns() > 0 || list.class_names().is_some() {
        return Err(Error::read(path, "this must hold one number a line, and nothing else"));
    }
    Ok(list.into_parts().1)
}

/// Reads a file of one name a line, and gives each distinct name a number.
#[cfg(feature = "cli")]
pub fn read_names(path: &Path) -> Result<Vec<usize>> {
    let (text, mut numbers) = (super::text::read_json(path)?, std::collections::HashMap::new());
    let number = |(line, name): (usize, &[u8])| {
        let (name, count) = (name.trim_ascii().to_vec(), numbers.len());
        if name.is_empty() {
            return Err(
                Fault::at(line, "this line is empty, but each feature needs the name of its group").in_file(path)
            );
        }
        Ok(*numbers.entry(name).or_insert(count))
    };
    let separator = if text.contains(&b'\n') { b'\n' } else { b'\r' };
    (1..).zip(text.trim_ascii_end().split(|&byte| byte == separator)).map(number).collect()
}

/// Reads a file, and if it `streams`, in many blocks. Only a file that is read for a model can stream.
pub fn read_blocks(
    path: &Path,
    options: &ReadOptions,
    known: Option<Known>,
    streams: bool,
    visit: impl FnMut(LabelledRows) -> Result<(), Shortage> + Send,
) -> Result<Account> {
    options.validate()?;
    tally(known, streams, |sink| dispatch(path, options, known, sink), visit).map_err(|fault| fault.in_file(path))
}

/// Encodes a data frame as a file of the same table would be. With a `model`'s layout it is read for that model.
pub fn read_frame(names: &[String], frame: Frame, options: &ReadOptions, model: Option<&Layout>) -> Result<Encoded> {
    let known = model.and_then(|layout| Some(Known { layout, features: layout.table.as_ref()?.features() }));
    let (mut whole, frames) = (None, std::iter::once(Ok(frame)));
    let read = |sink: Sink| table::frame::read(names, frames, (options, known), Account::default(), sink);
    let found = tally(known, false, read, |block| {
        whole = Some(block);
        Ok(())
    });
    match (found, whole) {
        (Ok(Account { layout, notes, warnings, .. }), Some(LabelledRows { matrix, gaps, .. })) => {
            Ok(Encoded { matrix, gaps, table: layout.table, notes, warnings })
        }
        // For a model, a part of the rows may well have none that is whole.
        (Err(_), Some(LabelledRows { matrix, gaps, .. })) if known.is_some() => {
            Ok(Encoded { matrix, gaps, table: None, notes: Vec::new(), warnings: Vec::new() })
        }
        (found, _) => Err(Error::Data(found.map_or_else(|fault| fault.message, |_| NO_ROWS.into()))),
    }
}

/// What [`read_frame`] makes of a frame.
pub struct Encoded {
    /// Without the rows that were dropped.
    pub matrix: Matrix<'static>,
    /// For each of those, the rows of the matrix ahead of it.
    pub gaps: Vec<usize>,
    /// What a model must remember of the frame.
    pub table: Option<Table>,
    /// What was inferred.
    pub notes: Vec<String>,
    /// What may not be as the user meant it.
    pub warnings: Vec<String>,
}

/// Runs a reader, and adds to its account what its rows show.
fn tally(
    known: Option<Known>,
    streams: bool,
    read: impl FnOnce(Sink) -> Result<Account, Fault>,
    mut visit: impl FnMut(LabelledRows) -> Result<(), Shortage> + Send,
) -> Result<Account, Fault> {
    let (mut rows, mut dropped, mut columns) = (0, 0, 0);
    let take = &mut |block: LabelledRows| {
        (rows, dropped) = (rows + block.matrix.rows(), dropped + block.gaps.len());
        columns = block.matrix.columns().max(columns);
        Ok(visit(block)?)
    };
    let sink = Sink { streams: streams && known.is_some(), take };
    let mut account = read(sink)?;
    if rows == 0 {
        let every = format!("every row has a missing cell, so none is left; {}", Remedy::FillOrIgnoreMissing);
        return Err(Fault::from(if dropped == 0 { NO_ROWS } else { &every }));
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
        Content::Archive(archive) => {
            expect_no_table("an archive")?;
            npz::read(&archive, known, sink)
        }
        Content::Parquet(archive) => parquet::read(archive, options, known, sink),
        Content::Stream(stream) => {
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
