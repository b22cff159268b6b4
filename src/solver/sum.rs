//! All that the loop knows of an objective f + ψ: a finite sum f, seen from an anchor.
//!
//! [`Linear`](super::linear::Linear) is a working set of a matrix on any back end, and
//! [`Custom`](super::custom::Custom) is a user's own sum on the host.

use super::stage::Stage;
use crate::Result;
use crate::backend::{Backend, FullPass, Optimality, Psi};
use crate::problem::Point;

pub type Vector<S> = <<S as Sum>::Backend as Backend>::Vector;

pub trait Sum: Sized {
    type Backend: Backend;
    /// What the host knows of a point that the loop starts from.
    type Anchor;
    /// A gradient for each term, in whatever form takes the least room.
    type Table;

    /// How often [`Self::gradient_change`] reads its batch.
    const READINGS: f64;

    fn terms(&self) -> usize;
    fn coordinates(&self) -> usize;
    /// The length of [`FullPass::margins`].
    fn margins(&self) -> usize;
    /// What one reading of every term counts for, in passes.
    fn share(&self) -> f64;
    /// Whether a step on a few terms costs much less than one on all.
    fn takes_batches(&self) -> bool {
        true
    }
    /// What a full step costs, in passes.
    fn step_cost(&self) -> f64;
    /// The diagonal that is the identity in the user's own units.
    fn identity(&self) -> Vec<f64>;
    /// A bound from below on the curvature, or 0.
    fn least_curvature(&self) -> f64;
    /// By what factor the curvature may yet exceed the anchor's.
    fn stiffening(&self, anchor: &Self::Anchor) -> f64;

    /// Makes this the stage's anchor and its reference point.
    fn anchor(stage: &mut Stage<Self>, anchor: &Self::Anchor);
    fn psi(&self) -> Psi<'_, Self::Backend>;
    /// A ψ that is finite only at the point where inner solvers start, unless that is the iterate.
    fn inner_start(&self) -> Option<Psi<'_, Self::Backend>> {
        None
    }

    /// Makes a full pass at `at.point`, and judges it.
    fn evaluate(&mut self, at: &mut FullPass<Vector<Self>>, diagonal: &Vector<Self>) -> Result<Optimality>;
    /// Judges the anchor, whose gradient is known.
    fn judge_anchor(&self, at: &mut FullPass<Vector<Self>>, diagonal: &Vector<Self>) -> Result<Optimality>;
    /// An estimate of what the tolerance bounds, and whether that is a gap.
    fn error(&self, optimality: &Optimality, objective: f64) -> (f64, bool);

    /// out = ∇f_B(w + step) − ∇f_B(w) on a batch B of distinct, ascending terms.
    fn gradient_change(
        &mut self,
        batch: &[u32],
        w: &FullPass<Vector<Self>>,
        step: &Vector<Self>,
        out: &mut Vector<Self>,
    );
    /// out = ∇²f_B(point) · direction.
    fn hessian_product(
        &mut self,
        batch: &[u32],
        point: &Vector<Self>,
        direction: &Vector<Self>,
        out: &mut Vector<Self>,
    );
    /// A table that `learns` starts with the anchor's gradients. Any other is all zeros for ever.
    /// Also returns the passes that it took.
    fn table(&mut self, anchor: &Self::Anchor, learns: bool) -> Result<(Self::Table, f64)>;
    /// out = ∇f_B(point), less the table's mean over B, plus its mean over all terms.
    fn tabled_gradient(&mut self, batch: &[u32], point: &Vector<Self>, table: &mut Self::Table, out: &mut Vector<Self>);

    /// The coefficients at a point, if they are on a device that may be lost.
    fn checkpoint(&self, _anchor: &Self::Anchor, _point: &Vector<Self>) -> Result<Option<Point>> {
        Ok(None)
    }
}
