//! A matrix with its labels and weights.

use std::fmt;
use std::sync::Arc;

use super::account::Account;
use super::layout::Layout;
use super::matrix::Matrix;
use crate::{Error, Result};

pub(crate) const NO_WEIGHT: &str = "all weights are zero, so there are no rows to fit";

/// A matrix with a label for each row.
#[derive(Clone, Debug)]
pub struct Dataset<'a> {
    matrix: Matrix<'a>,
    labels: Vec<f64>,
    weights: Option<Vec<f64>>,
    groups: Option<Vec<usize>>,
    /// How the file was understood, if there was one.
    pub(crate) account: Arc<Account>,
}

impl<'a> Dataset<'a> {
    /// Pairs a matrix with its labels. Two classes may be any two numbers, and more must be integers.
    pub fn new(matrix: Matrix<'a>, labels: impl Into<Vec<f64>>) -> Result<Self> {
        let labels = labels.into();
        if labels.len() != matrix.rows() {
            let (labels, rows) = (labels.len(), matrix.rows());
            return Err(Error::Data(format!("there are {labels} labels for {rows} rows; each row needs one")));
        }
        if let Some(row) = labels.iter().position(|label| !label.is_finite()) {
            return Err(Error::Data(format!("the label of row {row} (counted from 0) is {}", labels[row])));
        }
        Ok(Self { matrix, labels, weights: None, groups: None, account: Arc::default() })
    }

    /// The rows of a file. A label may be NaN there, if the file was read for a model.
    pub(super) fn from_file(matrix: Matrix<'a>, labels: Vec<f64>, mut account: Account) -> Self {
        Self { matrix, labels, weights: None, groups: account.groups.take(), account: account.into() }
    }

    /// With names for its columns and its classes, which messages then use.
    #[doc(hidden)]
    pub fn with_layout(self, layout: Layout) -> Self {
        Self { account: Account { layout, ..Account::default() }.into(), ..self }
    }

    /// For each row a number that its group shares, if [`ReadOptions::group`](crate::ReadOptions::group) named a column.
    pub fn groups(&self) -> Option<&[usize]> {
        self.groups.as_deref()
    }

    /// Gives each row a weight in the fit. Only their ratios matter, and a row of weight 0 is as if absent.
    pub fn with_weights(self, weights: impl Into<Vec<f64>>) -> Result<Self> {
        let data = self.with_any_weights(weights.into())?;
        if data.heaviest() == Some(0.0) { Err(Error::Data(NO_WEIGHT.into())) } else { Ok(data) }
    }

    /// For a part of the rows, which may have no weight at all.
    pub(crate) fn with_any_weights(self, weights: Vec<f64>) -> Result<Self> {
        let rows = self.labels.len();
        let fault = match weights.iter().position(|weight| !(0.0..f64::INFINITY).contains(weight)) {
            _ if weights.len() != rows => {
                format!("there are {} weights for {rows} rows; each row needs one", weights.len())
            }
            Some(row) => format!(
                "the weight of row {row} (counted from 0) is {}, but must be finite and not negative",
                weights[row]
            ),
            None => return Ok(Self { weights: Some(weights), ..self }),
        };
        Err(Error::Data(fault))
    }

    /// The weight of each row, unless all are 1.
    pub fn weights(&self) -> Option<&[f64]> {
        self.weights.as_deref()
    }

    /// The largest weight, unless all are 1.
    pub(crate) fn heaviest(&self) -> Option<f64> {
        self.weights().map(|weights| weights.iter().copied().fold(0.0, f64::max))
    }

    /// The labels of the rows that have weight.
    pub(crate) fn counted_labels(&self) -> impl Iterator<Item = f64> {
        let weights = self.weights().unwrap_or_default().iter().chain(std::iter::repeat(&1.0));
        self.labels.iter().zip(weights).filter(|(_, weight)| **weight > 0.0).map(|(label, _)| *label)
    }

    /// The matrix and the labels.
    #[doc(hidden)]
    pub fn into_parts(self) -> (Matrix<'a>, Vec<f64>) {
        (self.matrix, self.labels)
    }

    /// Whether it was read from LIBSVM text.
    #[doc(hidden)]
    pub fn is_from_libsvm(&self) -> bool {
        self.account.layout.index_base.is_some()
    }

    /// A label as a message shows it.
    pub(crate) fn spell(&self, label: f64) -> String {
        self.account.layout.spell(label)
    }

    /// The features.
    pub fn matrix(&self) -> &Matrix<'a> {
        &self.matrix
    }

    /// The label of each row. Labels that were text are places in [`Self::class_names`].
    ///
    /// In data that was read for a model, a row whose label is absent or unknown has NaN.
    pub fn labels(&self) -> &[f64] {
        &self.labels
    }

    /// If the labels were text or booleans: the classes in order, as the file spelled them.
    pub fn class_names(&self) -> Option<&[String]> {
        self.account.layout.class_names.as_deref()
    }

    /// Sentences for the user on what the reader skipped, inferred or found doubtful.
    pub fn notes(&self) -> impl Iterator<Item = &str> {
        self.account.notes.iter().chain(&self.account.warnings).map(String::as_str)
    }

    /// Fails unless every row has a label, as it has unless the data was read for a model.
    pub(crate) fn check_labelled(&self) -> Result<()> {
        match self.labels.iter().position(|label| label.is_nan()) {
            Some(row) => Err(Error::Data(format!("row {row} (counted from 0) has no label that the model knows"))),
            None => Ok(()),
        }
    }

    /// A copy of the rows whose numbers `keep` accepts, as for a training and a test set.
    pub fn filter_rows(&self, mut keep: impl FnMut(usize) -> bool) -> Dataset<'static> {
        let rows: Vec<usize> = (0..self.labels.len()).filter(|&row| keep(row)).collect();
        let pick = |numbers: &[f64]| rows.iter().map(|&row| numbers[row]).collect();
        Dataset {
            matrix: self.matrix.copy_rows(&rows),
            labels: pick(&self.labels),
            weights: self.weights().map(pick),
            groups: self.groups().map(|groups| rows.iter().map(|&row| groups[row]).collect()),
            account: self.account.clone(),
        }
    }
}

impl fmt::Display for Dataset<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (rows, columns, entries) = (self.matrix.rows(), self.matrix.columns(), self.matrix.entries());
        write!(formatter, "{rows} rows, {columns} columns, {entries} entries")
    }
}
