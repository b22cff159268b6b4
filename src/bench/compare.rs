//! Running each operation and each fit on both back ends.

use super::measurement::{Comparison, Measurement, least_seconds};
use super::plain;
use super::workbench::{Inputs, MEMORY, Operation, Workbench};
use crate::backend::cpu::Cpu;
use crate::backend::gpu::{Adapter, Gpu, GpuRequest, GpuRows};
use crate::problem::{Columns, LocalRows};
use crate::{BackendChoice, Dataset, L1, Result, Settings, Synthetic};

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
    for (rows, columns, density) in SHAPES.into_iter().filter(|&(_, columns, _)| columns <= most_columns) {
        let data = Synthetic::new(rows, columns, density).generate()?;
        starting(&data);
        measurements.extend(operations(&data, name.as_deref())?);
        measurements.push(whole_fit(&data, name.as_deref())?);
    }
    Ok(Comparison {
        threads: rayon::current_num_threads(),
        simd: crate::simd::instruction_set(),
        adapter,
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
        gpu.as_ref().map(|gpu| Workbench::new(gpu, &GpuRows::new(rows), &columns, count, &inputs)).transpose()?;
    let mut on_profiler =
        profiler.as_ref().map(|gpu| Workbench::new(gpu, &GpuRows::new(rows), &columns, count, &inputs)).transpose()?;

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
                shaders =
                    gpu.device.take_profile().into_iter().map(|(kernel, time)| (kernel.name().into(), time)).collect();
            }
        }
        let size = expected.iter().fold(0.0, |most, value| value.abs().max(most));
        let agrees = |found: &Vec<f64>| {
            found.len() == expected.len() && found.iter().zip(&expected).all(|(a, b)| (a - b).abs() <= AGREEMENT * size)
        };
        let (bytes, flops) = operation.needs(data.matrix());
        measurements.push(Measurement {
            bytes: Some(bytes),
            flops: Some(flops),
            gpu_seconds,
            plain_seconds: Some(plain_seconds),
            agree: agrees(&plain_answer) && gpu_answer.iter().all(agrees),
            shaders,
            ..Measurement::new(operation.name(), data, cpu_seconds)
        });
    }
    Ok(measurements)
}

fn whole_fit(data: &Dataset, adapter: Option<&str>) -> Result<Measurement> {
    let fit = |backend, adapter: Option<&str>| {
        let (l1, l2, adapter) = (Some(L1::ShareOfMax(0.1)), Some(1e-3), adapter.map(String::from));
        crate::fit(data, &Settings { l1, l2, backend, adapter, ..Settings::default() }).map(|fit| fit.report)
    };
    let (cpu_seconds, cpu) = least_seconds(|| fit(BackendChoice::Cpu, None))?;
    let gpu = adapter.map(|_| fit(BackendChoice::Gpu, adapter)).transpose()?;
    let agrees = |gpu: &crate::Report| {
        gpu.converged && (gpu.objective / cpu.objective - 1.0).abs() <= Settings::default().tolerance
    };
    Ok(Measurement {
        gpu_seconds: gpu.as_ref().map(|gpu| gpu.solve_seconds),
        agree: cpu.converged && gpu.iter().all(agrees),
        ..Measurement::new("whole fit", data, cpu_seconds)
    })
}
