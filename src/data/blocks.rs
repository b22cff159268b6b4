//! Products of some rows with a block of k vectors, which read the matrix once for all k.
//!
//! The vectors are stored side by side: `x[column * k + j]` belongs to vector j, and so does
//! `out[place * k + j]`, where `place` counts through the rows that were asked for.

use std::borrow::Cow;

use rayon::prelude::*;

use super::bands::with_band;
use super::dense::Dense;
use super::indices::Index;
use super::matrix::{Indices, Matrix};
use super::rows::with_view;
use super::sparse::Sparse;
use super::values::Values;
use crate::parallel;
use crate::simd::vectorized;

impl Matrix<'_> {
    /// out = A X, where A is `rows` of this matrix and X is a block of `k` vectors.
    pub(crate) fn block_dots(&self, rows: &[u32], x: &[f64], k: usize, out: &mut [f64]) {
        if k == 1 {
            return self.dots(rows, x, out);
        }
        let (x, out) = (&x[..self.columns * k], &mut out[..rows.len() * k]);
        if let Some(rows) = self.as_band(rows) {
            return with_band!(self, rows, band => band.block_dots(x, k, out));
        }
        out.fill(0.0);
        self.with_rows(rows, |matrix, rows| with_view!(matrix, view => view.add_block_dots(rows, x, k, out)));
    }

    /// out += Aᵀ S, where A is `rows` of this matrix and S has `k` scales for each of them.
    pub(crate) fn block_add_rows(&self, rows: &[u32], scales: &[f64], k: usize, out: &mut [f64]) {
        if k == 1 {
            return self.add_rows(rows, scales, out);
        }
        let (scales, out) = (&scales[..rows.len() * k], &mut out[..self.columns * k]);
        if let Some(rows) = self.as_band(rows) {
            return with_band!(self, rows, band => band.block_add_rows(scales, k, out));
        }
        self.with_rows(rows, |matrix, rows| with_view!(matrix, view => view.block_add_rows(rows, scales, k, out)));
    }
}

/// Cuts `0..$k` into tiles and evaluates `$body` for each, with `$first` bound to its start and the
/// constant `$width` to its length. A constant length lets a tile's numbers stay in registers.
macro_rules! for_each_tile {
    ($k:expr, $first:ident, $width:ident => $body:expr) => {
        let mut $first = 0;
        while $first < $k {
            $first += match $k - $first {
                1 => for_each_tile!(@ 1, $width => $body),
                2 => for_each_tile!(@ 2, $width => $body),
                3 => for_each_tile!(@ 3, $width => $body),
                4..8 => for_each_tile!(@ 4, $width => $body),
                8..16 => for_each_tile!(@ 8, $width => $body),
                16..32 => for_each_tile!(@ 16, $width => $body),
                _ => for_each_tile!(@ 32, $width => $body),
            };
        }
    };
    (@ $length:literal, $width:ident => $body:expr) => {{
        const $width: usize = $length;
        $body;
        $width
    }};
}
pub(super) use for_each_tile;

impl<I: Index, V: Copy + Into<f64>> Sparse<'_, I, V> {
    fn add_block_dots(&self, rows: &[u32], x: &[f64], k: usize, out: &mut [f64]) {
        vectorized!(self.for_each_piece(
            rows,
            k * size_of::<f64>(),
            #[inline(always)]
            |place, indices, values| {
                for_each_tile!(k, first, WIDTH => {
                    let (out, mut sums) = (&mut out[place * k + first..][..WIDTH], [0.0; WIDTH]);
                    for (&index, &value) in indices.iter().zip(values) {
                        let start = index.into() as usize * k + first;
                        sums = plus_scaled(&sums, value.into(), &x[start..start + WIDTH]);
                    }
                    out.copy_from_slice(&plus_scaled::<WIDTH>(out, 1.0, &sums));
                });
            },
        ));
    }

    fn block_add_rows(&self, rows: &[u32], scales: &[f64], k: usize, out: &mut [f64]) {
        vectorized!(self.for_each_piece(
            rows,
            k * size_of::<f64>(),
            #[inline(always)]
            |place, indices, values| {
                for_each_tile!(k, first, WIDTH => {
                    let mut tile = [0.0; WIDTH];
                    tile.copy_from_slice(&scales[place * k + first..][..WIDTH]);
                    for (&index, &value) in indices.iter().zip(values) {
                        let start = index.into() as usize * k + first;
                        let out = &mut out[start..start + WIDTH];
                        out.copy_from_slice(&plus_scaled::<WIDTH>(out, value.into(), &tile));
                    }
                });
            },
        ));
    }
}

