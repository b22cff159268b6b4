//! Arithmetic on a block of rows, written once for dense and once for sparse storage.
//!
//! These are the CPU's innermost loops. Each method of [`Matrix`] here picks the storage and the
//! instruction set once for a whole block, so its callers need no generics.

use std::ops::Range;

use super::bands::with_band;
use super::dense::Dense;
use super::matrix::{Indices, Matrix};
use super::sparse::{SLICE, Sparse};
use super::values::Values;

/// Evaluates `$body` with `$view` bound to the [`Dense`] or [`Sparse`] view of `$matrix`. If that is stored by columns,
/// the view is of its twin, which `Matrix::with_rows` often avoids.
macro_rules! with_view {
    ($matrix:expr, $view:ident => $body:expr) => {{
        let matrix = $matrix.by_rows();
        match &matrix.values {
            Values::Ones(values) => with_view!(@ matrix, values, $view => $body),
            Values::Single(values) => with_view!(@ matrix, values, $view => $body),
            Values::Double(values) => with_view!(@ matrix, values, $view => $body),
        }
    }};
    (@ $matrix:expr, $values:ident, $view:ident => $body:expr) => {
        match &$matrix.indices {
            Indices::Dense => {
                let $view = Dense { values: &$values[..], columns: $matrix.columns, stride: $matrix.columns };
                $body
            }
            Indices::Narrow(indices) => {
                let $view = Sparse::new($matrix, indices, &$values[..]);
                $body
            }
            Indices::Wide(indices) => {
                let $view = Sparse::new($matrix, indices, &$values[..]);
                $body
            }
        }
    };
}
pub(super) use with_view;

/// [`with_view`] for a loop that only sparse rows have. For a dense matrix the result is the default.
macro_rules! with_sparse {
    ($matrix:expr, $view:ident => $body:expr) => {
        match &$matrix.values {
            Values::Ones(values) => with_sparse!(@ $matrix, values, $view => $body),
            Values::Single(values) => with_sparse!(@ $matrix, values, $view => $body),
            Values::Double(values) => with_sparse!(@ $matrix, values, $view => $body),
        }
    };
    (@ $matrix:expr, $values:ident, $view:ident => $body:expr) => {
        match &$matrix.indices {
            Indices::Dense => Default::default(),
            Indices::Narrow(indices) => {
                let $view = Sparse::new(&$matrix, indices, &$values[..]);
                $body
            }
            Indices::Wide(indices) => {
                let $view = Sparse::new(&$matrix, indices, &$values[..]);
                $body
            }
        }
    };
}
pub(super) use with_sparse;

