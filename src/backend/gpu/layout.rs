//! Sizes and places in buffers that the host and the shaders must agree on.

use super::kernels::GROUP;
use crate::backend::subproblems::GramSums;

/// The most workgroups of a kernel that adds things up: enough to fill a large GPU.
pub const MOST_GROUPS: usize = 2048;
/// The size of `ShiftedPenalty` in `penalty.wgsl`.
pub const PENALTY_WORDS: usize = 6;

/// Where each output's Σ r begins among the sums of a pass, as in `totals.wgsl`.
pub const SUMS: usize = 2;
/// The outputs of `optimality.wgsl`. The last is a maximum.
pub const OPTIMALITY: usize = 6;

/// The numbers for each row or column in a block of this many vectors. Several are padded to whole quads.
pub fn stride(outputs: usize) -> usize {
    if outputs == 1 { 1 } else { outputs.next_multiple_of(4) }
}

/// The most words that a row has in one buffer, with this many margins and labels.
pub fn row_words(outputs: usize, is_softmax: bool) -> usize {
    outputs + if is_softmax { 3 } else { outputs + 2 }
}

/// The scalar outputs of `prox.wgsl`.
pub const SCALARS: usize = 3;
/// The outputs of `prox.wgsl` for this many columns.
pub const fn prox_outputs(width: usize) -> usize {
    SCALARS + width + width * (width + 1) / 2
}

/// The most outputs of `gram.wgsl` or `prox.wgsl` in one readback, with this many pairs.
pub const fn pair_outputs(memory: usize) -> usize {
    GramSums::PER_COLUMN * 2 * memory * memory + SCALARS
}

/// Workgroups for a kernel that strides over this many things and adds them up.
pub fn groups_for(length: usize) -> usize {
    length.div_ceil(8 * GROUP).clamp(1, MOST_GROUPS)
}
