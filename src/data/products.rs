//! Products with a whole matrix in f64, on all cores, summed in a fixed order.

use rayon::prelude::*;

use super::blocks::transpose;
use super::dense::Dense;
use super::matrix::{Indices, Matrix};
use super::rows::with_view;
use super::sparse::Sparse;
use super::values::Values;
use crate::parallel;

impl Matrix<'_> {
    /// A x. `x` has a number for each column.
    pub(crate) fn times(&self, x: &[f64]) -> Vec<f64> {
        self.times_block(x, 1)
    }

    /// A X for `k` vectors that are stored side by side, as are each row's results.
    pub(super) fn times_block(&self, x: &[f64], k: usize) -> Vec<f64> {
        if let Some(transposed) = self.sparse_transpose() {
            return transposed.transposed_times_side_by_side(x, k);
        }
        let mut out = vec![0.0; self.rows * k];
        let runs = self.split_rows(parallel::parts(self.entries() * k));
        let pieces = parallel::split(&mut out, runs.iter().map(|run| run.len() * k));
        pieces.into_par_iter().zip(runs).for_each(|(out, run)| {
            self.for_each_block_for(k, run.clone(), |first, rows| {
                self.block_dots(rows, x, k, &mut out[(first - run.start) * k..]);
            });
        });
        out
    }

    /// Whether the columns hold so few entries that transposing a block of vectors would cost
    /// more than reading the matrix once for each.
    fn has_short_columns(&self) -> bool {
        /// The entries in an average column at which the two ways cost about the same.
        const BREAK_EVEN: usize = 8;
        self.entries() / BREAK_EVEN < self.columns
    }

    /// A x + b for each intercept b and its run of `coefficients`, with a row's results side by side.
    #[doc(hidden)]
    pub fn affine(&self, coefficients: &[f64], intercepts: &[f64]) -> Vec<f64> {
        if let [intercept] = intercepts {
            return self.times(coefficients).into_iter().map(|product| product + intercept).collect();
        }
        let k = intercepts.len();
        let mut margins = if self.has_short_columns() {
            let mut products = vec![0.0; self.rows * k];
            let outs = products.par_chunks_mut(self.rows.max(1));
            outs.zip(coefficients.par_chunks(self.columns)).for_each(|(out, x)| out.copy_from_slice(&self.times(x)));
            transpose(&products, k).into_owned()
        } else {
            self.times_block(&transpose(coefficients, k), k)
        };
        crate::simd::add_to_rows(&mut margins, intercepts);
        margins
    }

    /// Aᵀ r.
    pub(crate) fn transposed_times(&self, r: &[f64]) -> Vec<f64> {
        self.transposed_times_side_by_side(r, 1)
    }

    /// Aᵀ R for `k` vectors that are stored side by side, as are each column's results.
    pub(super) fn transposed_times_side_by_side(&self, r: &[f64], k: usize) -> Vec<f64> {
        if let Some(transposed) = self.sparse_transpose() {
            return transposed.times_block(r, k);
        }
        self.column_sums(k, k, |first, rows, out| self.block_add_rows(rows, &r[first * k..], k, out))
    }

    /// Aᵀ R for `k` vectors. `r` has a row's numbers side by side, and the result has one vector's
    /// products after another's.
    pub(crate) fn transposed_times_block(&self, r: &[f64], k: usize) -> Vec<f64> {
        if k == 1 {
            return self.transposed_times(r);
        }
        if self.has_short_columns() && self.by_columns.is_none() {
            let mut products = vec![0.0; self.columns * k];
            let r = transpose(r, self.rows);
            products.par_chunks_mut(self.columns).zip(r.par_chunks(self.rows.max(1))).for_each(|(out, r)| {
                self.for_each_block(0..self.rows, |first, rows| self.add_rows(rows, &r[first..], out));
            });
            return products;
        }
        transpose(&self.transposed_times_side_by_side(r, k), self.columns).into_owned()
    }

    /// Aᵀ A X for `k` vectors side by side. It is a solver's pass without the loss, for benchmarks to time.
    #[doc(hidden)]
    pub fn gram_times(&self, x: &[f64], k: usize) -> Vec<f64> {
        self.column_sums(k, k, |_, rows, out| {
            let mut products = vec![0.0; rows.len() * k];
            self.block_dots(rows, x, k, &mut products);
            self.block_add_rows(rows, &products, k, out);
        })
    }

    /// Aᵀ r, and in the same pass each column's weighted sum of squares. No weights stand for ones.
    pub(crate) fn column_moments(&self, r: &[f64], weights: &[f64]) -> Vec<[f64; 2]> {
        if let Some(transposed) = self.sparse_transpose() {
            return transposed.row_moments(r, weights);
        }
        let ones = vec![1.0; self.block_length(1)];
        let weights = |first: usize| if weights.is_empty() { &ones } else { &weights[first..] };
        bytemuck::cast_vec(self.column_sums(2, 1, |first, rows, out| {
            self.add_moments(rows, &r[first..], weights(first), out.as_chunks_mut().0);
        }))
    }

    /// [`Self::column_moments`] of the transpose.
    fn row_moments(&self, r: &[f64], weights: &[f64]) -> Vec<[f64; 2]> {
        let (mut out, runs) = (vec![[0.0; 2]; self.rows], self.split_rows(parallel::parts(self.entries())));
        parallel::split(&mut out, runs.iter().map(|run| run.len())).into_par_iter().zip(runs).for_each(|(out, run)| {
            with_view!(self, view => for (out, row) in out.iter_mut().zip(run) {
                *out = view.entries(row).fold([0.0; 2], |[sum, squares], (column, value)| {
                    [sum + r[column] * value, squares + weights.get(column).unwrap_or(&1.0) * value * value]
                });
            });
        });
        out
    }

    /// `width` sums for each column, side by side, from blocks that suit `k` vectors. Each thread adds its rows into
    /// sums of its own, so wide, thin data gets fewer threads.
    fn column_sums(&self, width: usize, k: usize, add: impl Fn(usize, &[u32], &mut [f64]) + Sync) -> Vec<f64> {
        let parts = parallel::parts(self.entries()).min(self.entries() / (4 * self.columns).max(1)).max(1);
        let sum = |run| {
            let mut sums = vec![0.0; self.columns * width];
            self.for_each_block_for(k, run, |first, rows| add(first, rows, &mut sums));
            sums
        };
        let mut sums: Vec<_> = self.split_rows(parts).into_par_iter().map(sum).collect();
        let mut total = sums.remove(0);
        for sums in sums {
            crate::simd::add_scaled(&mut total, 1.0, &sums);
        }
        total
    }
}
