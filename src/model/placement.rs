//! Where a fit runs, and where it goes on when the GPU cannot finish it.

use super::estimate::Workload;
use crate::backend::cpu::Cpu;
use crate::backend::gpu::{Class, Gpu, GpuRequest, GpuRows, GpuUsage, PENALTY_WORDS, Resident, best_class, row_words};
use crate::cluster::{Cluster, ClusterRows, WorkerGpu, Workers};
use crate::problem::{Evaluation, LocalRows, Problem};
use crate::solver::{self, BackendChoice, Monitor, Plan, Sequence, Stop};
use crate::{Result, parallel};

/// The entries in a cluster's block from which [`BackendChoice::Auto`] looks for a GPU. A block sends each working set up
/// anew, and each step crosses the network, so a GPU pays much later there than in one process.
const BLOCK_ENTRIES_FOR_GPU: usize = 200_000_000;

/// What takes the steps.
pub enum Place {
    /// The CPUs of the machines that hold the rows.
    Cpu,
    /// A GPU in this process, with the matrix's place on it.
    Gpu(Box<(Resident, Gpu)>),
    /// A GPU on each worker of a cluster, and the name of one.
    Gpus(WorkerGpu, String),
}

/// Where a whole job runs.
pub struct Venue {
    pub place: Place,
    /// Why there.
    pub reason: String,
    /// What the user should know of it.
    pub notes: Vec<String>,
}

/// Where the rows of a fit are.
pub enum Home<'a> {
    Here(LocalRows<'a>),
    Cluster(&'a ClusterRows<'a>),
}

/// The GPU that a fit ran on. A cluster's do not count their work.
pub struct GpuAccount {
    pub adapter: String,
    pub usage: Option<GpuUsage>,
}

/// Whether a job is to run on a GPU, and why. `best` tells the class of the most capable hardware adapter, which is slow to find.
fn decide(plan: Plan, workload: Workload, is_on_cluster: bool, best: impl FnOnce() -> Option<Class>) -> (bool, String) {
    match plan.backend {
        _ if plan.adapter.is_some() => return (true, "an adapter was named".into()),
        BackendChoice::Cpu | BackendChoice::Gpu => {
            return (plan.backend == BackendChoice::Gpu, "it was asked for".into());
        }
        BackendChoice::Auto if is_on_cluster => {
            let is_large = workload.entries >= BLOCK_ENTRIES_FOR_GPU;
            return (
                is_large,
                format!("the blocks are {} for a GPU to pay", if is_large { "large enough" } else { "too small" }),
            );
        }
        BackendChoice::Auto => {}
    }
    if !workload.is_worth(Class::Discrete) {
        return (false, "the job is too short to repay a GPU's start-up".into());
    }
    let Some(class) = best() else {
        return (false, "no hardware GPU was found".into());
    };
    let (cpu, gpu, kind) = (
        workload.cpu_seconds(),
        workload.gpu_seconds(class),
        if class == Class::Discrete { "discrete" } else { "integrated" },
    );
    (
        workload.is_worth(class),
        format!("the job is estimated at {cpu:.1} s on the CPU, and {gpu:.1} s on the {kind} GPU"),
    )
}

/// Opens the GPU that the settings and the job call for, if any. With a cluster, the workload is that of its largest block.
pub fn open(plan: Plan, (workload, is_softmax): (Workload, bool), cluster: Option<&Cluster>) -> Result<Venue> {
    let (wants_gpu, mut reason) = decide(plan, workload, cluster.is_some(), best_class);
    let Workload { rows, columns, outputs, .. } = workload;
    let longest_vector =
        4 * (row_words(outputs, is_softmax) * rows + 1).max(PENALTY_WORDS * (columns + 1) * outputs) as u64;
    let (is_insisted, budget) = (plan.backend == BackendChoice::Gpu || plan.adapter.is_some(), plan.gpu_memory);
    let opened = match cluster {
        _ if !wants_gpu => Ok((Place::Cpu, false)),
        Some(cluster) => {
            let (fit, adapter) = (cluster.next_number(), plan.adapter.clone());
            let device = WorkerGpu { fit, adapter, needs_hardware: !is_insisted, budget, longest_vector };
            cluster.open(&device).map(|(name, software)| (Place::Gpus(device, name), software))
        }
        None => {
            let (adapter, memory) = (plan.adapter.as_deref(), plan.memory());
            let gpu = Gpu::open(GpuRequest { adapter, memory, budget, longest_vector, profile: false });
            gpu.map(|gpu| (gpu.device.adapter.software, gpu)).map(|(software, gpu)| (Place::local(gpu), software))
        }
    };
    let mut notes = Vec::from_iter(plan.unused());
    if plan.pool.is_none() && workload.threads < parallel::wanted_threads(plan.threads) {
        notes.push(format!("the limit on address space leaves room for {} of the threads", workload.threads));
    }
    let place = match opened {
        Ok((place, software)) => {
            let note = "the adapter is a software driver on the CPU, so its time says nothing about a GPU's";
            notes.extend(software.then(|| note.into()));
            place
        }
        Err(error) if is_insisted => return Err(error),
        Err(error) => {
            notes.push(format!("{error} The fit ran on the CPU."));
            reason = "the GPU could not be opened".into();
            Place::Cpu
        }
    };
    Ok(Venue { place, reason, notes })
}

