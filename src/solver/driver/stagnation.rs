//! Noticing that a fit has stopped getting anywhere.

use super::tuning::Patience;

/// Counts the solved runs of the loop in a row that have brought nothing.
#[derive(Default)]
pub struct Stagnation {
    /// The least error and objective so far.
    best: Option<(f64, f64)>,
    runs: usize,
}

impl Stagnation {
    /// Whether the last run brought nothing.
    pub fn has_begun(&self) -> bool {
        self.runs > 0
    }

    /// Takes note of a run's result, and returns whether to give up.
    pub fn record(&mut self, error: f64, objective: f64, Patience { least_fall, runs }: Patience) -> bool {
        let (least_error, least_objective) = self.best.unwrap_or((f64::INFINITY, f64::INFINITY));
        let improved = error < 0.5 * least_error || objective + least_fall * objective.abs() < least_objective;
        self.best = Some((error.min(least_error), objective.min(least_objective)));
        self.runs = if improved { 0 } else { self.runs + 1 };
        self.runs >= runs
    }
}
