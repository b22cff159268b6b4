//! The seam between a problem and its rows. All that the host needs of them in f64 is a sum, so they may be anywhere.

use serde::{Deserialize, Serialize};

use super::dual_sums::{Accurate, AccurateSums, GramColumns};
use super::local::LocalRows;
use super::origins::{ColumnSample, moments_about};
use super::outliers::Line;
use super::recession::Subspace;
use crate::data::Matrix;
use crate::problem::family::{Family, add_offsets, values};
use crate::problem::point::Point;
use crate::problem::survival::RiskSets;
use crate::{Result, simd};

/// All rows of a problem, in f64. [`LocalRows`] are in this process, and a cluster's are in blocks elsewhere.
pub trait ExactRows: Sync {
    fn family(&self) -> &dyn Family;
    fn shape(&self) -> Shape;
    /// What a few rows show of the columns that every row stores.
    fn column_sample(&self) -> ColumnSample;
    /// The margins that a point keeps, computed anew from its coefficients.
    fn margins(&self, point: &Point) -> Vec<f64>;
    /// The weighted slope at each row's margins if a point keeps those, and the [`RowSum::Residuals`].
    fn slopes(&self, point: &Point) -> Result<(Vec<f64>, Vec<f64>)>;
    /// One pass over the rows. The sums that multiply by the point's slopes take them from [`Self::slopes`], or
    /// compute them if there are none.
    fn sum(&self, sum: RowSum, point: &Point, slopes: &[f64]) -> Result<Vec<f64>>;
    /// The losses and a dual point's products with the columns, in double-double arithmetic.
    fn accurate_sums(&self, point: &Point, request: &Accurate) -> Result<AccurateSums>;
    /// The matrix, if it is in this process. One pass can then serve many points.
    fn matrix(&self) -> Option<&Matrix<'_>> {
        None
    }
    /// The offsets of the rows whose margins a point keeps, if they have any.
    fn offsets(&self) -> &[f64] {
        &[]
    }
    /// The rows with their risk sets, under Cox's loss.
    fn risk_sets(&self) -> Option<&RiskSets> {
        None
    }
}

/// The size of the rows, and what sums over them cost in time and in rounding.
#[derive(Clone, Copy)]
pub struct Shape {
    pub rows: usize,
    pub columns: usize,
    /// The stored entries.
    pub entries: usize,
    pub is_dense: bool,
    /// Whether the entries may have the digits of f64, and not just those of f32.
    pub is_double: bool,
    /// The most additions that a row's term goes through: within its block of rows, and then between blocks.
    pub additions: (usize, usize),
    /// What any sum costs apart from its arithmetic, as the number of entries that could be read in that time.
    pub latency: f64,
    /// Whether a point keeps every row's margins, so that they need not be computed again. If not, each sum makes
    /// them anew. The point then keeps those of one imaginary row, which has each column's origin, and the others
    /// are counted from these so that a column of timestamps costs them no digits.
    pub keeps_margins: bool,
    pub has_offsets: bool,
}

impl Shape {
    /// Whether the margins of this many outputs take more memory than the matrix, and enough to matter.
    pub fn has_bulky_margins(self, outputs: usize) -> bool {
        outputs > 1 && self.kept_rows() * outputs > self.entries.max(1 << 20)
    }

    /// The rows whose margins a point keeps.
    pub fn kept_rows(self) -> usize {
        if self.keeps_margins { self.rows } else { 1 }
    }
}

/// A sum over the rows. Rows count by their weights.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum RowSum {
    /// Each output's labels, or under the softmax each class's rows.
    Labels,
    /// The offsets, and their squares.
    Offsets,
    /// For each column, its entries and their squares. Those of the listed columns are first moved by
    /// the number beside them.
    Moments(Vec<(u32, f64)>),
    /// At a point: the [`SUMS`](super::SUMS), and each output's sum of slopes.
    Residuals,
    /// Aᵀ times each output's slopes.
    Products,
    /// [`Self::Products`] and then each column's squares, in the same pass.
    ProductsAndSquares,
    /// The outer products of the classes' probabilities.
    ClassPairs,
    /// The rows whose own class does not have the better odds.
    Misses,
    /// The rows' shares of the gap at this multiple of the slopes.
    DualSlacks(f64),
    /// See [`LocalRows::logarithms`].
    Logarithms,
    /// See [`LocalRows::obstacles`].
    Obstacles,
    /// The losses at accurate margins.
    AccurateLoss,
    /// [`Self::DualSlacks`] at accurate margins.
    AccurateSlacks(f64),
    /// See [`LocalRows::dual_gram`].
    DualGram(GramColumns),
    /// See [`LocalRows::derivatives`].
    Line(Line),
    /// See [`LocalRows::receding_rows`].
    RecedingRows,
    /// See [`LocalRows::constraints`].
    Constraints(Subspace),
}