impl Place {
    fn local(gpu: Gpu) -> Self {
        Self::Gpu(Box::new((Resident::default(), gpu)))
    }
}

/// Solves on the GPU if there is one. The CPU goes on from there if f32 is not enough, or if the
/// GPU fails and was not insisted on. A GPU that has failed is not used again. Returns the account of one that lasted
/// or ended the fit.
pub fn solve(
    venue: &mut Venue,
    home: &Home,
    problem: &Problem,
    evaluation: &mut Evaluation,
    monitor: &mut Monitor,
    notes: &mut Vec<String>,
    sequence: &mut dyn Sequence,
) -> Result<Option<GpuAccount>> {
    let on_cpus = |evaluation: &mut Evaluation, monitor: &mut Monitor, sequence: &mut dyn Sequence| match home {
        Home::Cluster(rows) => solver::solve(&Cpu, &&Workers::new(rows, None), problem, evaluation, monitor, sequence),
        Home::Here(rows) => solver::solve(&Cpu, rows, problem, evaluation, monitor, sequence),
    };
    let (outcome, account) = match (&venue.place, home) {
        (Place::Gpu(local), Home::Here(rows)) => {
            let (resident, gpu) = &**local;
            let outcome =
                solver::solve(gpu, &GpuRows::new(*rows, Some(resident)), problem, evaluation, monitor, sequence);
            (outcome, GpuAccount { adapter: gpu.device.adapter.to_string(), usage: Some(gpu.usage()) })
        }
        (Place::Gpus(device, adapter), Home::Cluster(rows)) => (
            solver::solve(&Cpu, &&Workers::new(rows, Some(device)), problem, evaluation, monitor, sequence),
            GpuAccount { adapter: adapter.clone(), usage: None },
        ),
        _ => return on_cpus(evaluation, monitor, sequence).map(|_| None),
    };
    let (mut account, passes) = (Some(account), monitor.progress.passes);
    let reason = match outcome {
        Ok(true) => return Ok(account),
        Ok(false) => "the GPU's f32 made no more progress".into(),
        Err(error) if monitor.plan.backend != BackendChoice::Gpu => {
            (account, venue.place, venue.reason) = (None, Place::Cpu, "the GPU failed".into());
            error.to_string()
        }
        Err(error) if monitor.progress.iterations == 0 => return Err(error),
        Err(error) => {
            solver::recover(problem, evaluation, monitor)?;
            notes.push(error.to_string());
            sequence.finish(Stop::DeviceFailed, evaluation, monitor);
            return Ok(account);
        }
    };
    notes.push(format!("after {passes:.0} passes the fit went on in f64 on the CPU, because {reason}"));
    let host_passes = monitor.host_passes;
    solver::recover(problem, evaluation, monitor)?;
    on_cpus(evaluation, monitor, sequence)?;
    monitor.host_passes = host_passes + (monitor.progress.passes - passes);
    Ok(account)
}

#[cfg(test)]
mod tests {
    use std::ops::ControlFlow;
    use std::time::Instant;

    use super::*;
    use crate::backend::conformance::gpu;
    use crate::model::job::Job;
    use crate::model::outcome::Outcome;
    use crate::model::queue::Queue;
    use crate::problem::{Extremes, Interest, Task};
    use crate::{Fit, Method, Progress, Settings, Synthetic};

    /// Fits on a device that is destroyed once the observer has been called this often. Also returns
    /// the objectives that the observer saw.
    fn fit_and_destroy(settings: &Settings, calls: usize) -> (Result<Fit>, Vec<f64>) {
        let (data, gpu) = (Synthetic::new(1500, 1200, 0.05).generate().unwrap(), gpu(GpuRequest::default()));
        let (device, mut seen) = (gpu.device.raw.clone(), Vec::new());
        let mut observer = |progress: &Progress| {
            if seen.len() == calls {
                device.destroy();
            }
            seen.push(progress.objective);
            ControlFlow::Continue(())
        };
        let mut monitor = Monitor::new(Plan::new(settings).unwrap(), Instant::now(), &mut observer);
        let (job, plan) = (Job::new(&data, None, monitor.plan, 0.0).unwrap(), monitor.plan);
        let venue = &mut Venue { place: Place::local(gpu), reason: String::new(), notes: Vec::new() };
        let fits = job.fits(venue, Interest::L1Max, &|found| Ok(vec![plan.penalty(found)]), &mut monitor);
        (fits.map(|mut fits| fits.remove(0)), seen)
    }

