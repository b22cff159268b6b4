//! The L-BFGS metric: a ring of correction pairs on the back end, over a diagonal.

use faer::Mat;

use super::Step;
use super::compact::Compact;
use super::newton::{Accuracy, Newton};
use crate::Result;
use crate::backend::{Backend, Subproblem};
use crate::solver::Inner;

pub struct Lbfgs<B: Backend> {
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

impl<B: Backend> Lbfgs<B> {
    pub fn new(backend: &B, length: usize, memory: usize, inner: Inner, accuracy: Accuracy) -> Self {
        let pairs = backend.pairs(length, memory);
        Self { pairs, memory, inner, accuracy, slots: Vec::new(), filled: 0, compact: None, masked_gram: Mat::new() }
    }

    pub fn push(&mut self, backend: &B, s: &B::Vector, y: &B::Vector) {
        let free = (0..self.memory).find(|slot| !self.slots.contains(slot));
        let slot = free.unwrap_or_else(|| self.slots.remove(0));
        backend.store_pair(&mut self.pairs, slot, s, y);
        self.slots.push(slot);
        self.filled = self.filled.max(slot + 1);
        self.compact = None;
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
        self.slots.retain(|&slot| Compact::has_curvature(&sums, slot, B::EPSILON));
        self.masked_gram = Mat::zeros(2 * self.slots.len(), 2 * self.slots.len());
        Ok(self.compact.insert(Compact::new(&sums, &self.slots)))
    }

    pub fn solve(
        &mut self,
        backend: &B,
        subproblem: &Subproblem<B>,
        step_size: f64,
        out: &mut B::Vector,
    ) -> Result<Step> {
        let mut iterations = 0;
        loop {
            let metric = self.compact(backend, subproblem.diagonal)?.over(step_size);
            let accuracy = self.accuracy.over(step_size);
            let mut newton = Newton::new(backend, &mut self.pairs, &mut self.masked_gram, subproblem, &metric, out);
            let descent = newton.solve(self.inner, accuracy)?;
            iterations += newton.iterations;
            if let Some(descent) = descent {
                return Ok(Step { descent, iterations });
            }
            // Rounding has left the metric indefinite. With no pairs at all a solve cannot fail.
            log::debug!("dropping the older half of {} correction pairs", self.slots.len());
            self.slots.drain(..self.slots.len().div_ceil(2));
            self.compact = None;
        }
    }
}
