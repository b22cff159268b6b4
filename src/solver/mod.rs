//! The solver, written once for every back end.
//!
//! The host surveys a point in f64 and chooses the columns to work on. The loop in [`descent`] then
//! runs on the back end until its policy pauses it, and the host surveys the result. Only a survey
//! can declare convergence.

mod choices;
mod controller;
mod costs;
mod curvature;
mod custom;
mod descent;
mod estimator;
mod gauge;
mod goal;
mod linear;
mod metric;
mod monitor;
mod plan;
mod refinement;
mod report;
mod sampler;
mod schedule;
mod settings;
mod stage;
mod step_size;
mod sum;
#[cfg(test)]
mod tests;
mod working_set;

pub use choices::{BackendChoice, Ingredient, Inner, Loss, Method};
pub use custom::minimise;
pub use metric::{Accuracy, Lbfgs};
pub use monitor::{Monitor, Observer};
pub use plan::Plan;
pub use report::{InnerReport, Minimum, Phases, Progress, Report, Stop, significant};
pub use settings::{L1, Settings};

use descent::{Assembly, Pause, assemble, descend};
use gauge::LinearGauge;
use goal::Setbacks;
use linear::Linear;
use stage::Stage;

use crate::backend::Backend;
use crate::problem::loss::{Fringe, of_output};
use crate::problem::{Penalty, Point, Problem, Refinement, Survey, Sweep};
use crate::{Error, Result};

/// As [`Setbacks::PATIENCE`]. A device that only creeps has run out of digits, and the host can do better.
const DEVICE_PATIENCE: (f64, usize) = (1e-2, 2);

/// As [`Setbacks::PATIENCE`]. Where the Hessian is singular in f64, the objective can creep for thousands of passes.
const COLLINEAR_PATIENCE: (f64, usize) = (1e-3, 4);

/// Along a flat direction, a gradient that is all rounding can lead a stage anywhere. One that has
/// multiplied the objective by more than this is undone.
const ASTRAY: f64 = 1.01;

/// A stage that takes the objective below this share of its start has used up its digits before the end.
const PLUNGE: f64 = 1e-3;

/// Hears how the fit under one penalty ended, and names the next one, if there is another.
pub type Course<'a> = &'a mut dyn FnMut(Stop, &Survey, &mut Monitor) -> Option<Penalty>;

/// Fits under the survey's penalty and then under each that `course` names, all on the same stage for
/// as long as its columns suffice. A device that stalls returns false without a word to `course`,
/// so that the host can go on. After an error, call [`recover`].
pub fn solve<B: Backend>(
    backend: &B,
    problem: &Problem,
    survey: &mut Survey,
    monitor: &mut Monitor,
    course: Course,
) -> Result<bool> {
    let (mut loaded, mut precise) = (None, !monitor.plan.uses(Ingredient::Rounding));
    loop {
        let stop = converge(backend, problem, (&mut loaded, &mut precise), survey, monitor)?;
        if stop == Stop::Stalled && !B::IS_HOST && monitor.plan.method == Method::Auto {
            return Ok(false);
        }
        let stop = review(problem, survey, stop, monitor)?;
        let Some(penalty) = course(stop, survey, monitor) else { return Ok(true) };
        (monitor.earlier_passes, monitor.is_on_path) = (monitor.progress.passes, survey.penalty.l1.is_finite());
        problem.reassess(survey, penalty)?;
    }
}

