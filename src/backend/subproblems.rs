//! The third seam: the passes over the coordinates that solve the prox under an L-BFGS metric.

use std::ops::Range;

use faer::Mat;

use super::vectors::{FullPass, Vectors};
use crate::Result;
use crate::problem::{Separable, ShiftedGroups, ShiftedPenalty};

/// The most correction pairs. A coefficient for each of their vectors must fit the 256 bytes of a kernel's uniform.
pub const MAX_MEMORY: usize = 25;

/// A device that holds the penalty and the correction pairs. The host does the 2m × 2m algebra between its passes.
pub trait Subproblems: Vectors {
    /// A [`ShiftedPenalty`] for each coordinate.
    type Penalties;
    /// [`ShiftedGroups`], with whatever room their prox needs.
    type Groups;
    /// Correction pairs, with the mask and the dual iterate of the subproblem solvers.
    type Pairs;
    /// `()` if the device can call a user's penalty, which is Rust code, and else a type without values.
    type CallsRust: Copy + Sync;

    fn penalties(
        &self,
        penalties: impl IntoIterator<Item = ShiftedPenalty, IntoIter: ExactSizeIterator>,
    ) -> Self::Penalties;
    /// Measures how far a point is from optimal, from what a full pass found there.
    fn optimality(
        &self,
        at: &FullPass<Self::Vector>,
        penalties: &Self::Penalties,
        diagonal: &Self::Vector,
    ) -> Result<Optimality>;

    fn groups(&self, groups: &ShiftedGroups) -> Result<Self::Groups>;
    /// [`Self::optimality`] under groups. A group counts as one coefficient, whose size is its norm.
    fn group_optimality(
        &self,
        at: &FullPass<Self::Vector>,
        psi: (&Self::Penalties, &Self::Groups),
        diagonal: &Self::Vector,
    ) -> Result<Optimality>;

    /// Room for `memory` pairs of this length.
    fn pairs(&self, length: usize, memory: usize) -> Self::Pairs;
    fn store_pair(&self, pairs: &mut Self::Pairs, slot: usize, s: &Self::Vector, y: &Self::Vector);
    /// Adds `weight` times the pair in the slot `from` to the one in the slot `to`.
    fn add_pair(&self, pairs: &mut Self::Pairs, to: usize, weight: f64, from: usize);
    /// The products of the pairs in these `slots` with the first `count` pairs.
    fn gram(
        &self,
        pairs: &mut Self::Pairs,
        count: usize,
        slots: Range<usize>,
        subproblem: &Subproblem<Self>,
    ) -> Result<GramSums>;
    /// [`Self::gram`] for the subproblem at a point with its full gradient, and [`Self::optimality`] there, with one wait. It is
    /// None, and does nothing, on a device where waiting costs nothing.
    fn gram_and_optimality(
        &self,
        _: &mut Self::Pairs,
        (_count, _slots): (usize, Range<usize>),
        _: &Subproblem<Self>,
        _: &FullPass<Self::Vector>,
    ) -> Result<Option<(GramSums, Optimality)>> {
        Ok(None)
    }
    /// With λ = v + D^½ ((σ − α) p̂ − U c): z minimises λᵀz + (α / 2) zᵀDz + ψ(x + z), and
    /// `out` = x + z. `coefficients` is c, two for each pair in use.
    fn prox(
        &self,
        pairs: &mut Self::Pairs,
        subproblem: &Subproblem<Self>,
        sigma: f64,
        split: Split,
        coefficients: &[f64],
        out: &mut Self::Vector,
    ) -> Result<ProxSums>;
    /// Queues the [`Self::prox`] of a method that has no pairs, and leaves out its sums. Returns false, and does nothing,
    /// on a device where waiting for those costs nothing.
    fn queue_step(&self, _: &mut Self::Pairs, _: &Subproblem<Self>, _sigma: f64, _out: &mut Self::Vector) -> bool {
        false
    }
    /// After a split `prox`, sets the direction dp̂ = e + mask · U dc / σ, and with it dλ.
    fn dual_direction(&self, pairs: &mut Self::Pairs, diagonal: &Self::Vector, sigma: f64, alpha: f64, change: &[f64]);
    /// The first and second derivative of the dual function this far along that direction.
    fn dual_derivatives(
        &self,
        pairs: &Self::Pairs,
        subproblem: &Subproblem<Self>,
        alpha: f64,
        length: f64,
    ) -> Result<[f64; 2]>;
}

/// Measures of how far a point is from optimal. ρ is the least subgradient of f + ψ, x the coefficient
/// δ − kink, and λ half the jump of ψ's slope.
#[derive(Clone, Copy, Debug, Default)]
pub struct Optimality {
    /// f + ψ, which is the objective less that of the anchor.
    pub value: f64,
    /// Σ ρ² / D: twice the decrease that a diagonal model promises.
    pub residual: f64,
    /// A bound on the gap: Σ ρ² / (2 ridge), or |ρ| times the way to a bound if that is less, where there is either.
    pub ridge_gap: f64,
    /// Σ ρ x, where λ > 0: what is left of complementary slackness.
    pub alignment: f64,
    /// Σ λ |x|, the L1 term.
    pub l1_term: f64,
    /// The largest share by which a gradient exceeds its λ, or 0.
    pub excess: f64,
}

