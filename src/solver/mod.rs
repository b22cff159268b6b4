//! The solver, written once for every back end.
//!
//! The host surveys a point in f64 and chooses the columns to work on. The loop in [`descent`] then
//! runs on the back end until its policy pauses it, and the host surveys the result. Only a survey
//! can declare convergence.

mod controller;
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

/// Solved stages in a row that may fail to halve the gap before the fit gives up.
const PATIENCE: usize = 4;

/// Improves `survey` until it proves the tolerance or something stops the fit. It is then exact.
/// After an error it is the last point surveyed, and may be rough.
pub fn solve<B: Backend>(backend: &B, problem: &Problem, survey: &mut Survey, monitor: &mut Monitor) -> Result<Stop> {
    let plan = monitor.plan;
    let mut loaded: Option<(Parts<B>, Box<dyn Policy<B>>)> = None;
    let (mut pause, mut least_error, mut setbacks) = (Pause::Outgrown, f64::INFINITY, 0);
    let mut precise = !plan.uses(Ingredient::Rounding);
    loop {
        let present = loaded.as_ref().map(|(parts, _)| &parts.stage.selection.columns[..]);
        let mut columns = if plan.method == Method::Auto && plan.uses(Ingredient::WorkingSets) {
            working_set::choose_unless_done(problem, survey, present, plan.tolerance)
        } else {
            present.is_none().then(|| (0..problem.matrix.columns() as u32).collect())
        };
        let stopped = if let Pause::Stopped(stop) = pause { Some(stop) } else { monitor.limit() };
        let settled = pause == Pause::Solved && columns.is_none();
        if stopped.is_some() || settled || problem.error(survey) <= plan.tolerance {
            certify(problem, survey, monitor)?;
        }
        monitor.publish(survey.objective, survey.relative_gap(), survey.exact);

        let error = problem.error(survey);
        if problem.is_separated(survey) {
            certify(problem, survey, monitor)?;
            return Ok(Stop::Separable);
        } else if error <= plan.tolerance {
            return Ok(Stop::Converged);
        } else if let Some(stop) = stopped {
            return Ok(stop);
        } else if settled {
            setbacks = if error < 0.5 * least_error { 0 } else { setbacks + 1 };
            least_error = least_error.min(error);
            if setbacks >= PATIENCE {
                return Ok(Stop::Stalled);
            } else if setbacks > 0 && !precise {
                // Rounding the data may be what holds the fit back.
                (precise, columns) = (true, present.map(<[u32]>::to_vec));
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
        *survey = resurvey(&parts.stage, survey, pause, monitor)?;
    }
}

/// Loads these columns and puts together the method's parts.
fn assemble<'a, B: Backend>(
    backend: &'a B,
    problem: &'a Problem,
    columns: Vec<u32>,
    precise: bool,
    monitor: &Monitor,
) -> Result<(Parts<'a, B>, Box<dyn Policy<B> + 'a>)> {
    let (plan, rows) = (monitor.plan, problem.matrix.rows());
    let selection = problem.columns.select(columns, problem.has_intercept, problem.penalty.l2);
    let stage = Stage::load(backend, problem, selection, precise)?;
    let sampler = |stream| Sampler::new(plan.seed, 3 * monitor.progress.iterations + stream, rows);
    let (policy, curvature, accuracy): (Box<dyn Policy<B>>, _, _) = match plan.method {
        Method::Auto => (Box::new(Controller::new(&stage, monitor)), None, Accuracy::INEXACT),
        Method::SpqnLsvrg => {
            let constants = plan.constants(rows);
            let curvature = SampledCurvature::new(&stage, constants, sampler(1));
            (Box::new(Schedule::new(&stage, constants, sampler(2))), Some(curvature), Accuracy::PAPER)
        }
    };
    let memory = plan.memory.unwrap_or(if plan.method == Method::Auto { controller::memory(&stage) } else { 10 });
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

/// Makes a rough survey exact.
pub fn certify(problem: &Problem, survey: &mut Survey, monitor: &mut Monitor) -> Result<()> {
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
