//! A X and Aᵀ R for a block of vectors, without atomics. The numbers of a row or of a column lie side by side.

use std::ops::Range;

use super::shard::{Lists, Shard, Table, account};
use crate::backend::gpu::context::Gpu;
use crate::backend::gpu::device::{Buffer, words};
use crate::backend::gpu::kernels::{GROUP, Kernel};

/// The most rounds of one loop. Some drivers silently stop an invocation after 65,535 in all.
pub(super) const MOST_ROUNDS: usize = 16_384;
/// The most quads of outputs that a team of invocations takes of a sparse line.
const BREADTH: usize = 16;

/// Some rows in ascending order, and the buffer that lists them.
#[derive(Clone, Copy)]
pub struct Batch<'a> {
    pub rows: &'a [u32],
    pub listing: &'a Buffer,
}

/// What to multiply by.
#[derive(Clone, Copy)]
pub struct Operand<'a> {
    pub numbers: &'a Buffer,
    /// The numbers for each row or column, here and in the result.
    pub stride: usize,
    /// Whether the matrix's entries are squared first.
    pub squares: bool,
    /// The rows to take, if not all. A row's place is then its place in the batch.
    pub batch: Option<Batch<'a>>,
}

impl<'a> Operand<'a> {
    pub fn new(numbers: &'a Buffer, stride: usize) -> Self {
        Self { numbers, stride, squares: false, batch: None }
    }

    pub(super) fn listing(&self, gpu: &'a Gpu) -> &'a Buffer {
        self.batch.map_or(&gpu.nothing, |batch| batch.listing)
    }
}

/// One dispatch of `product_dense.wgsl`, with the sum of its slabs.
pub struct DenseProduct<'a> {
    pub matrix: &'a Buffer,
    pub pitch: usize,
    pub first_row: usize,
    /// The places of the rows to take.
    pub places: Range<usize>,
    pub operand: Operand<'a>,
}

impl Table {
    /// The shards that have some of these rows, each with those rows' places.
    pub(super) fn parts<'a>(&'a self, batch: Option<Batch<'a>>) -> impl Iterator<Item = (&'a Shard, Range<usize>)> {
        let below =
            move |end: usize| batch.map_or(end, |batch| batch.rows.partition_point(|&row| (row as usize) < end));
        let part = move |shard: &'a Shard| (shard, below(shard.rows.start)..below(shard.rows.end));
        self.shards.iter().map(part).filter(|(_, places)| !places.is_empty())
    }

    fn dense<'a>(
        &'a self,
        gpu: &'a Gpu,
        (shard, places): (&'a Shard, Range<usize>),
        operand: Operand<'a>,
    ) -> DenseProduct<'a> {
        DenseProduct {
            matrix: self.fetch(gpu, shard),
            pitch: self.pitch(),
            first_row: shard.rows.start,
            places,
            operand,
        }
    }

    /// out = A X.
    pub fn multiply(&self, gpu: &Gpu, x: Operand, out: &Buffer) {
        for (shard, places) in self.parts(x.batch) {
            if self.is_dense {
                self.dense(gpu, (shard, places), x).plain(gpu, out);
            } else {
                let (lists, first_row) = (shard.lists(), shard.rows.start);
                let product = SparseProduct {
                    lists,
                    longest: self.longest,
                    places,
                    first_row,
                    first_operand: 0,
                    accumulates: false,
                };
                product.run(gpu, self.fetch(gpu, shard), x, out);
            }
        }
    }

    /// Whether [`Self::gather`] can take these rows.
    pub fn gathers(&self, batch: Option<Batch>) -> bool {
        self.is_dense || (batch.is_none() && self.transposed.get().is_some())
    }

    /// out = Aᵀ R.
    pub fn gather(&self, gpu: &Gpu, r: Operand, out: &Buffer) {
        for (number, (shard, places)) in self.parts(r.batch).enumerate() {
            let Some(copies) = self.transposed.get() else {
                self.dense(gpu, (shard, places), r).transposed(gpu, 0..self.width, false, (out, number > 0));
                continue;
            };
            let (lists, longest, first_operand) = (self.transposed_lists(shard), shard.rows.len(), shard.rows.start);
            let product = SparseProduct {
                lists,
                longest,
                places: 0..self.width,
                first_row: 0,
                first_operand,
                accumulates: number > 0,
            };
            product.run(gpu, &copies[number], r, out);
        }
    }
}

/// The dispatches of `product_sparse.wgsl` for one shard.
struct SparseProduct {
    lists: Lists,
    /// A bound on the entries in a line.
    longest: usize,
    places: Range<usize>,
    first_row: usize,
    first_operand: usize,
    accumulates: bool,
}

