//! The metric B that stands in for the Hessian.

mod choice;
mod dense;
mod lbfgs;
#[cfg(test)]
mod tests;

pub use choice::Metric;
pub use dense::DenseMetric;
pub use lbfgs::Lbfgs;
