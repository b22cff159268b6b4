//! Products of a wide matrix with a block of vectors, where a number for every column and vector would not fit the cache.

use std::ops::Range;

use rayon::prelude::*;

use super::blocks::{for_each_tile, plus_scaled};
use super::indices::Index;
use super::matrix::{Indices, Matrix};
use super::rows::with_sparse;
use super::selection::{Copier, Precision, Selection};
use super::sparse::Sparse;
use super::values::Values;
use crate::parallel;
use crate::simd::{self, Cache, vectorized};

/// The bytes of the sums of one panel of columns. Fewer stay closer to the core, and leave shorter pieces of the rows.
const PANEL_BYTES: usize = 2 << 20;
/// A row's piece in a panel needs this many entries to repay coming back to the row.
const LEAST_PIECE: usize = 8;
/// Entries whose used columns are copied at a time.
const PIECE_ENTRIES: usize = 1 << 18;

/// Some columns, their products with all vectors side by side, and the last vector's products with every column.
pub type Sifted = (Vec<u32>, Vec<f64>, Vec<f64>);

impl Matrix<'_> {
    /// A X for `k` vectors that are 0 outside `columns`. `x` has their numbers in those, side by side.
    pub(crate) fn times_block_on(&self, columns: Vec<u32>, x: &[f64], k: usize) -> Vec<f64> {
        if 2 * columns.len() > self.columns || (k == 1 && !self.is_dense()) {
            let mut all = vec![0.0; self.columns * k];
            columns.iter().zip(x.chunks(k)).for_each(|(&column, x)| all[column as usize * k..][..k].copy_from_slice(x));
            return self.times_block(&all, k);
        }
        let selection = Selection::plain(columns);
        let (copier, precision) =
            (Copier::new(self, &selection), if self.is_double() { Precision::Double } else { Precision::Single });
        let multiply = |rows: Range<usize>| {
            let (piece, mut out) = (copier.matrix(rows.clone(), precision), vec![0.0; rows.len() * k]);
            piece.for_each_block_for(k, 0..rows.len(), |first, rows| {
                piece.block_dots(rows, x, k, &mut out[first * k..])
            });
            out
        };
        let pieces = if self.by_columns.is_some() {
            parallel::parts(self.entries())
        } else {
            self.entries() / PIECE_ENTRIES + 1
        };
        self.split_rows(pieces).into_par_iter().map(multiply).collect::<Vec<_>>().concat()
    }

    /// The most panels of columns that [`Self::sifted_products`] takes in turn. It holds all products of one at a time.
    pub(crate) fn most_panels(&self) -> usize {
        let has_one = self.is_dense() || self.by_columns.is_some();
        if has_one { 1 } else { (self.entries() / (LEAST_PIECE * self.rows).max(1)).max(1) }
    }

    /// Aᵀ R for `k` vectors side by side, in the columns whose products pass a test.
    pub(crate) fn sifted_products(
        &self,
        r: &[f64],
        k: usize,
        is_kept: impl Fn(usize, &[f64]) -> bool + Sync,
    ) -> Sifted {
        let sift = |first: usize, sums: &[f64], (columns, products, last): &mut Sifted| {
            vectorized!(for (column, sums) in (first..).zip(sums.chunks(k)) {
                last.push(sums[k - 1]);
                if is_kept(column, sums) {
                    columns.push(column as u32);
                    products.extend_from_slice(sums);
                }
            });
        };
        let mut all = Sifted::default();
        let panels = (size_of::<f64>() * k * self.columns).div_ceil(PANEL_BYTES).min(self.most_panels());
        if panels <= 1 || k == 1 {
            sift(0, &self.transposed_times_side_by_side(r, k), &mut all);
            return all;
        }
        let threads = parallel::parts(self.entries()).min(panels);
        let (each, width) = (panels.div_ceil(threads), self.columns.div_ceil(panels.next_multiple_of(threads)));
        let sweep = |thread: usize| {
            let (mut own, mut sums, first) = (Sifted::default(), Vec::new(), thread * each * width);
            own.2.reserve(if thread == 0 { self.columns } else { each * width });
            let mut cursors = with_sparse!(self, view => view.cursors(first));
            for first in (first..self.columns).step_by(width).take(each) {
                sums.clear();
                sums.resize(width.min(self.columns - first) * k, 0.0);
                with_sparse!(self, view => view.add_panel(&mut cursors, first, r, k, &mut sums));
                sift(first, &sums, &mut own);
            }
            own
        };
        let mut parts = (0..threads).into_par_iter().map(sweep).collect::<Vec<_>>().into_iter();
        all = parts.next().unwrap_or_default();
        for (columns, products, last) in parts {
            all.0.extend(columns);
            all.1.extend(products);
            all.2.extend(last);
        }
        all
    }
}

