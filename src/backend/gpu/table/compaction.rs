//! Copying a working set out of the whole matrix, on the device.

use super::prefix_sums::{prefix_sums, words_for_prefix_sums};
use super::shard::{Home, Lists, Table, account};
use crate::Result;
use crate::backend::gpu::context::Gpu;
use crate::backend::gpu::device::{Word, words};
use crate::backend::gpu::kernels::Kernel;

impl Table {
    /// These columns, each times its factor. None if they would not leave `reserve` bytes of the budget.
    pub fn compact(&self, gpu: &Gpu, columns: &[u32], factors: &[f64], reserve: u64) -> Result<Option<Self>> {
        let copy = Self::new(columns.len(), self.is_dense);
        if self.is_dense {
            self.compact_dense(gpu, copy, columns, factors, reserve)
        } else {
            self.compact_sparse(gpu, copy, columns, factors, reserve)
        }
    }

    fn compact_dense(
        &self,
        gpu: &Gpu,
        mut copy: Self,
        columns: &[u32],
        factors: &[f64],
        reserve: u64,
    ) -> Result<Option<Self>> {
        let (width, pitch) = (copy.width, copy.pitch());
        if !gpu
            .has_room(reserve + self.shards.iter().map(|shard| gpu.bytes_of(1, shard.rows.len() * pitch)).sum::<u64>())
        {
            return Ok(None);
        }
        let listed = gpu.try_buffer(2 * width)?;
        gpu.device.upload(
            &listed,
            0,
            &Vec::from_iter(columns.iter().zip(factors).map(|(&column, factor)| [column, factor.word()])),
        );
        for shard in &self.shards {
            let (rows, first) = (shard.rows.len(), shard.rows.start);
            let buffer = gpu.try_buffer(rows * pitch)?;
            let uniform = words![rows, first, self.pitch(), rows, width, pitch, first, false, false, 0];
            let buffers = [self.fetch(gpu, shard), &listed, &gpu.nothing, &gpu.nothing, &buffer];
            gpu.device.invoke(Kernel::CompactDense, rows * pitch, &uniform, &buffers);
            account(gpu, rows * (self.pitch().min(8 * pitch) + pitch), rows * pitch);
            copy.push(Home::Device(buffer), std::iter::repeat_n(width, rows));
        }
        Ok(Some(copy))
    }

    fn compact_sparse(
        &self,
        gpu: &Gpu,
        mut copy: Self,
        columns: &[u32],
        factors: &[f64],
        reserve: u64,
    ) -> Result<Option<Self>> {
        // For every 32 columns: a mask of those that are kept, and how many are kept ahead of them.
        let (mut masks, mut rank) = (vec![[0_u32; 2]; self.width.div_ceil(32)], 0);
        columns.iter().for_each(|&column| masks[column as usize / 32][0] |= 1 << (column % 32));
        for [mask, own] in &mut masks {
            (*own, rank) = (rank, rank + mask.count_ones());
        }
        let (kept, factors_at) = (gpu.try_buffer(2 * masks.len() + columns.len())?, 2 * masks.len());
        gpu.device.upload(&kept, 0, &masks);
        gpu.device.upload_each(&kept, factors_at, factors, Word::word);

        let (mut works, counts) = (Vec::new(), gpu.try_buffer(self.shards.len())?);
        for (number, shard) in self.shards.iter().enumerate() {
            let runs = shard.entries.div_ceil(32) + 1;
            let masks_at = words_for_prefix_sums(runs);
            let work = gpu.try_buffer(masks_at + runs)?;
            let uniform = shard.lists().uniform(&words![0, runs, masks_at, factors_at, 0, 0]);
            gpu.device.invoke(
                Kernel::CompactSparse,
                runs,
                &uniform,
                &[self.fetch(gpu, shard), &kept, &work, &gpu.nowhere[0]],
            );
            prefix_sums(gpu, &work, 0, runs);
            gpu.device.copy(&work, runs - 1, &counts, number, 1);
            account(gpu, shard.entries, 0);
            works.push((work, runs, masks_at));
        }
        let counts = gpu.device.download(&[(&counts, counts.len)], |count| count as usize)?.concat();
        let layouts =
            Vec::from_iter(self.shards.iter().zip(counts).map(|(shard, entries)| Lists { entries, ..shard.lists() }));
        if !gpu.has_room(reserve + layouts.iter().map(|lists| gpu.bytes_of(1, lists.words())).sum::<u64>()) {
            return Ok(None);
        }
        let mut buffers = Vec::new();
        for ((shard, (work, runs, masks_at)), lists) in self.shards.iter().zip(works).zip(&layouts) {
            let buffer = gpu.try_buffer(lists.words())?;
            let uniform =
                shard.lists().uniform(&words![1, runs, masks_at, factors_at, lists.values_at(), lists.indices_at()]);
            gpu.device.invoke(
                Kernel::CompactSparse,
                runs.max(lists.lines + 1),
                &uniform,
                &[self.fetch(gpu, shard), &kept, &work, &buffer],
            );
            account(gpu, (2 * shard.entries).min(16 * lists.entries) + lists.words(), lists.entries);
            buffers.push(buffer);
        }
        let starts = Vec::from_iter(buffers.iter().zip(&layouts).map(|(buffer, lists)| (buffer, lists.lines + 1)));
        let starts = gpu.device.download(&starts, |start| start as usize)?;
        for (buffer, starts) in buffers.into_iter().zip(starts) {
            copy.push(Home::Device(buffer), starts.windows(2).map(|ends| ends[1].saturating_sub(ends[0])));
        }
        Ok(Some(copy))
    }
}
