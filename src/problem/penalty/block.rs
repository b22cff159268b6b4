//! What the objective, the working set and the proof ask of a penalty.

/// The penalty h on one block of coordinates. The whole penalty is the sum of these over disjoint blocks.
///
/// It has the form λ‖x‖ + r(x), for some norm and a convex r that is least at 0. So a block rests at 0 until the
/// [`dual_norm`](Self::dual_norm) of its gradient exceeds λ.
pub trait BlockPenalty: Copy {
    /// A number for each coordinate of the block. For a block of one it is `f64`, so that costs no loop.
    type Vector: Copy;

    /// h(x), for an x in its domain.
    fn value(self, x: Self::Vector) -> f64;

    /// The least λ at which a block with this gradient of the loss stays at 0.
    fn dual_norm(self, gradient: Self::Vector) -> f64;

    /// The largest distance from −g to the subdifferential of h at x, over the term's gradients g. It is 0 if the
    /// block is optimal whichever of them is the true one.
    fn violation(term: Term<Self>) -> f64;

    /// The block's share of the duality gap when the dual point is multiplied by s = `scale`: the largest
    /// h(x) + h*(−s g) + s g·x over the term's gradients g.
    fn fenchel_gap(term: Term<Self>, scale: f64) -> f64;

    /// The largest s ≤ 1 at which that share is small by the norm's subdifferential alone, without help from r.
    fn feasible_scale(term: Term<Self>) -> f64;

    /// What an error of `radius` in an optimal block's gradient costs: its share of the gap at s = 1, and else by
    /// how much s has to fall short of 1.
    fn cost_of_error(self, radius: f64) -> (f64, f64);
}

/// One block of coefficients, with the gradient of the loss in them.
#[derive(Clone, Copy)]
pub struct Term<P: BlockPenalty> {
    pub penalty: P,
    pub x: P::Vector,
    pub gradient: P::Vector,
    /// The true gradient is within this Euclidean distance of `gradient`.
    pub radius: f64,
}
