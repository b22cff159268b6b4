//! How fast the rounds under the present metric are converging.

use super::tuning::blocks::WINDOW;

#[derive(Default)]
pub struct Forecast {
    /// The logarithm of the residual, over that of the first round.
    level: f64,
    /// Its least value so far, after each round. A quasi-Newton method's residual is too erratic to go by itself.
    records: Vec<f64>,
}

impl Forecast {
    /// Takes note of a round that left this share of the residual.
    pub fn record(&mut self, contraction: f64) {
        self.level += if contraction.is_normal() { contraction.ln() } else { 0.0 };
        self.records.push(self.records.last().map_or(self.level, |least| least.min(self.level)));
    }

    /// Whether enough rounds have passed to weigh a richer metric again, which takes a sort of the columns.
    pub fn is_due(&self) -> bool {
        self.records.len().is_multiple_of((self.records.len() / WINDOW).clamp(1, WINDOW))
    }

    /// The share of the residual that a recent round has left on average, once there have been enough of them.
    pub fn contraction(&self) -> Option<f64> {
        let window = WINDOW.max(self.records.len() / 2);
        let recent = &self.records[self.records.len().checked_sub(window)?..];
        Some(((recent[window - 1] - recent[0]) / (window - 1) as f64).exp())
    }
}
