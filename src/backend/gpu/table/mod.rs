//! Some columns of a matrix on the device: how they get there, and their products.

mod compaction;
mod prefix_sums;
mod products;
mod scatter;
mod shard;
mod transposition;
mod upload;

pub use prefix_sums::{prefix_sums, words_for_prefix_sums};
pub use products::{Batch, DenseProduct, Operand};
pub use scatter::Scatter;
pub use shard::{Table, account};
