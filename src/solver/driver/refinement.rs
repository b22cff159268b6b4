//! What the host does where plain f64 and Newton's method are not enough: where a penalty is slight beside
//! a column's values, or a few of those are far beyond the rest.

use super::evaluations::{evaluate_exactly, make_exact};
use super::tuning::MOST_SEARCHES;
use crate::Result;
use crate::problem::family::BoundaryRule;
use crate::problem::{Evaluation, Point, Problem, Refinement};
use crate::solver::report::{Monitor, Stop};
use crate::solver::settings::Method;

/// Looks for outlying values, the first time that the certificate shows a reason to.
pub fn look_for_outliers(problem: &Problem, evaluation: &mut Evaluation, monitor: &mut Monitor) -> Result<()> {
    if problem.known_outliers().is_some() || evaluation.certificate.resolution <= monitor.plan.tolerance.max(1e-6) {
        return Ok(());
    }
    monitor.count_on_host(problem.find_outliers()?);
    if problem.has_outliers() && evaluation.point.shortlist.is_some() {
        make_exact(problem, evaluation, monitor)?;
    }
    problem.change_penalty(evaluation, evaluation.penalty)?;
    search(problem, evaluation, outlying(problem), monitor).map(drop)
}

/// Improves a point that the loop has done with, if outliers hold it back, and proves all that can be proven
/// of it, or else that there is no optimum.
pub fn refine(problem: &Problem, evaluation: &mut Evaluation, is_thorough: bool, monitor: &mut Monitor) -> Result<()> {
    let tolerance = monitor.plan.tolerance;
    let kept = Refinement { tolerance, boundary_rule: BoundaryRule::Kept, is_thorough };
    monitor.count_on_host(problem.find_outliers()?);
    make_exact(problem, evaluation, monitor)?;
    let mut places = outlying(problem);
    search(problem, evaluation, places.clone(), monitor)?;
    monitor.count_on_host(problem.refine(evaluation, kept)?);
    monitor.count_on_host(problem.find_separation(evaluation)?);
    let is_open = |evaluation: &Evaluation, monitor: &mut Monitor| {
        evaluation.error() > tolerance
            && evaluation.separation.is_none()
            && !monitor.limit().is_some_and(Stop::is_from_outside)
    };
    if is_open(evaluation, monitor) && !evaluation.findings.lopsided.is_empty() {
        places.extend(&evaluation.findings.lopsided);
        if search(problem, evaluation, places.clone(), monitor)? {
            monitor.count_on_host(problem.refine(evaluation, kept)?);
        }
    }
    log::debug!("refined to an error of {:.1e}", evaluation.error());

    // Other slopes for the rows that are all but fitted may give a proof. A point that was moved for their sake
    // is kept only if they do, as it is no place for the loop to go on from.
    let (weight, properties) = (problem.boundary_weight(evaluation, tolerance), problem.family.properties());
    let is_hinge = properties.classifies && !properties.is_entropy;
    let barrier =
        (properties.is_one_sided && (problem.has_outliers() || is_hinge)).then_some(BoundaryRule::Barrier(weight));
    let dropped = (is_hinge || (properties.is_one_sided && problem.is_confined(evaluation.penalty)))
        .then_some(BoundaryRule::Dropped(weight));
    for boundary_rule in barrier.into_iter().chain(dropped) {
        if !is_open(evaluation, monitor) {
            break;
        }
        let central = if Some(boundary_rule) == barrier {
            searched(problem, evaluation, places.clone(), boundary_rule, monitor)?
        } else {
            None
        };
        let point = central.unwrap_or_else(|| evaluation.point.clone());
        let mut other = evaluate_exactly(problem, point, evaluation.penalty, monitor)?;
        monitor.count_on_host(problem.refine(&mut other, Refinement { boundary_rule, ..kept })?);
        log::debug!("refined to an error of {:.1e} with {boundary_rule:?}", other.error());
        if other.error() <= tolerance {
            *evaluation = other;
        }
    }
    Ok(())
}

/// The coefficients of the columns with outliers.
fn outlying(problem: &Problem) -> Vec<usize> {
    let (outliers, columns) = (problem.known_outliers().unwrap_or_default(), problem.features());
    (0..problem.outputs()).flat_map(|output| outliers.iter().map(move |each| output * columns + each.column)).collect()
}

/// Moves the evaluation by a search along each of these coefficients. Returns whether it has moved.
fn search(problem: &Problem, evaluation: &mut Evaluation, places: Vec<usize>, monitor: &mut Monitor) -> Result<bool> {
    let Some(point) = searched(problem, evaluation, places, BoundaryRule::Kept, monitor)? else { return Ok(false) };
    let moved = evaluate_exactly(problem, point, evaluation.penalty, monitor)?;
    // Where a derivative is all rounding, a search can end anywhere.
    let has_moved = moved.objective <= evaluation.objective + monitor.plan.tolerance * evaluation.typical_objective;
    if has_moved {
        *evaluation = moved;
    }
    Ok(has_moved)
}

/// The point after a search along each of these coefficients, if any has moved. The named methods take only
/// their own steps, a quadratic loss needs no others, and Cox's cannot be searched row by row.
fn searched(
    problem: &Problem,
    evaluation: &Evaluation,
    mut places: Vec<usize>,
    boundary_rule: BoundaryRule,
    monitor: &mut Monitor,
) -> Result<Option<Point>> {
    let properties = problem.family.properties();
    if monitor.plan.method != Method::Auto || properties.is_quadratic || properties.has_risk_sets {
        return Ok(None);
    }
    let residual = |&place: &usize| {
        let (column, x) = (problem.column(place), evaluation.point.coefficients[place]);
        let penalty = problem.penalty_alone(&evaluation.point, evaluation.penalty, place).shifted(
            x,
            evaluation.gradient(place),
            1.0,
        );
        penalty.residual(0.0, 0.0).abs() / problem.ordinary_spread(column)
    };
    // Those with the largest residuals come first.
    places.retain(|place| residual(place) > 0.0 || boundary_rule != BoundaryRule::Kept);
    places.sort_by(|a, b| residual(b).total_cmp(&residual(a)).then(a.cmp(b)));
    places.dedup();
    let mut point = evaluation.point.clone();
    for &place in places.iter().take(MOST_SEARCHES) {
        if monitor.limit().is_none() {
            let sweeps = problem.search_coefficient(&mut point, evaluation.penalty, place, boundary_rule)?;
            monitor.count_on_host(sweeps as f64 / problem.features() as f64);
        }
    }
    Ok((point.coefficients != evaluation.point.coefficients).then_some(point))
}
