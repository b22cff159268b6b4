//! A user's own penalty, as a sum over the coordinates.

use super::block::BlockPenalty;
use super::elastic_net::Penalty;

/// h(x) = Σⱼ hⱼ(xⱼ), with each hⱼ convex. [`Penalty`] is one, and only it runs on a GPU.
pub trait Separable: Sync {
    /// hⱼ(x) for j = `coordinate`. It may be infinite.
    fn value(&self, coordinate: usize, x: f64) -> f64;

    /// The z that minimises hⱼ(z) + (z − x)² / (2 `step`).
    fn prox(&self, coordinate: usize, x: f64, step: f64) -> f64;

    /// The derivative of [`Self::prox`] in `x`, from 0 to 1. By default it is a central difference.
    fn prox_derivative(&self, coordinate: usize, x: f64, step: f64) -> f64 {
        let reach = 1e-7 * x.abs().max(1e-100);
        (self.prox(coordinate, x + reach, step) - self.prox(coordinate, x - reach, step)) / (2.0 * reach)
    }

    #[doc(hidden)]
    fn built_in(&self) -> Option<Penalty> {
        None
    }
}

impl Separable for Penalty {
    fn value(&self, _: usize, x: f64) -> f64 {
        if (self.lower..=self.upper).contains(&x) { BlockPenalty::value(*self, x) } else { f64::INFINITY }
    }

    fn prox(&self, _: usize, x: f64, step: f64) -> f64 {
        let shrunk = x - x.clamp(-step * self.l1, step * self.l1);
        (shrunk / (1.0 + step * self.l2)).clamp(self.lower, self.upper)
    }

    fn built_in(&self) -> Option<Penalty> {
        Some(*self)
    }
}
