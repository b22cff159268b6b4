//! Arithmetic on a block of rows, written once for dense and once for sparse storage.
//!
//! These are the CPU's innermost loops. Each method of [`Matrix`] here picks the storage and the
//! instruction set once for a whole block, so its callers need no generics.

use std::ops::Range;

use super::matrix::{Indices, Matrix, Values};
use crate::simd::{self, vectorized};

/// The most rows in a block.
pub const BLOCK: usize = 256;

pub(super) struct Dense<'a, V> {
    pub values: &'a [V],
    pub columns: usize,
}

pub(super) struct Sparse<'a, I, V> {
    pub starts: &'a [usize],
    pub indices: &'a [I],
    pub values: &'a [V],
}

/// Evaluates `$body` with `$view` bound to the [`Dense`] or [`Sparse`] view of `$matrix`.
macro_rules! with_view {
    ($matrix:expr, $view:ident => $body:expr) => {
        match &$matrix.values {
            Values::Ones(values) => with_view!(@ $matrix, values, $view => $body),
            Values::Single(values) => with_view!(@ $matrix, values, $view => $body),
            Values::Double(values) => with_view!(@ $matrix, values, $view => $body),
        }
    };
    (@ $matrix:expr, $values:ident, $view:ident => $body:expr) => {
        match &$matrix.indices {
            Indices::Dense => {
                let $view = Dense { values: &$values[..], columns: $matrix.columns };
                $body
            }
            Indices::Narrow(indices) => {
                let $view = Sparse { starts: &$matrix.starts, indices: &indices[..], values: &$values[..] };
                $body
            }
            Indices::Wide(indices) => {
                let $view = Sparse { starts: &$matrix.starts, indices: &indices[..], values: &$values[..] };
                $body
            }
        }
    };
}
pub(super) use with_view;

impl Matrix<'_> {
    /// outᵢ = aᵢ · x for each of `rows`.
    pub(crate) fn dots(&self, rows: &[u32], x: &[f64], out: &mut [f64]) {
        with_view!(self, view => view.dots(rows, x, out));
    }

    /// out += Σ scaleᵢ aᵢ over `rows`.
    pub(crate) fn add_rows(&self, rows: &[u32], scales: &[f64], out: &mut [f64]) {
        with_view!(self, view => view.add_rows(rows, scales, out));
    }

    /// outⱼ += (Σ firstᵢ aᵢⱼ, Σ secondᵢ aᵢⱼ²) over `rows`.
    pub(crate) fn add_moments(&self, rows: &[u32], first: &[f64], second: &[f64], out: &mut [[f64; 2]]) {
        with_view!(self, view => view.add_moments(rows, first, second, out));
    }

    /// out += Σ weightᵢ aᵢ aᵢᵀ over `rows`, in the lower triangle of a square stored by rows.
    /// No weight may be negative.
    pub(crate) fn add_outer_products(&self, rows: &[u32], weights: &[f64], out: &mut [f64]) {
        with_view!(self, view => view.add_outer_products(rows, weights, self.columns, out));
    }

    /// Calls `visit` with the column and the value of each entry of a row.
    pub(crate) fn for_each_in_row(&self, row: usize, mut visit: impl FnMut(usize, f64)) {
        with_view!(self, view => view.entries(row).for_each(|(column, value)| visit(column, value)));
    }

    /// Calls `visit` on `rows` in blocks that stay in the cache between two readings.
    pub(crate) fn for_each_block(&self, rows: Range<usize>, mut visit: impl FnMut(usize, &[u32])) {
        let length = self.block_length();
        let mut block = [0; BLOCK];
        for first in rows.clone().step_by(length) {
            let block = &mut block[..length.min(rows.end - first)];
            block.iter_mut().enumerate().for_each(|(place, row)| *row = (first + place) as u32);
            visit(first, block);
        }
    }

    pub(crate) fn block_length(&self) -> usize {
        /// Entries in a block: more spread the cost of a call, fewer stay closer to the core.
        const ENTRIES: usize = 8192;
        (ENTRIES * self.rows / self.entries().max(1)).clamp(4, BLOCK) / 4 * 4
    }
}

