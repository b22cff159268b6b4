//! The solver, written once for every back end.
//!
//! The host surveys a point in f64 and chooses the columns to work on. The loop in [`descent`] then
//! runs on the back end until its policy pauses it, and the host surveys the result. Only an evaluation
//! can declare convergence.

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

pub use custom::minimise;
pub use metric::{Accuracy, Lbfgs};
pub use report::{InnerReport, Minimum, Monitor, Observer, Phases, Progress, Report, Stop, significant};
pub use settings::{BackendChoice, Ingredient, Inner, L1, Loss, Method, Plan, Settings, SettingsBuilder};

use descent::{Assembly, Pause, assemble, descend};
use gauge::LinearGauge;
use goal::Setbacks;
use linear::Linear;
use stage::Stage;

use crate::backend::Backend;
use crate::problem::family::{BoundaryRule, of_output};
use crate::problem::{Evaluation, Penalty, Point, Problem, Refinement, RowSum};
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
pub type Course<'a> = &'a mut dyn FnMut(Stop, &Evaluation, &mut Monitor) -> Option<Penalty>;

/// Fits under the evaluation's penalty and then under each that `course` names, all on the same stage for
/// as long as its columns suffice. A device that stalls returns false without a word to `course`,
/// so that the host can go on. After an error, call [`recover`].
pub fn solve<B: Backend>(
    backend: &B,
    problem: &Problem,
    evaluation: &mut Evaluation,
    monitor: &mut Monitor,
    course: Course,
) -> Result<bool> {
    let (mut loaded, mut precise) = (None, !monitor.plan.uses(Ingredient::Rounding));
    loop {
        let stop = converge(backend, problem, (&mut loaded, &mut precise), evaluation, monitor)?;
        if stop == Stop::Stalled && !B::IS_HOST && monitor.plan.method == Method::Auto {
            return Ok(false);
        }
        let stop = review(problem, evaluation, stop, monitor)?;
        let Some(penalty) = course(stop, evaluation, monitor) else { return Ok(true) };
        (monitor.earlier_passes, monitor.is_on_path) = (monitor.progress.passes, evaluation.penalty.l1.is_finite());
        problem.reassess(evaluation, penalty)?;
    }
}

/// Improves `evaluation` until it proves the tolerance or something stops the fit. It is then exact.
/// `precise` says whether copies must keep all their digits.
fn converge<'a, B: Backend>(
    backend: &'a B,
    problem: &'a Problem,
    (loaded, precise): (&mut Option<Assembly<'a, Linear<'a, B>>>, &mut bool),
    evaluation: &mut Evaluation,
    monitor: &mut Monitor,
) -> Result<Stop> {
    let (plan, mut pause, mut setbacks) = (monitor.plan, Pause::Outgrown, Setbacks::default());
    let mut has_plunged = false;
    loop {
        refinement::look_for_outliers(problem, evaluation, monitor)?;
        if B::IS_HOST && !*precise && problem.has_outliers() {
            (*loaded, *precise) = (None, true);
        }
        if let Some(stop) = verdict(problem, evaluation, pause, &setbacks, monitor)? {
            return Ok(stop);
        }
        let stage = loaded.as_ref().map(|(parts, _)| &parts.stage.sum);
        let present = stage.map(|stage| &stage.selection.columns[..]);
        let mut columns = if plan.method == Method::Auto && plan.uses(Ingredient::WorkingSets) {
            working_set::choose(problem, evaluation, present)
        } else {
            present.is_none().then(|| (0..problem.matrix.columns() as u32).collect())
        };
        if pause == Pause::Solved {
            if !evaluation.exact && (columns.is_none() || setbacks.count > 0) {
                // No column is missing, or adding some did not help: the rest needs an exact anchor.
                certify(problem, evaluation, monitor)?;
                continue;
            }
            let is_blurred = columns.is_none() && !has_plunged && evaluation.certificate.resolution > plan.tolerance;
            if !evaluation.is_refined && (is_blurred || setbacks.count > 0) {
                refinement::refine(problem, evaluation, setbacks.count > 0, monitor)?;
                continue;
            }
            let (least_fall, patience) = match () {
                // Beside such outliers a device has no digit left for a column's other values.
                () if !B::IS_HOST && evaluation.is_refined && problem.outlier_ratio() * B::EPSILON > 1.0 => (0.0, 0),
                () if !B::IS_HOST && columns.is_none() => DEVICE_PATIENCE,
                () if !evaluation.findings.collinear.is_empty() => COLLINEAR_PATIENCE,
                () => Setbacks::PATIENCE,
            };
            let setbacks = setbacks.record(evaluation.error(), evaluation.objective, least_fall);
            if setbacks >= patience {
                certify(problem, evaluation, monitor)?;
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
                loaded.insert(load(
                    backend,
                    problem,
                    evaluation.penalty,
                    columns.unwrap_or_default(),
                    *precise,
                    monitor,
                )?)
            }
        };
        let ready = monitor.seconds();
        let outcome = descend(parts, policy.as_mut(), evaluation, monitor);
        monitor.timed.copies += ready - started;
        monitor.timed.gradients += monitor.seconds() - ready;
        pause = outcome?;
        let next = resurvey(&parts.stage, evaluation, pause, monitor)?;
        monitor.checkpoint = None;
        has_plunged = next.objective < PLUNGE * evaluation.objective;
        if next.objective <= ASTRAY * evaluation.objective {
            *evaluation = next;
        } else if pause == Pause::Outgrown {
            pause = Pause::Solved;
        }
    }
}

