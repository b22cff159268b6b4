//! What the host does where plain f64 and Newton's method are not enough: where a penalty is slight beside
//! a column's values, or a few of those are far beyond the rest.

use super::{Method, Monitor, Stop, certify, survey_on_host};
use crate::Result;
use crate::problem::loss::Fringe;
use crate::problem::{Point, Problem, Refinement, Survey};

/// The most coefficients that are searched along at one survey. Those with the largest residuals come first.
const MOST_SEARCHES: usize = 32;

/// Looks for outlying values, the first time that the certificate shows a reason to.
pub fn look_for_outliers(problem: &Problem, survey: &mut Survey, monitor: &mut Monitor) -> Result<()> {
    if problem.known_outliers().is_some() || survey.certificate.resolution <= monitor.plan.tolerance.max(1e-6) {
        return Ok(());
    }
    monitor.count_on_host(problem.find_outliers()?);
    problem.reassess(survey, survey.penalty)?;
    search(problem, survey, outlying(problem), monitor).map(drop)
}

/// Improves a point that the loop has done with, if outliers hold it back, and proves all that can be proven
/// of it, or else that there is no optimum.
pub fn refine(problem: &Problem, survey: &mut Survey, is_thorough: bool, monitor: &mut Monitor) -> Result<()> {
    let tolerance = monitor.plan.tolerance;
    let kept = Refinement { tolerance, fringe: Fringe::Kept, is_thorough };
    monitor.count_on_host(problem.find_outliers()?);
    certify(problem, survey, monitor)?;
    let mut places = outlying(problem);
    search(problem, survey, places.clone(), monitor)?;
    monitor.count_on_host(problem.refine(survey, kept)?);
    monitor.count_on_host(problem.find_separation(survey)?);
    let is_open = |survey: &Survey, monitor: &mut Monitor| {
        survey.error() > tolerance && survey.separation.is_none() && !monitor.limit().is_some_and(Stop::is_from_outside)
    };
    if is_open(survey, monitor) && !survey.findings.lopsided.is_empty() {
        places.extend(&survey.findings.lopsided);
        if search(problem, survey, places.clone(), monitor)? {
            monitor.count_on_host(problem.refine(survey, kept)?);
        }
    }
    log::debug!("refined to an error of {:.1e}", survey.error());

    // Other slopes for the rows that are all but fitted may give a proof. A point that was moved for their sake
    // is kept only if they do, as it is no place for the loop to go on from.
    let (weight, traits) = (problem.fringe_weight(survey, tolerance), problem.loss.traits());
    let is_hinge = traits.classifies && !traits.is_entropy;
    let barrier = (traits.is_one_sided && (problem.has_outliers() || is_hinge)).then_some(Fringe::Barrier(weight));
    let dropped =
        (is_hinge || (traits.is_one_sided && problem.is_confined(survey.penalty))).then_some(Fringe::Dropped(weight));
    for fringe in barrier.into_iter().chain(dropped) {
        if !is_open(survey, monitor) {
            break;
        }
        let central =
            if Some(fringe) == barrier { searched(problem, survey, places.clone(), fringe, monitor)? } else { None };
        let point = central.unwrap_or_else(|| survey.point.clone());
        let mut other = survey_on_host(problem, point, survey.penalty, monitor)?;
        monitor.count_on_host(problem.refine(&mut other, Refinement { fringe, ..kept })?);
        log::debug!("refined to an error of {:.1e} with {fringe:?}", other.error());
        if other.error() <= tolerance {
            *survey = other;
        }
    }
    Ok(())
}

/// The coefficients of the columns with outliers.
fn outlying(problem: &Problem) -> Vec<usize> {
    let (outliers, columns) = (problem.known_outliers().unwrap_or_default(), problem.matrix.columns());
    (0..problem.outputs()).flat_map(|output| outliers.iter().map(move |each| output * columns + each.column)).collect()
}

/// Moves the survey by a search along each of these coefficients. Returns whether it has moved.
fn search(problem: &Problem, survey: &mut Survey, places: Vec<usize>, monitor: &mut Monitor) -> Result<bool> {
    let Some(point) = searched(problem, survey, places, Fringe::Kept, monitor)? else { return Ok(false) };
    let moved = survey_on_host(problem, point, survey.penalty, monitor)?;
    // Where a derivative is all rounding, a search can end anywhere.
    let has_moved = moved.objective <= survey.objective + monitor.plan.tolerance * survey.typical_objective;
    if has_moved {
        *survey = moved;
    }
    Ok(has_moved)
}

/// The point after a search along each of these coefficients, if any has moved. The named methods take only
/// their own steps, and a quadratic loss needs no others.
fn searched(
    problem: &Problem,
    survey: &Survey,
    mut places: Vec<usize>,
    fringe: Fringe,
    monitor: &mut Monitor,
) -> Result<Option<Point>> {
    if monitor.plan.method != Method::Auto || problem.loss.traits().is_quadratic {
        return Ok(None);
    }
    let residual = |&place: &usize| {
        let (column, x) = (problem.column(place), survey.point.coefficients[place]);
        let hinge = problem.penalty_of(survey.penalty, column).seen_from(x, survey.gradient(place), 1.0);
        hinge.residual(0.0, 0.0).abs() / problem.ordinary_spread(column)
    };
    places.retain(|place| residual(place) > 0.0 || fringe != Fringe::Kept);
    places.sort_by(|a, b| residual(b).total_cmp(&residual(a)).then(a.cmp(b)));
    places.dedup();
    let mut point = survey.point.clone();
    for &place in places.iter().take(MOST_SEARCHES) {
        if monitor.limit().is_none() {
            let sweeps = problem.search_coefficient(&mut point, survey.penalty, place, fringe)?;
            monitor.count_on_host(sweeps as f64 / problem.matrix.columns() as f64);
        }
    }
    Ok((point.coefficients != survey.point.coefficients).then_some(point))
}
