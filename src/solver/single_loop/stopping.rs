//! When a run of the loop has done all that it should, or can, from its anchor.

use crate::solver::objective::{Objective, State, TRUSTED_UNITS};
use crate::solver::report::Monitor;

/// A run aims at this share of the tolerance. A smaller share takes more steps, and a larger one risks a second
/// evaluation by the host. A run whose steps are far cheaper than that evaluation aims lower still, in proportion, but
/// not on a path, where that would add up.
const MARGIN: f64 = 0.8;
/// A run lowers its estimate of the error to this share at least, because its anchor was not good enough whatever the
/// estimate says. A smaller share takes more steps between evaluations.
const LEAST_GAIN: f64 = 0.25;
/// Reference points in a row that may pass with neither the objective nor the residual improving. Fewer would end a
/// noisy run early, and more waste passes on rounding.
const PATIENCE: usize = 12;

#[derive(Default)]
pub struct StoppingRule {
    /// The estimated error at which the run ends.
    gap: f64,
    /// A residual below this is rounding.
    floor: f64,
    least_residual: f64,
    last_value: f64,
    /// The reference points in a row that have brought nothing.
    idle: usize,
}

impl StoppingRule {
    pub fn new<O: Objective>(state: &State<O>, monitor: &Monitor) -> Self {
        let residual = state.optimality.residual;
        let margin = if monitor.is_on_path { MARGIN } else { MARGIN.min(state.objective.step_cost()) };
        Self {
            gap: (margin * monitor.plan.tolerance).min(LEAST_GAIN * state.error()),
            floor: residual * (TRUSTED_UNITS * state.objective.epsilon()).max(1e-10).powi(2),
            least_residual: residual,
            last_value: 0.0,
            idle: 0,
        }
    }

    /// The rounds still to go if each leaves this share of the residual, which an L2 term makes the
    /// gap follow. Without one the gap follows its square root.
    pub fn rounds_left<O: Objective>(&self, state: &State<O>, contraction: f64) -> f64 {
        let rate = if state.objective.least_curvature() > 0.0 { contraction } else { contraction.sqrt() };
        if rate < 1.0 { (self.gap / state.error()).log(rate) } else { f64::INFINITY }
    }

    /// Whether the run is to end at this new reference point, which the observer is shown too.
    pub fn is_met<O: Objective>(&mut self, state: &State<O>, monitor: &mut Monitor) -> bool {
        let (optimality, objective) = (&state.optimality, state.value());
        let (error, is_gap) = state.objective.error(optimality, state.scale());
        monitor.publish(objective, is_gap.then_some(error), false);
        let moved = (optimality.value - self.last_value).abs() > state.rounding(optimality.value);
        self.idle = if moved || optimality.residual < self.least_residual { 0 } else { self.idle + 1 };
        (self.last_value, self.least_residual) = (optimality.value, self.least_residual.min(optimality.residual));
        // Far below the anchor's objective, a value is a difference that has lost its digits.
        let is_deep = objective.abs() < state.objective.epsilon().powf(0.25) * state.baseline.objective.abs();
        is_deep || error <= self.gap || optimality.residual <= self.floor || self.idle >= PATIENCE
    }
}
