//! All that the loop knows of an objective f + ψ, where f is a finite sum.
//!
//! [`Restricted`](super::Restricted) is a linear model on some of its columns, on any back end, and
//! [`UserSum`](super::UserSum) is a user's own sum on the CPU.

use crate::Result;
use crate::backend::{FullPass, Minibatches, Optimality, Psi, Subproblems, Table, Vectors};
use crate::problem::Point;

pub type Vector<O> = <<O as Objective>::Device as Vectors>::Vector;

pub trait Objective: Sized {
    /// Where the loop's vectors are.
    type Device: Subproblems;
    /// What the host knows of a point that the loop starts from.
    type Anchor;

    /// How often [`Minibatches::gradient_change`] reads its batch.
    const READINGS: f64;

    /// n, the number of terms in the sum.
    fn terms(&self) -> usize;
    /// The length of the loop's vectors.
    fn coordinates(&self) -> usize;
    /// The length of [`FullPass::margins`].
    fn margins(&self) -> usize;
    /// What one reading of every term counts for, in passes over the whole data.
    fn share(&self) -> f64;
    /// What a step with the full gradient costs, as a share of what the host's evaluation of the result does.
    fn step_cost(&self) -> f64;
    /// The spacing near 1 of the finest numbers that the terms can be computed in.
    fn epsilon(&self) -> f64;
    /// The diagonal that is the identity in the user's own units.
    fn identity(&self) -> Vec<f64>;
    /// A bound from below on the curvature, or 0.
    fn least_curvature(&self) -> f64;
    /// By what factor the curvature may yet exceed the anchor's.
    fn curvature_growth(&self, anchor: &Self::Anchor) -> f64;

    /// Counts all values from this point, and puts it and its gradient into `reference`.
    fn set_anchor(&mut self, anchor: &Self::Anchor, reference: &mut FullPass<Vector<Self>>) -> Result<Baseline>;
    fn psi(&self) -> Psi<'_, Self::Device>;
    /// A ψ that is finite only at the point where inner solvers start, unless that is the iterate.
    fn inner_start(&self) -> Option<Psi<'_, Self::Device>> {
        None
    }

    /// Fills in all that goes with `at.point`, in one pass over the terms.
    fn full_pass(&mut self, at: &mut FullPass<Vector<Self>>) -> Result<()>;
    /// Measures how far that point is from optimal.
    fn optimality(&self, at: &FullPass<Vector<Self>>, diagonal: &Vector<Self>) -> Result<Optimality>;
    /// An estimate of what the tolerance bounds, and whether that is a gap.
    fn error(&self, optimality: &Optimality, objective: f64) -> (f64, bool);

    /// The sums over a few terms, if those cost less than a pass over all of them.
    fn minibatches(&mut self) -> Option<&mut dyn Minibatches<Self::Device>>;
    /// A table that `learns` starts with the anchor's gradients. Any other stands for zeros for ever.
    /// Also returns the passes that it took.
    fn table(&mut self, anchor: &Self::Anchor, learns: bool) -> Result<(Table<Vector<Self>>, f64)>;

    /// If the device may be lost: the device's passes that take about as long as the host needs for a checkpoint.
    fn checkpoint_cost(&self) -> Option<f64> {
        None
    }
    /// The coefficients at a point, for the host to go on from if the device is lost.
    fn checkpoint(&self, _anchor: &Self::Anchor, _point: &Vector<Self>) -> Result<Option<Point>> {
        Ok(None)
    }
}

/// The objective at an anchor, which [`Optimality::value`] is counted from.
#[derive(Clone, Copy, Default)]
pub struct Baseline {
    pub objective: f64,
    /// The objective without what far outliers add to it.
    pub scale: f64,
    /// The rounding error of a value, however near the anchor it is.
    pub noise: f64,
}
