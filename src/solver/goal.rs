//! When a stage has done all that it should, or can, from its anchor.

use super::report::Monitor;
use super::stage::{Stage, TRUSTED_UNITS};
use super::sum::Sum;

/// Aim this far under the tolerance, so that the estimate's error seldom costs a second evaluation.
/// A stage whose steps are far cheaper than an evaluation aims lower still, in proportion, but not on
/// a path, where that would add up.
const MARGIN: f64 = 0.8;
/// A stage lowers its estimate to this share at least: its anchor was not good enough, whatever
/// the estimate says.
const LEAST_GAIN: f64 = 0.25;
/// Reference points in a row that may pass with neither the objective nor the residual improving.
const PATIENCE: usize = 12;

#[derive(Default)]
pub struct Goal {
    gap: f64,
    /// A residual below this is rounding.
    floor: f64,
    least_residual: f64,
    last_value: f64,
    idle: usize,
}

impl Goal {
    pub fn new<S: Sum>(stage: &Stage<S>, monitor: &Monitor) -> Self {
        let residual = stage.optimality.residual;
        let margin = if monitor.is_on_path { MARGIN } else { MARGIN.min(stage.sum.step_cost()) };
        Self {
            gap: (margin * monitor.plan.tolerance).min(LEAST_GAIN * stage.error()),
            floor: residual * (TRUSTED_UNITS * Stage::<S>::EPSILON).max(1e-10).powi(2),
            least_residual: residual,
            last_value: 0.0,
            idle: 0,
        }
    }

    /// The rounds still to go if each leaves this share of the residual, which an L2 term makes the
    /// gap follow. Without one the gap follows its square root.
    pub fn rounds_left<S: Sum>(&self, stage: &Stage<S>, contraction: f64) -> f64 {
        let rate = if stage.sum.least_curvature() > 0.0 { contraction } else { contraction.sqrt() };
        if rate < 1.0 { (self.gap / stage.error()).log(rate) } else { f64::INFINITY }
    }

    /// Judges a new reference point, and shows it to the observer.
    pub fn is_met<S: Sum>(&mut self, stage: &Stage<S>, monitor: &mut Monitor) -> bool {
        let (optimality, objective) = (&stage.optimality, stage.objective());
        let (error, is_gap) = stage.sum.error(optimality, stage.scale());
        monitor.publish(objective, is_gap.then_some(error), false);
        let moved = (optimality.value - self.last_value).abs() > stage.rounding(optimality.value);
        self.idle = if moved || optimality.residual < self.least_residual { 0 } else { self.idle + 1 };
        (self.last_value, self.least_residual) = (optimality.value, self.least_residual.min(optimality.residual));
        // Far below the anchor's objective, the local problem is a difference that has lost its digits.
        let is_deep = objective.abs() < Stage::<S>::EPSILON.powf(0.25) * stage.anchor_objective.abs();
        is_deep || error <= self.gap || optimality.residual <= self.floor || self.idle >= PATIENCE
    }
}

/// Counts the solved stages in a row that have brought nothing.
#[derive(Default)]
pub struct Setbacks {
    /// The least error and objective so far.
    best: Option<(f64, f64)>,
    pub count: usize,
}

impl Setbacks {
    /// A fit gives up when solved stages have neither halved the error nor lowered the objective by
    /// this share, this many times in a row.
    pub const PATIENCE: (f64, usize) = (1e-12, 4);

    pub fn record(&mut self, error: f64, objective: f64, least_fall: f64) -> usize {
        let (least_error, least_objective) = self.best.unwrap_or((f64::INFINITY, f64::INFINITY));
        let improved = error < 0.5 * least_error || objective + least_fall * objective.abs() < least_objective;
        self.best = Some((error.min(least_error), objective.min(least_objective)));
        self.count = if improved { 0 } else { self.count + 1 };
        self.count
    }
}
