//! Blocks of the Hessian on the device, from all rows or from a sample.

use std::cell::OnceCell;
use std::ops::Range;

use super::context::Gpu;
use super::device::{Buffer, Word, words};
use super::kernels::Kernel;
use super::layout::groups_for;
use super::table::{DenseProduct, Operand, Table, account, prefix_sums, words_for_prefix_sums};
use crate::Result;
use crate::backend::rows::Moments;
use crate::backend::vectors::Vectors;
use crate::data::ColumnBlocks;

/// As in `thin.wgsl`. A larger sample would overflow their sum, and takes all rows instead.
const TICKS: usize = 4096;
const MOST_SAMPLED: usize = 1 << 19;
/// The entries of a row that one invocation looks through. Some drivers silently stop it after 65,535 rounds.
const WINDOW: usize = 60_000;
/// The products in one dispatch, dense and sparse, which keeps it clear of driver time-outs.
const MOST_PRODUCTS: (usize, usize) = (1 << 32, 1 << 25);

/// Writes Aᵀ R, given a buffer with Σ |r|.
pub type AddRows<'a> = &'a dyn Fn(Operand, &Buffer, &Buffer);

pub struct Hessians {
    /// For each column, 1 over its mean square.
    rarities: Vec<f32>,
    /// Σⱼ aᵢⱼ² · rarityⱼ for each row, once a Hessian has been sampled.
    leverages: OnceCell<Buffer>,
    draw: OnceCell<Draw>,
}

/// The rows of one measurement.
struct Draw {
    /// Each row's curvature over its chance, and 0 if it was not drawn.
    weights: Buffer,
    ticks: Buffer,
    /// The drawn rows, as `compact_dense.wgsl` takes them.
    listing: Buffer,
    /// The sums of `thin.wgsl`.
    totals: Buffer,
    /// Σ weightᵢ aᵢ, and for sparse rows Σ weightᵢ aᵢ².
    first: Buffer,
    squares: Buffer,
}

impl Hessians {
    pub fn new(rarities: Vec<f32>) -> Self {
        Self { rarities, leverages: OnceCell::new(), draw: OnceCell::new() }
    }

    /// The wanted lines under one output's `curvatures`, from about `sample` rows.
    pub fn measure(
        &self,
        gpu: &Gpu,
        table: &Table,
        curvatures: (Operand, usize),
        blocks: &ColumnBlocks,
        sample: usize,
        add_rows: AddRows,
    ) -> Result<Moments> {
        let (rows, buffer) = (table.rows(), |words| gpu.device.buffer(words));
        let draw = self.draw.get_or_init(|| {
            let [weights, ticks, listing, totals, first, squares] =
                [rows, words_for_prefix_sums(rows + 1), rows + 1, 4, table.width, table.width].map(buffer);
            Draw { weights, ticks, listing, totals, first, squares }
        });
        let sample = Some(sample).filter(|&sample| sample < rows.min(MOST_SAMPLED));
        let reads_all = usize::from(sample.is_some() && self.leverages.get().is_none()) as f64;
        let leverages = sample.map(|_| {
            self.leverages.get_or_init(|| {
                let (rarities, leverages) = (buffer(table.width), buffer(rows));
                gpu.device.upload(&rarities, 0, &self.rarities);
                table.multiply(gpu, Operand { squares: true, ..Operand::new(&rarities, 1) }, &leverages);
                leverages
            })
        });
        let listed = draw.choose(gpu, curvatures, sample.zip(leverages));
        let weights = Operand::new(&draw.weights, 1);
        add_rows(weights, &draw.totals, &draw.first);
        let (mut second, share) =
            (vec![0.0; blocks.lines.len() * blocks.size], listed.map_or(1.0, |count| count as f64 / rows as f64));
        if table.is_dense {
            draw.add_dense(gpu, table, blocks, listed, &mut second)?;
        } else {
            add_rows(Operand { squares: true, ..weights }, &draw.totals, &draw.squares);
            draw.add_sparse(gpu, table, blocks, share, &mut second)?;
        }
        let [mut first, totals] = gpu.device.download_floats([(&draw.first, table.width), (&draw.totals, 1)])?;
        second.iter_mut().chain(&mut first).for_each(|sum| *sum *= 1.0 / rows as f64);
        let entries_read = ((reads_all + share) * table.extent.entries as f64) as usize;
        Ok(Moments { second, epsilon: Gpu::EPSILON, first, total: totals[0] / rows as f64, entries_read })
    }
}

