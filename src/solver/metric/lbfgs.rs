//! The L-BFGS metric: a ring of correction pairs on the back end, over a diagonal.

use faer::Mat;

use crate::Result;
use crate::backend::{Subproblem, Subproblems};
use crate::solver::settings::Inner;
use crate::solver::subproblem::{Accuracy, Compact, InnerSolver, Step};

pub struct Lbfgs<B: Subproblems> {
    /// σ while there is no pair.
    pub bare_curvature: f64,
    pairs: B::Pairs,
    memory: usize,
    inner: Inner,
    accuracy: Accuracy,
    /// The slots in use, from the oldest pair on.
    slots: Vec<usize>,
    /// How many slots have been written.
    filled: usize,
    /// None if the pairs or the diagonal have changed since the sums over them were taken.
    compact: Option<Compact>,
    /// Uᵀ diag(mask) U for the back end's present mask.
    masked_gram: Mat<f64>,
}

impl<B: Subproblems> Lbfgs<B> {
    /// A pair is dropped unless the cosine of s and y is above this.
    pub const LEAST_COSINE: f64 = (100.0 * B::EPSILON).max(1e-10);

    pub fn new(backend: &B, length: usize, memory: usize, inner: Inner, accuracy: Accuracy) -> Self {
        let pairs = backend.pairs(length, memory);
        let (slots, masked_gram) = (Vec::new(), Mat::new());
        Self { bare_curvature: 1.0, pairs, memory, inner, accuracy, slots, filled: 0, compact: None, masked_gram }
    }

    pub fn push(&mut self, backend: &B, s: &B::Vector, y: &B::Vector) {
        let free = (0..self.memory).find(|slot| !self.slots.contains(slot));
        let slot = free.unwrap_or_else(|| self.slots.remove(0));
        backend.store_pair(&mut self.pairs, slot, s, y);
        self.slots.push(slot);
        self.filled = self.filled.max(slot + 1);
        self.compact = None;
    }

    /// The pairs in use.
    pub fn count(&self) -> usize {
        self.slots.len()
    }

    /// To be called when the diagonal has changed.
    pub fn rescale(&mut self) {
        self.compact = None;
    }

    pub fn clear(&mut self) {
        self.slots.clear();
        (self.filled, self.compact) = (0, None);
    }

    /// Takes the sums over the pairs anew, if they are stale, and drops pairs without curvature.
    pub(super) fn compact(&mut self, backend: &B, diagonal: &B::Vector) -> Result<&Compact> {
        if let Some(compact) = self.compact.take() {
            return Ok(self.compact.insert(compact));
        }
        let mut sums = backend.gram(&mut self.pairs, self.filled, diagonal)?;
        if !sums.is_all_finite() {
            self.clear();
            sums = Mat::new();
        }
        self.slots.retain(|&slot| Compact::has_curvature(&sums, slot, Self::LEAST_COSINE));
        self.masked_gram = Mat::zeros(2 * self.slots.len(), 2 * self.slots.len());
        Ok(self.compact.insert(Compact::new(&sums, &self.slots, self.bare_curvature)))
    }

    /// Solves the subproblem under B / η + ridge · D. The descent is None if rounding has left that
    /// indefinite. Also returns the iterations.
    pub fn try_solve(
        &mut self,
        backend: &B,
        subproblem: &Subproblem<B>,
        (step_size, ridge): (f64, f64),
        out: &mut B::Vector,
    ) -> Result<(Option<f64>, usize)> {
        let mut metric = self.compact(backend, subproblem.diagonal)?.over(step_size);
        metric.sigma += ridge;
        let (Self { pairs, masked_gram, inner, accuracy, .. }, metric) = (self, &metric);
        let accuracy = accuracy.over(step_size);
        let mut solver = InnerSolver { backend, pairs, masked_gram, subproblem, metric, accuracy, out, iterations: 0 };
        Ok((solver.solve(*inner)?, solver.iterations))
    }

    /// Solves it under B / η, with fewer pairs if need be.
    pub fn solve(
        &mut self,
        backend: &B,
        subproblem: &Subproblem<B>,
        step_size: f64,
        out: &mut B::Vector,
    ) -> Result<Step> {
        let mut iterations = 0;
        loop {
            let (descent, taken) = self.try_solve(backend, subproblem, (step_size, 0.0), out)?;
            iterations += taken;
            if let Some(descent) = descent {
                return Ok(Step { descent, iterations });
            }
            // With no pairs at all a solve cannot fail.
            log::debug!("dropping the older half of {} correction pairs", self.slots.len());
            self.slots.drain(..self.slots.len().div_ceil(2));
            self.compact = None;
        }
    }
}
