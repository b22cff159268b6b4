//! One suite that holds every kernel of every back end to a naive f64 reference.

mod groups;
mod pairs;
mod rows;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::cpu::Cpu;
use super::gpu::{Gpu, GpuRequest, GpuRows, Resident, adapters};
use super::{Rows, Subproblems, Vectors};
use crate::Loss;
use crate::problem::family::tests::{Formula, LOSSES};
use crate::problem::family::{Family, Several};
use crate::problem::{LocalRows, ShiftedPenalty};

/// A back end that can take a matrix in this process.
pub trait Tested: Subproblems {
    fn rows<'a>(rows: LocalRows<'a>, resident: &'a Resident) -> Box<dyn Rows<'a, Self> + 'a>;
}

impl Tested for Cpu {
    fn rows<'a>(rows: LocalRows<'a>, _: &'a Resident) -> Box<dyn Rows<'a, Self> + 'a> {
        Box::new(rows)
    }
}

impl Tested for Gpu {
    fn rows<'a>(rows: LocalRows<'a>, resident: &'a Resident) -> Box<dyn Rows<'a, Self> + 'a> {
        Box::new(GpuRows::new(rows, Some(resident)))
    }
}

pub struct Random(Xoshiro256PlusPlus);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    /// Uniform, and exact in f32 so that both back ends get the same inputs.
    pub fn between(&mut self, low: f32, high: f32) -> f64 {
        self.0.random_range(low..high).into()
    }

    pub fn chance(&mut self, probability: f64) -> bool {
        self.0.random_bool(probability)
    }

    pub fn vector(&mut self, length: usize, low: f32, high: f32) -> Vec<f64> {
        (0..length).map(|_| self.between(low, high)).collect()
    }

    /// Shifted penalties of every kind: with the anchor on the kink or off it, with no L1 term or no ridge, and
    /// with bounds. Those may be on the kink, and else are at least 1 from the anchor.
    pub fn penalties(&mut self, length: usize) -> Vec<ShiftedPenalty> {
        let penalty = |_| {
            let kink = if self.chance(0.5) { 0.0 } else { self.between(-1.0, 1.0) };
            let left = self.between(-1.0, 0.5);
            let right = if self.chance(0.1) { left } else { self.between(left as f32 + 0.1, 1.0) };
            let ridge = if self.chance(0.2) { 0.0 } else { self.between(0.01, 0.1) };
            let [below, above] =
                [(); 2].map(|()| if self.chance(0.3) { self.between(1.0, 1.3) } else { f64::INFINITY });
            let low = if kink <= 0.0 && self.chance(0.1) { kink } else { -below };
            ShiftedPenalty { kink, left, right, ridge, low, high: above }
        };
        (0..length).map(penalty).collect()
    }
}

pub fn download<B: Vectors>(backend: &B, vector: &B::Vector) -> Vec<f64> {
    let [values] = backend.read([vector]).unwrap();
    values
}

/// The GPU. A test that calls this is marked as ignored, since it fails without an adapter.
pub fn gpu(request: GpuRequest) -> Gpu {
    Gpu::open(request).unwrap()
}

/// Holds `found` to `expected`, in units of the largest expected number or of `scale` if larger.
#[track_caller]
fn assert_close<B: Tested>(what: &str, found: &[f64], expected: &[f64], scale: f64) {
    let tolerance = if B::EPSILON > f64::EPSILON { 3e-5 } else { 1e-10 };
    let size = expected.iter().fold(scale, |most, value| most.max(value.abs()));
    assert_eq!(found.len(), expected.len(), "{what}");
    for (place, (found, expected)) in found.iter().zip(expected).enumerate() {
        assert!((found - expected).abs() <= tolerance * size, "{what}, at {place}: {found} is not {expected}");
    }
}

/// Empty, one, and each side of a SIMD register, a workgroup, a tile, a block and a segment.
fn conforms<B: Tested>(backend: &B) {
    use rows::Storage::{Dense, Ones, Sparse};
    let shapes = [(1, 1), (2, 0), (3, 15), (5, 16), (63, 17), (64, 63), (65, 64), (255, 65), (257, 129), (9, 2500)];
    for (rows, columns) in shapes {
        for storage in [Dense, Sparse(0.3), Ones(0.3)] {
            rows::check(backend, rows, columns, storage);
        }
    }
    // With two targets a row's label is its number, under which the family keeps these counts.
    const COUNTS: [f64; 6] = [0.0, 2.0, 1.0, 0.0, 7.5, 3.0];
    let several = Several::of(Loss::Poisson.family(0, 0.0), 2, &COUNTS);
    let of_targets: Formula = |row, z| {
        let each = [0, 1].map(|target| LOSSES[3].1(COUNTS[2 * row as usize + target], &z[target..=target]));
        (each[0].0 + each[1].0, vec![each[0].1[0], each[1].1[0]])
    };
    for loss in LOSSES.into_iter().skip(1).chain([(&*several as &dyn Family, of_targets, [0.0, 1.0, 2.0])]) {
        for (rows, columns, storage) in [(3, 0, Dense), (65, 17, Dense), (300, 40, Sparse(0.3)), (9, 2500, Ones(0.3))] {
            rows::check_loss(backend, rows, columns, storage, loss);
        }
    }
    // Enough work for several threads, and too many columns for 16-bit indices.
    rows::check(backend, 3001, 40, Dense);
    rows::check(backend, 20_000, 30, Sparse(0.3));
    rows::check(backend, 12, 100_000, Sparse(0.2));
    for length in [1, 2, 15, 17, 63, 64, 65, 127, 128, 129, 1000, 30_000] {
        for count in [0, 1, 3, 10] {
            pairs::check(backend, length, count);
        }
    }
    for (length, largest, count) in [(1, 1, 0), (17, 1, 1), (65, 3, 3), (300, 70, 3), (1000, 9, 10), (3000, 2000, 1)] {
        groups::check(backend, length, largest, count);
    }
}

