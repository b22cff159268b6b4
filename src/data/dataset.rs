//! A matrix with its labels and weights.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use super::account::Account;
use super::asides::Asides;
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
    pub(crate) asides: Asides,
    /// For each row of the file that was dropped, the rows ahead of it here.
    pub(crate) gaps: Vec<usize>,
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
        Ok(Self {
            matrix,
            labels,
            weights: None,
            groups: None,
            asides: Asides::default(),
            gaps: Vec::new(),
            account: Arc::default(),
        })
    }

    /// Pairs a matrix with several targets, which have a column each. One fit then gives each target its own coefficients,
    /// and a row's loss is the sum of theirs.
    ///
    /// ```
    /// let (features, targets) = (ndarray::array![[0.0], [1.0], [2.0]], ndarray::array![[1.0, 0.0], [3.0, -1.0], [5.0, -2.0]]);
    /// let data = proxqn::Dataset::from_targets(features.view().try_into()?, targets.view())?;
    /// let model = proxqn::fit(&data, &proxqn::Settings::builder().l2(1e-9).build()?)?.model;
    /// assert!((model.dense_coefficients()? - ndarray::array![[2.0], [-1.0]]).abs().sum() < 1e-4);
    /// # Ok::<(), proxqn::Error>(())
    /// ```
    pub fn from_targets(matrix: Matrix<'a>, targets: ndarray::ArrayView2<f64>) -> Result<Self> {
        let first =
            targets.columns().into_iter().next().ok_or(Error::Data("there must be at least one target".into()))?;
        let targets = targets.iter().copied().filter(|_| targets.ncols() > 1).collect();
        Self::new(matrix, first.to_vec())?.with_asides(Asides { targets, ..Asides::default() })
    }

    /// Adds a number to each row's margin, in the fit and in [`Model::score`](crate::Model::score). Under a loss whose mean is e^z,
    /// the logarithm of an exposure makes the model one of rates. A row with the offset −∞ and the label 0 gets the weight 0.
    pub fn with_offsets(mut self, offsets: impl Into<Vec<f64>>) -> Result<Self> {
        self.asides.offsets = Some(offsets.into());
        self.checked()
    }

    /// For Cox's loss: whether each row's time, which is its label, ends with an event. If not, it is censored.
    ///
    /// ```
    /// let dose = ndarray::array![[0.0], [1.0], [1.0], [0.0], [2.0]];
    /// let data = proxqn::Dataset::new(dose.view().try_into()?, [9.0, 4.0, 7.0, 5.0, 2.0])?;
    /// let data = data.with_events([false, true, true, true, true])?;
    /// let model = proxqn::fit(&data, &Default::default())?.model;
    /// let curve = model.survival_at(&model.margins(data.matrix())[..1], &[], &[1.0, 4.0, 8.0])?;
    /// assert!(curve[0] == 1.0 && curve[2] < curve[1]);
    /// # Ok::<(), proxqn::Error>(())
    /// ```
    pub fn with_events(mut self, events: impl IntoIterator<Item = bool>) -> Result<Self> {
        self.asides.events = Some(events.into_iter().map(f64::from).collect());
        self.checked()
    }

    /// For Cox's loss: the time after which each row is at risk. It must be before the row's label.
    pub fn with_starts(mut self, starts: impl Into<Vec<f64>>) -> Result<Self> {
        self.asides.starts = Some(starts.into());
        self.checked()
    }

    /// For Cox's loss: a number for each row that its stratum shares. Each stratum has a baseline hazard of its own.
    pub fn with_strata(mut self, strata: impl Into<Vec<usize>>) -> Result<Self> {
        self.asides.strata = Some(strata.into());
        self.checked()
    }

    /// With all of those at once.
    #[doc(hidden)]
    pub fn with_asides(self, asides: Asides) -> Result<Self> {
        Self { asides, ..self }.checked()
    }

    /// Checks the asides, and takes the weight from each row that has no exposure.
    fn checked(mut self) -> Result<Self> {
        if let Some(fault) = self.fault() {
            return Err(Error::Data(fault));
        }
        for (row, _) in self.asides.offsets.iter().flatten().enumerate().filter(|(_, offset)| offset.is_infinite()) {
            self.weights.get_or_insert_with(|| vec![1.0; self.labels.len()])[row] = 0.0;
        }
        Ok(self)
    }

    fn fault(&self) -> Option<String> {
        self.asides.fault(&self.labels, self.weights(), |row| self.row_in_file(row))
    }

    /// A row's number if those that were dropped count too.
    pub(crate) fn row_in_file(&self, row: usize) -> usize {
        row + self.gaps.partition_point(|&gap| gap <= row)
    }

    /// Takes the dropped rows out of a list that has an entry for each row of the file.
    #[cfg(feature = "cli")]
    pub(crate) fn without_gaps(&self, listed: Vec<f64>) -> Vec<f64> {
        let has_all = listed.len() == self.labels.len() + self.gaps.len();
        if has_all { (0..self.labels.len()).map(|row| listed[self.row_in_file(row)]).collect() } else { listed }
    }

    /// The offset of each row, if they have any.
    pub fn offsets(&self) -> Option<&[f64]> {
        self.asides.offsets.as_deref()
    }

    /// The stratum of each row, if they have any.
    pub fn strata(&self) -> Option<&[usize]> {
        self.asides.strata.as_deref()
    }

    /// The number of labels that a row has. [`Self::labels`] are those of the first target.
    pub fn targets(&self) -> usize {
        self.asides.width(self.labels.len())
    }

    /// Every row's labels, side by side.
    pub fn all_labels(&self) -> &[f64] {
        if self.asides.targets.is_empty() { &self.labels } else { &self.asides.targets }
    }

    /// Whether some row has no exposure.
    pub(crate) fn lacks_exposure(&self) -> bool {
        self.offsets().is_some_and(|offsets| offsets.contains(&f64::NEG_INFINITY))
    }

    /// The offsets for a fit, in which such a row has no weight and any offset will do. None at all stand for zeros.
    pub(crate) fn finite_offsets(&self) -> Cow<'_, [f64]> {
        let (offsets, finite) =
            (self.offsets().unwrap_or_default(), |&own: &f64| if own.is_finite() { own } else { 0.0 });
        if self.lacks_exposure() { offsets.iter().map(finite).collect() } else { offsets.into() }
    }

    /// The rows of a file. A label may be NaN there, if the file was read for a model.
    pub(super) fn from_file(matrix: Matrix<'a>, labels: Vec<f64>, mut account: Account) -> Self {
        Self {
            matrix,
            labels,
            gaps: Vec::new(),
            weights: None,
            groups: account.groups.take(),
            asides: Asides::default(),
            account: account.into(),
        }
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
    #[doc(hidden)]
    pub fn with_any_weights(self, weights: Vec<f64>) -> Result<Self> {
        let rows = self.labels.len();
        let fault = match weights.iter().position(|weight| !(0.0..f64::INFINITY).contains(weight)) {
            _ if weights.len() != rows => {
                format!("there are {} weights for {rows} rows; each row needs one", weights.len())
            }
            Some(row) => format!(
                "the weight of row {row} (counted from 0) is {}, but must be finite and not negative",
                weights[row]
            ),
            None if self.lacks_exposure() => return Self { weights: Some(weights), ..self }.checked(),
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

    /// All labels of the rows that have weight.
    pub(crate) fn counted_labels(&self) -> impl Iterator<Item = f64> {
        self.counted().map(|(_, label)| label)
    }

    /// The same, each with its row.
    pub(crate) fn counted(&self) -> impl Iterator<Item = (usize, f64)> {
        let (weights, width) = (self.weights().unwrap_or_default(), self.targets());
        let all = self
            .all_labels()
            .iter()
            .enumerate()
            .map(move |(at, &label)| (if width > 1 { at / width } else { at }, label));
        all.filter(|&(row, _)| weights.get(row).is_none_or(|&weight| weight > 0.0))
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
            None => self.fault().map_or(Ok(()), |fault| Err(Error::Data(fault))),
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
            asides: self.asides.pick(&rows, self.labels.len()),
            gaps: Vec::new(),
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
