//! Labels as a loss takes them, and the weight that each row gets in a fit.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::family::{Family, Margins, pick, values, weigh};
use crate::{Error, Result};

/// The most classes. The intercepts' Newton step has a row for each.
pub const MOST_CLASSES: usize = 1000;

/// What the labels mean.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Coding {
    /// The labels that rows with weight have, in ascending order. Empty for regression.
    pub classes: Vec<f64>,
    pub is_multinomial: bool,
    /// The largest of the given weights. They are divided by it, so that no sum of them overflows.
    pub heaviest: f64,
}

/// Rows as their weights see them.
#[derive(Clone, Copy)]
pub struct Sample<'a> {
    pub coding: &'a Coding,
    /// From [`Coding::encode`].
    pub labels: &'a [f64],
    pub given: Option<&'a [f64]>,
    /// Whether each row takes part, unless all do.
    pub kept: Option<&'a [bool]>,
}

/// How given weights become ones with a mean of 1.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct WeightScale {
    /// What divides the weights of each class, so that all add up to 1.
    pub shares: Vec<f64>,
    pub rows: f64,
}

impl Coding {
    /// ±1 for two classes, a class's place for the multinomial loss, and else as they came.
    pub fn encode<'a>(&self, labels: &'a [f64]) -> Cow<'a, [f64]> {
        match self.classes[..] {
            [] => labels.into(),
            [_, positive] if !self.is_multinomial => {
                labels.iter().map(|&label| if label == positive { 1.0 } else { -1.0 }).collect()
            }
            // A label that is no class has no weight.
            _ => labels.iter().map(|&label| place(&self.classes, label).unwrap_or(0) as f64).collect(),
        }
    }
}

/// The distinct labels in ascending order, or the least of them if they are too many to be classes.
pub fn distinct(labels: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut least: Vec<f64> = Vec::new();
    for label in labels {
        // Two classes are the usual case, and need no search.
        let is_known = match least[..] {
            [first, second] => (label == first) | (label == second),
            _ => least.get(MOST_CLASSES).is_some_and(|&last| label > last) || place(&least, label).is_some(),
        };
        if !is_known {
            least.insert(least.partition_point(|&other| other < label), label + 0.0);
            least.truncate(MOST_CLASSES + 1);
        }
    }
    least
}

/// Where a label is among ascending classes.
pub fn place(classes: &[f64], label: f64) -> Option<usize> {
    Some(classes.partition_point(|&class| class < label)).filter(|&place| classes.get(place) == Some(&label))
}

impl Sample<'_> {
    /// A row's place among the classes, or 0 for regression.
    pub fn class(&self, row: usize) -> usize {
        if self.coding.classes.is_empty() { 0 } else { self.labels[row].max(0.0) as usize }
    }

    fn weight(&self, row: usize) -> f64 {
        let given = self.given.map_or(1.0, |given| given[row] / self.coding.heaviest);
        given * f64::from(self.kept.is_none_or(|kept| kept[row]))
    }

    /// The weight of each class, and last that of the rows whose label is not 0.
    pub fn tally(&self) -> Vec<f64> {
        let (mut totals, mut nonzero) = (vec![0.0; self.coding.classes.len().max(1)], 0.0);
        for (row, &label) in self.labels.iter().enumerate() {
            totals[self.class(row)] += self.weight(row);
            nonzero += f64::from(label != 0.0) * self.weight(row);
        }
        totals.push(nonzero);
        totals
    }

    /// Each row's weight. Without a weighing all are 1, and there are none.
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
    /// From the rows to train on and the rows to score, for each fold.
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

    /// The sums of the held-out rows' losses and of their weights. A row without weight in the fit has
    /// its margins all the same.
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
