//! The least move of a dual point that gives chosen columns exactly the products that they need.
//!
//! With H = AᵀDA on those columns, a move δθ = DAu changes their products by Hu. So a change of r takes a
//! move of length λ = √(rᵀH⁻¹r), in the norm of D⁻¹. That move need not be made: it is enough to know
//! that it exists, how long it is at most, and what it does to the other columns.

use faer::linalg::solvers::Solve;
use faer::{Col, Mat};

use crate::Result;
use crate::problem::certificate::summation_error;
use crate::problem::definition::Problem;
use crate::problem::point::Point;
use crate::problem::rows::{GRAM_BATCH, GramColumns, RowSum};
use crate::simd::{self, vectorized};

/// The most coordinates of a projection. Its time grows with their cube, and is about a second here.
pub const MOST_COORDINATES: usize = 1024;

/// How much rounding error to allow for in a Gram matrix.
#[derive(Clone, Copy)]
pub enum Trust {
    /// The most that there can be.
    Certain,
    /// As much as there usually is.
    Likely,
}

/// Columns are known by their slots in the Gram matrix.
pub struct Projection {
    /// H, scaled to a diagonal of at most 1, by rows.
    gram: Vec<f64>,
    /// The norms that the columns were divided by for that, over n, since a gradient is a mean.
    norms: Vec<f64>,
    /// A bound on the spectral norm of the rounding error in `gram`, and what that is taken to be.
    bound: f64,
    error: f64,
    /// The columns whose products are fixed, which are independent beyond that error.
    basis: Vec<usize>,
    /// The rows of L⁻¹, where LLᵀ is `gram` on the basis less `error` on its diagonal, and so below the true H.
    inverse: Vec<Vec<f64>>,
    /// The change that each basis column's product is to make, and a bound on its error, over the column's norm.
    changes: Vec<f64>,
    radii: Vec<f64>,
    /// Bounds on λ² for the changes, and for their errors.
    squares: [f64; 2],
}

impl Problem<'_> {
    /// Sweeps the rows for a Gram matrix, and starts a projection that fixes no product yet.
    pub fn projection(&self, point: &Point, request: GramColumns) -> Result<Projection> {
        let size = request.coordinates.len();
        let lower = self.sum(RowSum::DualGram(request), point)?;
        // Under Cox's loss the entries are differences, and the squares that their rounding goes by come after them.
        let square = |slot: usize| lower.get(size * size + slot).unwrap_or(&lower[slot * (size + 1)]);
        let norms: Vec<f64> = (0..size).map(|slot| square(slot).sqrt()).collect();
        let entry = |(row, column): (usize, usize)| match () {
            () if norms[row].is_normal() && norms[column].is_normal() => {
                lower[row.max(column) * size + row.min(column)] / norms[row] / norms[column]
            }
            () => 0.0,
        };
        let gram = (0..size * size).map(|place| entry((place / size, place % size))).collect();
        let vectors = self.additions() * (self.outputs() - 1).max(1);
        let merges = self.shape.additions.1 + rayon::current_num_threads();
        let error = size as f64 * summation_error(vectors.min(GRAM_BATCH) + vectors / GRAM_BATCH + merges + size);
        let error = error.max(size as f64 * 2.0 * self.twofold_error());
        let norms = norms.iter().map(|norm| norm / self.rows() as f64).collect();
        let (basis, inverse, changes, radii) = Default::default();
        Ok(Projection { gram, norms, bound: error, error, basis, inverse, changes, radii, squares: [0.0; 2] })
    }
}

impl Projection {
    /// A bound on λ.
    pub fn length(&self) -> f64 {
        self.squares[0].sqrt() + self.squares[1].sqrt()
    }

    /// Keeps the Gram matrix, and fixes no product.
    pub fn restart(&mut self, trust: Trust) {
        self.error = match trust {
            Trust::Certain => self.bound,
            Trust::Likely => 2.0 * f64::EPSILON,
        };
        (self.basis, self.inverse, self.changes, self.radii, self.squares) = Default::default();
    }

    /// The entries of u, each with its slot. `rows` is n.
    pub fn direction(&self, rows: f64) -> impl Iterator<Item = (usize, f64)> {
        let mut direction = vec![0.0; self.basis.len()];
        self.inverse.iter().for_each(|row| simd::add_scaled(&mut direction, simd::dot(row, &self.changes), row));
        self.basis.iter().zip(direction).map(move |(&slot, entry)| (slot, entry / (rows * self.norms[slot])))
    }

