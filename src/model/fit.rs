//! From data and settings to a model and its report.

use std::ops::ControlFlow;
use std::time::Instant;

use super::{Model, placement, two_classes};
use crate::backend::gpu::{Gpu, GpuUsage};
use crate::data::Dataset;
use crate::problem::Problem;
use crate::solver::{self, BackendChoice, Monitor, Observer, Plan, Progress, Report, Settings, Stop};
use crate::{Result, parallel};

/// A fitted model, and the account of how it came about.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fit {
    /// The best model found. Look at [`Report::converged`] to see whether it is the optimum.
    pub model: Model,
    /// Objective, gap, work, and why the fit ended.
    pub report: Report,
}

/// Fits an elastic-net logistic model. A fit that stops short of its tolerance is not an error.
///
/// ```
/// // Three rows of f32, borrowed and not copied.
/// let rows = sprs::CsMatI::<f32, u32, usize>::new((3, 2), vec![0, 1, 2, 3], vec![0, 1, 0], vec![1.0, 1.0, 2.0]);
/// let data = proxqn::Dataset::new(rows.view().try_into()?, [1.0, 0.0, 1.0])?;
///
/// let mut settings = proxqn::Settings::default();
/// settings.lower = 0.0;
/// assert_eq!(proxqn::fit(&data, &settings)?.report.nonzeros, 1);
///
/// settings.l2 = Some(-1.0);
/// assert!(matches!(proxqn::fit(&data, &settings), Err(proxqn::Error::Setting(_))));
/// # Ok::<(), proxqn::Error>(())
/// ```
pub fn fit(data: &Dataset, settings: &Settings) -> Result<Fit> {
    fit_observed(data, settings, |_| ControlFlow::Continue(()))
}

/// [`fit`], with an observer that sees each reference point and may stop the run.
///
/// ```
/// use std::ops::ControlFlow::{Break, Continue};
///
/// let data = proxqn::Synthetic::new(500, 50, 0.2).generate()?;
/// let mut settings = proxqn::Settings::default();
/// let rough = proxqn::fit_observed(&data, &settings, |now| if now.iterations < 2 { Continue(()) } else { Break(()) })?;
/// assert_eq!(rough.report.stop, proxqn::Stop::Interrupted);
///
/// // A warm start goes on from there.
/// settings.start = rough.model.coefficients().collect();
/// assert!(proxqn::fit(&data, &settings)?.report.converged);
/// # Ok::<(), proxqn::Error>(())
/// ```
pub fn fit_observed(
    data: &Dataset,
    settings: &Settings,
    mut observer: impl FnMut(&Progress) -> ControlFlow<()> + Send,
) -> Result<Fit> {
    fit_in_pool(data, settings, &mut observer)
}

fn fit_in_pool(data: &Dataset, settings: &Settings, observer: Observer) -> Result<Fit> {
    let (started, plan) = (Instant::now(), Plan::new(settings)?);
    let mut monitor = Monitor::new(plan, started, observer);
    parallel::in_pool(plan.threads, move || {
        let mut notes = Vec::new();
        match placement::open_gpu(plan, data.matrix(), &mut notes)? {
            None => parallel::with_threads_awake(|| run(data, None, notes, &mut monitor)),
            gpu => run(data, gpu, notes, &mut monitor),
        }
    })?
}

pub(super) fn run(data: &Dataset, gpu: Option<Gpu>, mut notes: Vec<String>, monitor: &mut Monitor) -> Result<Fit> {
    let (plan, classes) = (monitor.plan, two_classes(data)?);
    let signs: Vec<f64> = data.labels().iter().map(|&label| if label == classes[1] { 1.0 } else { -1.0 }).collect();
    let narrowed = data.matrix().without_empty_columns();
    let matrix = narrowed.as_ref().map_or(data.matrix(), |(matrix, _)| matrix);
    let (problem, mut survey) = Problem::new(matrix, &signs, plan.intercept, |l1_max| plan.penalty(l1_max))?;
    monitor.count_on_host(1.0);
    notes.extend(plan.unused());
    plan.check_start(data.matrix().columns())?;
    if !plan.start.is_empty() {
        let place = |column: usize| {
            narrowed.as_ref().map_or(Some(column), |(_, used)| used.binary_search(&(column as u32)).ok())
        };
        let start = plan.start.iter().filter_map(|&(column, value)| Some((place(column)?, value)));
        solver::start_from(&problem, &mut survey, start, monitor)?;
    }
    let (stop, gpu) = placement::solve(gpu, &problem, &mut survey, monitor, &mut notes)?;

    let original = |column: usize| narrowed.as_ref().map_or(column as u32, |(_, used)| used[column]);
    let nonzero = survey.point.coefficients.iter().enumerate().filter(|(_, value)| **value != 0.0);
    let (indices, values): (Vec<_>, Vec<_>) = nonzero.map(|(column, &value)| (original(column), value)).unzip();
    let Problem { penalty, l1_max, .. } = problem;
    if indices.is_empty() && stop == Stop::Converged && penalty.l1 > 0.0 {
        notes.push(format!(
            "every coefficient is 0: l1 must be below λ_max = {l1_max:?} for any to enter; try --l1 10%"
        ));
    }
    let report = Report {
        objective: survey.objective,
        gap: survey.relative_gap(),
        converged: stop == Stop::Converged,
        stop,
        nonzeros: indices.len(),
        iterations: monitor.progress.iterations,
        passes: monitor.progress.passes,
        solve_seconds: monitor.seconds(),
        l1: penalty.l1,
        l2: penalty.l2,
        l1_max,
        method: plan.method,
        backend: if gpu.is_some() { BackendChoice::Gpu } else { BackendChoice::Cpu },
        adapter: gpu.as_ref().map(|(adapter, _)| adapter.to_string()),
        inner: monitor.inner,
        gpu: gpu.map(|(_, usage)| GpuUsage { host_passes: monitor.host_passes, ..usage }),
        notes,
    };
    Ok(Fit { model: Model::new(data, classes, survey.point.intercept, indices, values), report })
}
