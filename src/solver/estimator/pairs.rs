//! The paper's correction pairs: s = x̄ᵗ − x̄ᵗ⁻¹ and y = ∇²f_S(x̄ᵗ) s, where x̄ᵗ is the mean of the
//! last r iterates and S a fresh sample.

use super::sampler::Sampler;
use crate::Result;
use crate::backend::Vectors;
use crate::solver::objective::{Objective, State, Vector, minibatches};
use crate::solver::report::Monitor;
use crate::solver::settings::Constants;

pub struct SampledCurvature<O: Objective> {
    constants: Constants,
    sampler: Sampler,
    /// k, counted from the anchor.
    step: usize,
    /// The part of x̄ᵗ that has been seen.
    mean: Vector<O>,
    /// x̄ᵗ⁻¹.
    last_mean: Vector<O>,
}

impl<O: Objective> SampledCurvature<O> {
    pub fn new(state: &State<O>, constants: Constants, sampler: Sampler) -> Self {
        let (mean, last_mean) = (state.backend.zeros(state.len()), state.backend.zeros(state.len()));
        Self { constants, sampler, step: 0, mean, last_mean }
    }

    /// Starts counting again, from a new anchor.
    pub fn restart(&mut self) {
        self.step = 0;
    }

    /// Takes note of the iterate. Every r steps it leaves a pair in the state, and returns true.
    pub fn next_pair(&mut self, state: &mut State<O>, monitor: &mut Monitor) -> Result<bool> {
        let (backend, every, step) = (state.backend, self.constants.hessian_every, self.step);
        self.step += 1;
        if step == 0 {
            backend.combine(&mut self.last_mean, 0.0, &[(1.0, &state.point)]);
            return Ok(false);
        }
        let keep = if (step - 1).is_multiple_of(every) { 0.0 } else { 1.0 };
        backend.combine(&mut self.mean, keep, &[(1.0 / every as f64, &state.point)]);
        if !step.is_multiple_of(every) {
            return Ok(false);
        }
        let rows = self.sampler.uniform(self.constants.hessian_batch);
        backend.combine(&mut state.s, 0.0, &[(1.0, &self.mean), (-1.0, &self.last_mean)]);
        minibatches(&mut state.objective)?.hessian_product(backend, rows, &self.mean, &state.s, &mut state.y);
        monitor.count(state.passes(rows.len()));
        std::mem::swap(&mut self.mean, &mut self.last_mean);
        Ok(true)
    }
}
