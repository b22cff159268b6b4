//! The copy by columns of a sparse table, which lets Aᵀ R gather instead of scattering.

use super::prefix_sums::{prefix_sums, words_for_prefix_sums};
use super::shard::{Lists, Shard, Table, account};
use crate::Result;
use crate::backend::gpu::context::Gpu;
use crate::backend::gpu::device::words;
use crate::backend::gpu::kernels::Kernel;

/// As in `transpose.wgsl`.
const BUCKET: usize = 8;
const RUN: usize = 16;

impl Table {
    /// The layout of a shard's copy.
    pub(super) fn transposed_lists(&self, shard: &Shard) -> Lists {
        Lists { lines: self.width, entries: shard.entries }
    }

    /// Makes the copy if the table is sparse and on the device, and if that leaves `reserve` bytes of the budget.
    pub fn transpose(&self, gpu: &Gpu, reserve: u64) -> Result<()> {
        let buckets = |shard: &Shard| self.width + shard.entries / BUCKET;
        let buckets_at = words_for_prefix_sums(self.width + 1);
        let work_words = buckets_at + words_for_prefix_sums(self.shards.iter().map(buckets).max().unwrap_or(0));
        let words = || self.shards.iter().map(|shard| self.transposed_lists(shard).words()).chain([work_words]);
        // In shards with far fewer entries than columns, the copies would be mostly starts.
        let is_suited =
            !self.is_dense && !self.streams() && (self.shards.len() - 1) * self.width <= 4 * self.extent.entries;
        let fits = words().all(|words| words <= gpu.device.binding_words())
            && gpu.has_room(reserve + words().map(|words| gpu.bytes_of(1, words)).sum::<u64>());
        if !is_suited || !fits || self.transposed.get().is_some() {
            return Ok(());
        }
        let (work, mut copies) = (gpu.try_buffer(work_words)?, Vec::new());
        for shard in &self.shards {
            let (lists, buckets) = (self.transposed_lists(shard), buckets(shard));
            let copy = gpu.try_buffer(lists.words())?;
            let stage = |stage: usize, invocations: usize| {
                let uniform =
                    shard.lists().uniform(&words![stage, buckets_at, buckets, lists.values_at(), lists.indices_at()]);
                gpu.device.invoke(Kernel::Transpose, invocations, &uniform, &[self.fetch(gpu, shard), &work, &copy]);
                // An atomic or a scattered write moves a sector of 32 bytes.
                account(gpu, [9, 17, 26, 4][stage] * shard.entries, 0);
            };
            gpu.device.clear(&work, work.len);
            stage(0, shard.entries.div_ceil(RUN));
            prefix_sums(gpu, &work, 0, self.width + 1);
            gpu.device.copy(&work, 0, &copy, 0, self.width + 1);
            stage(1, shard.entries.div_ceil(RUN));
            prefix_sums(gpu, &work, buckets_at, buckets);
            stage(2, shard.entries.div_ceil(RUN));
            stage(3, buckets);
            copies.push(copy);
        }
        self.transposed.get_or_init(|| copies);
        Ok(())
    }
}
