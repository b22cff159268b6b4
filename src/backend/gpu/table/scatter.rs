//! Aᵀ R by atomics, for sparse rows that have no copy by columns to gather from.

use std::ops::Range;

use super::products::{MOST_ROUNDS, Operand};
use super::shard::{Lists, Table, account};
use crate::backend::gpu::context::Gpu;
use crate::backend::gpu::device::{Buffer, words};
use crate::backend::gpu::kernels::{Kernel, Variant};

/// The modes of `scatter.wgsl`.
#[derive(Clone, Copy)]
enum Stage {
    Measure,
    Add,
    Collect,
}

impl Stage {
    fn kernel(self) -> Variant {
        Variant::from(Kernel::Scatter).in_mode(self as usize)
    }
}

pub struct Scatter {
    /// Each column's largest entry in the rows with weight.
    largest: Buffer,
    /// All 0 between sweeps.
    sums: Buffer,
}

impl Scatter {
    /// For up to `stride` numbers a column. No weights at all stand for ones.
    pub fn new(gpu: &Gpu, table: &Table, weights: &[f64], stride: usize) -> Self {
        let this = Self { largest: gpu.device.buffer(table.width), sums: gpu.device.buffer(2 * table.width * stride) };
        let counted = gpu.device.buffer(weights.len());
        gpu.device.upload_each(&counted, 0, weights, |weight| f32::from(weight > 0.0));
        this.sweep(gpu, table, Stage::Measure, Operand::new(&counted, usize::from(!weights.is_empty())), &gpu.nothing);
        this
    }

    /// out = Aᵀ R. `totals` has Σ |r| where `totals.wgsl` says.
    pub fn run(&self, gpu: &Gpu, table: &Table, r: Operand, totals: &Buffer, out: &Buffer) {
        self.sweep(gpu, table, Stage::Add, r, totals);
        let count = table.width * r.stride;
        let uniform = Self::uniform(table, Lists { lines: 0, entries: 0 }, (0..count, 0, 1), r);
        let buffers = [&gpu.nothing, &gpu.nothing, totals, &gpu.nothing, &self.largest, &self.sums, out];
        gpu.device.invoke(Stage::Collect.kernel(), count, &uniform, &buffers);
        gpu.device.count(3 * count, 0);
    }

    fn sweep(&self, gpu: &Gpu, table: &Table, stage: Stage, r: Operand, totals: &Buffer) {
        /// The most invocations or atomics in a dispatch, so that it is short and their numbers fit 32 bits.
        const MOST_TERMS: usize = 1 << 26;
        for (shard, places) in table.parts(r.batch) {
            let (mean, stride) = (shard.entries / shard.rows.len(), r.stride.max(1));
            let lanes = (mean / 8).clamp(1, 32).max(table.longest.div_ceil(MOST_ROUNDS)).next_power_of_two();
            let buffers = [
                table.fetch(gpu, shard),
                r.listing(gpu),
                totals,
                r.numbers,
                &self.largest,
                &self.sums,
                &gpu.nowhere[0],
            ];
            let rows = (MOST_TERMS / (lanes.max(mean) * stride)).max(1);
            for own in places.clone().step_by(rows).map(|first| first..places.end.min(first + rows)) {
                let (invocations, part) = (own.len() * lanes * stride, (own, shard.rows.start, lanes));
                gpu.device.invoke(stage.kernel(), invocations, &Self::uniform(table, shard.lists(), part, r), &buffers);
            }
            let entries = mean * places.len();
            // An atomic moves a sector of 32 bytes.
            account(gpu, (3 + (2 * stride).max(8)) * entries, 4 * stride * entries);
        }
    }

    fn uniform(
        table: &Table,
        lists: Lists,
        (places, first_row, lanes): (Range<usize>, usize, usize),
        r: Operand,
    ) -> Vec<u32> {
        // A typical term then has some 26 bits, and seldom reaches the high word.
        let terms = r.batch.map_or(table.rows(), |batch| batch.rows.len()) * r.stride.max(1);
        let units = (terms.next_power_of_two() as f64 * f64::from(1 << 28)).min((1_u64 << 61) as f64);
        lists.uniform(&words![
            places.len(),
            places.start,
            r.batch.is_some(),
            first_row,
            r.stride,
            lanes,
            r.squares,
            units
        ])
    }
}