/// Improves `survey` until it proves the tolerance or something stops the fit. It is then exact.
/// `precise` says whether copies must keep all their digits.
fn converge<'a, B: Backend>(
    backend: &'a B,
    problem: &'a Problem,
    (loaded, precise): (&mut Option<Assembly<'a, Linear<'a, B>>>, &mut bool),
    survey: &mut Survey,
    monitor: &mut Monitor,
) -> Result<Stop> {
    let (plan, mut pause, mut setbacks) = (monitor.plan, Pause::Outgrown, Setbacks::default());
    let mut has_plunged = false;
    loop {
        refinement::look_for_outliers(problem, survey, monitor)?;
        if B::IS_HOST && !*precise && problem.has_outliers() {
            (*loaded, *precise) = (None, true);
        }
        if let Some(stop) = verdict(problem, survey, pause, &setbacks, monitor)? {
            return Ok(stop);
        }
        let stage = loaded.as_ref().map(|(parts, _)| &parts.stage.sum);
        let present = stage.map(|stage| &stage.selection.columns[..]);
        let mut columns = if plan.method == Method::Auto && plan.uses(Ingredient::WorkingSets) {
            working_set::choose(problem, survey, present)
        } else {
            present.is_none().then(|| (0..problem.matrix.columns() as u32).collect())
        };
        if pause == Pause::Solved {
            if !survey.exact && (columns.is_none() || setbacks.count > 0) {
                // No column is missing, or adding some did not help: the rest needs an exact anchor.
                certify(problem, survey, monitor)?;
                continue;
            }
            let is_blurred = columns.is_none() && !has_plunged && survey.certificate.resolution > plan.tolerance;
            if !survey.is_refined && (is_blurred || setbacks.count > 0) {
                refinement::refine(problem, survey, setbacks.count > 0, monitor)?;
                continue;
            }
            let (least_fall, patience) = match () {
                // Beside such outliers a device has no digit left for a column's other values.
                () if !B::IS_HOST && survey.is_refined && problem.outlier_ratio() * B::EPSILON > 1.0 => (0.0, 0),
                () if !B::IS_HOST && columns.is_none() => DEVICE_PATIENCE,
                () if !survey.findings.collinear.is_empty() => COLLINEAR_PATIENCE,
                () => Setbacks::PATIENCE,
            };
            let setbacks = setbacks.record(survey.error(), survey.objective, least_fall);
            if setbacks >= patience {
                certify(problem, survey, monitor)?;
                return Ok(Stop::Stalled);
            } else if setbacks > 0 && B::IS_HOST && stage.is_some_and(|stage| !stage.extent.exact) {
                // Rounding the data may be what holds the fit back.
                (*precise, columns) = (true, columns.or(present.map(<[u32]>::to_vec)));
            }
        }
        let started = monitor.seconds();
        let (parts, policy) = match (columns, &mut *loaded) {
            (None, Some(loaded)) => loaded,
            (columns, loaded) => {
                // The old copy goes before the new one is made.
                *loaded = None;
                loaded.insert(load(backend, problem, survey.penalty, columns.unwrap_or_default(), *precise, monitor)?)
            }
        };
        let ready = monitor.seconds();
        let outcome = descend(parts, policy.as_mut(), survey, monitor);
        monitor.timed.copies += ready - started;
        monitor.timed.gradients += monitor.seconds() - ready;
        pause = outcome?;
        let next = resurvey(&parts.stage, survey, pause, monitor)?;
        monitor.checkpoint = None;
        has_plunged = next.objective < PLUNGE * survey.objective;
        if next.objective <= ASTRAY * survey.objective {
            *survey = next;
        } else if pause == Pause::Outgrown {
            pause = Pause::Solved;
        }
    }
}

/// Why the fit ends at this survey, if it does. A rough one is first made exact.
fn verdict(
    problem: &Problem,
    survey: &mut Survey,
    pause: Pause,
    setbacks: &Setbacks,
    monitor: &mut Monitor,
) -> Result<Option<Stop>> {
    let (tolerance, stopped) =
        (monitor.plan.tolerance, if let Pause::Stopped(stop) = pause { Some(stop) } else { monitor.limit() });
    let is_done =
        |survey: &Survey| -> Result<bool> { Ok(survey.error() <= tolerance || problem.is_separated(survey)?) };
    if !survey.exact && (stopped.is_some() || is_done(survey)?) {
        certify(problem, survey, monitor)?;
    }
    if survey.exact && problem.is_separated(survey)? {
        monitor.count_on_host(problem.find_separation(survey)?);
    } else if survey.error() <= tolerance && !survey.certificate.is_proof && !stopped.is_some_and(Stop::is_from_outside)
    {
        refinement::refine(problem, survey, setbacks.count > 0, monitor)?;
    }
    let stop = outcome(survey, tolerance).or(stopped);
    monitor.publish(survey.objective, survey.relative_gap(), survey.exact);
    Ok(stop)
}

/// Looks closer at a fit that has ended short of its proof, as it may have had no optimum to find, or be
/// better than plain f64 can show.
fn review(problem: &Problem, survey: &mut Survey, stop: Stop, monitor: &mut Monitor) -> Result<Stop> {
    if stop.is_from_outside() || survey.is_refined {
        return Ok(stop);
    }
    let tolerance = monitor.plan.tolerance;
    if stop != Stop::Converged {
        monitor.count_on_host(problem.find_separation(survey)?);
    }
    if survey.error() > tolerance
        && survey.certificate.resolution > tolerance.min(1e-6)
        && survey.certificate.gap.is_some()
    {
        monitor
            .count_on_host(problem.refine(survey, Refinement { tolerance, fringe: Fringe::Kept, is_thorough: false })?);
    }
    Ok(outcome(survey, tolerance).unwrap_or(stop))
}

/// What the survey has settled, if anything.
fn outcome(survey: &Survey, tolerance: f64) -> Option<Stop> {
    match () {
        () if survey.separation.is_some() => Some(Stop::Separable),
        () => (survey.error() <= tolerance && survey.certificate.is_proof).then_some(Stop::Converged),
    }
}

