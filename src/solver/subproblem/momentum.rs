//! Nesterov's momentum.

/// The sequence t_k, from which the weights (t_k − 1) / t_(k+1) come.
pub struct Momentum(f64);

impl Momentum {
    pub fn new() -> Self {
        Self(1.0)
    }

    pub fn next_weight(&mut self) -> f64 {
        let last = self.0;
        self.0 = 0.5 + (0.25 + last * last).sqrt();
        (last - 1.0) / self.0
    }
}
