//! The second seam: the rows of the matrix, restricted to some columns, as the loop multiplies by them.

use super::vectors::{FullPass, Vectors};
use crate::Result;
use crate::data::{ColumnBlocks, Selection};
use crate::problem::family::HessianWeights;
use crate::problem::{Columns, LocalRows, Point, Shortlist};

/// The most columns of a Hessian that counts as small. Its sums take 8 MB.
pub const MAX_DENSE: usize = 1024;
/// The least entry of a Hessian's diagonal, for a column that is empty or has no curvature left.
pub const LEAST_CURVATURE: f64 = 1e-24;

/// A problem's rows, for a loop whose vectors are on the device `V`.
pub trait Rows<'a, V: Vectors> {
    fn capabilities(&self) -> Capabilities;

    /// Makes the selected columns ready for many passes, usually as a compact copy.
    fn restrict(
        &self,
        device: &V,
        columns: &Columns,
        restriction: Restriction,
    ) -> Result<Box<dyn RestrictedRows<V> + 'a>>;

    /// A way to look through all columns that costs the host less than its own pass in f64, if there is one.
    fn screen(&self) -> Option<&dyn Screen<V>> {
        None
    }

    /// The rows themselves, if the host's own products with them are as cheap as any.
    fn on_host(&self) -> Option<LocalRows<'a>> {
        None
    }
}

/// What the solver needs to know of [`Rows`] in order to choose its work.
#[derive(Clone, Copy)]
pub struct Capabilities {
    /// The spacing near 1 of the finest numbers that the rows can be multiplied in.
    pub epsilon: f64,
    /// Whether they may fail in the middle of a fit, so that the host should copy the iterate now and then.
    pub may_fail: bool,
    /// Whether [`FullPass::margins`] may be left empty. They are then computed again whenever they are needed.
    pub recomputes_margins: bool,
}

impl Capabilities {
    pub const OF_CPU: Self = Self { epsilon: f64::EPSILON, may_fail: false, recomputes_margins: true };
    pub const OF_GPU: Self = Self { epsilon: f32::EPSILON as f64, may_fail: true, recomputes_margins: false };

    /// Whether a precise restriction has all the digits that the proof has.
    pub fn reaches_f64(self) -> bool {
        self.epsilon <= f64::EPSILON
    }
}

/// Which columns to work on, and how.
#[derive(Clone, Copy)]
pub struct Restriction<'a> {
    pub selection: &'a Selection,
    /// Whether each output has one more coordinate, after those of the columns.
    pub has_intercept: bool,
    /// Whether a copy must keep as many digits as it can. If not, a large one may be rounded to f32.
    pub is_precise: bool,
}

/// Finds the columns whose gradients are large. Its products are good enough to choose a working set by, but not for a proof.
///
/// In slopes a row's outputs lie side by side, and products are one output's after another's.
pub trait Screen<V: Vectors> {
    /// Takes exact products, so that a scan rounds only the change since, and what multiplies `l1` in each column.
    fn count_from(&self, device: &V, slopes: &[f64], products: &[f64], scales: Option<&[f64]>);

    /// The columns of `kept` and those with a product of at least `least` times their scale, and the products there. If
    /// that [`is_most`] of the columns, it gives all.
    fn scan(&self, device: &V, slopes: &[f64], kept: &Shortlist, least: f64) -> Result<(Shortlist, Vec<f64>)>;
}

/// Whether this many of the columns are so many that all might as well be taken.
pub fn is_most(count: usize, columns: usize) -> bool {
    2 * count > columns
}

/// The smooth part f of the objective on the selected columns, for all of the family's outputs at once.
pub trait RestrictedRows<V: Vectors>: Send {
    fn extent(&self) -> Extent;

    /// Makes every later δ a move from this anchor.
    fn set_anchor(&mut self, device: &V, anchor: &Anchor);

    /// Frees what it holds for each margin of the anchor, until the next is set.
    fn forget_anchor(&mut self) {}

    /// Hears that many more full passes are likely, which may repay another copy.
    fn expect_many_passes(&mut self) {}

    /// Fills in the margins, the gradient and the loss at `at.point`.
    fn full_pass(&mut self, device: &V, at: &mut FullPass<V::Vector>) -> Result<()>;

    /// With hᵢ the curvature at this point plus `floor`: `means` = Āᵀh / n, and `diagonal` is that of
    /// Āᵀ diag(h) Ā / n plus the ridge, kept above its own rounding error and above 0.
    fn hessian_diagonal(
        &mut self,
        device: &V,
        at: &FullPass<V::Vector>,
        floor: f64,
        means: &mut V::Vector,
        diagonal: &mut V::Vector,
    ) -> Result<()>;

