//! A user's own problem: a finite sum, and a separable penalty.

use super::Penalty;

/// f(x) = (1/n) Σᵢ fᵢ(x), with each fᵢ smooth and convex. [`minimise`](crate::minimise) has an example.
pub trait FiniteSum: Sync {
    /// n.
    fn terms(&self) -> usize;

    /// The length of x.
    fn dimension(&self) -> usize;

    /// Returns Σ fᵢ(x) over `batch`, and adds Σ ∇fᵢ(x) to `gradient`, which comes in as zeros.
    /// `batch` lists distinct terms in ascending order.
    fn evaluate(&self, batch: &[usize], x: &[f64], gradient: &mut [f64]) -> f64;

    /// Adds Σ ∇²fᵢ(x) · `direction` over `batch` to `product`, which comes in as zeros. Only the
    /// named methods call this. By default it is a central difference of two gradients.
    fn hessian_product(&self, batch: &[usize], x: &[f64], direction: &[f64], product: &mut [f64]) {
        let largest = |vector: &[f64]| vector.iter().fold(0.0, |most, entry| entry.abs().max(most));
        let length = f64::EPSILON.cbrt() * largest(x).max(1.0) / largest(direction);
        if !length.is_finite() {
            return;
        }
        for length in [length, -length] {
            let (mut moved, mut gradient) = (x.to_vec(), vec![0.0; x.len()]);
            crate::simd::add_scaled(&mut moved, length, direction);
            self.evaluate(batch, &moved, &mut gradient);
            crate::simd::add_scaled(product, 0.5 / length, &gradient);
        }
    }
}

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
