//! Running each operation and each job on both back ends.

use super::jobs::{self, Job};
use super::measurement::{Comparison, Measurement, least_seconds};
use super::plain;
use super::workbench::{Inputs, MEMORY, Operation, Workbench};
use crate::backend::cpu::Cpu;
use crate::backend::gpu::{Adapter, Gpu, GpuRequest, GpuRows};
use crate::problem::{Columns, LocalRows};
use crate::{Dataset, Result, Synthetic};

/// Rows, columns and density. A sparse row holds the square root of the columns.
const SHAPES: [(usize, usize, f64); 6] = [
    (20_000, 128, 1.0),
    (10_000, 1000, 1.0),
    (10_000, 1000, 0.032),
    (10_000, 10_000, 0.01),
    (10_000, 100_000, 0.003_16),
    (10_000, 1_000_000, 0.001),
];
/// Answers agree if they differ by less than this share of the largest number: f32 can do that well.
const AGREEMENT: f64 = 1e-4;

/// Measures every shape of up to `most_columns`, and tells `starting` of each. Without an `adapter`
/// only the CPU runs.
pub fn compare(adapter: Option<Adapter>, most_columns: usize, starting: impl Fn(&Dataset)) -> Result<Comparison> {
    let (name, mut measurements) = (adapter.as_ref().map(Adapter::to_string), Vec::new());
    let start_up_seconds = name.as_deref().map(jobs::start_up).transpose()?;
    for (rows, columns, density) in SHAPES.into_iter().filter(|&(_, columns, _)| columns <= most_columns) {
        let data = Synthetic::new(rows, columns, density).generate()?;
        starting(&data);
        measurements.extend(operations(&data, name.as_deref())?);
        for job in Job::suited_to(data.matrix(), most_columns) {
            measurements.push(job.measure(&data, name.as_deref())?);
        }
    }
    Ok(Comparison {
        threads: rayon::current_num_threads(),
        simd: crate::simd::instruction_set(),
        adapter,
        start_up_seconds,
        measurements,
    })
}

fn operations(data: &Dataset, adapter: Option<&str>) -> Result<Vec<Measurement>> {
    let rows = LocalRows::logistic(data.matrix(), data.labels());
    let (columns, count) = (Columns::of(&rows), data.matrix().rows());
    let inputs = Inputs::new(data.matrix());
    let open = |profile| {
        let request = GpuRequest { adapter, memory: Some(MEMORY), profile, ..GpuRequest::default() };
        adapter.map(|_| Gpu::open(request)).transpose()
    };
    // Timestamps make every submission wait, so the times come from a device without them.
    let (gpu, profiler, plain) = (open(false)?, open(true)?, plain::Plain::new(data.matrix(), &inputs));
    let mut on_cpu = Workbench::new(&Cpu, &rows, &columns, count, &inputs)?;
    let mut on_gpu =
        gpu.as_ref().map(|gpu| Workbench::new(gpu, &GpuRows::new(rows, None), &columns, count, &inputs)).transpose()?;
    let mut on_profiler = profiler
        .as_ref()
        .map(|gpu| Workbench::new(gpu, &GpuRows::new(rows, None), &columns, count, &inputs))
        .transpose()?;

    let mut measurements = Vec::new();
    for operation in Operation::suited_to(data.matrix()) {
        let (cpu_seconds, expected) = on_cpu.measure(operation)?;
        let (plain_seconds, plain_answer) = least_seconds(|| Ok(plain.run(operation)))?;
        let (gpu_seconds, gpu_answer) = on_gpu.as_mut().map(|bench| bench.measure(operation)).transpose()?.unzip();
        let mut shaders = Vec::new();
        if let (Some(bench), Some(gpu)) = (on_profiler.as_mut(), &profiler) {
            // The first run compiles.
            for _ in 0..2 {
                bench.run(operation)?;
                shaders = gpu.device.take_profile().into_iter().map(|(kernel, time)| (kernel.into(), time)).collect();
            }
        }
        let size = expected.iter().fold(0.0, |most, value| value.abs().max(most));
        let difference = |found: &Vec<f64>| {
            let each = found.iter().zip(&expected).map(|(a, b)| (a - b).abs() / size);
            if found.len() == expected.len() { each.max_by(f64::total_cmp).unwrap_or(0.0) } else { f64::INFINITY }
        };
        let agrees = |found: &Vec<f64>| difference(found) <= AGREEMENT;
        let (bytes, flops) = operation.needs(data.matrix());
        measurements.push(Measurement {
            bytes: Some(bytes),
            flops: Some(flops),
            gpu_seconds,
            plain_seconds: Some(plain_seconds),
            agree: agrees(&plain_answer) && gpu_answer.iter().all(agrees),
            difference: gpu_answer.as_ref().map(difference),
            shaders,
            ..Measurement::new(operation.name(), data, cpu_seconds)
        });
    }
    Ok(measurements)
}
