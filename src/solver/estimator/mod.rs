//! What the loop estimates from a few terms: the gradient, and the curvature along its way.

mod gradient;
mod pairs;
mod sampler;
#[cfg(test)]
mod tests;

pub use gradient::{Batch, Estimator, SKETCH};
pub use pairs::SampledCurvature;
pub use sampler::Sampler;
