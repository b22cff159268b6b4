//! The back end that runs the kernels in `shaders/` through wgpu, in f32.

mod adapter;
mod data;
mod device;
mod kernels;
mod pairs;
mod shards;

use std::cell::{Cell, RefCell};
use std::ops::Range;

use faer::Mat;

pub use adapter::{Adapter, adapters, has_hardware};
#[cfg(feature = "cli")]
pub use adapter::{HOW_TO_GET_ONE, choose as choose_adapter};
pub use device::GpuUsage;
use device::{Buffer, Device, words};
use kernels::{GROUP, Kernel};
use shards::Shards;

use super::{Backend, Extent, FullPass, Local, MAX_MEMORY, Moments, Optimality, ProxSums, Split, Subproblem, Table};
use crate::data::Selection;
use crate::problem::{Problem, ShiftedPenalty};
use crate::{Error, Result};

/// The most workgroups of a kernel that adds things up: enough to fill a large GPU.
const MOST_GROUPS: usize = 2048;
/// The largest shard. Smaller ones keep each dispatch short; larger ones need fewer dispatches.
const SHARD_BYTES: u64 = 64 << 20;

/// The size of `ShiftedPenalty` in `hinge.wgsl`.
pub const PENALTY_WORDS: usize = 6;

/// How to open a GPU.
#[derive(Clone, Copy, Default)]
pub struct Request<'a> {
    /// Part of the adapter's description.
    pub adapter: Option<&'a str>,
    /// The correction pairs to leave room for, if fewer than the most.
    pub memory: Option<usize>,
    /// The most bytes to hold on the device.
    pub budget: Option<u64>,
    /// A bound on the bytes in a buffer that cannot be sharded.
    pub longest_vector: u64,
    /// Whether to time each kernel, which makes every submission wait.
    pub profile: bool,
}

pub struct Gpu {
    pub adapter: Adapter,
    pub device: Device,
    memory: usize,
    /// The most bytes to hold on the device. It shrinks when the device refuses a buffer.
    budget: Cell<u64>,
    /// Bytes that the loaded stage may still ask for: a batch, and the sums of a Hessian.
    latecomers: Cell<u64>,
    pub(super) shard_words: usize,
    /// Each workgroup's sums, and what `fold` makes of them.
    partials: Buffer,
    totals: Buffer,
    /// Stands in for a buffer that a kernel binds but will not read.
    nothing: Buffer,
    /// All columns, once they have been scanned.
    whole: RefCell<Option<(Selection, Shards)>>,
}

impl Gpu {
    pub fn open(request: Request) -> Result<Self> {
        let (adapter, raw) = adapter::choose(request.adapter)?;
        let (device, budget) = (Device::open(&raw, &request)?, request.budget.unwrap_or(u64::MAX));
        Ok(Self {
            adapter,
            memory: request.memory.unwrap_or(MAX_MEMORY),
            budget: Cell::new(budget),
            latecomers: Cell::new(0),
            shard_words: (shard_bytes()?.min(budget / 16) as usize / 4).min(device.binding_words()),
            partials: device.buffer(data::TOTALS * MOST_GROUPS),
            totals: device.buffer(pairs::outputs(2 * MAX_MEMORY)),
            nothing: device.buffer(0),
            whole: RefCell::new(None),
            device,
        })
    }

    pub fn usage(&self) -> GpuUsage {
        *self.device.usage.borrow()
    }

    /// Adds up the partial sums of `groups` workgroups into these places of `totals`.
    fn fold(&self, partials: &Buffer, groups: usize, outputs: Range<usize>, maximum: Option<usize>) {
        let uniform = words![groups, outputs.start, maximum.unwrap_or(outputs.len())];
        self.device.dispatch(Kernel::Fold, outputs.len(), &uniform, &[partials, &self.totals]);
    }

    /// To be called when the device refuses a buffer beyond `held` bytes. Lowers the budget below that.
    fn out_of_room(&self, held: u64) -> Error {
        self.budget.set(held / 8 * 7);
        Error::Device("the GPU is out of memory. Set --gpu-memory lower, or use --backend cpu.".into())
    }

