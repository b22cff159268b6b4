//! An open GPU with its budget and its scratch buffers, and the vectors on it.

use std::cell::Cell;
use std::ops::Range;

use super::adapter::{self, Adapter};
use super::device::{Buffer, Device, GpuUsage, words};
use super::kernels::{GROUP, Kernel};
use super::layout::{MOST_GROUPS, TOTALS, pair_outputs};
use crate::backend::subproblems::MAX_MEMORY;
use crate::backend::vectors::Vectors;
use crate::{Error, Remedy, Result};

/// The largest shard. Smaller ones keep each dispatch short; larger ones need fewer dispatches.
const SHARD_BYTES: u64 = 64 << 20;

/// How to open a GPU.
#[derive(Clone, Copy, Default)]
pub struct GpuRequest<'a> {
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

/// An open GPU.
pub struct Gpu {
    pub adapter: Adapter,
    pub device: Device,
    /// The correction pairs to leave room for.
    pub(super) memory: usize,
    /// The most bytes to hold on the device. It shrinks when the device refuses a buffer.
    pub(super) budget: Cell<u64>,
    pub(in crate::backend) shard_words: usize,
    /// Each workgroup's sums, and what `fold` makes of them.
    pub(super) partials: Buffer,
    pub(super) totals: Buffer,
    /// Stands in for a buffer that a kernel binds but will not read.
    pub(super) nothing: Buffer,
}

impl Gpu {
    pub fn open(request: GpuRequest) -> Result<Self> {
        let (adapter, raw) = adapter::choose(request.adapter)?;
        let (device, budget) =
            (Device::open(&raw, request.longest_vector, request.profile)?, request.budget.unwrap_or(u64::MAX));
        Ok(Self {
            adapter,
            memory: request.memory.unwrap_or(MAX_MEMORY),
            budget: Cell::new(budget),
            shard_words: (shard_bytes()?.min(budget / 16) as usize / 4).min(device.binding_words()),
            partials: device.buffer(TOTALS * MOST_GROUPS),
            totals: device.buffer(pair_outputs(MAX_MEMORY)),
            nothing: device.buffer(0),
            device,
        })
    }

    pub fn usage(&self) -> GpuUsage {
        *self.device.usage.borrow()
    }

    /// Adds up the partial sums of `groups` workgroups into these places of `totals`.
    pub fn fold(&self, partials: &Buffer, groups: usize, outputs: Range<usize>, maximum: Option<usize>) {
        let uniform = words![groups, outputs.start, maximum.unwrap_or(outputs.len())];
        self.device.dispatch(Kernel::Fold, outputs.len(), &uniform, &[partials, &self.totals]);
    }

    /// To be called when the device refuses a buffer beyond `held` bytes. Lowers the budget below that.
    pub fn out_of_room(&self, held: u64) -> Error {
        self.budget.set(held / 8 * 7);
        Error::Device(format!("the GPU is out of memory. {}", Remedy::LowerGpuMemory.sentence()))
    }

    /// Fails unless a buffer of this many words can be bound.
    pub fn require_binding(&self, words: usize, what: &str) -> Result<()> {
        if words <= self.device.binding_words() {
            return Ok(());
        }
        Err(Error::Device(format!(
            "there are too many {what} for this GPU: they need one buffer of {} MiB, and it binds {} MiB at most. {}",
            words >> 18,
            self.device.binding_words() >> 18,
            Remedy::UseCpu.sentence()
        )))
    }
}

/// `PROXQN_SHARD_BYTES` lowers the size of a shard, so that small tests have many.
fn shard_bytes() -> Result<u64> {
    let Some(text) = std::env::var_os("PROXQN_SHARD_BYTES") else { return Ok(SHARD_BYTES) };
    let bytes = text.to_str().and_then(|text| text.parse().ok()).filter(|bytes| (1024..=SHARD_BYTES).contains(bytes));
    bytes.ok_or_else(|| Error::Setting(format!("PROXQN_SHARD_BYTES must be from 1024 to {SHARD_BYTES}, or not set")))
}

impl Vectors for Gpu {
    type Vector = Buffer;

    const EPSILON: f64 = f32::EPSILON as f64;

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
}
