//! The coarse operations that the solver asks of a CPU or a GPU.
//!
//! A back end never sees the coefficients themselves. It works on a [`Local`] problem: the
//! objective as a function of a move δ from an anchor that the host has surveyed in f64,
//!
//! ```text
//! f(δ) + ψ(δ),    f(δ) = (1/n) Σᵢ rise(zᵢ, āᵢ·δ) + ½ Σⱼ ridgeⱼ δⱼ²,    āᵢ = aᵢ + shift.
//! ```
//!
//! `rise` is the loss above its tangent at the anchor's margin zᵢ, and ψ holds that tangent and the
//! L1 term (see [`ShiftedPenalty`]). Every quantity shrinks with δ, so f32 gains as many digits from the
//! tenth anchor as from the first. `shift` carries the columns' offsets and centring as a rank-one
//! term, and an intercept is one more coordinate with an empty column and a shift of 1.
//!
//! Rows may have weights. Under a loss with several outputs, each output has its own run of
//! coordinates, and a row's margins lie side by side.
//!
//! Only operations that return numbers can fail. A fault in any other shows at the next of those.

#[cfg(test)]
pub mod conformance;
pub mod cpu;
pub mod gpu;

use std::ops::Range;

use faer::Mat;

use crate::Result;
use crate::data::Selection;
use crate::problem::{Point, Problem, Separable, ShiftedPenalty};

/// The most correction pairs. Their tile must fit the 16 KiB of workgroup memory that WebGPU grants.
pub const MAX_MEMORY: usize = 25;
/// The most columns of a whole Hessian: 8 MB for each thread, and a Cholesky factor in 20 ms or so.
pub const MAX_DENSE: usize = 1024;

/// What an anchor adds to the selected columns to make a local problem.
pub struct Local<'a> {
    /// One for each row.
    pub labels: &'a [f64],
    pub anchor: &'a Point,
    /// One for each coordinate.
    pub shift: &'a [f64],
    pub ridge: &'a [f64],
}

/// A point of the local problem with what a full pass found there.
pub struct FullPass<V> {
    pub point: V,
    /// Ā δ.
    pub margins: V,
    /// ∇f(δ).
    pub gradient: V,
}

/// Sums that tell how good a point is. ρ is the least subgradient of f + ψ, x the coefficient
/// δ − kink, and λ half the jump of ψ's slope.
#[derive(Clone, Copy, Debug, Default)]
pub struct Optimality {
    /// f + ψ.
    pub value: f64,
    /// Σ ρ² / D: twice the decrease that a diagonal model promises.
    pub residual: f64,
    /// Σ ρ² / (2 ridge), or |ρ| times the way to a bound if that is less, where there is either.
    pub ridge_gap: f64,
    /// Σ ρ x, where λ > 0.
    pub alignment: f64,
    /// Σ λ |x|.
    pub l1_term: f64,
    /// The largest share by which a gradient exceeds its λ, or 0.
    pub excess: f64,
}

/// The size of a selection, for weighing one kind of work against another.
#[derive(Clone, Copy, Debug)]
pub struct Extent {
    pub entries: usize,
    /// Σ over the rows of length · (length + 1) / 2: the products in a Hessian.
    pub entry_pairs: usize,
    /// The copy and the arithmetic on it are good to f64.
    pub exact: bool,
}

/// A subproblem: minimise vᵀp + ½ pᵀBp + ψ(x + p).
///
/// In the coordinates p̂ = D^½ p its metric is σI − U N⁻¹ Uᵀ. U has the columns D^½ s and D^−½ y
/// for each pair in turn, and the host keeps N.
pub struct Subproblem<'a, B: Backend> {
    pub psi: Psi<'a, B>,
    /// A ψ that is finite only at the point where the solver is to start, if that is not p = 0.
    pub start: Option<Psi<'a, B>>,
    /// D.
    pub diagonal: &'a B::Vector,
    /// x.
    pub point: &'a B::Vector,
    /// v.
    pub gradient: &'a B::Vector,
}