impl Matrix<'_> {
    /// outᵢ = aᵢ · x for each of `rows`.
    pub(crate) fn dots(&self, rows: &[u32], x: &[f64], out: &mut [f64]) {
        if let Some(rows) = self.as_band(rows) {
            return with_band!(self, rows, band => band.block_dots(x, 1, out));
        }
        self.with_rows(rows, |matrix, rows| with_view!(matrix, view => view.dots(rows, x, out)));
    }

    /// out += Σ scaleᵢ aᵢ over `rows`.
    pub(crate) fn add_rows(&self, rows: &[u32], scales: &[f64], out: &mut [f64]) {
        if let Some(rows) = self.as_band(rows) {
            return with_band!(self, rows, band => band.block_add_rows(scales, 1, out));
        }
        self.with_rows(rows, |matrix, rows| with_view!(matrix, view => view.add_rows(rows, scales, out)));
    }

    /// outⱼ += (Σ firstᵢ aᵢⱼ, Σ secondᵢ aᵢⱼ²) over `rows`.
    pub(crate) fn add_moments(&self, rows: &[u32], first: &[f64], second: &[f64], out: &mut [[f64; 2]]) {
        if let Some(rows) = self.as_band(rows) {
            return with_band!(self, rows, band => band.add_moments(first, second, out));
        }
        self.with_rows(rows, |matrix, rows| with_view!(matrix, view => view.add_moments(rows, first, second, out)));
    }

    /// A copy of these rows with each entry squared.
    pub(crate) fn squared_rows(&self, rows: Range<usize>) -> Matrix<'_> {
        fn squares<T: Copy + Into<f64>>(values: &[T]) -> Values<'static> {
            Values::Double(values.iter().map(|&value| value.into() * value.into()).collect())
        }
        let slice = self.slice_rows(rows);
        match &slice.values {
            Values::Ones(_) => slice,
            Values::Single(values) => Matrix { values: squares(values), ..slice },
            Values::Double(values) => Matrix { values: squares(values), ..slice },
        }
    }

    /// Σⱼ weightⱼ aᵢⱼ² for each row.
    pub(crate) fn weighted_squares(&self, weights: &[f64]) -> Vec<f64> {
        if self.is_dense_by_columns() {
            return with_band!(self, 0..self.rows, band => band.weighted_squares(weights));
        }
        with_view!(self, view => (0..self.rows as u32).map(|row| view.weighted_square(row, weights)).collect())
    }

    /// The column, counted from 0, and the value of each entry that a row stores. None past the last row.
    pub fn row(&self, row: usize) -> Option<Vec<(usize, f64)>> {
        (row < self.rows).then(|| {
            let mut entries = Vec::with_capacity(self.row_length(row));
            self.for_each_in_row(row, |column, value| entries.push((column, value)));
            entries
        })
    }

    /// The value in a row and a column, which is 0 if it is not stored.
    pub(crate) fn entry(&self, row: usize, column: usize) -> f64 {
        if let Some(by_columns) = &self.by_columns {
            return self.entry_by_columns(by_columns, row, column);
        }
        with_view!(self, view => view.entry(row as u32, column))
    }

    /// Calls `visit` with the column and the value of each entry of a row.
    pub(crate) fn for_each_in_row(&self, row: usize, mut visit: impl FnMut(usize, f64)) {
        if self.is_dense_by_columns() {
            return with_band!(self, 0..self.rows, band => band.for_each_in_row(row, &mut visit));
        }
        with_view!(self, view => view.entries(row).for_each(|(column, value)| visit(column, value)));
    }

    /// Calls `visit` on `rows` in blocks that suit one vector, each with the number of its first row.
    pub(crate) fn for_each_block(&self, rows: Range<usize>, visit: impl FnMut(usize, &[u32])) {
        self.for_each_block_for(1, rows, visit);
    }

    /// [`Self::for_each_block`] for products with `k` vectors.
    pub(crate) fn for_each_block_for(&self, k: usize, rows: Range<usize>, mut visit: impl FnMut(usize, &[u32])) {
        let (length, mut block) = (self.block_length(k), Vec::new());
        for first in rows.clone().step_by(length) {
            block.clear();
            block.extend(first as u32..rows.end.min(first + length) as u32);
            visit(first, &block);
        }
    }

    /// The rows in a block, for products with `k` vectors. Usually they are few, and stay in the cache between two
    /// readings. In a matrix that is swept by panels they are many, so that a panel's columns are used often.
    pub(crate) fn block_length(&self, k: usize) -> usize {
        /// Entries in a block: more spread the cost of a call, fewer stay closer to the core.
        const ENTRIES: usize = 8192;
        /// Dense rows that repay rearranging several vectors, which each product with a block does.
        const LEAST_FOR_SEVERAL: usize = 96;
        /// Dense rows that are stored by columns, enough for each column's piece to be read as a stream.
        const BAND_FOR_ONE: usize = 2048;
        /// The same for several vectors, whose products read each piece repeatedly from the cache.
        const BAND_FOR_SEVERAL: usize = 256;
        if self.has_panels() {
            return self.rows.min(16_384);
        }
        if self.is_dense_by_columns() {
            return if k == 1 { BAND_FOR_ONE } else { BAND_FOR_SEVERAL };
        }
        // Dense rows are taken four at a time, and sparse ones may be in slices.
        let together = if self.is_dense() { 4 } else { SLICE };
        let least = if self.is_dense() && k > 1 { LEAST_FOR_SEVERAL } else { together };
        (ENTRIES * self.rows / self.entries().max(1)).clamp(least, 256) / together * together
    }
}
