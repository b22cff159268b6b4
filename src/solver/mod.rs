//! The solver, written once for every back end.
//!
//! The host surveys a point in f64 and chooses the columns to work on. The loop in [`descent`] then
//! runs on the back end until its policy pauses it, and the host surveys the result. Only a survey
//! can declare convergence.

mod controller;
mod costs;
mod curvature;
mod descent;
mod estimator;
mod goal;
mod metric;
mod monitor;
mod report;
mod sampler;
mod schedule;
mod settings;
mod stage;
mod working_set;

pub use monitor::{Monitor, Observer};
pub use report::{InnerReport, Progress, Report, Stop};
pub use settings::{BackendChoice, Ingredient, Inner, L1, Method, Plan, Settings};

use controller::Controller;
use curvature::SampledCurvature;
use descent::{Parts, Pause, Policy, descend};
use estimator::Estimator;
use metric::{Accuracy, Lbfgs, Metric};
use sampler::Sampler;
use schedule::Schedule;
use stage::Stage;

use crate::Result;
use crate::backend::Backend;
use crate::problem::{Point, Problem, Survey};

/// The fit gives up when solved stages have neither halved the gap nor lowered the objective by this
/// share, this many times in a row.
const PATIENCE: (f64, usize) = (1e-12, 4);
const DEVICE_PATIENCE: (f64, usize) = (1e-2, 2);

/// A stage, and the policy that runs the loop on it.
type Loaded<'a, B> = (Parts<'a, B>, Box<dyn Policy<B> + 'a>);

/// Improves `survey` until it proves the tolerance or something stops the fit. It is then exact.
/// After an error, call [`recover`].
pub fn solve<B: Backend>(backend: &B, problem: &Problem, survey: &mut Survey, monitor: &mut Monitor) -> Result<Stop> {
    let (plan, mut loaded, mut pause) = (monitor.plan, None::<Loaded<B>>, Pause::Outgrown);
    let (mut setbacks, mut precise) = (Setbacks::default(), !plan.uses(Ingredient::Rounding));
    loop {
        if let Some(stop) = verdict(problem, survey, pause, monitor)? {
            return Ok(stop);
        }
        let stage = loaded.as_ref().map(|(parts, _)| &parts.stage);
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
            // A device that only creeps has run out of digits, and the host can do better.
            let (least_fall, patience) = if B::IS_HOST || columns.is_some() { PATIENCE } else { DEVICE_PATIENCE };
            let setbacks = setbacks.record(problem.error(survey), survey.objective, least_fall);
            if setbacks >= patience {
                certify(problem, survey, monitor)?;
                return Ok(Stop::Stalled);
            } else if setbacks > 0 && B::IS_HOST && stage.is_some_and(|stage| !stage.extent.exact) {
                // Rounding the data may be what holds the fit back.
                (precise, columns) = (true, columns.or(present.map(<[u32]>::to_vec)));
            }
        }
        let (parts, policy) = match (columns, &mut loaded) {
            (None, Some(loaded)) => loaded,
            (columns, loaded) => {
                // The old copy goes before the new one is made.
                *loaded = None;
                loaded.insert(assemble(backend, problem, columns.unwrap_or_default(), precise, monitor)?)
            }
        };
        pause = descend(parts, policy.as_mut(), survey, monitor)?;
        (*survey, monitor.checkpoint) = (resurvey(&parts.stage, survey, pause, monitor)?, None);
    }
}

/// Why the fit ends at this survey, if it does. A rough one is first made exact.
fn verdict(problem: &Problem, survey: &mut Survey, pause: Pause, monitor: &mut Monitor) -> Result<Option<Stop>> {
    let (tolerance, stopped) =
        (monitor.plan.tolerance, if let Pause::Stopped(stop) = pause { Some(stop) } else { monitor.limit() });
    let judge = |survey: &Survey| match () {
        () if problem.is_separated(survey) => Some(Stop::Separable),
        () if problem.error(survey) <= tolerance => Some(Stop::Converged),
        () => stopped,
    };
    if judge(survey).is_some() {
        certify(problem, survey, monitor)?;
    }
    monitor.publish(survey.objective, survey.relative_gap(), survey.exact);
    Ok(judge(survey))
}

/// Counts the solved stages in a row that have brought nothing.
#[derive(Default)]
struct Setbacks {
    /// The least error and objective so far.
    best: Option<(f64, f64)>,
    count: usize,
}

