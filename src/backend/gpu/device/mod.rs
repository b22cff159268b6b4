//! A wgpu device as the kernels use it: buffers, dispatches and readbacks, all counted.

mod buffers;
mod dispatch;
mod handle;
mod pool;
mod profile;
mod raw;
mod submission;
mod transfer;
mod usage;
mod words;

pub use handle::{Buffer, Opening};
pub use pool::Lease;
pub use raw::BLOCK_BYTES;
pub use usage::GpuUsage;
pub use words::Word;
pub(super) use words::words;
