//! The paper's correction pairs: s = x̄ᵗ − x̄ᵗ⁻¹ and y = ∇²f_S(x̄ᵗ) s, where x̄ᵗ is the mean of the
//! last r iterates and S a fresh sample.

use super::report::Monitor;
use super::sampler::Sampler;
use super::settings::Constants;
use super::stage::Stage;
use super::sum::{Sum, Vector};
use crate::backend::Backend;

pub struct SampledCurvature<S: Sum> {
    constants: Constants,
    sampler: Sampler,
    /// k, counted from the anchor.
    step: usize,
    /// The part of x̄ᵗ that has been seen.
    mean: Vector<S>,
    /// x̄ᵗ⁻¹.
    last_mean: Vector<S>,
}

impl<S: Sum> SampledCurvature<S> {
    pub fn new(stage: &Stage<S>, constants: Constants, sampler: Sampler) -> Self {
        let (mean, last_mean) = (stage.backend.zeros(stage.len()), stage.backend.zeros(stage.len()));
        Self { constants, sampler, step: 0, mean, last_mean }
    }

    /// Starts counting again, from a new anchor.
    pub fn restart(&mut self) {
        self.step = 0;
    }

    /// Takes note of the iterate. Every r steps it leaves a pair in the stage, and returns true.
    pub fn next_pair(&mut self, stage: &mut Stage<S>, monitor: &mut Monitor) -> bool {
        let (backend, every, step) = (stage.backend, self.constants.hessian_every, self.step);
        self.step += 1;
        if step == 0 {
            backend.combine(&mut self.last_mean, 0.0, &[(1.0, &stage.point)]);
            return false;
        }
        let keep = if (step - 1).is_multiple_of(every) { 0.0 } else { 1.0 };
        backend.combine(&mut self.mean, keep, &[(1.0 / every as f64, &stage.point)]);
        if !step.is_multiple_of(every) {
            return false;
        }
        let rows = self.sampler.uniform(self.constants.hessian_batch);
        backend.combine(&mut stage.s, 0.0, &[(1.0, &self.mean), (-1.0, &self.last_mean)]);
        stage.sum.hessian_product(rows, &self.mean, &stage.s, &mut stage.y);
        monitor.count(stage.passes(rows.len()));
        std::mem::swap(&mut self.mean, &mut self.last_mean);
        true
    }
}
