//! Fitted models: making one, using it, and keeping it in a file.

mod file;
mod fit;
mod placement;

use std::path::Path;

use serde::Serialize;

pub use fit::{Fit, fit, fit_observed};

use crate::data::{Dataset, Matrix};
use crate::problem::logistic;
use crate::{Error, Result};

/// A two-class logistic model.
#[derive(Clone, Debug, PartialEq)]
pub struct Model {
    /// The negative and the positive label.
    classes: [f64; 2],
    features: usize,
    intercept: f64,
    /// The columns whose coefficients are not 0, in ascending order, and those coefficients.
    indices: Vec<u32>,
    values: Vec<f64>,
    /// The number that the training file gave to column 0, if it was LIBSVM text.
    index_base: Option<u32>,
}

/// How well a model predicts labelled data.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Score {
    /// The number of examples.
    pub rows: usize,
    /// The mean loss, without the penalty.
    pub loss: f64,
    /// The share of labels predicted rightly.
    pub accuracy: f64,
}

impl Model {
    /// A model of `data` with these coefficients.
    fn new(data: &Dataset, classes: [f64; 2], intercept: f64, indices: Vec<u32>, values: Vec<f64>) -> Self {
        Self { classes, features: data.matrix().columns(), intercept, indices, values, index_base: data.index_base }
    }

    /// The two labels. The second is the positive one.
    pub fn classes(&self) -> &[f64] {
        &self.classes
    }

    /// The number of columns in the training data.
    pub fn features(&self) -> usize {
        self.features
    }

    /// The intercept, which is 0 if none was fitted.
    pub fn intercept(&self) -> f64 {
        self.intercept
    }

    /// Each coefficient that is not 0, with its column counted from 0.
    pub fn coefficients(&self) -> impl ExactSizeIterator<Item = (usize, f64)> {
        self.indices.iter().map(|&column| column as usize).zip(self.values.iter().copied())
    }

    /// Reads a file as the training file was read.
    pub fn read_data(&self, path: impl AsRef<Path>) -> Result<Dataset<'static>> {
        Dataset::read_from_base(path.as_ref(), self.index_base)
    }

    /// a·x + b for each row. Columns that the matrix lacks count as 0, and those that the model
    /// has not seen are ignored.
    pub fn margins(&self, matrix: &Matrix) -> Vec<f64> {
        // Pages of zeros that are only read take no memory, so hashed features are cheap here.
        let mut x = vec![0.0; matrix.columns()];
        self.coefficients()
            .filter(|&(column, _)| column < matrix.columns())
            .for_each(|(column, value)| x[column] = value);
        matrix.times(&x).into_iter().map(|product| product + self.intercept).collect()
    }

    /// The likelier label for each row.
    pub fn predict(&self, matrix: &Matrix) -> Vec<f64> {
        self.margins(matrix).into_iter().map(|margin| self.label(margin)).collect()
    }

    /// The probability of the positive label for each row.
    pub fn probabilities(&self, matrix: &Matrix) -> Vec<f64> {
        self.margins(matrix).into_iter().map(logistic::probability).collect()
    }

    /// Compares the predictions with the data's labels, which must be the model's classes.
    pub fn score(&self, data: &Dataset) -> Result<Score> {
        let [negative, positive] = self.classes;
        if let Some(stranger) = data.labels().iter().find(|label| !self.classes.contains(label)) {
            return Err(Error::Data(format!(
                "the label {stranger} is neither of the model's classes, {negative} and {positive}"
            )));
        }
        let (mut loss, mut hits, rows) = (0.0, 0, data.labels().len());
        for (&label, margin) in data.labels().iter().zip(self.margins(data.matrix())) {
            loss += logistic::terms(if label == positive { 1.0 } else { -1.0 }, margin).value;
            hits += usize::from(self.label(margin) == label);
        }
        Ok(Score { rows, loss: loss / rows as f64, accuracy: hits as f64 / rows as f64 })
    }

    fn label(&self, margin: f64) -> f64 {
        self.classes[usize::from(margin > 0.0)]
    }
}

/// The negative and the positive label.
fn two_classes(data: &Dataset) -> Result<[f64; 2]> {
    let (labels, fail) = (data.labels(), |message: String| Err(Error::Data(message)));
    let Some(&first) = labels.first() else { return fail("there are no rows to fit".into()) };
    let Some(&second) = labels.iter().find(|&&label| label != first) else {
        return fail(format!("there is one class only: every row has the label {first}, and a fit needs two"));
    };
    match labels.iter().find(|&&label| (label != first) & (label != second)) {
        Some(third) => {
            fail(format!("logistic regression needs two classes, but the labels include {first}, {second} and {third}"))
        }
        None => Ok([first.min(second), first.max(second)]),
    }
}