    /// A column's entries of `gram` against the basis.
    fn against_basis(&self, slot: usize) -> Vec<f64> {
        self.basis.iter().map(|&other| self.gram[slot * self.norms.len() + other]).collect()
    }

    /// The weights of the basis columns that come nearest to this column, all with norms of 1, and an
    /// estimate of the square of the distance that is left.
    fn regress(&self, slot: usize) -> (Vec<f64>, f64) {
        let (products, mut weights) = (self.against_basis(slot), vec![0.0; self.basis.len()]);
        let mut left = self.gram[slot * (self.norms.len() + 1)];
        vectorized!(for row in &self.inverse {
            let component = simd::dot(row, &products);
            simd::add_scaled(&mut weights, component, row);
            left -= component * component;
        });
        (weights, left)
    }

    /// Has the move change this column's product by `change`, which is known to within `radius`. Returns
    /// false, and does nothing, if the column depends on those already fixed.
    pub fn fix(&mut self, slot: usize, change: f64, radius: f64) -> bool {
        let (weights, left) = self.regress(slot);
        let pivot = left - self.error;
        if pivot.is_nan() || pivot <= self.error * (1.0 + simd::dot(&weights, &weights)) {
            return false;
        }
        let row: Vec<f64> =
            weights.iter().map(|weight| -weight).chain([1.0]).map(|entry| entry / pivot.sqrt()).collect();
        self.changes.push(change / self.norms[slot]);
        self.radii.push((radius + f64::EPSILON * change.abs()) / self.norms[slot]);
        self.squares[0] += simd::dot(&row, &self.changes).powi(2);
        self.squares[1] += simd::sum_products(&row, &self.radii, |entry, radius| entry.abs() * radius).powi(2);
        self.basis.push(slot);
        self.inverse.push(row);
        true
    }

    /// The change that the move makes to the product of a column outside the basis, and a bound on the
    /// error of that. The column's part within the basis follows it, and the rest moves by at most its
    /// norm times λ.
    pub fn effect(&self, slot: usize) -> (f64, f64) {
        // The shift on the basis's diagonal and the rounding of the Gram matrix may each hide this much of the rest.
        let (weights, left) = self.regress(slot);
        let rest = left + 2.0 * self.error * (1.0 + simd::dot(&weights, &weights));
        let followed = simd::sum_products(&weights, &self.radii, |weight, radius| weight.abs() * radius);
        let radius = followed + rest.max(self.error).sqrt() * self.length();
        (self.norms[slot] * simd::dot(&weights, &self.changes), self.norms[slot] * radius)
    }

    /// A combination of this column and the basis that is 0 in every row that D counts, given that
    /// [`Self::fix`] has refused the column. The column's own weight is 1, and is left out.
    pub fn null_vector(&self, slot: usize) -> impl Iterator<Item = (usize, f64)> {
        /// A weight below this, between columns with norms of 1, is the rounding of a 0.
        const NEGLIGIBLE: f64 = 1e-7;
        /// Nearly dependent columns in the basis can magnify that rounding to this.
        const DOUBTFUL: f64 = 1e-3;
        let all = self.regress(slot).0;
        let above = |least: f64| -> (Vec<usize>, Vec<f64>) {
            self.basis.iter().zip(&all).filter(|(_, weight)| weight.abs() > least).unzip()
        };
        let clear = above(DOUBTFUL).0;
        let (others, weights) = self.combination(slot, &clear).map_or_else(|| above(NEGLIGIBLE), |own| (clear, own));
        let entries = others.into_iter().zip(weights);
        entries.map(move |(other, weight)| (other, -weight * self.norms[slot] / self.norms[other]))
    }

    /// The weights with which a few `others` make up this column, if they do.
    fn combination(&self, slot: usize, others: &[usize]) -> Option<Vec<f64>> {
        /// More columns than this would be too slow to factor for each vector of a null space.
        const FEW: usize = 64;
        if others.len() > FEW {
            return None;
        }
        let entry = |a: usize, b: usize| self.gram[a * self.norms.len() + b];
        let products = Col::from_fn(others.len(), |a| entry(slot, others[a]));
        let gram = Mat::from_fn(others.len(), others.len(), |a, b| entry(others[a], others[b]));
        let weights = gram.partial_piv_lu().solve(&products);
        let left = entry(slot, slot) - products.transpose() * &weights;
        let rounding = 8.0 * f64::EPSILON * (1.0 + weights.norm_l1()).powi(2);
        (left.abs() <= rounding).then(|| weights.iter().copied().collect())
    }
}
