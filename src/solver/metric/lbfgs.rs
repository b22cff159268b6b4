//! The L-BFGS metric: a ring of correction pairs on the back end, over a diagonal.

use std::ops::Range;

use super::conjugation::conjugating_weight;
use super::pair_sums::PairSums;
use crate::Result;
use crate::backend::{FullPass, GramSums, Optimality, Subproblem, Subproblems};
use crate::solver::settings::Inner;
use crate::solver::subproblem::{Accuracy, Compact, InnerSolver, Step};

pub struct Lbfgs<B: Subproblems> {
    /// σ while there is no pair.
    pub bare_curvature: f64,
    /// Whether each pair is made conjugate to the one before. The paper's are taken as they are.
    pub conjugates: bool,
    /// Whether it will never have a pair, and nothing depends on a step's descent. A device then need not report each step.
    pub is_blind: bool,
    pairs: B::Pairs,
    memory: usize,
    inner: Inner,
    accuracy: Accuracy,
    /// The slots in use, from the oldest pair on.
    slots: Vec<usize>,
    /// How many slots have been written.
    filled: usize,
    /// The slots whose sums are out of date, because their pairs or the diagonal have changed.
    stale: Range<usize>,
    /// Whether the newest pair has come since the last solve.
    has_new_pair: bool,
    sums: PairSums,
}

impl<B: Subproblems> Lbfgs<B> {
    /// A pair is dropped unless the cosine of s and y is above this.
    pub const LEAST_COSINE: f64 = (100.0 * B::EPSILON).max(1e-10);

    pub fn new(backend: &B, length: usize, memory: usize, inner: Inner, accuracy: Accuracy) -> Self {
        let pairs = backend.pairs(length, memory);
        let (slots, filled, stale, has_new_pair, conjugates) = Default::default();
        let sums = PairSums::new();
        Self {
            bare_curvature: 1.0,
            is_blind: false,
            conjugates,
            pairs,
            memory,
            inner,
            accuracy,
            slots,
            filled,
            stale,
            has_new_pair,
            sums,
        }
    }

    pub fn push(&mut self, backend: &B, s: &B::Vector, y: &B::Vector) {
        let free = (0..self.memory).find(|slot| !self.slots.contains(slot));
        let slot = free.unwrap_or_else(|| self.slots.remove(0));
        backend.store_pair(&mut self.pairs, slot, s, y);
        self.slots.push(slot);
        self.filled = self.filled.max(slot + 1);
        self.stale = if self.stale.is_empty() { slot..slot + 1 } else { 0..self.filled };
        self.has_new_pair = true;
    }

    /// The pairs in use.
    pub fn count(&self) -> usize {
        self.slots.len()
    }

    /// To be called when the diagonal has changed.
    pub fn rescale(&mut self) {
        self.stale = 0..self.filled;
    }

    pub fn clear(&mut self) {
        self.slots.clear();
        (self.filled, self.stale, self.sums) = (0, 0..0, PairSums::new());
    }

    /// Measures a point's optimality together with the stale sums, if that saves the back end a wait. The next subproblem
    /// is expected to be this one.
    pub fn look_ahead(
        &mut self,
        backend: &B,
        subproblem: &Subproblem<B>,
        at: &FullPass<B::Vector>,
    ) -> Result<Option<Optimality>> {
        if self.stale.is_empty() || subproblem.psi.has_groups() {
            return Ok(None);
        }
        let found = backend.gram_and_optimality(&mut self.pairs, (self.filled, self.stale.clone()), subproblem, at)?;
        Ok(found.map(|(sums, optimality)| {
            self.renew(sums);
            optimality
        }))
    }

    /// To be called when the next subproblem is not the one that [`Self::look_ahead`] expected.
    pub fn change_course(&mut self) {
        self.sums.residual = None;
    }

    fn renew(&mut self, sums: GramSums) {
        if sums.whole.is_all_finite() { self.sums.renew(std::mem::take(&mut self.stale), sums) } else { self.clear() }
    }

    /// The compact form. It first takes the sums that are stale, and drops pairs without curvature.
    pub(super) fn compact(&mut self, backend: &B, subproblem: &Subproblem<B>) -> Result<Compact> {
        if !self.stale.is_empty() {
            let sums = backend.gram(&mut self.pairs, self.filled, self.stale.clone(), subproblem)?;
            self.renew(sums);
        }
        if let (&[.., old, new], true) = (&self.slots[..], std::mem::take(&mut self.has_new_pair) && self.conjugates) {
            let product = |of_s, of_y| self.sums.mixed(of_s, of_y);
            let mixed = [product(new, old), product(old, new)];
            if let Some(weight) = conjugating_weight(product(old, old), product(new, new), mixed) {
                backend.add_pair(&mut self.pairs, new, weight, old);
                self.sums.add_pair(new, weight, old);
            }
        }
        self.slots.retain(|&slot| Compact::has_curvature(&self.sums.whole, slot, Self::LEAST_COSINE));
        Ok(Compact::new(&self.sums.whole, &self.slots, self.bare_curvature))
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
        let mut metric = self.compact(backend, subproblem)?.over(step_size);
        metric.sigma += ridge;
        let (Self { pairs, sums, inner, accuracy, .. }, metric) = (self, &metric);
        let (masked_gram, residual) = (&mut sums.masked, sums.residual.take().filter(|_| !subproblem.psi.has_groups()));
        let accuracy = accuracy.over(step_size);
        let mut solver =
            InnerSolver { backend, pairs, masked_gram, residual, subproblem, metric, accuracy, out, iterations: 0 };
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
        let is_blind = self.is_blind && !subproblem.psi.has_groups();
        if is_blind && backend.queue_step(&mut self.pairs, subproblem, self.bare_curvature / step_size, out) {
            return Ok(Step { descent: 0.0, iterations: 0 });
        }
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
        }
    }
}