    #[test]
    #[ignore = "needs a GPU adapter"]
    fn a_lost_device_hands_over_to_the_cpu_under_auto() {
        for method in [Method::Auto, Method::SpqnLsvrg] {
            for calls in [0, 1, 2, 5, 9] {
                let settings =
                    Settings { method, step: (method != Method::Auto).then_some(0.05), ..Settings::default() };
                let (fit, seen) = fit_and_destroy(&settings, calls);
                let report = fit.unwrap().report;
                assert!(report.converged && report.backend == BackendChoice::Cpu, "{report:?}");
                assert!(report.notes.iter().any(|note| note.contains("on the CPU, because the GPU failed")));
                // The CPU does not start again from 0.
                assert!(calls < 9 || seen[calls..].iter().all(|&objective| objective < seen[2]), "{seen:?}");
            }
        }
    }

    #[test]
    #[ignore = "needs a GPU adapter"]
    fn a_lost_device_that_was_insisted_on_keeps_the_best_model() {
        let settings = Settings { backend: BackendChoice::Gpu, ..Settings::default() };
        let (before_any_step, _) = fit_and_destroy(&settings, 0);
        assert!(before_any_step.unwrap_err().to_string().contains("the GPU failed"));
        let (fit, seen) = fit_and_destroy(&settings, 9);
        let report = fit.unwrap().report;
        assert_eq!((report.stop, report.converged), (Stop::DeviceFailed, false));
        assert!(report.objective < seen[3] && report.gap.is_some(), "{report:?}");
    }

    #[test]
    #[ignore = "needs a GPU adapter"]
    fn after_the_first_few_a_step_makes_no_buffer_pipeline_or_bind_group() {
        let data = Synthetic::new(500, 1500, 0.05).generate().unwrap();
        let rows = LocalRows::logistic(data.matrix(), data.labels());
        let made = |max_passes| {
            let settings = Settings { method: Method::SpqnLsvrg, step: Some(0.01), max_passes, ..Settings::default() };
            let (plan, gpu) = (Plan::new(&settings).unwrap(), gpu(GpuRequest::default()));
            let before = gpu.device.made.get();
            let (problem, mut evaluation) =
                Problem::new(Task::new(&rows, true), plan.penalty(&Extremes::ANY), |found| plan.penalty(&found))
                    .unwrap();
            let observer = &mut |_: &Progress| ControlFlow::Continue(());
            let monitor = &mut Monitor::new(plan, Instant::now(), observer);
            let visit = &mut |outcome: Outcome, _: &Monitor| {
                assert_eq!(outcome.stop, Stop::MaxPasses);
                Ok(())
            };
            let queue = &mut Queue::new(
                &problem,
                &|_| Ok(Vec::new()),
                Ok(vec![evaluation.penalty]),
                (Extremes::ANY, Vec::new()),
                None,
                visit,
            );
            solver::solve(
                &gpu,
                &GpuRows::new(rows, Some(&Resident::default())),
                &problem,
                &mut evaluation,
                monitor,
                queue,
            )
            .unwrap();
            gpu.device.made.get() - before
        };
        // The device may come with its pipelines, or still have to compile them.
        let (_, short) = (made(60.0), made(60.0));
        assert!((0..3).any(|_| made(180.0) <= short));
    }

    #[test]
    fn auto_looks_for_a_gpu_only_if_one_could_pay_and_says_why() {
        let (settings, (rows, entries, columns)) = (Settings::default(), (100_000, 50_000_000, 500));
        let large = Workload {
            rows,
            columns,
            entries,
            is_dense: true,
            outputs: 10,
            has_l1: true,
            batch: None,
            runs: 6,
            points: 100,
            threads: 8,
        };
        let plan = Plan::new(&settings).unwrap();
        let small = Workload { rows: 100, entries: 50_000, runs: 1, points: 1, ..large };
        assert!(
            matches!(decide(plan, small, false, || panic!("it must not look")), (false, reason) if reason.contains("too short"))
        );
        assert!(
            matches!(decide(plan, large, false, || Some(Class::Discrete)), (true, reason) if reason.contains("s on the discrete GPU"))
        );
        assert!(matches!(decide(plan, large, false, || None), (false, reason) if reason.contains("no hardware")));
    }
}
