//! The host's exact evaluations, with their passes counted.

use crate::problem::{Evaluation, Penalty, Point, Problem};
use crate::solver::report::Monitor;
use crate::solver::settings::Method;
use crate::{Error, Remedy, Result};

/// Moves `evaluation` from x = 0 to these coefficients, or as near as the bounds allow. Returns false, and
/// stays, if the loss overflows there, or if the default method would be worse off there.
pub fn start_from(
    problem: &Problem,
    evaluation: &mut Evaluation,
    start: impl Iterator<Item = (usize, f64)>,
    monitor: &mut Monitor,
) -> Result<bool> {
    let (mut point, penalty) = (evaluation.point.clone(), evaluation.penalty);
    // No step would ever move the coefficient of a column of zeros that has no penalty.
    for (place, value) in start.filter(|&(place, _)| problem.columns.sizes[problem.column(place)] > 0.0) {
        let Penalty { lower, upper, .. } = problem.penalty_of(penalty, problem.column(place));
        point.coefficients[place] = value.clamp(lower, upper);
    }
    if !point.coefficients.iter().all(|x| (x * x).is_finite()) {
        return Err(Error::Setting(Remedy::CorrectStart.to_string()));
    }
    let warm = evaluate_exactly(problem, point, penalty, monitor)?;
    // Under a robust loss, far outliers can hide any difference between the objectives.
    let is_better = warm.objective < evaluation.objective || warm.typical_objective <= evaluation.typical_objective;
    let is_taken = warm.objective.is_finite() && (is_better || monitor.plan.method != Method::Auto);
    if is_taken {
        *evaluation = warm;
    }
    Ok(is_taken)
}

/// After a device has failed, makes `evaluation` the best point that the host knows of.
pub fn recover(problem: &Problem, evaluation: &mut Evaluation, monitor: &mut Monitor) -> Result<()> {
    make_exact(problem, evaluation, monitor)?;
    if let Some(point) = monitor.checkpoint.take() {
        let checkpoint = evaluate_exactly(problem, point, evaluation.penalty, monitor)?;
        if checkpoint.objective < evaluation.objective {
            *evaluation = checkpoint;
        }
    }
    Ok(())
}

/// Makes an evaluation exact, if it came from rounded margins or products.
pub fn make_exact(problem: &Problem, evaluation: &mut Evaluation, monitor: &mut Monitor) -> Result<()> {
    if !evaluation.exact {
        *evaluation = evaluate_exactly(problem, evaluation.point.clone(), evaluation.penalty, monitor)?;
    }
    Ok(())
}

/// Evaluates a point from its coefficients alone, in f64.
pub fn evaluate_exactly(
    problem: &Problem,
    point: Point,
    penalty: Penalty,
    monitor: &mut Monitor,
) -> Result<Evaluation> {
    monitor.count_on_host(2.0);
    problem.evaluate_exactly(point, penalty)
}
