//! Arithmetic on a band: a run of rows of a dense matrix that is stored by columns.
//!
//! The band's transpose is a matrix of short rows with gaps between them, so each product is the other product of that.

use std::ops::Range;

use super::dense::Dense;
use super::matrix::Matrix;
use super::values::Value;
use crate::simd::{self, vectorized};

/// Columns in a product with one vector. The next as many are fetched meanwhile, so more would outrun the cache.
const GROUP: usize = 8;
/// Columns in a product with several vectors, which must repay rearranging those.
const GROUP_FOR_SEVERAL: usize = 96;

/// Evaluates `$body` with `$band` bound to the [`Band`] of these rows of `$matrix`, which is dense and by columns.
macro_rules! with_band {
    ($matrix:expr, $rows:expr, $band:ident => $body:expr) => {
        match &$matrix.values {
            Values::Ones(values) => with_band!(@ $matrix, values, $rows, $band => $body),
            Values::Single(values) => with_band!(@ $matrix, values, $rows, $band => $body),
            Values::Double(values) => with_band!(@ $matrix, values, $rows, $band => $body),
        }
    };
    (@ $matrix:expr, $values:ident, $rows:expr, $band:ident => $body:expr) => {{
        let $band = $crate::data::bands::Band::new($matrix, &$values[..], $rows);
        $body
    }};
}
pub(super) use with_band;

pub struct Band<'a, V> {
    pub transpose: Dense<'a, V>,
    columns: usize,
}

impl Matrix<'_> {
    /// `rows` as a range, if they make a band.
    pub(super) fn as_band(&self, rows: &[u32]) -> Option<Range<usize>> {
        let first = *rows.first().filter(|_| self.is_dense_by_columns())? as usize;
        rows.is_sorted_by(|&row, &next| next.wrapping_sub(row) == 1).then(|| first..first + rows.len())
    }
}

impl<'a, V: Value> Band<'a, V> {
    pub fn new(matrix: &Matrix, values: &'a [V], rows: Range<usize>) -> Self {
        let stride = matrix.by_columns.as_ref().map_or(0, |by_columns| by_columns.stride);
        Self {
            transpose: Dense { values: &values[rows.start..], columns: rows.len(), stride },
            columns: matrix.columns,
        }
    }

    /// Calls `visit` with each group of columns, and where its numbers lie in a block of `k` vectors.
    fn for_each_group(&self, k: usize, mut visit: impl FnMut(&[u32], Range<usize>)) {
        let length = if k == 1 { GROUP } else { GROUP_FOR_SEVERAL };
        let mut group = [0; GROUP_FOR_SEVERAL];
        for first in (0..self.columns).step_by(length) {
            let group = &mut group[..length.min(self.columns - first)];
            group.iter_mut().zip(first as u32..).for_each(|(place, column)| *place = column);
            visit(group, first * k..(first + group.len()) * k);
        }
    }

    /// out = A X.
    pub fn block_dots(&self, x: &[f64], k: usize, out: &mut [f64]) {
        let out = &mut out[..self.transpose.columns * k];
        out.fill(0.0);
        self.for_each_group(k, |group, span| match k {
            1 => self.transpose.add_rows(group, &x[span], out),
            _ => self.transpose.block_add_rows(group, &x[span], k, out),
        });
    }

    /// out += Aᵀ S.
    pub fn block_add_rows(&self, scales: &[f64], k: usize, out: &mut [f64]) {
        let (scales, mut dots) = (&scales[..self.transpose.columns * k], [0.0; GROUP]);
        self.for_each_group(k, |group, span| match k {
            1 => {
                self.transpose.dots(group, scales, &mut dots);
                simd::add_scaled(&mut out[span], 1.0, &dots);
            }
            _ => self.transpose.add_block_dots(group, scales, k, &mut out[span]),
        });
    }

    /// See [`Matrix::add_moments`].
    pub fn add_moments(&self, first: &[f64], second: &[f64], out: &mut [[f64; 2]]) {
        let mut dots = [0.0; GROUP];
        self.for_each_group(1, |group, span| {
            self.transpose.dots(group, first, &mut dots);
            for ((out, &column), dot) in out[span].iter_mut().zip(group).zip(dots) {
                *out = [out[0] + dot, out[1] + self.transpose.weighted_square(column, second)];
            }
        });
    }

    /// See [`Matrix::weighted_squares`].
    pub fn weighted_squares(&self, weights: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; self.transpose.columns];
        vectorized!(for (column, weight) in (0..).zip(&weights[..self.columns]) {
            for (sum, &value) in sums.iter_mut().zip(self.transpose.row(column)) {
                *sum += weight * value.into() * value.into();
            }
        });
        sums
    }

    pub fn for_each_in_row(&self, row: usize, mut visit: impl FnMut(usize, f64)) {
        let values = self.transpose.values[row..].iter().step_by(self.transpose.stride);
        values.take(self.columns).enumerate().for_each(|(column, &value)| visit(column, value.into()));
    }
}