/// The first `WIDTH` numbers of a + scale · b.
#[inline(always)]
pub(super) fn plus_scaled<const WIDTH: usize>(a: &[f64], scale: f64, b: &[f64]) -> [f64; WIDTH] {
    let mut sums = [0.0; WIDTH];
    for lane in 0..WIDTH {
        sums[lane] = scale.mul_add(b[lane], a[lane]);
    }
    sums
}

/// The transpose of a table that has `rows` rows. Both are stored by rows.
pub(crate) fn transpose(numbers: &[f64], rows: usize) -> Cow<'_, [f64]> {
    /// The side of a square that is moved at a time, so that it is read and written within the cache.
    const TILE: usize = 32;
    let columns = numbers.len() / rows.max(1);
    debug_assert_eq!(rows * columns, numbers.len());
    if rows <= 1 || columns <= 1 {
        return Cow::Borrowed(numbers);
    }
    let mut out = vec![0.0; numbers.len()];
    let share = columns.div_ceil(TILE * parallel::parts(numbers.len() / 4));
    out.par_chunks_mut(TILE * rows).enumerate().with_min_len(share).for_each(|(tile, out)| {
        for (top, band) in (0..).step_by(TILE).zip(numbers.chunks(TILE * columns)) {
            for (column, out) in (tile * TILE..).zip(out.chunks_exact_mut(rows)) {
                out[top..].iter_mut().zip(band.chunks_exact(columns)).for_each(|(out, row)| *out = row[column]);
            }
        }
    });
    Cow::Owned(out)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Small whole numbers, whose sums are exact in any order.
    fn numbers(count: usize, seed: usize) -> Vec<f64> {
        (0..count).map(|place| ((place * place / 3 + 5 * place + seed) % 7) as f64 - 3.0).collect()
    }

    /// A matrix in each storage. A sparse row holds every `gap`-th column.
    fn matrices(rows: usize, columns: usize, gap: usize) -> Vec<Matrix<'static>> {
        let (mut starts, mut indices) = (vec![0], Vec::new());
        for row in 0..rows {
            indices.extend((row % gap..columns).step_by(gap).map(|column| column as u32));
            starts.push(indices.len());
        }
        let (sparse, dense) = (Values::Double(numbers(indices.len(), 1).into()), numbers(rows * columns, 2));
        let single = Values::Single(dense.iter().map(|&value| value as f32).collect());
        let sparse = Matrix::sparse(columns, starts.into(), indices.into(), sparse);
        [sparse, Matrix::dense(rows, columns, single), Matrix::dense(rows, columns, Values::Double(dense.into()))]
            .map(Result::unwrap)
            .into()
    }

    /// A X and Aᵀ S for some rows, by plain loops.
    fn plain(matrix: &Matrix, rows: &[u32], x: &[f64], scales: &[f64], k: usize) -> (Vec<f64>, Vec<f64>) {
        let (mut dots, mut sums) = (vec![0.0; rows.len() * k], vec![0.0; matrix.columns() * k]);
        for (place, &row) in rows.iter().enumerate() {
            matrix.for_each_in_row(row as usize, |column, value| {
                for j in 0..k {
                    dots[place * k + j] += value * x[column * k + j];
                    sums[column * k + j] += value * scales[place * k + j];
                }
            });
        }
        (dots, sums)
    }

    fn check(matrix: &Matrix, k: usize) {
        let (x, all) = (numbers(matrix.columns() * k, 3), (0..matrix.rows() as u32).collect::<Vec<_>>());
        let (scales, case) = (numbers(all.len() * k, 4), (matrix.rows(), matrix.columns(), matrix.is_dense(), k));
        for rows in [&all[all.len() / 2..], &all.iter().rev().copied().collect::<Vec<_>>()] {
            let (mut dots, mut sums) = (vec![f64::NAN; rows.len() * k], vec![1.0; x.len()]);
            matrix.block_dots(rows, &x, k, &mut dots);
            matrix.block_add_rows(rows, &scales, k, &mut sums);
            sums.iter_mut().for_each(|sum| *sum -= 1.0);
            assert!((dots, sums) == plain(matrix, rows, &x, &scales, k), "{case:?}");
        }
        let ((dots, sums), intercepts) = (plain(matrix, &all, &x, &scales, k), numbers(k, 5));
        let margins: Vec<_> = dots.iter().zip(intercepts.iter().cycle()).map(|(dot, b)| dot + b).collect();
        assert!(matrix.affine(&transpose(&x, matrix.columns()), &intercepts) == margins, "{case:?}");
        assert!(matrix.gram_times(&x, k) == plain(matrix, &all, &x, &dots, k).1, "{case:?}");
        assert!(matrix.transposed_times_block(&scales, k) == *transpose(&sums, matrix.columns()), "{case:?}");
    }

    #[test]
    fn block_products_match_plain_loops_on_each_side_of_a_tile() {
        for (rows, columns) in [(0, 3), (3, 0), (1, 1), (1, 40), (5, 15), (9, 16), (300, 17), (300, 130)] {
            for matrix in matrices(rows, columns, 3) {
                (1..=17).for_each(|k| check(&matrix, k));
            }
        }
    }

    #[test]
    fn dense_block_products_match_plain_loops_on_each_side_of_a_change_of_kernel() {
        for (rows, columns) in [(7, 23), (7, 24), (100, 255), (8, 256), (9, 257), (4, 1030)] {
            for matrix in &matrices(rows, columns, 3)[1..] {
                [2, 8, 9, 24, 25, 100].into_iter().for_each(|k| check(matrix, k));
            }
        }
    }

    #[test]
    fn moments_match_plain_loops_on_each_side_of_a_lane() {
        for (rows, columns) in (0..10).flat_map(|rows| [1, 15, 16, 17, 31, 32, 33].map(|columns| (rows, columns))) {
            let (first, second) = (numbers(rows, 1), numbers(rows, 2));
            for matrix in matrices(rows, columns, 3) {
                let mut sums = vec![[0.0; 2]; columns];
                for row in 0..rows {
                    matrix.for_each_in_row(row, |column, value| {
                        sums[column][0] += first[row] * value;
                        sums[column][1] += second[row] * value * value;
                    });
                }
                assert_eq!(matrix.column_moments(&first, &second), sums, "{rows} × {columns}");
            }
        }
    }

    #[test]
    fn block_products_match_plain_loops_across_panels() {
        let matrices = matrices(20, 70_000, 10);
        assert!(matrices[0].has_panels());
        matrices.iter().for_each(|matrix| check(matrix, 5));
    }

    #[test]
    fn a_transpose_moves_every_number() {
        for (rows, columns) in [(0, 0), (1, 5), (5, 1), (2, 31), (32, 33), (65, 32)] {
            let table: Vec<f64> = (0..rows * columns).map(|place| place as f64).collect();
            let moved = (0..rows * columns).map(|place| (place % rows * columns + place / rows) as f64);
            assert_eq!(transpose(&table, rows), moved.collect::<Vec<_>>());
            assert_eq!(matches!(transpose(&table, rows), Cow::Borrowed(_)), rows.min(columns) <= 1);
        }
    }
}
