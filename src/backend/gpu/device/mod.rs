//! A wgpu device as the kernels use it: buffers, dispatches and readbacks, all counted.

mod handle;
mod profile;
mod raw;
mod transfer;

pub(super) use handle::words;
pub use handle::{Buffer, Device, GpuUsage, Word};
