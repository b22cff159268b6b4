//! Examples: the matrix, the files that it comes from, and generators.

mod dense;
mod libsvm;
mod matrix;
mod npz;
mod pages;
mod products;
mod rows;
mod selection;
mod sorting;
mod source;
mod sparse;
mod synthetic;

use std::fmt;
use std::path::Path;

pub use matrix::Matrix;
pub(crate) use selection::{Arrays, Copier, Precision, Selection};
pub(crate) use source::read_text;
pub use synthetic::{Labels, Synthetic};

use crate::{Error, Result};

/// A matrix with a label for each row.
#[derive(Clone, Debug)]
pub struct Dataset<'a> {
    matrix: Matrix<'a>,
    labels: Vec<f64>,
    /// The number that a LIBSVM file gave to column 0.
    pub(crate) index_base: Option<u32>,
}

impl<'a> Dataset<'a> {
    /// Pairs a matrix with its labels. For classes, any two numbers will do.
    pub fn new(matrix: Matrix<'a>, labels: impl Into<Vec<f64>>) -> Result<Self> {
        let labels = labels.into();
        if labels.len() != matrix.rows() {
            let (labels, rows) = (labels.len(), matrix.rows());
            return Err(Error::Data(format!("there are {labels} labels for {rows} rows; each row needs one")));
        }
        if let Some(row) = labels.iter().position(|label| !label.is_finite()) {
            return Err(Error::Data(format!("the label of row {row} (counted from 0) is {}", labels[row])));
        }
        Ok(Self { matrix, labels, index_base: None })
    }

    /// The features.
    pub fn matrix(&self) -> &Matrix<'a> {
        &self.matrix
    }

    /// The label of each row.
    pub fn labels(&self) -> &[f64] {
        &self.labels
    }

    /// A copy of the rows whose numbers `keep` accepts, as for a training and a test set.
    pub fn filter_rows(&self, mut keep: impl FnMut(usize) -> bool) -> Dataset<'static> {
        let rows: Vec<usize> = (0..self.labels.len()).filter(|&row| keep(row)).collect();
        let labels = rows.iter().map(|&row| self.labels[row]).collect();
        Dataset { matrix: self.matrix.copy_rows(&rows), labels, index_base: self.index_base }
    }

    /// Writes a NumPy archive if the name ends in `.npz`, and else LIBSVM text, compressed if the
    /// name ends in `.gz` or `.bz2`. The file appears whole or not at all.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        crate::output::write_atomically(path, |file| match path.extension().and_then(|ending| ending.to_str()) {
            Some("npz") => npz::write(self, file),
            ending => source::compress(ending, file, |text| libsvm::write(self, text)),
        })
    }
}

impl Dataset<'static> {
    /// Reads LIBSVM text, plain or compressed with gzip or bzip2, or a NumPy `.npz` archive. The
    /// content tells which. The path `-` is standard input.
    ///
    /// LIBSVM indices count from 1 unless the file uses 0. To read new data for a model, use
    /// [`Model::read_data`](crate::Model::read_data), which counts as the training file did.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        Self::read_from_base(path.as_ref(), None)
    }

    pub(crate) fn read_from_base(path: &Path, index_base: Option<u32>) -> Result<Self> {
        let name = if path == Path::new("-") { Path::new("standard input") } else { path };
        let dataset = match source::open(path).map_err(|error| Error::read(name, error))? {
            source::Source::Text(text) => libsvm::read(name, text, index_base)?,
            source::Source::Archive(archive) => npz::read(archive).map_err(|message| Error::read(name, message))?,
        };
        if dataset.labels.is_empty() {
            return Err(Error::read(name, "there are no rows"));
        }
        Ok(dataset)
    }
}

impl fmt::Display for Dataset<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (rows, columns, entries) = (self.matrix.rows(), self.matrix.columns(), self.matrix.entries());
        write!(formatter, "{rows} rows, {columns} columns, {entries} entries")
    }
}
