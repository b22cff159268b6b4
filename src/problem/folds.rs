//! A fold of cross-validation, and the scores of the rows that it holds out.

use serde::{Deserialize, Serialize};

use super::family::{Family, Margins, area_under_curve, class_of_code, pick, place, predicted_class, values, weigh};
use super::weighing::{Sample, WeightScale};
use crate::{Error, Result};

/// The rows to train on, and the rows to score.
#[derive(Clone, Debug, Default)]
pub struct Fold {
    /// Counted from 0.
    pub number: usize,
    /// How often each row is trained on.
    pub counts: Vec<u32>,
    pub held_out: Vec<usize>,
}

/// Some held-out rows under one model.
#[derive(Default, Serialize, Deserialize)]
pub struct HeldOut {
    pub weight: f64,
    /// The weighted sum of their losses, and the weight of those whose class is predicted rightly.
    pub loss: f64,
    pub hits: f64,
    /// If an AUC is wanted: each row's class and weight, and the numbers that it is ranked by.
    rows: Vec<(usize, f64)>,
    ranks: Vec<f64>,
}

impl Fold {
    /// Folds from lists of the rows to train on and the rows to score, which are checked against `rows`.
    pub fn listed(splits: &[(Vec<usize>, Vec<usize>)], rows: usize) -> Result<Vec<Self>> {
        if splits.iter().flat_map(|(training, held_out)| training.iter().chain(held_out)).any(|&row| row >= rows) {
            return Err(Error::Setting(format!("a fold's rows must be below {rows}")));
        }
        let fold = |(number, (listed, held_out)): (usize, &(Vec<usize>, Vec<usize>))| {
            let mut counts = vec![0; rows];
            listed.iter().for_each(|&row| counts[row] += 1);
            Self { number, counts, held_out: held_out.clone() }
        };
        Ok(splits.iter().enumerate().map(fold).collect())
    }

    /// Scores the held-out rows, but for those whose `given` label is a class that the fold's model lacks. `margins`
    /// covers all rows, because a fit computes them even for the rows to which it gives no weight.
    pub fn score(
        &self,
        family: &dyn Family,
        (sample, given): (Sample, &[f64]),
        weight_scale: Option<&WeightScale>,
        margins: &[f64],
        wants_auc: bool,
    ) -> HeldOut {
        let (all, classes, outputs) = (Sample { counts: None, ..sample }, &sample.coding.classes, family.outputs());
        let is_known = |&row: &usize| classes.is_empty() || place(classes, given[row]).is_some();
        let rows = Vec::from_iter(self.held_out.iter().copied().filter(is_known));
        let weight = |&row: &usize| weight_scale.map_or(1.0, |scale| all.weight(row) / scale.shares[all.class(row)]);
        let weights = Vec::from_iter(rows.iter().map(weight));
        let (labels, margins) =
            (pick(all.labels, 1, rows.iter().copied()), pick(margins, outputs, rows.iter().copied()));
        let mut losses = values(family, Margins { labels: &labels, margins: &margins });
        weigh(&mut losses, &weights);
        let each = || labels.iter().map(|&label| class_of_code(label)).zip(weights.iter().copied());
        let hit = |((class, weight), margins)| if predicted_class(margins) == class { weight } else { 0.0 };
        let hits = each().zip(margins.chunks(outputs)).map(hit).sum();
        let mut found = HeldOut { weight: weights.iter().sum(), loss: losses.iter().sum(), hits, ..HeldOut::default() };
        if wants_auc {
            found.rows = each().collect();
            found.ranks = family.output_log_probabilities(&margins).filter(|_| outputs > 1).unwrap_or(margins);
        }
        found
    }
}

impl HeldOut {
    /// For rows that have no classes.
    pub fn of_loss(weight: f64, loss: f64) -> Self {
        Self { weight, loss, ..Self::default() }
    }

    pub fn merge(mut self, other: Self) -> Self {
        self.rows.extend(other.rows);
        self.ranks.extend(other.ranks);
        Self { weight: self.weight + other.weight, loss: self.loss + other.loss, hits: self.hits + other.hits, ..self }
    }

    /// The mean of the AUCs of each output's class against the rest. It is NaN unless two classes are held out.
    pub fn auc(&self) -> f64 {
        let outputs = self.ranks.len() / self.rows.len().max(1);
        let of_output = |output: usize| {
            let (positive, ranks) = (output + usize::from(outputs == 1), self.ranks[output..].iter().step_by(outputs));
            area_under_curve(ranks.zip(&self.rows).map(|(&rank, &(class, weight))| (rank, class == positive, weight)))
        };
        let areas = Vec::from_iter((0..outputs).filter_map(of_output));
        areas.iter().sum::<f64>() / areas.len() as f64
    }
}
