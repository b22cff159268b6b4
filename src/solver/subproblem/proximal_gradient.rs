//! The paper's baselines for the L-BFGS subproblem: ISTA and FISTA, with the step 1 / ‖B‖.
//!
//! Bp = σp − Uc with c = N⁻¹Uᵀp, and the host keeps Uᵀp up to date from each pass's Uᵀ(z − p). So
//! an iteration is the same single pass over the pairs as one of Newton's.

use faer::Col;
use faer::linalg::solvers::Solve;

use super::inner::InnerSolver;
use super::momentum::Momentum;
use super::tuning::GRADIENT_ITERATIONS;
use crate::Result;
use crate::backend::{Split, Subproblems};

impl<B: Subproblems> InnerSolver<'_, B> {
    /// Returns the descent, or None if the metric is unusable.
    pub fn proximal_gradient(&mut self, accelerates: bool) -> Result<Option<f64>> {
        let Some(spectrum @ (least, alpha)) = self.metric.spectrum() else { return Ok(None) };
        let start = self.go_to_start(alpha)?;
        let mut momentum = start.is_some().then_some(0.0);
        // Uᵀ times p, and times the last z.
        let mut position = start.unwrap_or_else(|| Col::zeros(self.metric.size()));
        let (mut last, middle, mut weights) = (position.clone(), self.metric.middle.partial_piv_lu(), Momentum::new());
        // FISTA's residual ripples with a period of about π √κ. If its crests stop falling, that is rounding.
        let period = (20.0 + 4.0 * (alpha / least).sqrt()) as usize;
        let (mut first_distance, mut crest, mut last_crest) = (None, 0.0_f64, f64::INFINITY);
        loop {
            let sums = self.prox(Split::Gradient { alpha, momentum }, &middle.solve(&position))?;
            let distance = sums.distance.sqrt();
            self.iterations += 1;
            crest = crest.max(distance);
            let is_stuck = self.iterations.is_multiple_of(period) && {
                let crest = std::mem::take(&mut crest);
                crest >= std::mem::replace(&mut last_crest, crest)
            };
            let is_solved = self.is_solved(distance, *first_distance.get_or_insert(distance), spectrum);
            if is_solved || is_stuck || !distance.is_finite() {
                return Ok(Some(sums.descent));
            } else if self.iterations == GRADIENT_ITERATIONS {
                return Ok(self.accuracy.descends.then_some(sums.descent));
            }
            let weight = if accelerates { weights.next_weight() } else { 0.0 };
            let solution = &position + self.metric.import(&sums.projection);
            position = &solution + (&solution - &last) * weight;
            (last, momentum) = (solution, Some(weight));
        }
    }
}
