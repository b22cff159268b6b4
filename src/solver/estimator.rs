//! The variance-reduced gradient v = ∇f_B(x) − ∇f_B(w) + ∇f(w).

use super::monitor::Monitor;
use super::sampler::Sampler;
use super::stage::Stage;
use crate::backend::Backend;

/// How the next batch B is drawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Batch {
    /// The iterate is the reference point, so no rows are needed.
    None,
    Uniform(usize),
    Stratified(usize),
}

pub struct Estimator {
    pub batch: Batch,
    sampler: Sampler,
}

impl Estimator {
    pub fn new(sampler: Sampler) -> Self {
        Self { batch: Batch::None, sampler }
    }

    /// Sets the stage's estimate.
    pub fn estimate<B: Backend>(&mut self, stage: &mut Stage<B>, monitor: &mut Monitor) {
        let Stage { backend, data, point, reference, estimate, s: step, .. } = stage;
        let rows = match self.batch {
            Batch::None => return backend.combine(estimate, 0.0, &[(1.0, &reference.gradient)]),
            Batch::Uniform(size) => self.sampler.uniform(size),
            Batch::Stratified(size) => self.sampler.stratified(size),
        };
        backend.combine(step, 0.0, &[(1.0, point), (-1.0, &reference.point)]);
        backend.gradient_change(data, rows, &reference.margins, step, estimate);
        backend.combine(estimate, 1.0, &[(1.0, &reference.gradient)]);
        monitor.count(stage.passes(rows.len()));
    }
}
