//! Where a fit runs, and where it goes on when the GPU cannot finish it.

use crate::Result;
use crate::backend::cpu::Cpu;
use crate::backend::gpu::{Gpu, GpuRequest, GpuRows, GpuUsage, PENALTY_WORDS, has_hardware};
use crate::cluster::{Cluster, ClusterRows, WorkerGpu, Workers};
use crate::data::Matrix;
use crate::problem::{Evaluation, LocalRows, Problem};
use crate::solver::{self, BackendChoice, Monitor, Plan, Sequence, Stop};

/// The entries from which [`BackendChoice::Auto`] looks for a GPU. On less, the CPU ends a typical
/// fit in about the time that a GPU takes to start, compile the shaders and receive the data.
const GPU_FROM_ENTRIES: usize = 200_000_000;

/// What takes the steps.
pub enum Place {
    /// The CPUs of the machines that hold the rows.
    Cpu,
    Gpu(Box<Gpu>),
    /// A GPU on each worker of a cluster, and the name of one.
    Gpus(WorkerGpu, String),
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

/// Opens the GPU that the settings and the size of the data call for, if any.
pub fn open(
    plan: Plan,
    matrix: &Matrix,
    cluster: Option<&Cluster>,
    outputs: usize,
    notes: &mut Vec<String>,
) -> Result<Place> {
    // A block is sent to the GPU and read back by itself, so its own size decides.
    let (rows, entries) = cluster.map_or((matrix.rows(), matrix.entries()), |cluster| cluster.census.largest);
    let longest_vector =
        ((16 * (rows + entries / 128)).max(4 * PENALTY_WORDS * (matrix.columns() + 1)) * outputs) as u64;
    let (is_insisted, budget) = (plan.backend == BackendChoice::Gpu || plan.adapter.is_some(), plan.gpu_memory);
    let is_large = plan.backend == BackendChoice::Auto && entries >= GPU_FROM_ENTRIES;
    let opened = match cluster {
        Some(cluster) if is_insisted || is_large => {
            let (fit, adapter) = (cluster.next_number(), plan.adapter.clone());
            let device = WorkerGpu { fit, adapter, needs_hardware: !is_insisted, budget, longest_vector };
            cluster.open(&device).map(|(name, software)| (Place::Gpus(device, name), software))
        }
        None if is_insisted || (is_large && has_hardware()) => {
            let (adapter, memory) = (plan.adapter.as_deref(), plan.memory());
            let gpu = Gpu::open(GpuRequest { adapter, memory, budget, longest_vector, profile: false });
            gpu.map(|gpu| (gpu.adapter.software, gpu)).map(|(software, gpu)| (Place::Gpu(gpu.into()), software))
        }
        _ => Ok((Place::Cpu, false)),
    };
    match opened {
        Ok((place, software)) => {
            let note = "the adapter is a software driver on the CPU, so its time says nothing about a GPU's";
            notes.extend(software.then(|| note.into()));
            Ok(place)
        }
        Err(error) if is_insisted => Err(error),
        Err(error) => {
            notes.push(format!("{error} The fit ran on the CPU."));
            Ok(Place::Cpu)
        }
    }
}

/// Solves on the GPU if there is one. The CPU goes on from there if f32 is not enough, or if the
/// GPU fails and was not insisted on. Returns the account of a GPU that lasted or ended the fit.
pub fn solve(
    place: Place,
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
    let (outcome, account) = match (place, home) {
        (Place::Gpu(gpu), Home::Here(rows)) => {
            let outcome = solver::solve(&*gpu, &GpuRows::new(*rows), problem, evaluation, monitor, sequence);
            (outcome, GpuAccount { adapter: gpu.adapter.to_string(), usage: Some(gpu.usage()) })
        }
        (Place::Gpus(device, adapter), Home::Cluster(rows)) => (
            solver::solve(&Cpu, &&Workers::new(rows, Some(&device)), problem, evaluation, monitor, sequence),
            GpuAccount { adapter, usage: None },
        ),
        _ => return on_cpus(evaluation, monitor, sequence).map(|_| None),
    };
    let (mut account, passes) = (Some(account), monitor.progress.passes);
    let reason = match outcome {
        Ok(true) => return Ok(account),
        Ok(false) => "the GPU's f32 made no more progress".into(),
        Err(error) if monitor.plan.backend != BackendChoice::Gpu => {
            account = None;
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
    use crate::problem::Task;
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
        let fits =
            job.fits((Place::Gpu(gpu.into()), Vec::new()), &|l1_max| Ok(vec![plan.penalty(l1_max)]), &mut monitor);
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
            let (problem, mut evaluation) =
                Problem::new(Task::new(&rows, true), plan.penalty(1.0), |most| plan.penalty(most)).unwrap();
            let observer = &mut |_: &Progress| ControlFlow::Continue(());
            let monitor = &mut Monitor::new(plan, Instant::now(), observer);
            let visit = &mut |outcome: Outcome, _: &Monitor| Ok(assert_eq!(outcome.stop, Stop::MaxPasses));
            let queue = &mut Queue::new(&problem, &|_| Ok(Vec::new()), Ok(vec![evaluation.penalty]), 0.0, None, visit);
            solver::solve(&gpu, &GpuRows::new(rows), &problem, &mut evaluation, monitor, queue).unwrap();
            gpu.device.made.get()
        };
        assert_eq!(made(60.0), made(180.0));
    }
}
