//! The metric B that stands in for the Hessian.

mod blocks;
mod choice;
mod conjugation;
mod hessian;
mod lbfgs;
mod pair_sums;
#[cfg(test)]
mod tests;

pub use blocks::{BlockMetric, Classes};
pub use choice::Metric;
pub use conjugation::conjugating_weight;
pub use hessian::HessianBlock;
pub use lbfgs::Lbfgs;
