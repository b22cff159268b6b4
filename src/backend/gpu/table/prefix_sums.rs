//! Exclusive prefix sums of whole numbers on the device.

use crate::backend::gpu::context::Gpu;
use crate::backend::gpu::device::{Buffer, words};
use crate::backend::gpu::kernels::Kernel;

/// As in `prefix_sums.wgsl`.
const RUN: usize = 32;

/// The words that this many numbers need, with the levels above them.
pub fn words_for_prefix_sums(length: usize) -> usize {
    length + if length > RUN { words_for_prefix_sums(length.div_ceil(RUN)) } else { 0 }
}

/// Replaces each of `length` numbers, from the word `first` on, by the sum of those before it.
pub fn prefix_sums(gpu: &Gpu, numbers: &Buffer, first: usize, length: usize) {
    let (runs, above) = (length.div_ceil(RUN), first + length);
    let level =
        |is_down: bool| gpu.device.invoke(Kernel::PrefixSums, runs, &words![first, length, above, is_down], &[numbers]);
    if runs > 1 {
        level(false);
        prefix_sums(gpu, numbers, above, runs);
    }
    level(true);
    gpu.device.count(3 * length, 0);
}
