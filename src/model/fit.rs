//! From data and settings to a model and its report.

use std::ops::ControlFlow;
use std::time::Instant;

use super::Model;
use crate::backend::cpu::Cpu;
use crate::backend::gpu::{Adapter, Gpu, GpuUsage, Request};
use crate::data::Dataset;
use crate::problem::{Problem, Survey};
use crate::solver::{self, BackendChoice, Method, Monitor, Observer, Plan, Progress, Report, Settings, Stop};
use crate::{Error, Result, parallel};

/// The entries from which [`BackendChoice::Auto`] looks for a GPU. On less, the CPU ends a typical
/// fit in about the time that a GPU takes to start, compile the shaders and receive the data.
const GPU_FROM_ENTRIES: usize = 200_000_000;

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
pub fn fit(data: &Dataset, settings: &Settings) -> Result<Fit> {
    fit_observed(data, settings, |_| ControlFlow::Continue(()))
}

/// [`fit`], with an observer that sees each reference point and may stop the run.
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
        match open_gpu(plan, data.matrix().entries(), &mut notes)? {
            None => parallel::with_threads_awake(|| run(data, None, notes, &mut monitor)),
            gpu => run(data, gpu, notes, &mut monitor),
        }
    })?
}

fn run(data: &Dataset, gpu: Option<Gpu>, mut notes: Vec<String>, monitor: &mut Monitor) -> Result<Fit> {
    let (plan, classes) = (monitor.plan, two_classes(data.labels())?);
    let signs: Vec<f64> = data.labels().iter().map(|&label| if label == classes[1] { 1.0 } else { -1.0 }).collect();
    let narrowed = data.matrix().without_empty_columns();
    let matrix = narrowed.as_ref().map_or(data.matrix(), |(matrix, _)| matrix);
    let (problem, mut survey) = Problem::new(matrix, &signs, plan.intercept, |l1_max| plan.penalty(l1_max))?;
    monitor.count_on_host(1.0);
    let (stop, gpu) = solve(gpu, &problem, &mut survey, monitor, &mut notes)?;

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
    let (features, intercept, index_base) = (data.matrix().columns(), survey.point.intercept, data.index_base);
    Ok(Fit { model: Model { classes, features, intercept, indices, values, index_base }, report })
}

/// The negative and the positive label.
fn two_classes(labels: &[f64]) -> Result<[f64; 2]> {
    let fail = |message: String| Err(Error::Data(message));
    let Some(&first) = labels.first() else { return fail("there are no rows to fit".into()) };
    let Some(&second) = labels.iter().find(|&&label| label != first) else {
        return fail(format!("there is one class only: every row has the label {first}, and a fit needs two"));
    };
    match labels.iter().find(|&&label| (label != first) & (label != second)) {
        Some(third) => {
            fail(format!("logistic regression needs two classes, but the labels include {first}, {second} and {third}"))
        }
        None => Ok([first.min(second), first.max(second)]),
    }
}

fn open_gpu(plan: Plan, entries: usize, notes: &mut Vec<String>) -> Result<Option<Gpu>> {
    let request = Request { adapter: plan.adapter.as_deref(), memory: plan.memory(), budget: plan.gpu_memory };
    let gpu = if plan.backend == BackendChoice::Gpu || plan.adapter.is_some() {
        Some(Gpu::open(request)?)
    } else if plan.backend == BackendChoice::Auto && entries >= GPU_FROM_ENTRIES && has_hardware() {
        Gpu::open(request).inspect_err(|error| notes.push(format!("{error} The fit ran on the CPU."))).ok()
    } else {
        None
    };
    if gpu.as_ref().is_some_and(|gpu| gpu.adapter.software) {
        notes.push("the adapter is a software driver on the CPU, so its time says nothing about a GPU's".into());
    }
    Ok(gpu)
}

fn has_hardware() -> bool {
    crate::adapters().iter().any(|adapter| !adapter.software)
}

/// Solves on the GPU if there is one. If that fails and was not insisted on, the CPU goes on from
/// the last point surveyed. Returns the GPU's account if the fit ended there.
fn solve(
    gpu: Option<Gpu>,
    problem: &Problem,
    survey: &mut Survey,
    monitor: &mut Monitor,
    notes: &mut Vec<String>,
) -> Result<(Stop, Option<(Adapter, GpuUsage)>)> {
    if let Some(gpu) = gpu {
        let outcome = solver::solve(&gpu, problem, survey, monitor);
        let account = Some((gpu.adapter.clone(), gpu.usage()));
        drop(gpu);
        let error = match outcome {
            Ok(Stop::Stalled) if monitor.plan.method == Method::Auto => {
                let passes = monitor.progress.passes;
                let host_passes = monitor.host_passes;
                let stop = solver::solve(&Cpu, problem, survey, monitor)?;
                monitor.host_passes = host_passes + (monitor.progress.passes - passes);
                notes.push(format!(
                    "the columns are too nearly collinear for the GPU's f32, so after {passes:.0} passes the CPU went on in f64"
                ));
                return Ok((stop, account));
            }
            Ok(stop) => return Ok((stop, account)),
            Err(error) => error,
        };
        if monitor.plan.backend == BackendChoice::Gpu && monitor.progress.iterations == 0 {
            return Err(error);
        }
        solver::certify(problem, survey, monitor)?;
        if monitor.plan.backend == BackendChoice::Gpu {
            notes.push(error.to_string());
            return Ok((Stop::DeviceFailed, account));
        }
        notes.push(format!("{error} (the fit went on from there on the CPU)"));
    }
    Ok((solver::solve(&Cpu, problem, survey, monitor)?, None))
}
