//! What the solver asks of a CPU, a GPU or a cluster, in three seams.
//!
//! | seam | its job | who answers |
//! |---|---|---|
//! | [`Vectors`] | holds and combines vectors | [`cpu::Cpu`], [`gpu::Gpu`] |
//! | [`Subproblems`] | the prox under an L-BFGS metric, and optimality measures | the same two |
//! | [`Rows`] | products with the matrix, losses and Hessians, on some of the columns | either of those, or a cluster |
//!
//! A back end never sees the coefficients themselves. It works on the objective as a function of a move δ from an
//! [`Anchor`], which is a point that the host has evaluated in f64:
//!
//! ```text
//! f(δ) + ψ(δ),    f(δ) = (1/n) Σᵢ wᵢ rise(zᵢ, āᵢ·δ) + ½ Σⱼ ridgeⱼ δⱼ²,    āᵢ = aᵢ + shift.
//! ```
//!
//! `rise` is the loss's Bregman divergence: its height above the tangent at the anchor's margin zᵢ. ψ holds that
//! tangent and the L1 term (see [`ShiftedPenalty`](crate::problem::ShiftedPenalty)). Every quantity shrinks with δ, so
//! f32 gains as many digits from the tenth anchor as from the first. `shift` carries the columns' origins and centring
//! as a rank-one term, and an intercept is one more coordinate with an empty column and a shift of 1.
//!
//! Under a family with several outputs δ is a block of vectors, one after another, and a row's margins lie side by side.
//!
//! A device may queue its work, so a fault in an operation that returns nothing shows at the next that can fail.

#[cfg(test)]
pub mod conformance;
mod cox;
pub mod cpu;
pub mod gpu;
mod rows;
mod subproblems;
mod vectors;

pub use cox::WithRiskSets;
pub use rows::{
    Anchor, Capabilities, Extent, HessianPart, LEAST_CURVATURE, MAX_DENSE, Minibatches, Moments, RestrictedRows,
    Restriction, Rows, Screen, Table, is_most,
};
pub use subproblems::{GramSums, MAX_MEMORY, Optimality, ProxSums, Psi, Split, Subproblem, Subproblems};
pub use vectors::{FullPass, Vectors};
