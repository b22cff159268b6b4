//! Cox's partial likelihood by its definition, with every risk set listed anew.

use ndarray::{Array1, Array2};

use super::Oracle;
use super::loss::Terms;
use super::wide::Wide;

/// What a row has beside its label, which is the time at which it stops.
#[derive(Clone, Copy)]
pub struct Spell {
    pub start: f64,
    pub is_event: bool,
    pub stratum: usize,
}

impl Oracle {
    /// The rows that are at risk when this one stops.
    pub(super) fn at_risk(&self, row: usize) -> impl Iterator<Item = usize> {
        let (time, stratum) = (self.labels[row], self.spells[row].stratum);
        let is_at_risk = move |&other: &usize| {
            self.spells[other].stratum == stratum && self.spells[other].start < time && time <= self.labels[other]
        };
        (0..self.labels.len()).filter(is_at_risk)
    }

    /// The rows' weighted terms, and a matrix P such that the Hessian in the margins is their curvatures less PᵀP.
    pub(super) fn partial_likelihood(&self, margins: &[Wide]) -> (Vec<Terms>, Array2<f64>) {
        let count = margins.len();
        let (mut rows, mut roots) =
            (Vec::from_iter(margins.iter().map(|_| Terms::default())), Array2::zeros((0, count)));
        for event in (0..count).filter(|&row| self.spells[row].is_event) {
            let at_risk = Vec::from_iter(self.at_risk(event));
            let is_tied = |row: usize| self.spells[row].is_event && self.labels[row] == self.labels[event];
            let tied = Vec::from_iter(at_risk.iter().copied().filter(|&row| is_tied(row)));
            let total: f64 = tied.iter().map(|&row| self.weights[row]).sum();
            // Under Efron's rule the tied rows leave in equal steps, and each step has the mean of their weights.
            let earlier = tied.iter().filter(|&&row| row < event).count();
            let left = if self.is_efron { 1.0 - earlier as f64 / tied.len() as f64 } else { 1.0 };
            let weight = total / tied.len() as f64;

            let top =
                at_risk.iter().fold(event, |top, &row| if margins[row].minus(margins[top]) > 0.0 { row } else { top });
            let mut shares = Array1::zeros(count);
            for &row in &at_risk {
                let present = if is_tied(row) { left } else { 1.0 };
                shares[row] = present * self.weights[row] * margins[row].minus(margins[top]).exp();
            }
            let sum = shares.sum();
            shares /= sum;
            // The saturated model has only the tied rows at risk, at one margin.
            rows[event].value =
                weight * (sum / (left * total)).ln() + self.weights[event] * margins[top].minus(margins[event]);
            rows[event].slopes[0] -= self.weights[event];
            for (terms, share) in rows.iter_mut().zip(&shares) {
                terms.slopes[0] += weight * share;
                terms.curvatures[0][0] += weight * share;
            }
            roots.push_row((shares * weight.sqrt()).view()).unwrap();
        }
        (rows, roots)
    }
}
