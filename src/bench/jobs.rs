//! Whole jobs on both back ends. Each gets the same repeats, so neither time has the device's start-up in it.

use std::time::Instant;

use super::measurement::{Account, Measurement, least_seconds};
use crate::data::Matrix;
use crate::{BackendChoice, Dataset, Folds, L1, Report, Result, Settings, Synthetic};

const POINTS: usize = 10;
const FOLDS: usize = 3;
const CLASSES: usize = 10;

#[derive(Clone, Copy)]
pub enum Job {
    Fit,
    Path,
    Validation,
    Classes,
}

impl Job {
    /// The longer jobs run on one matrix each, so that the whole comparison stays short.
    pub fn suited_to(matrix: &Matrix, most_columns: usize) -> Vec<Self> {
        match matrix.columns() {
            128 => vec![Self::Fit, Self::Classes],
            columns if !matrix.is_dense() && columns == 10_usize.pow(most_columns.ilog10().min(4)) => {
                vec![Self::Fit, Self::Path, Self::Validation]
            }
            _ => vec![Self::Fit],
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Fit => "whole fit",
            Self::Path => "path of 10 points",
            Self::Validation => "3-fold cv of that path",
            Self::Classes => "fit of 10 classes",
        }
    }

    /// The last report, and the objective of each fit to all rows, or NaN if it has no proof.
    fn run(self, data: &Dataset, backend: BackendChoice, adapter: Option<&str>) -> Result<(Report, Vec<f64>)> {
        let (l1, l2, adapter) = (Some(L1::ShareOfMax(0.1)), Some(1e-3), adapter.map(String::from));
        let settings = Settings { l1, l2, backend, adapter, ..Settings::default() };
        let mut fits = match self {
            Self::Fit | Self::Classes => vec![crate::fit(data, &settings)?],
            Self::Path => crate::path(data, &settings, POINTS)?,
            Self::Validation => crate::cross_validate(data, &settings, POINTS, &Folds::Stratified(FOLDS))?.path,
        };
        let objectives =
            fits.iter().map(|fit| if fit.report.converged { fit.report.objective } else { f64::NAN }).collect();
        Ok((fits.swap_remove(fits.len() - 1).report, objectives))
    }

    pub fn measure(self, data: &Dataset, adapter: Option<&str>) -> Result<Measurement> {
        let relabelled = matches!(self, Self::Classes).then(|| in_classes(data)).transpose()?;
        let data = relabelled.as_ref().unwrap_or(data);
        let (cpu_seconds, (cpu, expected)) = least_seconds(|| self.run(data, BackendChoice::Cpu, None))?;
        let gpu = adapter.map(|_| least_seconds(|| self.run(data, BackendChoice::Gpu, adapter))).transpose()?;
        let difference =
            |found: &[f64]| found.iter().zip(&expected).map(|(a, b)| (a / b - 1.0).abs()).max_by(f64::total_cmp);
        let difference = gpu.as_ref().and_then(|(_, (_, found))| difference(found));
        // A report of a cross-validation covers only its first path.
        let account = |report: &Report| {
            (!matches!(self, Self::Validation)).then_some(Account {
                passes: report.passes,
                phases: report.phases,
                gpu: report.gpu,
            })
        };
        Ok(Measurement {
            gpu_seconds: gpu.as_ref().map(|&(seconds, _)| seconds),
            agree: expected.iter().all(|objective| objective.is_finite())
                && difference.is_none_or(|difference| difference <= Settings::default().tolerance),
            difference,
            on_cpu: account(&cpu),
            on_gpu: gpu.as_ref().and_then(|(_, (report, _))| account(report)),
            ..Measurement::new(self.name(), data, cpu_seconds)
        })
    }
}

/// The same rows, each labelled by which of its first entries is the largest, and now and then by its number.
fn in_classes<'a>(data: &Dataset<'a>) -> Result<Dataset<'a>> {
    let label = |row: usize| {
        let largest = (0..CLASSES).max_by(|&a, &b| data.matrix().entry(row, a).total_cmp(&data.matrix().entry(row, b)));
        largest.filter(|_| !row.is_multiple_of(3)).unwrap_or(row % CLASSES) as f64
    };
    Dataset::new(data.matrix().clone(), Vec::from_iter((0..data.labels().len()).map(label)))
}

/// The seconds by which a process's first fit on this adapter is slower than its second. It opens the device, and compiles.
pub fn start_up(adapter: &str) -> Result<f64> {
    let data = Synthetic::new(500, 5000, 0.02).generate()?;
    let timed = || {
        let started = Instant::now();
        Job::Fit.run(&data, BackendChoice::Gpu, Some(adapter)).map(|_| started.elapsed().as_secs_f64())
    };
    Ok((timed()? - timed()?).max(0.0))
}