impl RowSum {
    /// Whether it reads a point's margins. The others read its coefficients and intercepts, or nothing of it.
    pub fn reads_margins(&self) -> bool {
        matches!(
            self,
            Self::Residuals
                | Self::Products
                | Self::ProductsAndSquares
                | Self::ClassPairs
                | Self::Misses
                | Self::DualSlacks(_)
        )
    }
}

impl ExactRows for LocalRows<'_> {
    fn family(&self) -> &dyn Family {
        self.family
    }

    fn shape(&self) -> Shape {
        let matrix = self.matrix;
        Shape {
            rows: matrix.rows(),
            columns: matrix.columns(),
            entries: matrix.entries(),
            is_dense: matrix.is_dense(),
            is_double: matrix.is_double(),
            additions: (matrix.rows(), 0),
            latency: 0.0,
            keeps_margins: true,
            has_offsets: !self.offsets.is_empty(),
        }
    }

    fn column_sample(&self) -> ColumnSample {
        ColumnSample::new(self.matrix, self.weights)
    }

    fn margins(&self, point: &Point) -> Vec<f64> {
        let mut margins = self.matrix.affine(&point.coefficients, &point.intercepts);
        add_offsets(&mut margins, self.offsets);
        margins
    }

    fn slopes(&self, point: &Point) -> Result<(Vec<f64>, Vec<f64>)> {
        Ok(self.slopes_at(&point.margins))
    }

    fn sum(&self, sum: RowSum, point: &Point, slopes: &[f64]) -> Result<Vec<f64>> {
        let (Self { matrix, family, labels, weights, offsets }, outputs) = (*self, self.family.outputs());
        Ok(match sum {
            RowSum::Labels => {
                let (mut sums, is_softmax) = (vec![0.0; outputs], family.is_softmax());
                for (&label, &weight) in labels.iter().zip(weights.iter().chain(std::iter::repeat(&1.0))) {
                    match &mut sums[..] {
                        [sum] => *sum += weight * label,
                        sums if is_softmax => sums[label as usize] += weight,
                        sums => (0..outputs).for_each(|own| sums[own] += weight * family.label_of(label, own)),
                    }
                }
                sums
            }
            RowSum::Offsets => self.add_rows(2, |row, weight, sums| {
                let offset = offsets.get(row).map_or(0.0, |&offset| offset);
                simd::add_scaled(sums, weight * offset, &[1.0, offset]);
            }),
            RowSum::Moments(centres) => moments_about(matrix, weights, &centres).into_flattened(),
            RowSum::Residuals => self.by_pieces(&point.margins, |_, _, sums| sums),
            RowSum::Products if slopes.is_empty() => self.by_pieces(&point.margins, |rows, slopes, _| {
                matrix.view_rows(rows).transposed_times_block(&slopes, outputs)
            }),
            RowSum::Products => matrix.transposed_times_block(slopes, outputs),
            RowSum::ProductsAndSquares if outputs > 1 => {
                let squares = matrix.column_moments(labels, weights).into_iter().map(|[_, squares]| squares);
                let mut products = self.sum(RowSum::Products, point, slopes)?;
                products.reserve_exact(matrix.columns());
                products.extend(squares);
                products
            }
            RowSum::ProductsAndSquares => {
                let sums = matrix.column_moments(slopes, weights);
                let squares: Vec<f64> = sums.iter().map(|&[_, squares]| squares).collect();
                // The products move to the front of the sums' own memory, because fresh pages are slow.
                let mut products = sums.into_flattened();
                (0..matrix.columns()).for_each(|column| products[column] = products[2 * column]);
                products.truncate(matrix.columns());
                products.extend(squares);
                products
            }
            RowSum::ClassPairs => self.class_pairs(&point.margins),
            RowSum::Misses => self.total(&point.margins, |block, misses| {
                let is_miss = |value| f64::from(value >= std::f64::consts::LN_2 - 1e-9);
                misses.iter_mut().zip(values(family, block)).for_each(|(miss, value)| *miss = is_miss(value));
            }),
            RowSum::DualSlacks(scale) => self.total(&point.margins, |block, out| family.dual_slacks(block, scale, out)),
            RowSum::Logarithms => self.logarithms(),
            RowSum::Obstacles => self.obstacles(),
            RowSum::AccurateLoss => vec![self.accurate_loss(point)],
            RowSum::AccurateSlacks(scale) => vec![self.accurate_slacks(point, scale)],
            RowSum::DualGram(request) => self.dual_gram(point, &request)?,
            RowSum::Line(line) => self.derivatives(point, &line),
            RowSum::RecedingRows => self.receding_rows(),
            RowSum::Constraints(subspace) => self.constraints(&subspace),
        })
    }

    fn accurate_sums(&self, point: &Point, request: &Accurate) -> Result<AccurateSums> {
        Ok(self.dual_sums(point, request))
    }

    fn matrix(&self) -> Option<&Matrix<'_>> {
        Some(self.matrix)
    }

    fn offsets(&self) -> &[f64] {
        self.offsets
    }
}
