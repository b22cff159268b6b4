//! The back end that runs the kernels in `shaders/` through wgpu, in f32.

mod adapter;
mod context;
mod device;
mod host_hessian;
mod kernels;
mod layout;
mod pairs;
mod passes;
mod rows;
mod shards;
mod subproblems;

pub use adapter::{Adapter, adapters, has_hardware};
#[cfg(feature = "cli")]
pub use adapter::{HOW_TO_GET_ONE, choose as choose_adapter};
pub use context::{Gpu, GpuRequest};
pub use device::GpuUsage;
pub use layout::PENALTY_WORDS;
pub use rows::GpuRows;
