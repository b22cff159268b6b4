//! The back end that runs the kernels in `shaders/` through wgpu, in f32.

mod adapter;
#[cfg(test)]
mod browser;
mod context;
mod device;
mod groups;
mod hessian;
mod kernels;
mod layout;
mod pairs;
mod passes;
mod rows;
mod screen;
mod subproblems;
mod table;

pub use adapter::{Adapter, Class, adapters, best_class};
#[cfg(feature = "cli")]
pub use adapter::{HOW_TO_GET_ONE, choose as choose_adapter};
pub use context::{Gpu, GpuRequest};
pub use device::GpuUsage;
pub use layout::{PENALTY_WORDS, row_words};
pub use rows::{GpuRows, Resident};
