//! A user's own smooth function, as a finite sum.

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
