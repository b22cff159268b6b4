//! The weight that each row gets in a fit, from its given weight, its class and the fold.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::family::{Family, LabelKind, Margins, class_of_code, pick, values, weigh};
use crate::{Error, Result};

/// How to read the labels and weights of any block of rows. It is decided once, from all rows.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Coding {
    /// The labels that rows with weight have, in ascending order. Empty for regression.
    pub classes: Vec<f64>,
    pub kind: LabelKind,
    /// The largest of the given weights. They are divided by it, so that no sum of them overflows.
    pub heaviest: f64,
}

/// What the weights of some rows depend on: their classes, their given weights, and whether a fold keeps them.
#[derive(Clone, Copy)]
pub struct Sample<'a> {
    pub coding: &'a Coding,
    /// From [`Coding::encode`].
    pub labels: &'a [f64],
    /// The weights that the user gave, if any.
    pub given: Option<&'a [f64]>,
    /// Whether each row takes part. `None` means that all do.
    pub kept: Option<&'a [bool]>,
}

/// What rescales the given weights so that their mean over all rows is 1.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct WeightScale {
    /// What divides the weights of each class, so that all add up to 1.
    pub shares: Vec<f64>,
    /// The number of rows, over all blocks.
    pub rows: f64,
}

impl Coding {
    /// The labels as the loss takes them. See [`LabelKind::encode`].
    pub fn encode<'a>(&self, labels: &'a [f64]) -> Cow<'a, [f64]> {
        match self.kind {
            LabelKind::Numbers => labels.into(),
            kind => labels.iter().map(|&label| kind.encode(&self.classes, label)).collect(),
        }
    }
}

impl Sample<'_> {
    /// A row's place among the classes, or 0 for regression.
    pub fn class(&self, row: usize) -> usize {
        if self.coding.classes.is_empty() { 0 } else { class_of_code(self.labels[row]) }
    }

    fn weight(&self, row: usize) -> f64 {
        let given = self.given.map_or(1.0, |given| given[row] / self.coding.heaviest);
        given * f64::from(self.kept.is_none_or(|kept| kept[row]))
    }

    /// The total weight of each class, followed by the total weight of the rows whose coded label is not 0.
    pub fn tally(&self) -> Vec<f64> {
        let (mut totals, mut nonzero) = (vec![0.0; self.coding.classes.len().max(1)], 0.0);
        for (row, &label) in self.labels.iter().enumerate() {
            totals[self.class(row)] += self.weight(row);
            nonzero += f64::from(label != 0.0) * self.weight(row);
        }
        totals.push(nonzero);
        totals
    }

    /// Each row's weight in the fit. Without a scale every weight is 1, and the result is empty.
    pub fn weights(&self, weight_scale: Option<&WeightScale>) -> Vec<f64> {
        let Some(WeightScale { shares, rows }) = weight_scale else { return Vec::new() };
        (0..self.labels.len()).map(|row| self.weight(row) / shares[self.class(row)] * rows).collect()
    }
}

/// The rows to train on, and the rows to score.
#[derive(Clone, Debug, Default)]
pub struct Fold {
    /// Counted from 0.
    pub number: usize,
    pub training: Vec<bool>,
    pub held_out: Vec<usize>,
}

impl Fold {
    /// Folds from lists of the rows to train on and the rows to score, which are checked against `rows`.
    pub fn listed(splits: &[(Vec<usize>, Vec<usize>)], rows: usize) -> Result<Vec<Self>> {
        if splits.iter().flat_map(|(training, held_out)| training.iter().chain(held_out)).any(|&row| row >= rows) {
            return Err(Error::Setting(format!("a fold's rows must be below {rows}")));
        }
        let fold = |(number, (listed, held_out)): (usize, &(Vec<usize>, Vec<usize>))| {
            let mut training = vec![false; rows];
            listed.iter().for_each(|&row| training[row] = true);
            Self { number, training, held_out: held_out.clone() }
        };
        Ok(splits.iter().enumerate().map(fold).collect())
    }

    /// The weighted sum of the held-out rows' losses, and the sum of their weights. `margins` covers all rows,
    /// because a fit computes them even for the rows to which it gives no weight.
    pub fn score(
        &self,
        loss: &dyn Family,
        sample: Sample,
        weight_scale: Option<&WeightScale>,
        margins: &[f64],
    ) -> [f64; 2] {
        let (rows, all) = (|| self.held_out.iter().copied(), Sample { kept: None, ..sample });
        let weight =
            |row| weight_scale.map_or(1.0, |weight_scale| all.weight(row) / weight_scale.shares[all.class(row)]);
        let (labels, margins) = (pick(all.labels, 1, rows()), pick(margins, loss.outputs(), rows()));
        let (mut losses, weights) =
            (values(loss, Margins { labels: &labels, margins: &margins }), Vec::from_iter(rows().map(weight)));
        weigh(&mut losses, &weights);
        [losses.iter().sum(), weights.iter().sum()]
    }
}
