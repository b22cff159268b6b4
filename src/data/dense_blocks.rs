//! Products of dense rows with a block of vectors: by register tiles while the vectors are few, and else by `faer`.

use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use super::dense::Dense;
use super::matrix::Matrix;
use super::tiles::{Operands, Product, TransposedProduct, least_columns};
use super::values::{Value, Values};
use crate::simd::vectorized;

/// The most vectors for which tiles beat `faer` on rows that it can read in place.
const MOST_TILED_IN_PLACE: usize = 8;
/// The most vectors for which tiles beat `faer` on rows that must first be copied into f64.
const MOST_TILED: usize = 24;
/// The columns in such a copy. More spread the cost of a call, fewer stay closer to the core.
const COPIED_COLUMNS: usize = 256;

impl Matrix<'_> {
    /// Its view for products with `k` vectors in f32 arithmetic, if those are about twice as fast.
    pub(crate) fn in_single_precision(&self, k: usize) -> Option<SinglePrecision<'_>> {
        let Values::Single(values) = &self.values else { return None };
        let suits_tiles =
            self.is_dense() && self.by_columns.is_none() && self.columns >= least_columns::<f32>() && k > 2;
        suits_tiles.then(|| SinglePrecision { rows: Dense { values, columns: self.columns, stride: self.columns }, k })
    }
}

/// Dense rows of f32, and the number of vectors that they are multiplied by.
pub struct SinglePrecision<'a> {
    rows: Dense<'a, f32>,
    k: usize,
}

impl SinglePrecision<'_> {
    /// As [`Matrix::block_dots`].
    pub fn block_dots(&self, rows: &[u32], x: &[f32], out: &mut [f64]) {
        let (k, upcoming, vectors) = (self.k, self.rows.upcoming(rows, 0), &x[..self.rows.columns * self.k]);
        out.fill(0.0);
        pulp::Arch::new().dispatch(Product(Operands { rows: &self.rows.slices(rows), vectors, k, out, upcoming }));
    }

    /// As [`Matrix::block_add_rows`].
    pub fn block_add_rows(&self, rows: &[u32], scales: &[f64], out: &mut [f64]) {
        let (k, upcoming, vectors) =
            (self.k, self.rows.upcoming(rows, 1), &Vec::from_iter(scales.iter().map(|&scale| scale as f32)));
        pulp::Arch::new().dispatch(TransposedProduct(Operands {
            rows: &self.rows.slices(rows),
            vectors,
            k,
            out,
            upcoming,
        }));
    }
}

impl<V: Value> Dense<'_, V> {
    pub(super) fn add_block_dots(&self, rows: &[u32], x: &[f64], k: usize, out: &mut [f64]) {
        if self.suits_tiles(rows, k) {
            let (rows, upcoming) = (&self.slices(rows), self.upcoming(rows, 0));
            return pulp::Arch::new().dispatch(Product(Operands { rows, vectors: x, k, out, upcoming }));
        }
        self.for_each_panel(rows, |columns, panel| {
            add_product(panel, &x[columns.start * k..columns.end * k], k, out);
        });
    }

    pub(super) fn block_add_rows(&self, rows: &[u32], scales: &[f64], k: usize, out: &mut [f64]) {
        if self.suits_tiles(rows, k) {
            let (rows, upcoming) = (&self.slices(rows), self.upcoming(rows, 1));
            return pulp::Arch::new().dispatch(TransposedProduct(Operands { rows, vectors: scales, k, out, upcoming }));
        }
        self.for_each_panel(rows, |columns, panel| {
            add_product(panel.transpose(), scales, k, &mut out[columns.start * k..columns.end * k]);
        });
    }

    fn suits_tiles(&self, rows: &[u32], k: usize) -> bool {
        let most = if self.run_of_doubles(rows).is_some() { MOST_TILED_IN_PLACE } else { MOST_TILED };
        self.columns >= least_columns::<f64>() && (2..=most).contains(&k)
    }

    fn slices(&self, rows: &[u32]) -> Vec<&[V]> {
        rows.iter().map(|&row| self.row(row)).collect()
    }

    /// The values of these rows, if they are consecutive and in f64, and so need no copy.
    fn run_of_doubles(&self, rows: &[u32]) -> Option<MatRef<'_, f64>> {
        let (values, &first) = (V::as_doubles(self.values)?, rows.first()?);
        let is_run = rows.is_sorted_by(|&row, &next| next.wrapping_sub(row) == 1);
        let values = &values[first as usize * self.stride..];
        is_run.then(|| MatRef::from_row_major_slice_with_stride(values, rows.len(), self.columns, self.stride))
    }

    /// Calls `visit` with one run of columns after another, and the part of `rows` in those columns in f64.
    fn for_each_panel(&self, rows: &[u32], mut visit: impl FnMut(Range<usize>, MatRef<f64>)) {
        if let Some(run) = self.run_of_doubles(rows) {
            return visit(0..self.columns, run);
        }
        let panels = self.columns.div_ceil(COPIED_COLUMNS);
        let mut copy = Vec::with_capacity(rows.len() * self.columns.min(COPIED_COLUMNS));
        for columns in (0..panels).map(|panel| self.columns * panel / panels..self.columns * (panel + 1) / panels) {
            copy.clear();
            vectorized!(for &row in rows {
                copy.extend(self.row(row)[columns.clone()].iter().map(|&value| value.into()));
            });
            visit(columns.clone(), MatRef::from_row_major_slice(&copy, rows.len(), columns.len()));
        }
    }
}

/// out += A X, where X and `out` are stored by rows and have `k` columns.
fn add_product(a: MatRef<f64>, x: &[f64], k: usize, out: &mut [f64]) {
    let (x, out) = (MatRef::from_row_major_slice(x, a.ncols(), k), MatMut::from_row_major_slice_mut(out, a.nrows(), k));
    matmul(out, Accum::Add, a, x, 1.0, Par::Seq);
}
