//! The metric B that stands in for the Hessian.

mod blocks;
mod choice;
mod hessian;
mod lbfgs;
#[cfg(test)]
mod tests;

pub use blocks::{BlockMetric, Classes};
pub use choice::Metric;
pub use hessian::HessianBlock;
pub use lbfgs::Lbfgs;