/// Loads these columns and puts together the method's parts.
fn load<'a, B: Backend>(
    backend: &'a B,
    problem: &'a Problem,
    penalty: Penalty,
    columns: Vec<u32>,
    precise: bool,
    monitor: &Monitor,
) -> Result<Assembly<'a, Linear<'a, B>>> {
    let size = |column: usize| {
        let spread = problem.columns.spread(column, problem.has_intercept);
        // In f64 a column's outliers have room to spare, and its other values must keep their curvature.
        let spread = if precise && B::IS_HOST { problem.ordinary_spread(column).max(1e-100 * spread) } else { spread };
        spread.max(problem.penalty_of(penalty, column).l2.sqrt())
    };
    let selection = problem.columns.select(columns, size);
    let linear = Linear::load(backend, problem, selection, precise, monitor.plan.inner_start)?;
    log::debug!("a working set of {} coordinates and {} entries", linear.shift.len(), linear.extent.entries);
    let (memory, gauge) = (costs::memory(&linear), LinearGauge::new(&linear, monitor.plan));
    Ok(assemble(Stage::new(backend, linear), memory, gauge, monitor))
}

/// Surveys the stage's result: exactly if that is likely to end the fit, else as cheaply as can be.
fn resurvey<B: Backend>(
    stage: &Stage<Linear<B>>,
    last: &Survey,
    pause: Pause,
    monitor: &mut Monitor,
) -> Result<Survey> {
    let (problem, point) = (stage.sum.problem, stage.sum.export(&last.point, &stage.reference)?);
    let exact = stage.sum.extent.exact && last.exact;
    // A back end that is not the host is asked first whether the working set lacks a column.
    let is_final = pause == Pause::Solved && (stage.sum.is_whole() || B::IS_HOST);
    // Beside an outlier, the rounding of a coefficient is enough to leave the stage's margins behind.
    let is_stale = problem.elsewhere.is_some() || problem.has_outliers();
    if is_stale || (!exact && (is_final || matches!(pause, Pause::Stopped(_)))) {
        return survey_on_host(problem, point, last.penalty, monitor);
    }
    monitor.count(1.0);
    let scan = |output: usize, slopes: &[f64]| {
        let [new, old] = [slopes, &last.residuals.slopes].map(|slopes| of_output(slopes, output, problem.outputs()));
        if B::IS_HOST {
            return stage.backend.scan(problem, &new);
        }
        // Only the change since the last survey is rounded.
        let changes: Vec<f64> = new.iter().zip(&*old).map(|(new, old)| new - old).collect();
        let mut products = stage.backend.scan(problem, &changes)?;
        crate::simd::add_scaled(&mut products, 1.0, &last.products[output * problem.matrix.columns()..]);
        Ok(products)
    };
    problem.survey(point, last.penalty, exact, |_, slopes| {
        let mut products = scan(0, slopes)?;
        for output in 1..problem.outputs() {
            products.extend(scan(output, slopes)?);
        }
        Ok(products)
    })
}

/// Moves `survey` from x = 0 to these coefficients, or as near as the bounds allow. Returns false, and
/// stays, if the loss overflows there, or if the default method would be worse off there.
pub fn start_from(
    problem: &Problem,
    survey: &mut Survey,
    start: impl Iterator<Item = (usize, f64)>,
    monitor: &mut Monitor,
) -> Result<bool> {
    let (mut point, penalty) = (survey.point.clone(), survey.penalty);
    // No step would ever move the coefficient of a column of zeros that has no penalty.
    for (place, value) in start.filter(|&(place, _)| problem.columns.sizes[problem.column(place)] > 0.0) {
        let Penalty { lower, upper, .. } = problem.penalty_of(penalty, problem.column(place));
        point.coefficients[place] = value.clamp(lower, upper);
    }
    if !point.coefficients.iter().all(|x| (x * x).is_finite()) {
        return Err(Error::Setting("the objective overflows at `start`; give smaller coefficients, or none".into()));
    }
    let warm = survey_on_host(problem, point, penalty, monitor)?;
    // Under a robust loss, far outliers can hide any difference between the objectives.
    let is_better = warm.objective < survey.objective || warm.typical_objective <= survey.typical_objective;
    let is_taken = warm.objective.is_finite() && (is_better || monitor.plan.method != Method::Auto);
    if is_taken {
        *survey = warm;
    }
    Ok(is_taken)
}

/// After a device has failed, makes `survey` the best point that the host knows of.
pub fn recover(problem: &Problem, survey: &mut Survey, monitor: &mut Monitor) -> Result<()> {
    certify(problem, survey, monitor)?;
    if let Some(point) = monitor.checkpoint.take() {
        let checkpoint = survey_on_host(problem, point, survey.penalty, monitor)?;
        if checkpoint.objective < survey.objective {
            *survey = checkpoint;
        }
    }
    Ok(())
}

/// Makes a rough survey exact.
fn certify(problem: &Problem, survey: &mut Survey, monitor: &mut Monitor) -> Result<()> {
    if !survey.exact {
        *survey = survey_on_host(problem, survey.point.clone(), survey.penalty, monitor)?;
    }
    Ok(())
}

/// An exact survey, by the CPUs that hold the rows.
fn survey_on_host(problem: &Problem, mut point: Point, penalty: Penalty, monitor: &mut Monitor) -> Result<Survey> {
    monitor.count_on_host(2.0);
    problem.set_margins(&mut point);
    problem.survey(point, penalty, true, |point, slopes| problem.sum(Sweep::Products, point, slopes))
}
