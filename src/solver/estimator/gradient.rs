//! The gradient estimate v. Each is unbiased, and all but the plain minibatch lose their variance as
//! the iterates converge.

use super::sampler::Sampler;
use crate::Result;
use crate::backend::{Table, Vectors};
use crate::solver::objective::{Objective, State, Vector, minibatches};
use crate::solver::report::Monitor;
use crate::solver::settings::Gradient;
use crate::solver::subproblem::Momentum;

/// SEGA's block holds one coordinate in this many. A smaller block has more variance, and so needs shorter steps.
pub const SKETCH: usize = 10;

/// How the next batch B is drawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Batch {
    /// The iterate is the reference point, so no rows are needed.
    None,
    Uniform(usize),
    Stratified(usize),
}

pub struct Estimator<O: Objective> {
    pub batch: Batch,
    sampler: Sampler,
    memory: Memory<O>,
}

/// What an estimator keeps from step to step.
enum Memory<O: Objective> {
    /// SVRG: v = ∇f_B(x) − ∇f_B(w) + ∇f(w), at the state's reference point w.
    Reference,
    /// SAGA has a w for each term, and a plain minibatch has none.
    Table(Table<Vector<O>>),
    /// SEGA: v = h + (d / |J|) (∇f(x) − h) on a block J of coordinates, where h then learns ∇f(x).
    Sketch(Vector<O>),
    /// FISTA: the full gradient, at a point beyond the iterate.
    Momentum { last: Vector<O>, momentum: Momentum },
}

impl<O: Objective> Estimator<O> {
    pub fn new(sampler: Sampler) -> Self {
        Self { batch: Batch::None, sampler, memory: Memory::Reference }
    }

    /// Starts from the state's new anchor.
    pub fn restart(
        &mut self,
        gradient: Gradient,
        state: &mut State<O>,
        anchor: &O::Anchor,
        monitor: &mut Monitor,
    ) -> Result<()> {
        // The old memory goes before the new is made.
        self.memory = Memory::Reference;
        let (backend, length) = (state.backend, state.len());
        let copy = |vector| {
            let mut copy = backend.zeros(length);
            backend.combine(&mut copy, 0.0, &[(1.0, vector)]);
            copy
        };
        self.memory = match gradient {
            Gradient::Loopless | Gradient::DoubleLoop => Memory::Reference,
            Gradient::Sega => Memory::Sketch(copy(&state.reference.gradient)),
            Gradient::Accelerated => Memory::Momentum { last: copy(&state.point), momentum: Momentum::new() },
            Gradient::Saga | Gradient::Plain => {
                let (table, passes) = state.objective.table(anchor, gradient == Gradient::Saga)?;
                monitor.count(passes);
                Memory::Table(table)
            }
        };
        Ok(())
    }

    /// Sets the state's estimate.
    pub fn estimate(&mut self, state: &mut State<O>, monitor: &mut Monitor) -> Result<()> {
        let (backend, length) = (state.backend, state.len());
        match (&mut self.memory, self.batch) {
            (Memory::Sketch(known), _) => {
                state.try_out(false, monitor)?;
                let (size, first) = (length.div_ceil(SKETCH), self.sampler.index(length));
                let (weight, gradient) = (length as f64 / size as f64, &state.trial.gradient);
                backend.combine(&mut state.estimate, 0.0, &[(1.0, known)]);
                // The block wraps around, so that every coordinate is as likely as another.
                for block in [first..first + size, 0..(first + size).saturating_sub(length)] {
                    backend.combine_within(block.clone(), &mut state.estimate, 1.0 - weight, &[(weight, gradient)]);
                    backend.combine_within(block, known, 0.0, &[(1.0, gradient)]);
                }
            }
            (Memory::Momentum { last, momentum }, _) => {
                let weight = momentum.next_weight();
                backend.combine(last, -weight, &[(1.0 + weight, &state.point)]);
                std::mem::swap(last, &mut state.point);
                state.try_out(false, monitor)?;
                std::mem::swap(&mut state.estimate, &mut state.trial.gradient);
            }
            (_, Batch::None) => backend.combine(&mut state.estimate, 0.0, &[(1.0, &state.reference.gradient)]),
            (memory, batch @ (Batch::Uniform(size) | Batch::Stratified(size))) => {
                let rows = if batch == Batch::Uniform(size) {
                    self.sampler.uniform(size)
                } else {
                    self.sampler.stratified(size)
                };
                let (passes, State { objective, point, reference, estimate, scratch: step, .. }) =
                    (state.passes(rows.len()), state);
                if let Memory::Table(table) = memory {
                    minibatches(objective)?.tabled_gradient(backend, rows, point, table, estimate);
                    monitor.count(passes);
                } else {
                    backend.combine(step, 0.0, &[(1.0, point), (-1.0, &reference.point)]);
                    minibatches(objective)?.gradient_change(backend, rows, reference, step, estimate);
                    backend.combine(estimate, 1.0, &[(1.0, &reference.gradient)]);
                    monitor.count(O::READINGS * passes);
                }
            }
        }
        Ok(())
    }
}