impl Draw {
    /// Sets the weights. Given a sample's size and the leverages, it returns a bound on the rows that it lists.
    fn choose(
        &self,
        gpu: &Gpu,
        (curvatures, output): (Operand, usize),
        sample: Option<(usize, &Buffer)>,
    ) -> Option<usize> {
        let (rows, (size, leverages)) = (self.weights.len, sample.unwrap_or((0, &gpu.nothing)));
        let stage = |stage: usize| {
            let groups = groups_for(rows);
            let uniform = words![stage, rows, groups, curvatures.stride, output, sample.is_some(), size as f64];
            let buffers =
                [curvatures.numbers, leverages, &self.totals, &self.weights, &self.ticks, &self.listing, &gpu.partials];
            gpu.device.dispatch(Kernel::Thin, groups, &uniform, &buffers);
            gpu.device.count((3 + curvatures.stride.min(8)) * rows, 10 * rows);
            gpu.fold(&gpu.partials, groups, (&self.totals, 0..4), None);
        };
        stage(0);
        sample?;
        let listed = (size + size / 256 + rows / TICKS + 2).min(rows);
        gpu.device.clear(&self.listing, listed);
        stage(1);
        prefix_sums(gpu, &self.ticks, 0, rows + 1);
        stage(2);
        Some(listed)
    }

    /// Copies a block's columns of the drawn rows, and multiplies that copy by itself.
    fn add_dense(
        &self,
        gpu: &Gpu,
        table: &Table,
        blocks: &ColumnBlocks,
        listed: Option<usize>,
        out: &mut [f64],
    ) -> Result<()> {
        let (ColumnBlocks { columns, size, lines }, rows) = (blocks, listed.unwrap_or(table.rows()));
        let (numbers, pitch) = (gpu.device.buffer(2 * columns.len()), size.next_multiple_of(4));
        gpu.device.upload_each(&numbers, 0, columns, |column| [column, 1.0.word()]);
        let most_lines = (gpu.shard_words() / pitch / 4 * 4).clamp(4, pitch);
        let height = (gpu.shard_words() / pitch).min(MOST_PRODUCTS.0 / (most_lines * pitch)).clamp(1, rows);
        let (copy, sums) = (gpu.device.buffer(height * pitch), gpu.device.buffer(most_lines * pitch));
        for block in (lines.start - lines.start % size..lines.end).step_by(*size) {
            // Counted within the block.
            let wanted = lines.start.max(block) - block..lines.end.min(block + size) - block;
            for own in (wanted.start / 4 * 4..wanted.end)
                .step_by(most_lines)
                .map(|first| first..wanted.end.min(first + most_lines))
            {
                let pitch = own.end.next_multiple_of(4);
                for places in (0..rows).step_by(height).map(|first| first..rows.min(first + height)) {
                    gpu.device.clear(&copy, places.len() * pitch);
                    let overlaps =
                        |rows: &Range<usize>| listed.is_some() || (rows.start < places.end && places.start < rows.end);
                    for shard in table.shards.iter().filter(|shard| overlaps(&shard.rows)) {
                        #[rustfmt::skip]
                        let uniform = words![
                            shard.rows.len(), shard.rows.start, table.pitch(), places.len(), own.end, pitch, places.start,
                            listed.is_some(), true, block,
                        ];
                        let buffers = [table.fetch(gpu, shard), &numbers, &self.listing, &self.weights, &copy];
                        gpu.device.invoke(Kernel::CompactDense, places.len() * pitch, &uniform, &buffers);
                    }
                    account(gpu, 2 * places.len() * pitch, 0);
                    let product = DenseProduct {
                        matrix: &copy,
                        pitch,
                        first_row: 0,
                        places: 0..places.len(),
                        operand: Operand::new(&copy, pitch),
                    };
                    product.transposed(gpu, own.clone(), true, (&sums, places.start > 0));
                }
                let [found] = gpu.device.download_floats([(&sums, own.len() * pitch)])?;
                for (line, found) in own.zip(found.chunks(pitch)).filter(|(line, _)| wanted.contains(line)) {
                    out[(block + line - lines.start) * size..][..=line].copy_from_slice(&found[..=line]);
                }
            }
        }
        Ok(())
    }