    /// A part of the Hessian at this point, from about `sample` rows. The same `sample` draws the same rows for any
    /// blocks.
    fn hessian(&mut self, device: &V, at: &FullPass<V::Vector>, part: &HessianPart, sample: usize) -> Result<Moments>;

    /// The sums over a few rows, if those cost less than a pass over all of them.
    fn minibatches(&mut self) -> Option<&mut dyn Minibatches<V>> {
        None
    }

    /// A full pass in two halves, if the host can get at the margins between them.
    fn halves(&mut self) -> Option<&mut dyn Halves<V>> {
        None
    }
}

/// The two products of a full pass, for a loss whose slopes the host computes.
pub trait Halves<V: Vectors> {
    /// Fills in the margins at `at.point`.
    fn find_margins(&mut self, device: &V, at: &mut FullPass<V::Vector>);
    /// Fills in the gradient there, from the weighted change of each row's slope.
    fn find_gradient(&mut self, device: &V, changes: &[f64], at: &mut FullPass<V::Vector>);
}

/// Means over a batch B of distinct rows, which are listed in ascending order.
pub trait Minibatches<V: Vectors> {
    /// out = ∇f_B(w + step) − ∇f_B(w).
    fn gradient_change(
        &mut self,
        device: &V,
        batch: &[u32],
        w: &FullPass<V::Vector>,
        step: &V::Vector,
        out: &mut V::Vector,
    );

    /// out = ∇f_B(point), less the table's gradient on the batch, plus the table's mean.
    fn tabled_gradient(
        &mut self,
        device: &V,
        batch: &[u32],
        point: &V::Vector,
        table: &mut Table<V::Vector>,
        out: &mut V::Vector,
    );

    /// out = ∇²f_B(point) · direction.
    fn hessian_product(
        &mut self,
        device: &V,
        batch: &[u32],
        point: &V::Vector,
        direction: &V::Vector,
        out: &mut V::Vector,
    );
}

/// The point that moves are counted from, and the terms of f that go with it.
pub struct Anchor<'a> {
    pub point: &'a Point,
    /// What is added to every row, with a number for each coordinate.
    pub shift: &'a [f64],
    /// The curvature of the L2 term in each coordinate.
    pub ridge: &'a [f64],
}

/// The size of a selection, for weighing one kind of work against another.
#[derive(Clone, Copy, Debug)]
pub struct Extent {
    /// The stored entries in the selected columns.
    pub entries: usize,
    /// Σ over the rows of length · (length + 1) / 2: the products in a Hessian.
    pub entry_pairs: usize,
    /// Whether the copy and the arithmetic on it are good to f64.
    pub exact: bool,
    /// Whether the arithmetic is in f32, even if the rows could be multiplied in f64.
    pub is_in_f32: bool,
}

/// A stored gradient for each term of the sum, which a minibatch gradient is taken relative to.
pub struct Table<V> {
    /// For a linear model that is one number a margin: the change of its slope from the anchor.
    pub slopes: V,
    /// The mean of the stored gradients.
    pub mean: V,
    /// Whether a batch's gradients replace the table's, as in SAGA.
    pub learns: bool,
}

/// Blocks of Aᵀ diag(weights) A.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct HessianPart {
    pub weights: HessianWeights,
    /// Whose curvatures to take, where `weights` gives each output its own.
    pub output: usize,
    pub blocks: ColumnBlocks,
}

#[cfg(any(test, feature = "cli"))]
impl HessianPart {
    /// For a pair of outputs or the only one, on all of this many columns.
    pub fn whole(outputs: (usize, usize), barrier: f64, width: usize) -> Self {
        Self { weights: HessianWeights::Between { outputs, barrier }, output: 0, blocks: ColumnBlocks::whole(width) }
    }
}

/// Curvature-weighted means over rows of the stored columns, without their shift.
#[derive(Clone, Debug)]
pub struct Moments {
    /// Of aaᵀ, as the lines of the [`ColumnBlocks`] that were asked for.
    pub second: Vec<f64>,
    /// The spacing near 1 of the numbers that those were added up in.
    pub epsilon: f64,
    /// Of a, in every column.
    pub first: Vec<f64>,
    /// Of 1.
    pub total: f64,
    /// The stored entries that were read to find these.
    pub entries_read: usize,
}