/// The separable part ψ of a subproblem.
pub enum Psi<'a, B: Backend> {
    Hinges(&'a B::Hinges),
    /// A user's penalty, which only the host can call.
    Custom(&'a dyn Separable),
}

impl<B: Backend> Copy for Psi<'_, B> {}

impl<B: Backend> Clone for Psi<'_, B> {
    fn clone(&self) -> Self {
        *self
    }
}

/// What a minibatch gradient is taken relative to.
pub struct Table<V> {
    /// For each row, a change of its slope from the anchor.
    pub slopes: V,
    /// Āᵀ `slopes` / n.
    pub mean: V,
    /// Whether a batch's slopes replace the table's, as in SAGA.
    pub learns: bool,
}

/// The part of σ that the prox keeps, and the dual iterate p̂ that carries the rest.
#[derive(Clone, Copy, Debug)]
pub enum Split {
    /// All of it: α = σ and p̂ = 0.
    Whole,
    /// α, and p̂ starts at 0.
    Start { alpha: f64 },
    /// α, and p̂ first moves this far along the direction of [`Backend::dual_direction`].
    Advance { alpha: f64, length: f64 },
    /// A proximal gradient step of length 1 / α, which needs no Jacobian. p̂ is the last ẑ plus
    /// `momentum` times its change, or without one 0. Then e = ẑ − p̂, and the mask stays as it is.
    Gradient { alpha: f64, momentum: Option<f64> },
}

impl Split {
    fn alpha(self, sigma: f64) -> f64 {
        match self {
            Self::Whole => sigma,
            Self::Start { alpha } | Self::Advance { alpha, .. } | Self::Gradient { alpha, .. } => alpha,
        }
    }
}

/// What [`Backend::prox`] adds up.
#[derive(Clone, Debug)]
pub struct ProxSums {
    /// Uᵀe, where e is ẑ − p̂, times α / σ where the mask is 1.
    pub projection: Vec<f64>,
    /// The change in Uᵀ diag(mask) U since the last call. The mask is the prox's Jacobian.
    pub gram_change: Mat<f64>,
    /// ‖ẑ − p̂‖².
    pub distance: f64,
    /// vᵀz + ψ(x + z) − ψ(x).
    pub descent: f64,
    /// How many coordinates are on another piece of ψ than in the last call.
    pub changes: f64,
}

/// A device that holds vectors and data, and computes on them.
pub trait Backend: Sized {
    type Vector;
    /// Selected columns and the [`Local`] problem on them.
    type Data<'a>;
    /// A [`ShiftedPenalty`] for each coordinate.
    type Hinges;
    /// Correction pairs, with the mask and the dual iterate of the subproblem solvers.
    type Pairs;

    /// The spacing of the back end's numbers near 1.
    const EPSILON: f64;
    /// Whether the back end is the host itself: its scans are exact, and its Hessians sampled.
    const IS_HOST: bool;

    fn zeros(&self, length: usize) -> Self::Vector;
    fn write(&self, out: &mut Self::Vector, values: &[f64]);
    /// A new vector of these values.
    fn vector(&self, values: &[f64]) -> Self::Vector {
        let mut vector = self.zeros(values.len());
        self.write(&mut vector, values);
        vector
    }
    fn read<const N: usize>(&self, vectors: [&Self::Vector; N]) -> Result<[Vec<f64>; N]>;
    /// out = keep · out + Σ weight · vector, over one or two terms. If `keep` is 0, `out` is not read.
    fn combine(&self, out: &mut Self::Vector, keep: f64, terms: &[(f64, &Self::Vector)]) {
        self.combine_within(0..usize::MAX, out, keep, terms);
    }
    /// [`Self::combine`] at just these places, as far as the vectors have them.
    fn combine_within(&self, places: Range<usize>, out: &mut Self::Vector, keep: f64, terms: &[(f64, &Self::Vector)]);

