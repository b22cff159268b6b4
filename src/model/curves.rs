//! What cross-validation has found, and the choice of a penalty from it.

use super::fitted::Fit;
use crate::solver::{Rule, Stop};

/// The outcome of [`cross_validate`](crate::cross_validate).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Validation {
    /// The fit to all rows under each penalty, from the largest down, and one ratio's after another's.
    pub path: Vec<Fit>,
    /// For each of those, the weighted mean loss of the held-out rows. Empty if no fold was finished.
    pub losses: Vec<f64>,
    /// The standard error of that mean over the folds.
    pub standard_errors: Vec<f64>,
    /// The held-out loss of a model that has no coefficients.
    pub baseline_loss: Option<f64>,
    /// For classes, the held-out accuracy.
    pub accuracy: Option<Curve>,
    /// What [`Settings::criterion`](crate::Settings::criterion) asked for, unless that is the loss.
    pub score: Option<Curve>,
    /// The folds that were finished.
    pub folds: usize,
    /// [`Stop::Converged`] if every fit did, and else the last other reason.
    pub stop: Stop,
    /// The time of all the fits.
    pub solve_seconds: f64,
    /// Sentences on the folds that lacked a class, or could not be used.
    pub warnings: Vec<String>,
    /// The points of one ratio.
    pub(crate) sweep: usize,
}

/// A held-out score along a path.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Curve {
    /// For each penalty, the mean over the folds. They count by their held-out weights.
    pub means: Vec<f64>,
    /// The standard errors of those.
    pub standard_errors: Vec<f64>,
    /// The score of a model that has no coefficients.
    pub baseline: f64,
}

impl Curve {
    /// From each fold's weight, and its baseline followed by its scores. A fold whose scores are all NaN does not count.
    pub(super) fn of(mut folds: Vec<(f64, Vec<f64>)>) -> Option<Self> {
        folds.retain(|(_, scores)| !scores.iter().all(|score| score.is_nan()));
        let total: f64 = folds.iter().map(|(weight, _)| weight).sum();
        let mean = |of: &dyn Fn(&[f64]) -> f64| folds.iter().map(|(weight, own)| weight / total * of(own)).sum::<f64>();
        let summarise = |point: usize| {
            let score = mean(&|scores| scores[point]);
            (score, (mean(&|scores| (scores[point] - score).powi(2)) / (folds.len() - 1).max(1) as f64).sqrt())
        };
        let (means, standard_errors) = (1..folds.first()?.1.len()).map(summarise).unzip();
        Some(Self { means, standard_errors, baseline: summarise(0).0 })
    }
}

impl Validation {
    /// The place in [`Self::path`] of the least held-out loss.
    pub fn least(&self) -> Option<usize> {
        self.pick(&self.losses, &self.standard_errors, Rule::Least)
    }

    /// The place of the largest penalty whose loss is within one standard error of the least.
    pub fn within_one_standard_error(&self) -> Option<usize> {
        self.pick(&self.losses, &self.standard_errors, Rule::OneStandardError)
    }

    /// The place that a rule chooses by [`Self::score`], or without one by the loss. Of equal scores the largest penalty
    /// wins, and one standard error is looked for at the best one's ratio.
    pub fn choose(&self, rule: Rule) -> Option<usize> {
        let Some(Curve { means, standard_errors, .. }) = &self.score else {
            return self.pick(&self.losses, &self.standard_errors, rule);
        };
        self.pick(&Vec::from_iter(means.iter().map(|score| -score)), standard_errors, rule)
    }

    fn pick(&self, costs: &[f64], errors: &[f64], rule: Rule) -> Option<usize> {
        /// Costs that differ by less than this share are equal but for rounding.
        const TIE: f64 = 1e-12;
        let least = costs.iter().copied().fold(f64::INFINITY, f64::min);
        let best = costs.iter().position(|&cost| cost <= least + TIE * least.abs())?;
        let is_near = |&point: &usize| rule == Rule::OneStandardError && costs[point] <= least + errors[best];
        Some((best / self.sweep * self.sweep..best).find(is_near).unwrap_or(best))
    }
}