impl Setbacks {
    fn record(&mut self, error: f64, objective: f64, least_fall: f64) -> usize {
        let (least_error, least_objective) = self.best.unwrap_or((f64::INFINITY, f64::INFINITY));
        let improved = error < 0.5 * least_error || objective < (1.0 - least_fall) * least_objective;
        self.best = Some((error.min(least_error), objective.min(least_objective)));
        self.count = if improved { 0 } else { self.count + 1 };
        self.count
    }
}

/// Loads these columns and puts together the method's parts.
fn assemble<'a, B: Backend>(
    backend: &'a B,
    problem: &'a Problem,
    columns: Vec<u32>,
    precise: bool,
    monitor: &Monitor,
) -> Result<Loaded<'a, B>> {
    let (plan, rows) = (monitor.plan, problem.matrix.rows());
    let selection = problem.columns.select(columns, problem.has_intercept, problem.penalty.l2);
    let stage = Stage::load(backend, problem, selection, precise)?;
    log::debug!("a working set of {} coordinates and {} entries", stage.len(), stage.extent.entries);
    let sampler = |stream| Sampler::new(plan.seed, 3 * monitor.progress.iterations + stream, rows);
    let (policy, curvature, accuracy): (Box<dyn Policy<B>>, _, _) = match plan.method {
        Method::Auto => (Box::new(Controller::new(&stage, monitor)), None, Accuracy::INEXACT),
        Method::SpqnLsvrg => {
            let constants = plan.constants(rows);
            let curvature = SampledCurvature::new(&stage, constants, sampler(1));
            (Box::new(Schedule::new(&stage, constants, sampler(2))), Some(curvature), Accuracy::PAPER)
        }
    };
    let memory = plan.memory().unwrap_or_else(|| costs::memory(&stage));
    let metric = Metric::Lbfgs(Lbfgs::new(backend, stage.len(), memory, plan.inner, accuracy));
    Ok((Parts { stage, estimator: Estimator::new(sampler(0)), metric, curvature, step_size: 1.0 }, policy))
}

/// Surveys the stage's result: exactly if that is likely to end the fit, else as cheaply as can be.
fn resurvey<B: Backend>(stage: &Stage<B>, last: &Survey, pause: Pause, monitor: &mut Monitor) -> Result<Survey> {
    let (problem, point) = (stage.problem, stage.export(&last.point)?);
    let exact = stage.extent.exact && last.exact;
    // A back end that is not the host is asked first whether the working set lacks a column.
    let is_final = pause == Pause::Solved && (stage.is_whole() || B::IS_HOST);
    if !exact && (is_final || matches!(pause, Pause::Stopped(_))) {
        return survey_on_host(problem, point, monitor);
    }
    monitor.count(1.0);
    problem.survey(point, exact, |slopes| {
        if B::IS_HOST {
            return stage.backend.scan(problem, slopes);
        }
        // Only the change since the last survey is rounded.
        let changes: Vec<f64> = slopes.iter().zip(&last.slopes).map(|(new, old)| new - old).collect();
        let mut products = stage.backend.scan(problem, &changes)?;
        crate::simd::add_scaled(&mut products, 1.0, &last.products);
        Ok(products)
    })
}

/// After a device has failed, makes `survey` the best point that the host knows of.
pub fn recover(problem: &Problem, survey: &mut Survey, monitor: &mut Monitor) -> Result<()> {
    certify(problem, survey, monitor)?;
    if let Some(point) = monitor.checkpoint.take() {
        let checkpoint = survey_on_host(problem, point, monitor)?;
        if checkpoint.objective < survey.objective {
            *survey = checkpoint;
        }
    }
    Ok(())
}

/// Makes a rough survey exact.
fn certify(problem: &Problem, survey: &mut Survey, monitor: &mut Monitor) -> Result<()> {
    if !survey.exact {
        *survey = survey_on_host(problem, survey.point.clone(), monitor)?;
    }
    Ok(())
}

fn survey_on_host(problem: &Problem, mut point: Point, monitor: &mut Monitor) -> Result<Survey> {
    monitor.count_on_host(2.0);
    point.margins = problem.margins(&point.coefficients, point.intercept);
    problem.survey(point, true, |slopes| Ok(problem.matrix.transposed_times(slopes)))
}
