//! An open GPU with its budget and its scratch buffers, and the vectors on it.

use std::cell::{Cell, Ref, RefCell};
use std::ops::Range;

use super::device::{BLOCK_BYTES, Buffer, GpuUsage, Lease, Opening, words};
use super::kernels::Kernel;
use super::layout::{MOST_GROUPS, OPTIMALITY, pair_outputs};
use crate::backend::subproblems::MAX_MEMORY;
use crate::backend::vectors::Vectors;
use crate::{Error, Remedy, Result};

/// The largest shard. Smaller ones keep each dispatch short; larger ones need fewer dispatches.
const SHARD_BYTES: u64 = 64 << 20;
/// The most and the least bytes that cross the bus at a time. Between those it goes by the budget.
const TRANSFER_BYTES: (u64, u64) = (2 << 20, 128 << 10);
/// A smaller budget is only a few of the allocator's blocks, so it counts the buffers alone.
const LEAST_IN_BLOCKS: u64 = 8 * BLOCK_BYTES;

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

/// A GPU, for as long as one job has it.
pub struct Gpu {
    /// The correction pairs to leave room for.
    pub(super) memory: usize,
    /// The most bytes to hold on the device. It shrinks when the device refuses a buffer.
    pub(super) budget: Cell<u64>,
    pub(in crate::backend) most_shard_words: usize,
    /// Each workgroup's sums, and what `fold` makes of them.
    pub(super) partials: Buffer,
    pub(super) totals: Buffer,
    scratch: RefCell<Buffer>,
    /// They stand in for a buffer that a kernel binds but will not read, and for those that it will not write.
    pub(super) nothing: Buffer,
    pub(super) nowhere: [Buffer; 2],
    /// It is dropped last, so that the buffers above are given back with it.
    pub device: Lease,
}

impl Gpu {
    /// Takes a device that an earlier job of this process has opened, if there is one.
    pub fn open(request: GpuRequest) -> Result<Self> {
        let (budget, most_shard_bytes) = (request.budget.unwrap_or(u64::MAX), shard_bytes()?);
        let device = Lease::new(Opening {
            adapter: request.adapter.map(String::from),
            binds_more: request.longest_vector > wgpu::Limits::downlevel_defaults().max_storage_buffer_binding_size,
            transfer_bytes: 1 << (budget / 64).clamp(TRANSFER_BYTES.1, TRANSFER_BYTES.0).ilog2(),
            profile: request.profile,
        })?;
        device.counts_blocks.set(request.budget.is_some_and(|budget| budget >= LEAST_IN_BLOCKS));
        Ok(Self {
            memory: request.memory.unwrap_or(MAX_MEMORY),
            budget: Cell::new(budget),
            most_shard_words: (most_shard_bytes as usize / 4).min(device.binding_words()),
            partials: device.buffer(OPTIMALITY * MOST_GROUPS),
            totals: device.buffer(pair_outputs(MAX_MEMORY) + OPTIMALITY),
            scratch: RefCell::new(device.buffer(0)),
            nothing: device.buffer(0),
            nowhere: [0; 2].map(|words| device.buffer(words)),
            device,
        })
    }

    pub fn usage(&self) -> GpuUsage {
        *self.device.usage.borrow()
    }

    /// The words in a shard.
    pub(super) fn shard_words(&self) -> usize {
        (self.budget.get() / 64).clamp(256, self.most_shard_words as u64) as usize
    }

    /// At least this many words, for use within one operation.
    pub(super) fn scratch(&self, words: usize) -> Ref<'_, Buffer> {
        if self.scratch.borrow().len < words {
            self.scratch.replace(self.device.buffer(words));
        }
        self.scratch.borrow()
    }

    /// Adds up the partial sums of `groups` workgroups into these places of `totals`.
    pub fn fold(
        &self,
        partials: &Buffer,
        groups: usize,
        (totals, outputs): (&Buffer, Range<usize>),
        maximum: Option<usize>,
    ) {
        let uniform = words![groups, outputs.start, maximum.unwrap_or(outputs.len())];
        self.device.dispatch(Kernel::Fold, outputs.len(), &uniform, &[partials, totals]);
        self.device.count(groups * outputs.len(), groups * outputs.len());
    }

    /// The bytes that this many buffers of one length take of the budget, with what they leave unused of their blocks.
    pub(super) fn bytes_of(&self, count: usize, words: usize) -> u64 {
        let bytes = 4 * words.max(4) as u64;
        count as u64
            * if self.device.counts_blocks.get() && bytes < BLOCK_BYTES {
                BLOCK_BYTES / (BLOCK_BYTES / bytes)
            } else {
                bytes
            }
    }

    /// Whether the budget has room for this many more bytes.
    pub(super) fn has_room(&self, bytes: u64) -> bool {
        self.device.held_bytes().saturating_add(bytes) <= self.budget.get()
    }

    /// A buffer that the device may refuse. That lowers the budget to what it would have granted.
    pub(super) fn try_buffer(&self, words: usize) -> Result<Buffer> {
        self.device.try_buffer(words).ok_or_else(|| self.out_of_room(4 * words as u64))
    }

    /// To be called when the device refuses this many more bytes.
    pub(super) fn out_of_room(&self, bytes: u64) -> Error {
        let granted = self.device.room(bytes, bytes.div_ceil(64).next_multiple_of(256));
        self.budget.set((self.device.held_bytes() + granted).min(self.budget.get()) / 16 * 15);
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
        self.device.upload_rounded(out, values);
    }

    fn read<const N: usize>(&self, vectors: [&Buffer; N]) -> Result<[Vec<f64>; N]> {
        self.device.download_floats(vectors.map(|vector| (vector, vector.len)))
    }

    fn combine_within(&self, places: Range<usize>, out: &mut Buffer, keep: f64, terms: &[(f64, &Buffer)]) {
        let [(a, x), (b, y)] = [0, 1].map(|term| terms.get(term).copied().unwrap_or((0.0, &self.nothing)));
        let places = places.start..places.end.min(out.len);
        let uniform = words![places.start, places.end, terms.len(), keep, a, b];
        self.device.invoke(Kernel::Combine, places.len(), &uniform, &[x, y, out]);
        self.device.count((terms.len() + 1 + usize::from(keep != 0.0)) * places.len(), 2 * terms.len() * places.len());
    }
}