    /// Loads shards so that `reserve` bytes of the budget stay free. If the device has less room
    /// than the budget, it tries again with what there is.
    fn load_shards(&self, problem: &Problem, selection: &Selection, reserve: u64) -> Result<Shards> {
        loop {
            let (budget, least) = (self.budget.get(), reserve + 4 * self.shard_words as u64);
            // The working set is read far more often than the whole, so it has the first claim.
            let share = 8 * problem.matrix.entries().min(problem.matrix.rows() * selection.columns.len()) as u64;
            if self.device.live_bytes() + least + share > budget {
                self.whole.take();
            }
            let needed = self.device.live_bytes() + least;
            if needed > budget {
                return Err(Error::Device(format!(
                    "the solver's vectors need {} MiB on the GPU, which has room for {} MiB. Raise --gpu-memory, \
                     lower --memory, or use --backend cpu.",
                    needed.div_ceil(1 << 20),
                    budget >> 20
                )));
            }
            self.device.free_dropped();
            let shards = Shards::load(self, problem, selection, budget - reserve).and_then(|shards| {
                let room = self.device.room(reserve, 4 * self.shard_words as u64);
                if room < reserve { Err(self.out_of_room(self.device.live_bytes() + room)) } else { Ok(shards) }
            });
            if shards.is_ok() || self.budget.get() >= budget {
                return shards;
            }
        }
    }
}

/// `PROXQN_SHARD_BYTES` lowers the size of a shard, so that small tests have many.
fn shard_bytes() -> Result<u64> {
    let Some(text) = std::env::var_os("PROXQN_SHARD_BYTES") else { return Ok(SHARD_BYTES) };
    let bytes = text.to_str().and_then(|text| text.parse().ok()).filter(|bytes| (1024..=SHARD_BYTES).contains(bytes));
    bytes.ok_or_else(|| Error::Setting(format!("PROXQN_SHARD_BYTES must be from 1024 to {SHARD_BYTES}, or not set")))
}

/// Bytes for the buffers of a scan: a value for each segment, and a sum for each column.
fn scan_bytes(problem: &Problem) -> u64 {
    (4 * (problem.matrix.rows() + problem.matrix.entries() / 128) + 8 * problem.matrix.columns() + 32) as u64
}

/// Workgroups for a kernel that strides over this many things and adds them up.
fn groups_for(length: usize) -> usize {
    length.div_ceil(4 * GROUP).clamp(1, MOST_GROUPS)
}

impl Backend for Gpu {
    type Vector = Buffer;
    type Data<'a> = data::Data;
    type Hinges = Buffer;
    type Pairs = pairs::Pairs;

    const EPSILON: f64 = f32::EPSILON as f64;
    const IS_HOST: bool = false;

    fn zeros(&self, length: usize) -> Buffer {
        self.device.buffer(length)
    }

    fn write(&self, out: &mut Buffer, values: &[f64]) {
        self.device.upload_rounded(out, values.iter().copied());
    }

    fn read<const N: usize>(&self, vectors: [&Buffer; N]) -> Result<[Vec<f64>; N]> {
        let mut values = self.device.download_floats(&vectors.map(|vector| (vector, vector.len)))?.into_iter();
        Ok(vectors.map(|vector| values.by_ref().take(vector.len).collect()))
    }

    fn combine_within(&self, places: Range<usize>, out: &mut Buffer, keep: f64, terms: &[(f64, &Buffer)]) {
        let [(a, x), (b, y)] = [0, 1].map(|term| terms.get(term).copied().unwrap_or((0.0, &self.nothing)));
        let places = places.start..places.end.min(out.len);
        let uniform = words![places.start, places.end, terms.len(), keep, a, b];
        self.device.dispatch(Kernel::Combine, places.len().div_ceil(GROUP), &uniform, &[x, y, out]);
    }

    fn scan(&self, problem: &Problem, r: &[f64]) -> Result<Vec<f64>> {
        let (selection, shards) = match self.whole.take() {
            Some(whole) => whole,
            None => {
                self.require_binding(2 * problem.matrix.columns(), "columns")?;
                let selection = problem.columns.all();
                let shards = self.load_shards(problem, &selection, scan_bytes(problem) + self.latecomers.get())?;
                (selection, shards)
            }
        };
        let (mut products, total) = (data::scan(self, &shards, r)?, r.iter().sum::<f64>());
        for ((product, factor), offset) in products.iter_mut().zip(&selection.factors).zip(&selection.offsets) {
            *product = *product / factor + offset * total;
        }
        self.whole.replace(Some((selection, shards)));
        Ok(products)
    }

