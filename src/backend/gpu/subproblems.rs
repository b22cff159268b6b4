//! The GPU's side of the subproblem.

use std::convert::Infallible;
use std::ops::Range;

use super::context::Gpu;
use super::device::{Buffer, words};
use super::groups::Groups;
use super::kernels::Kernel;
use super::layout::{OPTIMALITY, PENALTY_WORDS, groups_for};
use super::pairs;
use crate::Result;
use crate::backend::subproblems::{GramSums, Optimality, ProxSums, Split, Subproblem, Subproblems};
use crate::backend::vectors::FullPass;
use crate::problem::{ShiftedGroups, ShiftedPenalty};

impl Gpu {
    /// The `earlier` totals that are waiting to be read, and the optimality measures at a point.
    fn optimality_after(
        &self,
        earlier: usize,
        at: &FullPass<Buffer>,
        penalties: &Buffer,
        diagonal: &Buffer,
    ) -> Result<(Vec<f64>, Optimality)> {
        let (groups, buffers) =
            (groups_for(at.point.len), [penalties, &at.point, &at.gradient, diagonal, &self.partials]);
        self.device.dispatch(Kernel::Optimality, groups, &words![at.point.len, groups], &buffers);
        self.device.count((PENALTY_WORDS + 3) * at.point.len, 30 * at.point.len);
        self.fold(&self.partials, groups, (&self.totals, earlier..earlier + OPTIMALITY), Some(OPTIMALITY - 1));
        self.read_optimality(earlier, at)
    }

    /// The same, once the measures follow those totals.
    fn read_optimality(&self, earlier: usize, at: &FullPass<Buffer>) -> Result<(Vec<f64>, Optimality)> {
        let [mut totals, loss] = self.device.download_floats([(&self.totals, earlier + OPTIMALITY), (&at.loss, 1)])?;
        let [value, residual, ridge_gap, alignment, l1_term, excess] = std::array::from_fn(|sum| totals[earlier + sum]);
        totals.truncate(earlier);
        Ok((totals, Optimality { value: value + loss[0], residual, ridge_gap, alignment, l1_term, excess }))
    }
}

impl Subproblems for Gpu {
    type Penalties = Buffer;
    type Groups = Groups;
    type Pairs = pairs::Pairs;
    type CallsRust = Infallible;

    fn penalties(&self, penalties: impl IntoIterator<Item = ShiftedPenalty, IntoIter: ExactSizeIterator>) -> Buffer {
        /// As in `penalty.wgsl`: WGSL has no infinity.
        const UNBOUNDED: f64 = 1e38;
        let penalties = penalties.into_iter();
        let buffer = self.device.buffer(PENALTY_WORDS * penalties.len());
        let fields = |ShiftedPenalty { kink, left, right, ridge, low, high }| {
            [kink, left, right, ridge, low.max(-UNBOUNDED), high.min(UNBOUNDED)].map(|field| field as f32)
        };
        self.device.upload_all(&buffer, 0, penalties.map(fields));
        buffer
    }

    fn optimality(&self, at: &FullPass<Buffer>, penalties: &Buffer, diagonal: &Buffer) -> Result<Optimality> {
        self.optimality_after(0, at, penalties, diagonal).map(|(_, optimality)| optimality)
    }

    fn groups(&self, groups: &ShiftedGroups) -> Result<Groups> {
        Groups::new(self, groups)
    }

    fn group_optimality(
        &self,
        at: &FullPass<Buffer>,
        (penalties, groups): (&Buffer, &Groups),
        diagonal: &Buffer,
    ) -> Result<Optimality> {
        groups.run(self, penalties, [&at.point, &at.gradient, diagonal], None);
        self.read_optimality(0, at).map(|(_, optimality)| optimality)
    }

    fn pairs(&self, length: usize, memory: usize) -> Self::Pairs {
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
        let outputs = pairs.queue_gram(self, count, slots, subproblem);
        self.device.download_floats([(&self.totals, outputs)]).map(|[sums]| GramSums::unpack(2 * count, &sums))
    }

    fn gram_and_optimality(
        &self,
        pairs: &mut Self::Pairs,
        (count, slots): (usize, Range<usize>),
        subproblem: &Subproblem<Self>,
        at: &FullPass<Buffer>,
    ) -> Result<Option<(GramSums, Optimality)>> {
        let outputs = pairs.queue_gram(self, count, slots, subproblem);
        let (sums, optimality) =
            self.optimality_after(outputs, at, pairs::penalties(subproblem), subproblem.diagonal)?;
        Ok(Some((GramSums::unpack(2 * count, &sums), optimality)))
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

    fn queue_step(&self, pairs: &mut Self::Pairs, subproblem: &Subproblem<Self>, sigma: f64, out: &mut Buffer) -> bool {
        pairs.queue_step(self, subproblem, sigma, out);
        true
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
