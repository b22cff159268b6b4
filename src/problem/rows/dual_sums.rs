//! Requests for sums in double-double arithmetic over a dual point's rows, and their results.

use serde::{Deserialize, Serialize};

use crate::problem::family::{BoundaryRule, DualCoordinate};
use crate::twofold::Twofold;

/// Which dual point a sweep is to take at a primal one, and the metric D in which it may be moved.
///
/// A move δθ with Σ δθᵢ² / Dᵢ ≤ 1 stays in the domain of the loss's conjugate, as it is within Dikin's
/// ellipsoid. It also adds no more than `budget` to the rows' share of the gap, in units of n times the objective.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Accurate {
    pub origins: Vec<(u32, f64)>,
    pub budget: f64,
    /// The most weighted curvature that D credits a row with.
    pub ceiling: f64,
    pub boundary_rule: BoundaryRule,
    /// The entries of a vector u, if the slopes are to be moved by DAu.
    pub direction: Vec<(usize, f64)>,
}

/// The sums over the rows for one coordinate of the model.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct ColumnSum {
    /// Σ θᵢ aᵢ.
    pub product: Twofold,
    /// Σ |θᵢ aᵢ|.
    pub absolute: f64,
    /// Σ Dᵢ aᵢ².
    pub squares: f64,
    /// A hash of the column's entries and their rows, in the rows that count. Sums cannot tell a copy of a
    /// column, since one wild row can swamp them all.
    pub fingerprint: u64,
}

/// What [`ExactRows::accurate_sums`](super::ExactRows::accurate_sums) adds up.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct AccurateSums {
    /// One for each coordinate.
    pub columns: Vec<ColumnSum>,
    pub loss: Twofold,
    /// A bound on the rise of the losses above their tangents, within the errors of the margins.
    pub rounding: f64,
    /// The square of the length of the move that [`Accurate::direction`] asks for.
    pub squared_length: f64,
}

impl AccurateSums {
    /// The sums over these rows and then those of `other`.
    pub fn merge(mut self, other: Self) -> Self {
        self.columns.iter_mut().zip(other.columns).for_each(|(ours, theirs)| *ours += theirs);
        self.loss += other.loss;
        Self {
            rounding: self.rounding + other.rounding,
            squared_length: self.squared_length + other.squared_length,
            ..self
        }
    }
}

/// Spreads each bit of a word over all of them, one to one.
#[inline(always)]
pub fn scramble(word: u64) -> u64 {
    let product = (word ^ (word >> 32)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    product ^ (product >> 29)
}

/// The coordinates of a Gram matrix AᵀDA, in ascending order, and its D.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GramColumns {
    pub coordinates: Vec<usize>,
    pub metric: Accurate,
    /// If given, D is instead 1 for the dual coordinates that are farther than this from their domain's
    /// boundary or can never reach it, and 0 for the rest.
    pub threshold: Option<f64>,
}

impl std::ops::AddAssign for ColumnSum {
    fn add_assign(&mut self, other: Self) {
        self.product += other.product;
        self.absolute += other.absolute;
        self.squares += other.squares;
        self.fingerprint = scramble(self.fingerprint).wrapping_add(other.fingerprint);
    }
}

impl Accurate {
    /// √D for a dual coordinate of a row with this weight.
    pub fn root(&self, weight: f64, dual: DualCoordinate) -> f64 {
        (weight * dual.to_boundary).min((weight * dual.curvature).min(self.ceiling).sqrt() * self.budget.sqrt())
    }
}

/// A vector of origins, with 0 for the columns that have none.
pub fn spread_out(origins: &[(u32, f64)], columns: usize) -> Vec<f64> {
    let mut all = vec![0.0; columns];
    origins.iter().for_each(|&(column, origin)| all[column as usize] = origin);
    all
}
