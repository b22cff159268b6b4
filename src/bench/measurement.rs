//! What is measured, and how it is timed.

use std::time::Instant;

use serde::Serialize;

use crate::backend::gpu::Adapter;
use crate::{Dataset, GpuUsage, Phases, Result};

/// An operation is repeated this often, or until it has had this many seconds.
const REPEATS: (usize, f64) = (10, 0.3);

#[derive(Serialize)]
pub struct Comparison {
    pub threads: usize,
    pub simd: &'static str,
    pub adapter: Option<Adapter>,
    /// What a process spends once, to open the device and compile its kernels. No other time includes it.
    pub start_up_seconds: Option<f64>,
    pub measurements: Vec<Measurement>,
}

/// One operation on one matrix. Each time is the least of its repeats.
#[derive(Serialize)]
pub struct Measurement {
    pub operation: &'static str,
    pub rows: usize,
    pub columns: usize,
    pub entries: usize,
    /// What the formula needs in f32, with every array read or written once. None for a whole job.
    pub bytes: Option<f64>,
    pub flops: Option<f64>,
    pub cpu_seconds: f64,
    pub gpu_seconds: Option<f64>,
    /// The formula as a plain loop on one core.
    pub plain_seconds: Option<f64>,
    /// Whether all that ran gave the same answer.
    pub agree: bool,
    /// Each shader's seconds by the device's clock, where it has one.
    pub shaders: Vec<(String, f64)>,
    /// The largest relative difference between the two back ends' answers.
    pub difference: Option<f64>,
    pub on_cpu: Option<Account>,
    pub on_gpu: Option<Account>,
}

/// Where the time of a job's last repeat went.
#[derive(Serialize)]
pub struct Account {
    pub passes: f64,
    pub phases: Phases,
    pub gpu: Option<GpuUsage>,
}

impl Measurement {
    pub fn new(operation: &'static str, data: &Dataset, cpu_seconds: f64) -> Self {
        let (rows, columns, entries) = (data.matrix().rows(), data.matrix().columns(), data.matrix().entries());
        let (bytes, flops, gpu_seconds, plain_seconds, agree, shaders, difference, on_cpu, on_gpu) = Default::default();
        Self {
            operation,
            rows,
            columns,
            entries,
            bytes,
            flops,
            cpu_seconds,
            gpu_seconds,
            plain_seconds,
            agree,
            shaders,
            difference,
            on_cpu,
            on_gpu,
        }
    }

    pub fn is_dense(&self) -> bool {
        self.entries == self.rows * self.columns
    }
}

/// The least time of at least two runs, and the last one's result.
pub fn least_seconds<T>(mut run: impl FnMut() -> Result<T>) -> Result<(f64, T)> {
    let (first, mut least) = (Instant::now(), f64::INFINITY);
    let mut runs = 0;
    loop {
        let started = Instant::now();
        let result = run()?;
        (least, runs) = (least.min(started.elapsed().as_secs_f64()), runs + 1);
        if runs == REPEATS.0 || (runs > 1 && first.elapsed().as_secs_f64() > REPEATS.1) {
            return Ok((least, result));
        }
    }
}
