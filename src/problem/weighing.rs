//! The weight that each row gets in a fit, from its given weight, its class and the fold.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::family::{LabelKind, class_of_code};
use crate::data::Dataset;

/// How to read the labels and weights of any block of rows. It is decided once, from all rows.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Coding {
    /// The labels that rows with weight have, in ascending order. Empty for regression.
    pub classes: Vec<f64>,
    pub kind: LabelKind,
    /// The labels that a row has.
    pub targets: usize,
    /// The largest of the given weights. They are divided by it, so that no sum of them overflows.
    pub heaviest: f64,
}

/// What the weights of some rows depend on: their classes, their given weights, and how often a fold takes them.
#[derive(Clone, Copy)]
pub struct Sample<'a> {
    pub coding: &'a Coding,
    /// From [`Coding::encode`].
    pub labels: &'a [f64],
    /// The weights that the user gave, if any.
    pub given: Option<&'a [f64]>,
    /// How often each row takes part. `None` means that all do once.
    pub counts: Option<&'a [u32]>,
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
    /// The labels as the loss takes them. See [`LabelKind::encode`]. Cox's takes the events, and that of several targets the
    /// rows' numbers.
    pub fn encode<'a>(&self, data: &'a Dataset) -> Cow<'a, [f64]> {
        match self.kind {
            _ if self.targets > 1 => (0..data.labels().len()).map(|row| row as f64).collect(),
            LabelKind::Numbers => data.asides.events.as_deref().unwrap_or(data.labels()).into(),
            kind => data.labels().iter().map(|&label| kind.encode(&self.classes, label)).collect(),
        }
    }
}

impl Sample<'_> {
    /// A row's place among the classes, or 0 for regression.
    pub fn class(&self, row: usize) -> usize {
        if self.coding.classes.is_empty() { 0 } else { class_of_code(self.labels[row]) }
    }

    pub fn weight(&self, row: usize) -> f64 {
        let given = self.given.map_or(1.0, |given| given[row] / self.coding.heaviest);
        given * self.counts.map_or(1.0, |counts| counts[row].into())
    }

    /// The total weight of each class, followed by the total weight of the rows whose coded label is not 0.
    pub fn tally(&self) -> Vec<f64> {
        let (mut totals, mut nonzero) = (vec![0.0; self.coding.classes.len().max(1)], 0.0);
        for (row, &label) in self.labels.iter().enumerate() {
            totals[self.class(row)] += self.weight(row);
            nonzero += f64::from(label != 0.0 || self.coding.targets > 1) * self.weight(row);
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
