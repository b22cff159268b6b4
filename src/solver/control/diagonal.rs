//! The Hessian's diagonal as the base of the metric, and the centring of the columns that it needs.

use super::tuning::curvature::FLOOR;
use crate::Result;
use crate::backend::Subproblems;
use crate::problem::Units;
use crate::solver::objective::{Objective, Restricted, State};
use crate::solver::report::Monitor;
use crate::solver::settings::Ingredient;

/// What each row adds to its curvature in the diagonal, at this value of the objective.
pub fn floor(Units { loss, curvature }: Units, objective: f64) -> f64 {
    FLOOR * curvature * objective / loss
}

/// Measures the diagonal, and leaves the columns' means under the same curvatures in the state's scratch.
pub fn measure_diagonal<B: Subproblems>(state: &mut State<Restricted<B>>, monitor: &mut Monitor) -> Result<()> {
    if !monitor.plan.uses(Ingredient::Diagonal) {
        state.use_identity();
        return Ok(());
    }
    let floor = floor(state.objective.problem.units, state.scale());
    let State { backend, objective: restricted, reference, scratch, diagonal, .. } = state;
    monitor.count(restricted.share());
    restricted.rows.hessian_diagonal(backend, reference, floor, scratch, diagonal)
}

/// Centres the columns on their means under the curvatures that the diagonal was just measured with,
/// and corrects the diagonal to match. There must be an intercept.
pub fn centre_on_diagonal<B: Subproblems>(state: &mut State<Restricted<B>>) -> Result<()> {
    let epsilon = state.objective.epsilon();
    let ([mut sums, mut diagonal], run) =
        (state.backend.read([&state.scratch, &state.diagonal])?, state.objective.run());
    for (sums, diagonal) in sums.chunks_mut(run).zip(diagonal.chunks_mut(run)) {
        let total = sums[run - 1].max(f64::MIN_POSITIVE);
        for (entry, sum) in diagonal.iter_mut().zip(&mut sums[..run - 1]) {
            (*entry, *sum) = ((*entry - *sum * *sum / total).max(64.0 * epsilon * *entry), *sum / total);
        }
    }
    state.backend.write(&mut state.diagonal, &diagonal);
    state.objective.centre(&sums);
    Ok(())
}