/// Why the fit ends at this evaluation, if it does. A rough one is first made exact.
fn verdict(
    problem: &Problem,
    evaluation: &mut Evaluation,
    pause: Pause,
    setbacks: &Setbacks,
    monitor: &mut Monitor,
) -> Result<Option<Stop>> {
    let (tolerance, stopped) =
        (monitor.plan.tolerance, if let Pause::Stopped(stop) = pause { Some(stop) } else { monitor.limit() });
    let is_done = |evaluation: &Evaluation| -> Result<bool> {
        Ok(evaluation.error() <= tolerance || problem.is_separated(evaluation)?)
    };
    if !evaluation.exact && (stopped.is_some() || is_done(evaluation)?) {
        certify(problem, evaluation, monitor)?;
    }
    if evaluation.exact && problem.is_separated(evaluation)? {
        monitor.count_on_host(problem.find_separation(evaluation)?);
    } else if evaluation.error() <= tolerance
        && !evaluation.certificate.is_proof
        && !stopped.is_some_and(Stop::is_from_outside)
    {
        refinement::refine(problem, evaluation, setbacks.count > 0, monitor)?;
    }
    let stop = outcome(evaluation, tolerance).or(stopped);
    monitor.publish(evaluation.objective, evaluation.relative_gap(), evaluation.exact);
    Ok(stop)
}

/// Looks closer at a fit that has ended short of its proof, as it may have had no optimum to find, or be
/// better than plain f64 can show.
fn review(problem: &Problem, evaluation: &mut Evaluation, stop: Stop, monitor: &mut Monitor) -> Result<Stop> {
    if stop.is_from_outside() || evaluation.is_refined {
        return Ok(stop);
    }
    let tolerance = monitor.plan.tolerance;
    if stop != Stop::Converged {
        monitor.count_on_host(problem.find_separation(evaluation)?);
    }
    if evaluation.error() > tolerance
        && evaluation.certificate.resolution > tolerance.min(1e-6)
        && evaluation.certificate.gap.is_some()
    {
        monitor.count_on_host(
            problem
                .refine(evaluation, Refinement { tolerance, boundary_rule: BoundaryRule::Kept, is_thorough: false })?,
        );
    }
    Ok(outcome(evaluation, tolerance).unwrap_or(stop))
}

/// What the evaluation has settled, if anything.
fn outcome(evaluation: &Evaluation, tolerance: f64) -> Option<Stop> {
    match () {
        () if evaluation.separation.is_some() => Some(Stop::Separable),
        () => (evaluation.error() <= tolerance && evaluation.certificate.is_proof).then_some(Stop::Converged),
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
    last: &Evaluation,
    pause: Pause,
    monitor: &mut Monitor,
) -> Result<Evaluation> {
    let (problem, point) = (stage.sum.problem, stage.sum.export(&last.point, &stage.reference)?);
    let exact = stage.sum.extent.exact && last.exact;
    // A back end that is not the host is asked first whether the working set lacks a column.
    let is_final = pause == Pause::Solved && (stage.sum.is_whole() || B::IS_HOST);
    // Beside an outlier, the rounding of a coefficient is enough to leave the stage's margins behind.
    let is_stale = problem.elsewhere.is_some() || problem.has_outliers();
    if is_stale || (!exact && (is_final || matches!(pause, Pause::Stopped(_)))) {
        return evaluate_exactly(problem, point, last.penalty, monitor);
    }
    monitor.count(1.0);
    let scan = |output: usize, slopes: &[f64]| {
        let [new, old] = [slopes, &last.residuals.slopes].map(|slopes| of_output(slopes, output, problem.outputs()));
        if B::IS_HOST {
            return stage.backend.scan(problem, &new);
        }
        // Only the change since the last evaluation is rounded.
        let changes: Vec<f64> = new.iter().zip(&*old).map(|(new, old)| new - old).collect();
        let mut products = stage.backend.scan(problem, &changes)?;
        crate::simd::add_scaled(&mut products, 1.0, &last.products[output * problem.matrix.columns()..]);
        Ok(products)
    };
    problem.evaluate(point, last.penalty, exact, |_, slopes| {
        let mut products = scan(0, slopes)?;
        for output in 1..problem.outputs() {
            products.extend(scan(output, slopes)?);
        }
        Ok(products)
    })
}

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
        return Err(Error::Setting("the objective overflows at `start`; give smaller coefficients, or none".into()));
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
    certify(problem, evaluation, monitor)?;
    if let Some(point) = monitor.checkpoint.take() {
        let checkpoint = evaluate_exactly(problem, point, evaluation.penalty, monitor)?;
        if checkpoint.objective < evaluation.objective {
            *evaluation = checkpoint;
        }
    }
    Ok(())
}

/// Makes a rough survey exact.
fn certify(problem: &Problem, evaluation: &mut Evaluation, monitor: &mut Monitor) -> Result<()> {
    if !evaluation.exact {
        *evaluation = evaluate_exactly(problem, evaluation.point.clone(), evaluation.penalty, monitor)?;
    }
    Ok(())
}

/// An exact evaluation, by the CPUs that hold the rows.
fn evaluate_exactly(
    problem: &Problem,
    mut point: Point,
    penalty: Penalty,
    monitor: &mut Monitor,
) -> Result<Evaluation> {
    monitor.count_on_host(2.0);
    problem.set_margins(&mut point);
    problem.evaluate(point, penalty, true, |point, slopes| problem.sum(RowSum::Products, point, slopes))
}
