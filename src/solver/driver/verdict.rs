//! Whether a fit ends at an evaluation, and why.

use super::evaluations::make_exact;
use super::refinement::refine;
use crate::Result;
use crate::problem::family::BoundaryRule;
use crate::problem::{Evaluation, Problem, Refinement};
use crate::solver::report::{Monitor, Stop};

/// Why the fit ends at this evaluation, if it does. `stopped` is a limit that has been reached. An evaluation that
/// would end the fit is first made exact, and refined if it is no proof yet.
pub fn verdict(
    problem: &Problem,
    evaluation: &mut Evaluation,
    stopped: Option<Stop>,
    is_thorough: bool,
    monitor: &mut Monitor,
) -> Result<Option<Stop>> {
    let tolerance = monitor.plan.tolerance;
    if !evaluation.exact
        && (stopped.is_some() || evaluation.error() <= tolerance || problem.is_separated(evaluation)?)
    {
        make_exact(problem, evaluation, monitor)?;
    }
    let lacks_proof = evaluation.error() <= tolerance && !evaluation.certificate.is_proof;
    if evaluation.exact && problem.is_separated(evaluation)? {
        monitor.count_on_host(problem.find_separation(evaluation)?);
    } else if lacks_proof && !stopped.is_some_and(Stop::is_from_outside) {
        refine(problem, evaluation, is_thorough, monitor)?;
    }
    monitor.publish(evaluation.objective, evaluation.relative_gap(), evaluation.exact);
    Ok(settled(evaluation, tolerance).or(stopped))
}

/// Completes the evaluation that a fit has ended at. One that is short of its proof may have had no optimum to find,
/// or be better than plain f64 can show.
pub fn conclude(problem: &Problem, evaluation: &mut Evaluation, mut stop: Stop, monitor: &mut Monitor) -> Result<Stop> {
    let tolerance = monitor.plan.tolerance;
    if stop != Stop::Converged && !stop.is_from_outside() && !evaluation.is_refined {
        monitor.count_on_host(problem.find_separation(evaluation)?);
        let certificate = evaluation.certificate;
        if certificate.error > tolerance && certificate.resolution > tolerance.min(1e-6) && certificate.gap.is_some() {
            let refinement = Refinement { tolerance, boundary_rule: BoundaryRule::Kept, is_thorough: false };
            monitor.count_on_host(problem.refine(evaluation, refinement)?);
        }
        stop = settled(evaluation, tolerance).unwrap_or(stop);
    }
    if stop != Stop::DeviceFailed {
        monitor.count_on_host(problem.settle_objective(evaluation)?);
    }
    Ok(stop)
}

/// What the evaluation has proven, if anything.
fn settled(evaluation: &Evaluation, tolerance: f64) -> Option<Stop> {
    match () {
        () if evaluation.separation.is_some() => Some(Stop::Separable),
        () => (evaluation.error() <= tolerance && evaluation.certificate.is_proof).then_some(Stop::Converged),
    }
}