/// A subproblem: minimise vᵀp + ½ pᵀBp + ψ(x + p).
///
/// In the coordinates p̂ = D^½ p its metric is σI − U N⁻¹ Uᵀ. U has the columns D^½ s and D^−½ y
/// for each pair in turn, and the host keeps N.
pub struct Subproblem<'a, B: Subproblems> {
    pub psi: Psi<'a, B>,
    /// A ψ that is finite only at the point where the solver is to start, if that is not p = 0.
    pub start: Option<Psi<'a, B>>,
    /// The diagonal D under the correction pairs.
    pub diagonal: &'a B::Vector,
    /// The iterate x.
    pub point: &'a B::Vector,
    /// The gradient estimate v.
    pub gradient: &'a B::Vector,
}

/// The part ψ of a subproblem that has a prox.
pub enum Psi<'a, B: Subproblems> {
    Shifted(&'a B::Penalties),
    /// With the norms of groups. Only [`Split::Whole`] is defined for it, and its Jacobian is no mask.
    Grouped(&'a B::Penalties, &'a B::Groups),
    /// A user's own penalty.
    Custom(&'a dyn Separable, B::CallsRust),
}

impl<B: Subproblems> Psi<'_, B> {
    pub fn has_groups(self) -> bool {
        matches!(self, Self::Grouped(..))
    }
}

impl<B: Subproblems> Copy for Psi<'_, B> {}

impl<B: Subproblems> Clone for Psi<'_, B> {
    fn clone(&self) -> Self {
        *self
    }
}

/// The part of σ that the prox keeps, and the dual iterate p̂ that carries the rest.
#[derive(Clone, Copy, Debug)]
pub enum Split {
    /// All of it: α = σ and p̂ = 0.
    Whole,
    /// α, and p̂ starts at 0.
    Start { alpha: f64 },
    /// α, and p̂ starts at the last call's e plus U c / (σ − α), so that λ = v + D^½ (σ − α) e whatever c is.
    Multiplier { alpha: f64 },
    /// α, and p̂ first moves this far along the direction of [`Subproblems::dual_direction`].
    Advance { alpha: f64, length: f64 },
    /// A proximal gradient step of length 1 / α, which needs no Jacobian. p̂ is the last ẑ plus
    /// `momentum` times its change, or without one 0. Then e = ẑ − p̂, and the mask stays as it is.
    Gradient { alpha: f64, momentum: Option<f64> },
}

impl Split {
    /// α, the share of σ that the prox keeps.
    pub fn alpha(self, sigma: f64) -> f64 {
        match self {
            Self::Whole => sigma,
            Self::Start { alpha }
            | Self::Multiplier { alpha }
            | Self::Advance { alpha, .. }
            | Self::Gradient { alpha, .. } => alpha,
        }
    }
}

/// What [`Subproblems::gram`] adds up. The mask is the Jacobian of the last prox, and 0 before the first.
#[derive(Clone, Debug)]
pub struct GramSums {
    /// The slots' columns of UᵀU.
    pub whole: Mat<f64>,
    /// Their columns of Uᵀ diag(mask) U.
    pub masked: Mat<f64>,
    /// Uᵀ diag(mask) D^−½ ρ, where ρ is the least element of v + ∂ψ(x). It is 0 under a user's penalty.
    pub residual: Vec<f64>,
}

impl GramSums {
    /// The sums that one slot has with each column of U: whole with s and y, masked with both, and the residual's.
    pub const PER_COLUMN: usize = 5;

    /// From each slot's [`Self::PER_COLUMN`] sums with each of `width` columns. There must be a slot.
    pub fn unpack(width: usize, sums: &[f64]) -> Self {
        let sum = |slot: usize, column: usize, kind: usize| sums[(slot * width + column) * Self::PER_COLUMN + kind];
        let columns = 2 * sums.len() / (Self::PER_COLUMN * width);
        let [whole, masked] = [0, 2].map(|first| Mat::from_fn(width, columns, |a, b| sum(b / 2, a, first + b % 2)));
        Self { whole, masked, residual: (0..width).map(|column| sum(0, column, 4)).collect() }
    }
}

/// What [`Subproblems::prox`] adds up.
#[derive(Clone, Debug)]
pub struct ProxSums {
    /// Uᵀe, where e is ẑ − p̂, times α / σ where the mask is 1.
    pub projection: Vec<f64>,
    /// The change in Uᵀ diag(mask) U since the last call. The mask is the prox's Jacobian. Under groups
    /// this is the whole of UᵀJU, for their Jacobian J.
    pub gram_change: Mat<f64>,
    /// ‖ẑ − p̂‖².
    pub distance: f64,
    /// vᵀz + ψ(x + z) − ψ(x).
    pub descent: f64,
    /// How many coordinates are on another piece of ψ than in the last call. A norm has no linear pieces, so under
    /// groups this is 1.
    pub changes: f64,
}

/// The symmetric matrix whose lower triangle is listed row by row.
pub fn unpack_symmetric(size: usize, packed: &[f64]) -> Mat<f64> {
    Mat::from_fn(size, size, |a, b| packed[a.max(b) * (a.max(b) + 1) / 2 + a.min(b)])
}