    /// Adds the products of each row's entries to sums in fixed point. `share` of the rows have been drawn.
    fn add_sparse(&self, gpu: &Gpu, table: &Table, blocks: &ColumnBlocks, share: f64, out: &mut [f64]) -> Result<()> {
        /// As in `hessian_sparse.wgsl`.
        const COARSE: f64 = (1 << 30) as f64;
        let (ColumnBlocks { columns, size, lines }, mut slots) = (blocks, vec![[u32::MAX; 2]; table.width]);
        for (block, columns) in columns.chunks(*size).enumerate() {
            let first = columns.iter().copied().min().unwrap_or(0);
            (block * size..).zip(columns).for_each(|(slot, &column)| slots[column as usize] = [slot as u32, first]);
        }
        let (numbers, most_lines) =
            (gpu.device.buffer(2 * table.width), (gpu.shard_words() / (2 * size)).clamp(1, lines.len().max(1)));
        gpu.device.upload(&numbers, 0, &slots);
        let (sums, fine) = (
            gpu.device.buffer(2 * most_lines * size),
            ((1_u64 << 31) / table.rows().next_power_of_two() as u64).max(1) as f64,
        );
        let products =
            (share * table.extent.entry_pairs as f64 / table.extent.entries.max(1) as f64).ceil().max(1.0) as usize;
        let (length, mut roots) = (MOST_PRODUCTS.1.div_ceil(products.min(*size)), Vec::new());
        for (first, out) in lines.clone().step_by(most_lines).zip(out.chunks_mut(most_lines * size)) {
            let end = first + out.len() / size;
            gpu.device.clear(&sums, 2 * out.len());
            for shard in &table.shards {
                let buffers = [table.fetch(gpu, shard), &numbers, &self.weights, &self.squares, &sums];
                for entries in (0..shard.entries).step_by(length).map(|first| first..shard.entries.min(first + length))
                {
                    for skipped in (0..table.longest).step_by(WINDOW) {
                        let fields = words![
                            entries.start,
                            entries.end,
                            shard.rows.start,
                            *size,
                            first,
                            end,
                            fine,
                            skipped,
                            WINDOW
                        ];
                        gpu.device.invoke(
                            Kernel::HessianSparse,
                            entries.len(),
                            &shard.lists().uniform(&fields),
                            &buffers,
                        );
                    }
                    account(
                        gpu,
                        (2 + 4 * products.min(*size)) * entries.len(),
                        8 * products.min(*size) * entries.len(),
                    );
                }
            }
            let parts = [(&sums, 2 * out.len()), (&self.squares, if roots.is_empty() { table.width } else { 0 })];
            let found = gpu.device.download(&parts, |word| word)?;
            if roots.is_empty() {
                roots.extend(
                    columns
                        .iter()
                        .map(|&column| f64::from(f32::from_bits(found[1][column as usize]).max(1e-36)).sqrt()),
                );
            }
            for ((slot, out), words) in
                (first..).zip(out.chunks_mut(*size)).zip(found[0].as_chunks::<2>().0.chunks(*size))
            {
                for ((out, &[coarse, rest]), root) in out.iter_mut().zip(words).zip(&roots[slot - slot % size..=slot]) {
                    *out = (f64::from(coarse as i32) + f64::from(rest as i32) / fine) * root * (roots[slot] / COARSE);
                }
            }
        }
        Ok(())
    }
}
