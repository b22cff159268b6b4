//! The outer loop for a user's own sum, which has no working sets and no proof.

use super::assembly::assemble;
use super::stagnation::Stagnation;
use super::tuning::{PATIENCE, USER_MEMORY};
use crate::backend::cpu::Cpu;
use crate::problem::{FiniteSum, Separable};
use crate::solver::control::Identity;
use crate::solver::objective::{State, UserPoint, UserSum};
use crate::solver::report::{Minimum, Monitor, Stop};
use crate::solver::single_loop::{Pause, descend};
use crate::{Error, Result};

/// Runs the plan's method from `start`, until the residual is within the tolerance.
pub fn minimise(
    sum: &dyn FiniteSum,
    penalty: &dyn Separable,
    start: Vec<f64>,
    monitor: &mut Monitor,
) -> Result<Minimum> {
    let custom = UserSum::new(sum, penalty);
    let mut anchor = custom.anchor_at(start);
    monitor.count(1.0);
    if !(anchor.objective + custom.residual(&anchor.point, &anchor.gradient)).is_finite() {
        return Err(Error::Data(
            "the sum, its gradient or the penalty is not finite at the start; mend it, or set another `start`".into(),
        ));
    }
    let (mut parts, mut policy) = assemble(State::new(&Cpu, custom), USER_MEMORY, Identity, monitor);
    let (mut pause, mut stagnation) = (Pause::Outgrown, Stagnation::default());
    loop {
        let residual = parts.state.objective.residual(&anchor.point, &anchor.gradient).sqrt();
        monitor.publish(anchor.objective, None, false);
        let stop = match pause {
            _ if residual <= monitor.plan.tolerance => Some(Stop::Converged),
            Pause::Stopped(stop) => Some(stop),
            Pause::Solved if stagnation.record(residual, anchor.objective, PATIENCE) => Some(Stop::Stalled),
            _ => monitor.limit(),
        };
        if let Some(stop) = stop {
            let (UserPoint { point, objective, .. }, converged) = (anchor, stop == Stop::Converged);
            let (iterations, passes, inner) = (monitor.progress.iterations, monitor.progress.passes, monitor.inner);
            return Ok(Minimum { point, objective, residual, converged, stop, iterations, passes, inner });
        }
        pause = descend(&mut parts, policy.as_mut(), &anchor, monitor)?;
        // The run's objective is a difference from the last anchor's, and may have lost digits.
        anchor = parts.state.objective.anchor_at(parts.state.reference.point.clone());
        monitor.count(1.0);
    }
}