impl<'a, V: Copy + Into<f64>> Dense<'a, V> {
    #[inline(always)]
    pub fn row(&self, row: u32) -> &'a [V] {
        &self.values[row as usize * self.columns..][..self.columns]
    }

    pub fn entries(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        self.row(row as u32).iter().map(|&value| value.into()).enumerate()
    }

    fn dots(&self, rows: &[u32], x: &[f64], out: &mut [f64]) {
        vectorized!(for (out, &row) in out.iter_mut().zip(rows) {
            *out = simd::dot(self.row(row), x);
        });
    }

    /// Takes four rows at a time, so that `out` is read and written a quarter as often.
    fn add_rows(&self, rows: &[u32], scales: &[f64], out: &mut [f64]) {
        let (fours, rest) = rows.as_chunks::<4>();
        let (scale_fours, scale_rest) = scales[..rows.len()].as_chunks::<4>();
        vectorized!({
            for (rows, &[p, q, r, s]) in fours.iter().zip(scale_fours) {
                let (a, b, c, d) = (self.row(rows[0]), self.row(rows[1]), self.row(rows[2]), self.row(rows[3]));
                for ((((out, &a), &b), &c), &d) in out.iter_mut().zip(a).zip(b).zip(c).zip(d) {
                    *out += (p * a.into() + q * b.into()) + (r * c.into() + s * d.into());
                }
            }
            for (&row, &scale) in rest.iter().zip(scale_rest) {
                simd::add_scaled(out, scale, self.row(row));
            }
        });
    }

    fn add_moments(&self, rows: &[u32], first: &[f64], second: &[f64], out: &mut [[f64; 2]]) {
        vectorized!(for (four, rows) in rows.chunks(4).enumerate() {
            // A short last group repeats its first row, with no weight.
            let pick = |place: usize| match rows.get(place) {
                Some(&row) => (self.row(row), first[4 * four + place], second[4 * four + place]),
                None => (self.row(rows[0]), 0.0, 0.0),
            };
            let (a, b, c, d) = (pick(0), pick(1), pick(2), pick(3));
            for ((((out, &p), &q), &r), &s) in out.iter_mut().zip(a.0).zip(b.0).zip(c.0).zip(d.0) {
                let (p, q, r, s): (f64, f64, f64, f64) = (p.into(), q.into(), r.into(), s.into());
                out[0] += (a.1 * p + b.1 * q) + (c.1 * r + d.1 * s);
                out[1] += (a.2 * p * p + b.2 * q * q) + (c.2 * r * r + d.2 * s * s);
            }
        });
    }

    fn add_outer_products(&self, rows: &[u32], weights: &[f64], size: usize, out: &mut [f64]) {
        use faer::linalg::matmul::triangular::{BlockStructure, matmul};
        let mut scaled = vec![0.0; size * rows.len()];
        vectorized!(for ((scaled, &row), weight) in scaled.chunks_mut(size.max(1)).zip(rows).zip(weights) {
            simd::add_scaled(scaled, weight.sqrt(), self.row(row));
        });
        let scaled = faer::MatRef::from_column_major_slice(&scaled, size, rows.len());
        let out = faer::MatMut::from_column_major_slice_mut(out, size, size);
        let (upper, whole) = (BlockStructure::TriangularUpper, BlockStructure::Rectangular);
        matmul(out, upper, faer::Accum::Add, scaled, whole, scaled.transpose(), whole, 1.0, faer::Par::Seq);
    }
}

impl<'a, I: Copy + Into<u32>, V: Copy + Into<f64>> Sparse<'a, I, V> {
    #[inline(always)]
    pub fn row(&self, row: u32) -> (&'a [I], &'a [V]) {
        let span = self.starts[row as usize]..self.starts[row as usize + 1];
        (&self.indices[span.clone()], &self.values[span])
    }

    #[inline(always)]
    pub fn entries(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let (indices, values) = self.row(row as u32);
        indices.iter().zip(values).map(|(&index, &value)| (index.into() as usize, value.into()))
    }

    fn dots(&self, rows: &[u32], x: &[f64], out: &mut [f64]) {
        for (out, &row) in out.iter_mut().zip(rows) {
            let (indices, values) = self.row(row);
            let ((index_fours, indices), (value_fours, values)) = (indices.as_chunks::<4>(), values.as_chunks::<4>());
            let mut sums = [0.0; 4];
            for (indices, values) in index_fours.iter().zip(value_fours) {
                for lane in 0..4 {
                    sums[lane] += values[lane].into() * x[indices[lane].into() as usize];
                }
            }
            for (&index, &value) in indices.iter().zip(values) {
                sums[0] += value.into() * x[index.into() as usize];
            }
            *out = (sums[0] + sums[1]) + (sums[2] + sums[3]);
        }
    }

    fn add_rows(&self, rows: &[u32], scales: &[f64], out: &mut [f64]) {
        for (&row, &scale) in rows.iter().zip(scales) {
            for (column, value) in self.entries(row as usize) {
                out[column] += scale * value;
            }
        }
    }

    fn add_moments(&self, rows: &[u32], first: &[f64], second: &[f64], out: &mut [[f64; 2]]) {
        for ((&row, &first), &second) in rows.iter().zip(first).zip(second) {
            for (column, value) in self.entries(row as usize) {
                let [sum, squares] = out[column];
                out[column] = [sum + first * value, squares + second * value * value];
            }
        }
    }

    fn add_outer_products(&self, rows: &[u32], weights: &[f64], size: usize, out: &mut [f64]) {
        for (&row, &weight) in rows.iter().zip(weights) {
            let (indices, values) = self.row(row);
            for (place, (column, value)) in self.entries(row as usize).enumerate() {
                let (line, scale) = (&mut out[column * size..][..size], weight * value);
                for (&index, &value) in indices[..place + 1].iter().zip(values) {
                    line[index.into() as usize] += scale * value.into();
                }
            }
        }
    }
}