impl SparseProduct {
    fn run(&self, gpu: &Gpu, shard: &Buffer, operand: Operand, out: &Buffer) {
        let (&Self { lists, longest, .. }, Operand { stride, squares, batch, .. }) = (self, operand);
        let (quads, mean) = (stride.div_ceil(4), lists.entries / lists.lines.max(1));
        let breadth = quads.div_ceil(quads.div_ceil(BREADTH));
        // A few quads for each lane of a typical line. A batch has no chunks, so its longest row counts too.
        let lanes = (mean / 32).max(if batch.is_some() { longest.div_ceil(4 * MOST_ROUNDS) } else { 1 });
        let lanes = lanes.clamp(1, 32).next_power_of_two().min(GROUP / breadth);
        let chunk = (64 * lanes)
            .max(4 * stride)
            .max(2 * longest.isqrt())
            .max(longest.div_ceil(MOST_ROUNDS))
            .next_multiple_of(4);
        let chunk = if batch.is_some() || longest < 2 * chunk { 0 } else { chunk };
        let chunks = lists.entries.checked_div(chunk).unwrap_or(0);
        let chunk_sums = gpu.scratch(4 * quads * chunks);
        for (items, sums_chunks) in [(chunks, true), (self.places.len(), false)] {
            #[rustfmt::skip]
            let uniform = lists.uniform(&words![
                items, self.places.start, batch.is_some(), self.first_row, self.first_operand, chunk, stride / 4,
                lanes, breadth, squares, self.accumulates,
            ]);
            let groups = (items * quads.div_ceil(breadth)).div_ceil(GROUP / (lanes * breadth));
            let buffers = [shard, operand.listing(gpu), operand.numbers, &chunk_sums, out];
            let kernel = Kernel::ProductSparse.switched(&[stride > 1, sums_chunks, lanes > 1]);
            gpu.device.dispatch(kernel, groups, &uniform, &buffers);
        }
        let entries = if batch.is_some() { mean * self.places.len() } else { lists.entries };
        account(gpu, (2 + stride) * entries + (1 + stride) * self.places.len(), 2 * stride * entries);
    }
}

impl DenseProduct<'_> {
    /// Writes A X at the rows' places.
    fn plain(&self, gpu: &Gpu, out: &Buffer) {
        let (stride, rows) = (self.operand.stride, self.places.len());
        let slabs = (self.pitch / (64 * stride)).clamp(1, MOST_ROUNDS);
        self.run(gpu, 0..rows, None, slabs, (out, self.places.start * stride, false));
    }

    /// Writes or adds these `lines` of Aᵀ R, which must begin at a whole quad. If it `is_lower`, the tiles above the diagonal are 0.
    pub fn transposed(&self, gpu: &Gpu, lines: Range<usize>, is_lower: bool, (out, accumulates): (&Buffer, bool)) {
        // With fewer rows, writing a slab would cost a good part of reading them.
        let slab_rows = (16 * self.operand.stride)
            .clamp(128, MOST_ROUNDS)
            .min(self.places.len().isqrt().max(16) * self.operand.stride.max(4));
        let slab_rows = slab_rows.max(self.places.len().div_ceil(MOST_ROUNDS));
        self.run(gpu, lines, Some((slab_rows, is_lower)), self.places.len().div_ceil(slab_rows), (out, 0, accumulates));
    }

    fn run(
        &self,
        gpu: &Gpu,
        lines: Range<usize>,
        transposed: Option<(usize, bool)>,
        slabs: usize,
        (out, first, accumulates): (&Buffer, usize, bool),
    ) {
        let (Operand { numbers, stride, squares, batch }, rows) = (self.operand, self.places.len());
        let (tiles, (slab_rows, is_lower)) = (lines.len().div_ceil(4), transposed.unwrap_or_default());
        let (length, pitch) = (lines.len() * stride, 4 * tiles * stride);
        let partials = gpu.scratch(slabs * pitch);
        #[rustfmt::skip]
        let uniform = words![
            rows, self.pitch / 4, self.places.start, self.first_row, tiles,
            lines.start / 4, stride / 4, slabs, slab_rows, squares, is_lower,
        ];
        let buffers = [self.matrix, self.operand.listing(gpu), numbers, &partials];
        let kernel = Kernel::ProductDense.switched(&[stride > 1, transposed.is_some(), batch.is_some()]);
        gpu.device.invoke(kernel, tiles * slabs * stride.div_ceil(4), &uniform, &buffers);
        // A few results of many slabs get a workgroup each.
        let is_shared = slabs > 4 * GROUP && length < slabs;
        let (kernel, invocations) =
            (Kernel::AddSlabs.switched(&[is_shared]), if is_shared { length * GROUP } else { length });
        gpu.device.invoke(kernel, invocations, &words![length, first, slabs, pitch, accumulates], &[&partials, out]);
        let inner = if transposed.is_some() { rows } else { self.pitch };
        account(
            gpu,
            rows * self.pitch + inner * stride + (2 * slabs + 1) * pitch,
            if is_lower { 1 } else { 2 } * inner * pitch,
        );
    }
}
