//! The GPU's side of the subproblem.

use std::convert::Infallible;
use std::ops::Range;

use super::context::Gpu;
use super::device::{Buffer, words};
use super::kernels::Kernel;
use super::layout::{OPTIMALITY, PENALTY_WORDS, TOTALS, groups_for};
use super::pairs;
use crate::Result;
use crate::backend::subproblems::{GramSums, Optimality, ProxSums, Split, Subproblem, Subproblems};
use crate::backend::vectors::FullPass;
use crate::problem::ShiftedPenalty;

impl Subproblems for Gpu {
    type Penalties = Buffer;
    type Pairs = pairs::Pairs;
    type CallsRust = Infallible;

    fn penalties(&self, penalties: Vec<ShiftedPenalty>) -> Buffer {
        /// As in `penalty.wgsl`: WGSL has no infinity.
        const UNBOUNDED: f64 = 1e38;
        let buffer = self.device.buffer(PENALTY_WORDS * penalties.len());
        let fields = |ShiftedPenalty { kink, left, right, ridge, low, high }| {
            [kink, left, right, ridge, low.max(-UNBOUNDED), high.min(UNBOUNDED)]
        };
        self.device.upload_rounded(&buffer, penalties.into_iter().flat_map(fields));
        buffer
    }

    fn optimality(&self, at: &FullPass<Buffer>, penalties: &Buffer, diagonal: &Buffer) -> Result<Optimality> {
        let (groups, buffers) =
            (groups_for(at.point.len), [penalties, &at.point, &at.gradient, diagonal, &self.partials]);
        self.device.dispatch(Kernel::Optimality, groups, &words![at.point.len, groups], &buffers);
        self.fold(&self.partials, groups, OPTIMALITY..TOTALS, Some(5));
        let sums = self.device.download_floats(&[(&self.totals, TOTALS), (&at.loss, 1)])?;
        let [value, residual, ridge_gap, alignment, l1_term, excess, loss] =
            std::array::from_fn(|sum| sums[OPTIMALITY + sum]);
        Ok(Optimality { value: value + loss, residual, ridge_gap, alignment, l1_term, excess })
    }

    fn pairs(&self, length: usize, memory: usize) -> Self::Pairs {
        self.device.size_tiles(memory);
        pairs::Pairs::new(self, length, memory)
    }

    fn store_pair(&self, pairs: &mut Self::Pairs, slot: usize, s: &Buffer, y: &Buffer) {
        pairs.store(self, slot, s, y);
    }

    fn add_pair(&self, pairs: &mut Self::Pairs, to: usize, weight: f64, from: usize) {
        pairs.add(self, to, weight, from);
    }

    fn gram(
        &self,
        pairs: &mut Self::Pairs,
        count: usize,
        slots: Range<usize>,
        subproblem: &Subproblem<Self>,
    ) -> Result<GramSums> {
        pairs.gram(self, count, slots, subproblem)
    }

    fn prox(
        &self,
        pairs: &mut Self::Pairs,
        subproblem: &Subproblem<Self>,
        sigma: f64,
        split: Split,
        coefficients: &[f64],
        out: &mut Buffer,
    ) -> Result<ProxSums> {
        pairs.prox(self, subproblem, sigma, split, coefficients, out)
    }

    fn dual_direction(&self, pairs: &mut Self::Pairs, diagonal: &Buffer, sigma: f64, alpha: f64, change: &[f64]) {
        pairs.dual_direction(self, diagonal, sigma, alpha, change);
    }

    fn dual_derivatives(
        &self,
        pairs: &Self::Pairs,
        subproblem: &Subproblem<Self>,
        alpha: f64,
        length: f64,
    ) -> Result<[f64; 2]> {
        pairs.dual_derivatives(self, subproblem, alpha, length)
    }
}