const REQUEST: GpuRequest =
    GpuRequest { adapter: None, memory: Some(10), budget: None, longest_vector: 0, profile: false };

#[test]
fn the_cpu_conforms() {
    for threads in [1, 3] {
        rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| conforms(&Cpu));
    }
    pairs::check(&Cpu, 300, super::MAX_MEMORY);
}

#[test]
#[ignore = "needs a GPU adapter"]
fn the_gpu_conforms_on_every_adapter() {
    conforms(&gpu(REQUEST));
    for adapter in adapters().iter().skip(1) {
        conforms(&gpu(GpuRequest { adapter: Some(&adapter.to_string()), ..REQUEST }));
    }
}

#[test]
#[ignore = "needs a GPU adapter"]
fn the_gpu_conforms_in_tiny_shards() {
    let mut gpu = gpu(REQUEST);
    gpu.most_shard_words = 3000;
    conforms(&gpu);
}

#[test]
#[ignore = "needs a GPU adapter"]
fn the_gpu_conforms_when_shards_stream() {
    let budget = 8 << 20;
    let gpu = gpu(GpuRequest { budget: Some(budget), ..REQUEST });
    rows::check(&gpu, 9000, 300, rows::Storage::Dense);
    rows::check(&gpu, 1500, 3000, rows::Storage::Sparse(0.3));
    assert!(gpu.usage().peak_bytes <= budget, "{:?}", gpu.usage());
}

#[test]
#[ignore = "needs a GPU adapter"]
fn the_gpu_streams_what_the_device_will_not_allocate() {
    // A budget that is far too generous keeps the transfers small.
    let request = GpuRequest { budget: Some(31 << 20), ..REQUEST };
    let mut gpu = gpu(request);
    gpu.most_shard_words = 1 << 16;
    gpu.device.capacity.set(8 << 20);
    rows::check(&gpu, 1500, 3000, rows::Storage::Sparse(0.3));
    assert!(gpu.usage().peak_bytes <= 8 << 20, "{:?}", gpu.usage());
    // These shards would fit, but not with the vectors.
    gpu = self::gpu(request);
    gpu.most_shard_words = 1 << 16;
    gpu.device.capacity.set(16 << 20);
    rows::check(&gpu, 100, 30_000, rows::Storage::Sparse(0.5));
    assert!(gpu.usage().peak_bytes <= 16 << 20, "{:?}", gpu.usage());
}

/// Some drivers stop an invocation's loops after 65,535 rounds, without a word.
#[test]
#[ignore = "needs a GPU adapter"]
fn the_gpu_conforms_on_very_long_rows_and_columns() {
    let gpu = gpu(GpuRequest { memory: None, ..REQUEST });
    rows::check(&gpu, 16, 600_000, rows::Storage::Sparse(0.99));
    rows::check(&gpu, 3_000_000, 3, rows::Storage::Dense);
    // Its Hessian takes several dispatches.
    rows::check(&gpu, 5000, 200, rows::Storage::Sparse(0.9));
    pairs::check(&gpu, 20_000, super::MAX_MEMORY);
}

#[test]
#[ignore = "needs a GPU adapter"]
fn the_gpu_streams_when_its_very_first_shard_is_refused() {
    let gpu = gpu(REQUEST);
    gpu.device.capacity.set(24 << 20);
    rows::check(&gpu, 1500, 4000, rows::Storage::Sparse(0.6));
    assert!(gpu.usage().peak_bytes <= 24 << 20, "{:?}", gpu.usage());
}

#[test]
#[ignore = "needs a GPU adapter"]
fn the_gpu_keeps_its_allocators_blocks_within_the_budget() {
    let gpu = gpu(GpuRequest { budget: Some(40 << 20), ..REQUEST });
    rows::check(&gpu, 2200, 4000, rows::Storage::Sparse(0.7));
    let (usage, report) = (gpu.usage(), gpu.device.raw.generate_allocator_report());
    assert!(usage.peak_bytes <= 40 << 20 && usage.bytes_up > 80 << 20, "{usage:?}");
    assert!(report.is_none_or(|report| report.total_reserved_bytes <= usage.peak_bytes));
}

#[test]
#[ignore = "needs a GPU adapter"]
fn the_gpu_notices_a_submission_that_its_driver_dropped() {
    for later in [1, 2, 3] {
        let gpu = gpu(REQUEST);
        let mut vector = gpu.vector(&[1.0, 2.0]);
        gpu.device.dropped.set(Some(gpu.device.submissions() + later));
        for _ in 0..2 {
            gpu.combine(&mut vector, 2.0, &[]);
            gpu.device.submit();
        }
        assert!(gpu.read([&vector]).unwrap_err().to_string().contains("dropped some of its work"));
    }
}