    fn load<'a>(
        &self,
        problem: &Problem<'a>,
        selection: &Selection,
        _precise: bool,
    ) -> Result<(Self::Data<'a>, Extent)> {
        let (matrix, length) = (problem.matrix, selection.columns.len() + usize::from(problem.has_intercept));
        let outputs = problem.outputs();
        self.require_binding(PENALTY_WORDS * outputs * length, "columns")?;
        self.require_binding((outputs + 2) * matrix.rows() + 1, "rows")?;
        // The words that will join the shards: the stage's vectors and ours, the pairs with their
        // partial sums, a Hessian, and a window and sums for a scan.
        let is_whole = selection.columns.len() == matrix.columns();
        let by_column = (32 + pairs::SOLVER_ARRAYS + 2 * self.memory) * outputs * length
            + pairs::outputs(2 * self.memory) * (groups_for(outputs * length) + outputs * length / 512 + 1);
        let by_row = (5 + 6 * outputs) * (matrix.rows() + matrix.entries() / 128);
        let hessian = if length <= super::MAX_DENSE { 2 * length * (length + 1) } else { 0 };
        let scan = if is_whole { 0 } else { scan_bytes(problem) + 4 * self.shard_words as u64 };
        let reserve = 4 * (by_column + by_row + hessian) as u64 + scan;
        if is_whole {
            self.whole.take();
        }
        self.latecomers.set(4 * (hessian + 3 * matrix.rows()) as u64);
        let shards = self.load_shards(problem, selection, reserve)?;
        let extent = shards.extent;
        Ok((data::Data::new(self, problem, shards, length), extent))
    }

    fn set_local(&self, data: &mut Self::Data<'_>, local: &Local) {
        data.set_local(self, local);
    }

    fn hinges(&self, hinges: Vec<ShiftedPenalty>) -> Buffer {
        /// As in `hinge.wgsl`: WGSL has no infinity.
        const UNBOUNDED: f64 = 1e38;
        let buffer = self.device.buffer(PENALTY_WORDS * hinges.len());
        let fields = |ShiftedPenalty { kink, left, right, ridge, low, high }| {
            [kink, left, right, ridge, low.max(-UNBOUNDED), high.min(UNBOUNDED)]
        };
        self.device.upload_rounded(&buffer, hinges.into_iter().flat_map(fields));
        buffer
    }

    fn evaluate(
        &self,
        data: Option<&mut Self::Data<'_>>,
        at: &mut FullPass<Buffer>,
        hinges: &Buffer,
        diagonal: &Buffer,
    ) -> Result<Optimality> {
        data::evaluate(self, data.as_deref(), at, hinges, diagonal)
    }

    fn gradient_change(
        &self,
        data: &mut Self::Data<'_>,
        rows: &[u32],
        margins: &Buffer,
        step: &Buffer,
        out: &mut Buffer,
    ) {
        data.gradient_change(self, rows, margins, step, out);
    }

    fn tabled_gradient(
        &self,
        data: &mut Self::Data<'_>,
        rows: &[u32],
        point: &Buffer,
        table: &mut Table<Buffer>,
        out: &mut Buffer,
    ) {
        data.tabled_gradient(self, rows, point, table, out);
    }

    fn hessian_product(
        &self,
        data: &mut Self::Data<'_>,
        rows: &[u32],
        point: &Buffer,
        direction: &Buffer,
        out: &mut Buffer,
    ) {
        data.hessian_product(self, rows, point, direction, out);
    }

    fn hessian_diagonal(
        &self,
        data: &mut Self::Data<'_>,
        margins: &Buffer,
        floor: f64,
        means: &mut Buffer,
        diagonal: &mut Buffer,
    ) {
        data.hessian_diagonal(self, margins, floor, means, diagonal);
    }

    fn hessian(
        &self,
        data: &mut Self::Data<'_>,
        margins: &Buffer,
        outputs: (usize, usize),
        barrier: f64,
        _sample: usize,
    ) -> Result<Moments> {
        data.hessian(self, margins, outputs, barrier)
    }

    fn pairs(&self, length: usize, memory: usize) -> Self::Pairs {
        self.device.size_tiles(memory);
        pairs::Pairs::new(self, length, memory)
    }

    fn store_pair(&self, pairs: &mut Self::Pairs, slot: usize, s: &Buffer, y: &Buffer) {
        pairs.store(self, slot, s, y);
    }

    fn gram(&self, pairs: &mut Self::Pairs, count: usize, diagonal: &Buffer) -> Result<Mat<f64>> {
        pairs.gram(self, count, diagonal)
    }

    fn prox(
        &self,
        pairs: &mut Self::Pairs,
        subproblem: &Subproblem<Self>,
        sigma: f64,
        split: Split,
        coefficients: &[f64],
        out: &mut Buffer,
    ) -> Result<ProxSums> {
        pairs.prox(self, subproblem, sigma, split, coefficients, out)
    }

    fn dual_direction(&self, pairs: &mut Self::Pairs, diagonal: &Buffer, sigma: f64, alpha: f64, change: &[f64]) {
        pairs.dual_direction(self, diagonal, sigma, alpha, change);
    }

    fn dual_derivatives(
        &self,
        pairs: &Self::Pairs,
        subproblem: &Subproblem<Self>,
        alpha: f64,
        length: f64,
    ) -> Result<[f64; 2]> {
        pairs.dual_derivatives(self, subproblem, alpha, length)
    }
}
