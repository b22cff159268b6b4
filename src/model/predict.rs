//! Using a model: margins, labels, probabilities, and how good they are.

use serde::Serialize;

use super::Model;
use crate::data::{Dataset, Matrix};
use crate::problem::logistic;
use crate::{Error, Result};

/// Past this many columns for each entry, searching the coefficients costs less than spreading them out.
const COLUMNS_PER_ENTRY: usize = 32;
/// The most columns that are ever spread out for a matrix with fewer entries.
const MOST_SPREAD: usize = 1 << 22;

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
    /// a·x + b for each row. Columns that the matrix lacks count as 0, and those that the model
    /// has not seen are ignored.
    pub fn margins(&self, matrix: &Matrix) -> Vec<f64> {
        let (columns, entries) = (matrix.columns(), matrix.entries());
        let mut products = if columns <= entries.max(MOST_SPREAD.min(COLUMNS_PER_ENTRY * entries)) {
            let mut x = vec![0.0; columns];
            self.coefficients()
                .take_while(|&(column, _)| column < columns)
                .for_each(|(column, value)| x[column] = value);
            matrix.times(&x)
        } else {
            (0..matrix.rows()).map(|row| self.product_by_search(matrix, row)).collect()
        };
        products.iter_mut().for_each(|product| *product += self.intercept);
        products
    }

    fn product_by_search(&self, matrix: &Matrix, row: usize) -> f64 {
        let mut sum = 0.0;
        matrix.for_each_in_row(row, |column, value| {
            sum += self.indices.binary_search(&(column as u32)).map_or(0.0, |place| value * self.values[place]);
        });
        sum
    }

    /// The likelier label for each row: one of [`Self::classes`].
    pub fn predict(&self, matrix: &Matrix) -> Vec<f64> {
        self.margins(matrix).into_iter().map(|margin| self.classes[Self::likelier(margin)]).collect()
    }

    /// The probability of the positive label for each row.
    pub fn probabilities(&self, matrix: &Matrix) -> Vec<f64> {
        self.margins(matrix).into_iter().map(logistic::probability).collect()
    }

    /// Compares the predictions with the data's labels, which must be the model's classes.
    pub fn score(&self, data: &Dataset) -> Result<Score> {
        if let (Some(ours), Some(theirs)) = (&self.layout.table, &data.account.layout.table)
            && !ours.has_features_of(theirs)
        {
            return Err(Error::Data(
                "this table's columns or levels are not the model's; read it with Model::read_data".into(),
            ));
        }
        // The data may have more classes or fewer, and so number them otherwise.
        let place = |name| self.class_names()?.iter().position(|class| class == name);
        let places: Option<Vec<_>> = data.class_names().map(|names| names.iter().map(place).collect());
        let ours = |&label: &f64| match &places {
            Some(places) if !label.is_nan() => places[label as usize].map_or(f64::NAN, |place| place as f64),
            _ => label,
        };
        let mut tally = Tally::new(self);
        tally.add(data.labels().iter().map(ours), &self.margins(data.matrix()));
        tally.score()
    }

    /// The place of the likelier class.
    pub(crate) fn likelier(margin: f64) -> usize {
        usize::from(margin > 0.0)
    }
}

/// A [`Score`] that is added up a block of rows at a time.
pub struct Tally<'a> {
    model: &'a Model,
    rows: usize,
    loss: f64,
    hits: usize,
    /// The first label that is not a class.
    stranger: Option<f64>,
}

impl<'a> Tally<'a> {
    pub fn new(model: &'a Model) -> Self {
        Self { model, rows: 0, loss: 0.0, hits: 0, stranger: None }
    }

    pub fn add(&mut self, labels: impl Iterator<Item = f64>, margins: &[f64]) {
        self.rows += margins.len();
        for (label, &margin) in labels.zip(margins) {
            let Some(class) = self.model.classes.iter().position(|&class| class == label) else {
                self.stranger.get_or_insert(label);
                continue;
            };
            self.loss += logistic::terms([-1.0, 1.0][class], margin).value;
            self.hits += usize::from(Model::likelier(margin) == class);
        }
    }

    pub fn score(&self) -> Result<Score> {
        let Some(stranger) = self.stranger else {
            let rows = self.rows as f64;
            return Ok(Score { rows: self.rows, loss: self.loss / rows, accuracy: self.hits as f64 / rows });
        };
        let [negative, positive] = self.model.classes.map(|class| self.model.layout.spell(class));
        let label = if stranger.is_nan() { "a label is missing or".into() } else { format!("the label {stranger}") };
        Err(Error::Data(format!("{label} is neither of the model's classes, {negative} and {positive}")))
    }
}
