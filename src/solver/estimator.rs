//! The gradient estimate v. Each is unbiased, and all but the plain minibatch lose their variance as
//! the iterates converge.

use super::report::Monitor;
use super::sampler::Sampler;
use super::settings::Gradient;
use super::stage::Stage;
use super::sum::{Sum, Vector};
use crate::Result;
use crate::backend::Backend;

/// SEGA's block holds one coordinate in this many.
pub const SKETCH: usize = 10;

/// How the next batch B is drawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Batch {
    /// The iterate is the reference point, so no rows are needed.
    None,
    Uniform(usize),
    Stratified(usize),
}

pub struct Estimator<S: Sum> {
    pub batch: Batch,
    sampler: Sampler,
    memory: Memory<S>,
}

/// What an estimator keeps from step to step.
enum Memory<S: Sum> {
    /// SVRG: v = ∇f_B(x) − ∇f_B(w) + ∇f(w), at the stage's reference point w.
    Reference,
    /// SAGA has a w for each term, and a plain minibatch has none.
    Table(S::Table),
    /// SEGA: v = h + (d / |J|) (∇f(x) − h) on a block J of coordinates, where h then learns ∇f(x).
    Sketch(Vector<S>),
    /// FISTA: the full gradient, at a point beyond the iterate.
    Momentum { last: Vector<S>, momentum: Momentum },
}

/// Nesterov's weights (t_k − 1) / t_(k+1).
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

impl<S: Sum> Estimator<S> {
    pub fn new(sampler: Sampler) -> Self {
        Self { batch: Batch::None, sampler, memory: Memory::Reference }
    }

    /// Starts from the stage's new anchor.
    pub fn restart(
        &mut self,
        gradient: Gradient,
        stage: &mut Stage<S>,
        anchor: &S::Anchor,
        monitor: &mut Monitor,
    ) -> Result<()> {
        // The old memory goes before the new is made.
        self.memory = Memory::Reference;
        let (backend, length) = (stage.backend, stage.len());
        let copy = |vector| {
            let mut copy = backend.zeros(length);
            backend.combine(&mut copy, 0.0, &[(1.0, vector)]);
            copy
        };
        self.memory = match gradient {
            Gradient::Loopless | Gradient::DoubleLoop => Memory::Reference,
            Gradient::Sega => Memory::Sketch(copy(&stage.reference.gradient)),
            Gradient::Accelerated => Memory::Momentum { last: copy(&stage.point), momentum: Momentum::new() },
            Gradient::Saga | Gradient::Plain => {
                let (table, passes) = stage.sum.table(anchor, gradient == Gradient::Saga)?;
                monitor.count(passes);
                Memory::Table(table)
            }
        };
        Ok(())
    }

    /// Sets the stage's estimate.
    pub fn estimate(&mut self, stage: &mut Stage<S>, monitor: &mut Monitor) -> Result<()> {
        let (backend, length) = (stage.backend, stage.len());
        match (&mut self.memory, self.batch) {
            (Memory::Sketch(known), _) => {
                stage.evaluate(false, monitor)?;
                let (size, first) = (length.div_ceil(SKETCH), self.sampler.index(length));
                let (weight, gradient) = (length as f64 / size as f64, &stage.trial.gradient);
                backend.combine(&mut stage.estimate, 0.0, &[(1.0, known)]);
                // The block wraps around, so that every coordinate is as likely as another.
                for block in [first..first + size, 0..(first + size).saturating_sub(length)] {
                    backend.combine_within(block.clone(), &mut stage.estimate, 1.0 - weight, &[(weight, gradient)]);
                    backend.combine_within(block, known, 0.0, &[(1.0, gradient)]);
                }
            }
            (Memory::Momentum { last, momentum }, _) => {
                let weight = momentum.next_weight();
                backend.combine(last, -weight, &[(1.0 + weight, &stage.point)]);
                std::mem::swap(last, &mut stage.point);
                stage.evaluate(false, monitor)?;
                std::mem::swap(&mut stage.estimate, &mut stage.trial.gradient);
            }
            (_, Batch::None) => backend.combine(&mut stage.estimate, 0.0, &[(1.0, &stage.reference.gradient)]),
            (memory, batch @ (Batch::Uniform(size) | Batch::Stratified(size))) => {
                let rows = if batch == Batch::Uniform(size) {
                    self.sampler.uniform(size)
                } else {
                    self.sampler.stratified(size)
                };
                let (passes, Stage { sum, point, reference, estimate, s: step, .. }) =
                    (stage.passes(rows.len()), stage);
                if let Memory::Table(table) = memory {
                    sum.tabled_gradient(rows, point, table, estimate);
                    monitor.count(passes);
                } else {
                    backend.combine(step, 0.0, &[(1.0, point), (-1.0, &reference.point)]);
                    sum.gradient_change(rows, reference, step, estimate);
                    backend.combine(estimate, 1.0, &[(1.0, &reference.gradient)]);
                    monitor.count(S::READINGS * passes);
                }
            }
        }
        Ok(())
    }
}