impl<I: Index, V: Copy + Into<f64>> Sparse<'_, I, V> {
    /// Where each row's entries from this column on begin.
    fn cursors(&self, column: usize) -> Vec<usize> {
        let skipped = |ends: &[usize]| {
            self.indices()[ends[0]..ends[1]].partition_point(|&index| (index.into() as usize) < column)
        };
        self.starts.windows(2).map(|ends| ends[0] + skipped(ends)).collect()
    }

    /// Adds to the `sums` of the columns from `first` on, and moves the rows' cursors past those.
    fn add_panel(&self, cursors: &mut [usize], first: usize, r: &[f64], k: usize, sums: &mut [f64]) {
        /// How many rows before its turn a row's piece is asked for.
        const AHEAD: usize = 4;
        let (indices, end) = (self.indices(), first + sums.len() / k);
        vectorized!(for (row, scales) in r.chunks(k).enumerate() {
            let ahead = cursors.get(row + AHEAD).map_or(0, |&cursor| cursor);
            simd::prefetch(indices.as_ptr().wrapping_add(ahead), Cache::First);
            (0..3).for_each(|line| simd::prefetch(self.values.as_ptr().wrapping_add(ahead + 8 * line), Cache::First));
            let rest = &indices[cursors[row]..self.starts[row + 1]];
            let (length, values) =
                (rest.iter().take_while(|&&index| (index.into() as usize) < end).count(), &self.values[cursors[row]..]);
            cursors[row] += length;
            for_each_tile!(k, vector, WIDTH => {
                let mut tile = [0.0; WIDTH];
                tile.copy_from_slice(&scales[vector..][..WIDTH]);
                for (&index, &value) in rest[..length].iter().zip(values) {
                    let out = &mut sums[(index.into() as usize - first) * k + vector..][..WIDTH];
                    out.copy_from_slice(&plus_scaled::<WIDTH>(out, value.into(), &tile));
                }
            });
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn products_match_plain_loops_in_one_panel_and_in_several() {
        for (columns, k) in [(40, 1), (40, 3), (150_001, 1), (150_001, 5), (150_001, 19)] {
            // Small whole numbers make every sum exact.
            let (rows, mut cells) = (30, sprs::TriMat::new((30, columns)));
            let entries = Vec::from_iter((0..rows).flat_map(|row| {
                (row..columns).step_by(row % 7 + 3).map(move |column| (row, column, (column % 5) as f64 - 2.0))
            }));
            entries.iter().for_each(|&(row, column, value)| cells.add_triplet(row, column, value));
            let number = |place: usize| (place * place % 7) as f64 - 3.0;
            let (used, r) = (Vec::from_iter((0..columns as u32).step_by(3)), Vec::from_iter((0..rows * k).map(number)));
            let (x, mut dots, mut sums) =
                (Vec::from_iter((0..used.len() * k).map(number)), vec![0.0; rows * k], vec![0.0; columns * k]);
            for (&(row, column, value), j) in entries.iter().flat_map(|entry| (0..k).map(move |j| (entry, j))) {
                dots[row * k + j] += if column % 3 == 0 { value * x[column / 3 * k + j] } else { 0.0 };
                sums[column * k + j] += value * r[row * k + j];
            }
            let kept = || (0..).zip(sums.chunks(k)).filter(|(_, sums)| sums[0] > 0.0);
            let expected: Sifted = (
                kept().map(|own| own.0).collect(),
                kept().flat_map(|own| own.1).copied().collect(),
                sums.chunks(k).map(|own| own[k - 1]).collect(),
            );
            for matrix in [cells.to_csr::<usize>(), cells.to_csc()].map(|matrix| Matrix::try_from(matrix).unwrap()) {
                assert!(matrix.times_block_on(used.clone(), &x, k) == dots, "{columns} × {k}");
                assert!(matrix.sifted_products(&r, k, |_, sums| sums[0] > 0.0) == expected, "{columns} × {k}");
            }
        }
    }
}
