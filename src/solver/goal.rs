//! When a stage has done all that it should, or can, from its anchor.

use super::costs;
use super::monitor::Monitor;
use super::stage::Stage;
use crate::backend::{Backend, Standing};

/// Aim this far under the tolerance, so that the estimate's error seldom costs a second survey.
/// A stage whose steps are far cheaper than a survey aims lower still, in proportion.
const MARGIN: f64 = 0.8;
/// A stage lowers its estimate to this share at least: its anchor was not good enough, whatever
/// the estimate says.
const LEAST_GAIN: f64 = 0.25;
/// The back end's sums are trusted to this many units of rounding.
const TRUSTED_UNITS: f64 = 16.0;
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
    pub fn new<B: Backend>(stage: &Stage<B>, tolerance: f64) -> Self {
        let residual = stage.standing.residual;
        Self {
            gap: (MARGIN.min(costs::step(stage)) * tolerance).min(LEAST_GAIN * stage.gap(&stage.standing)),
            floor: residual * (TRUSTED_UNITS * B::EPSILON).max(1e-10).powi(2),
            least_residual: residual,
            last_value: 0.0,
            idle: 0,
        }
    }

    /// How much of a change in this value of the local objective may be rounding.
    pub fn rounding<B: Backend>(value: f64) -> f64 {
        // A long step's loss is a difference, which costs the CPU digits too.
        (TRUSTED_UNITS * B::EPSILON).max(1e-12) * value.abs()
    }

    /// The rounds still to go if each leaves this share of the residual, which an L2 term makes the
    /// gap follow. Without one the gap follows its square root.
    pub fn rounds_left<B: Backend>(&self, stage: &Stage<B>, contraction: f64) -> f64 {
        let rate = if stage.problem.penalty.l2 > 0.0 { contraction } else { contraction.sqrt() };
        if rate < 1.0 { (self.gap / stage.gap(&stage.standing)).log(rate) } else { f64::INFINITY }
    }

    /// Judges a new reference point, and shows it to the observer.
    pub fn is_met<B: Backend>(&mut self, stage: &Stage<B>, monitor: &mut Monitor) -> bool {
        let (standing, gap) = (&stage.standing, stage.gap(&stage.standing));
        monitor.publish(stage.objective(standing), (!stage.problem.penalty.is_none()).then_some(gap), false);
        let moved = (standing.value - self.last_value).abs() > Self::rounding::<B>(standing.value);
        self.idle = if moved || standing.residual < self.least_residual { 0 } else { self.idle + 1 };
        (self.last_value, self.least_residual) = (standing.value, self.least_residual.min(standing.residual));
        // Far below the anchor's objective, the local problem is a difference that has lost its digits.
        let is_deep = stage.objective(standing) < B::EPSILON.powf(0.25) * stage.objective(&Standing::default());
        is_deep || gap <= self.gap || standing.residual <= self.floor || self.idle >= PATIENCE
    }
}