    /// Aᵀ r with the whole matrix, to the back end's accuracy.
    fn scan(&self, problem: &Problem, r: &[f64]) -> Result<Vec<f64>>;
    /// Takes in the selected columns. With `precise`, it keeps as many digits as it can.
    fn load<'a>(&self, problem: &Problem<'a>, selection: &Selection, precise: bool)
    -> Result<(Self::Data<'a>, Extent)>;
    fn set_local(&self, data: &mut Self::Data<'_>, local: &Local);
    fn hinges(&self, hinges: Vec<ShiftedPenalty>) -> Self::Hinges;

    /// Judges `at.point`. Given the data, it first fills in the margins and the gradient, in one
    /// pass. Without, the gradient must be there, and the loss is taken to be 0.
    fn evaluate(
        &self,
        data: Option<&mut Self::Data<'_>>,
        at: &mut FullPass<Self::Vector>,
        hinges: &Self::Hinges,
        diagonal: &Self::Vector,
    ) -> Result<Optimality>;
    /// out = ∇f_B(w + step) − ∇f_B(w) on a batch B of distinct, ascending rows, given w's margins.
    fn gradient_change(
        &self,
        data: &mut Self::Data<'_>,
        rows: &[u32],
        margins: &Self::Vector,
        step: &Self::Vector,
        out: &mut Self::Vector,
    );
    /// out = ∇f_B(point), less the table's gradient on the batch, plus the table's mean.
    fn tabled_gradient(
        &self,
        data: &mut Self::Data<'_>,
        rows: &[u32],
        point: &Self::Vector,
        table: &mut Table<Self::Vector>,
        out: &mut Self::Vector,
    );
    /// out = ∇²f_B(point) · direction on a batch of distinct, ascending rows.
    fn hessian_product(
        &self,
        data: &mut Self::Data<'_>,
        rows: &[u32],
        point: &Self::Vector,
        direction: &Self::Vector,
        out: &mut Self::Vector,
    );
    /// With hᵢ the curvature at these margins plus `floor`: `means` = Āᵀh / n, and `diagonal` is
    /// that of Āᵀ diag(h) Ā / n plus the ridge, kept above its own rounding error and above 0.
    fn hessian_diagonal(
        &self,
        data: &mut Self::Data<'_>,
        margins: &Self::Vector,
        floor: f64,
        means: &mut Self::Vector,
        diagonal: &mut Self::Vector,
    );
    /// The parts of the Hessian at these margins, under the curvature that
    /// [`HessianWeights::Between`](crate::problem::family::HessianWeights) names. The host estimates them from about `sample` rows.
    fn hessian(
        &self,
        data: &mut Self::Data<'_>,
        margins: &Self::Vector,
        outputs: (usize, usize),
        barrier: f64,
        sample: usize,
    ) -> Result<Moments>;

    fn pairs(&self, length: usize, memory: usize) -> Self::Pairs;
    fn store_pair(&self, pairs: &mut Self::Pairs, slot: usize, s: &Self::Vector, y: &Self::Vector);
    /// UᵀU over the first `count` pairs. Clears the mask.
    fn gram(&self, pairs: &mut Self::Pairs, count: usize, diagonal: &Self::Vector) -> Result<Mat<f64>>;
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

/// Curvature-weighted means over rows of the stored columns, without their shift.
#[derive(Clone, Debug)]
pub struct Moments {
    /// Of aaᵀ, in the lower triangle of a square stored by rows.
    pub second: Vec<f64>,
    /// Of a.
    pub first: Vec<f64>,
    /// Of 1.
    pub total: f64,
    /// The stored entries that were read to find these.
    pub entries_read: usize,
}

/// The least entry of a Hessian's diagonal, for a column that is empty or has no curvature left.
pub const LEAST_CURVATURE: f64 = 1e-24;

/// The symmetric matrix whose lower triangle is listed row by row.
fn unpack_symmetric(size: usize, packed: &[f64]) -> Mat<f64> {
    Mat::from_fn(size, size, |a, b| packed[a.max(b) * (a.max(b) + 1) / 2 + a.min(b)])
}
