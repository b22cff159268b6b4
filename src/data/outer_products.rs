//! Weighted sums of the rows' outer products, Σ wᵢ aᵢ aᵢᵀ, in diagonal blocks of chosen columns.

use std::ops::Range;

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::traits::RealField;
use faer::{Accum, MatMut, MatRef, Par};

use super::dense::Dense;
use super::indices::Index;
use super::matrix::{Indices, Matrix};
use super::rows::with_view;
use super::selection::Precision;
use super::sparse::Sparse;
use super::values::{Stored, Values};
use crate::simd::{self, vectorized};

/// Dense rows in one rank-k update. More spread the cost of reading the sums, and fewer stay closer to the core.
const UPDATE_RANK: usize = 512;

/// Which entries of Σ wᵢ aᵢ aᵢᵀ are wanted. The listed columns fill slots, and each `size` slots in turn make a block.
///
/// The sums are stored as a line of `size` numbers for each slot. A line holds that slot's products with the slots of
/// its block up to itself, so the lines of a block are its lower triangle, stored by rows.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct ColumnBlocks {
    pub columns: Vec<u32>,
    pub size: usize,
    /// The slots whose lines are wanted.
    pub lines: Range<usize>,
}

impl ColumnBlocks {
    /// All lines of the blocks of this size.
    pub fn new(columns: Vec<u32>, size: usize) -> Self {
        Self { size: size.min(columns.len()).max(1), lines: 0..columns.len(), columns }
    }

    /// One block of all of a matrix's columns.
    pub fn whole(width: usize) -> Self {
        Self::new((0..width as u32).collect(), width)
    }

    /// Whether this is [`Self::whole`].
    pub fn is_whole(&self, width: usize) -> bool {
        self.size >= width && self.lines == (0..width) && self.columns.iter().copied().eq(0..width as u32)
    }

    /// The number of products in a slot's line.
    pub fn line_length(&self, slot: usize) -> usize {
        slot % self.size + 1
    }

    /// The number of products in all the lines.
    pub fn products(&self) -> usize {
        self.lines.clone().map(|slot| self.line_length(slot)).sum()
    }

    /// Cuts the lines into at most `count` runs with about as many products each.
    pub fn split(&self, count: usize) -> Vec<Self> {
        let (share, mut pieces) = (self.products().div_ceil(count.max(1)), Vec::new());
        let (mut first, mut products) = (self.lines.start, 0);
        for slot in self.lines.clone() {
            products += self.line_length(slot);
            if products >= share || slot + 1 == self.lines.end {
                pieces.push(Self { lines: first..slot + 1, ..self.clone() });
                (first, products) = (slot + 1, 0);
            }
        }
        pieces
    }
}

impl Matrix<'_> {
    /// out += the wanted lines of Σ weightᵢ aᵢ aᵢᵀ over `rows`. No weight may be negative. Under [`Precision::Single`],
    /// dense rows are multiplied in f32, which is twice as fast.
    pub(crate) fn add_outer_products(
        &self,
        (rows, weights): (&[u32], &[f64]),
        blocks: &ColumnBlocks,
        precision: Precision,
        out: &mut [f64],
    ) {
        // Rows that are stored by columns are copied, a few at a time.
        let length = if self.by_columns.is_some() { UPDATE_RANK } else { rows.len().max(1) };
        for (rows, weights) in rows.chunks(length).zip(weights.chunks(length)) {
            self.with_rows(rows, |matrix, rows| {
                with_view!(matrix, view => view.add_outer_products(rows, weights, blocks, precision, out));
            });
        }
    }
}

impl<V: Copy + Into<f64>> Dense<'_, V> {
    fn add_outer_products(
        &self,
        rows: &[u32],
        weights: &[f64],
        ColumnBlocks { columns, size, lines }: &ColumnBlocks,
        precision: Precision,
        out: &mut [f64],
    ) {
        for first in (lines.start - lines.start % size..lines.end).step_by(*size) {
            let own = lines.start.max(first)..lines.end.min(first + size);
            let (columns, out) =
                (&columns[first..own.end], &mut out[(own.start - lines.start) * size..][..own.len() * size]);
            if precision == Precision::Single {
                let mut sums = vec![0.0_f32; out.len()];
                self.add_block(
                    rows,
                    weights,
                    columns,
                    MatMut::from_column_major_slice_mut(&mut sums, *size, own.len()),
                );
                vectorized!(simd::add_scaled(out, 1.0, &sums));
            } else {
                self.add_block(rows, weights, columns, MatMut::from_column_major_slice_mut(out, *size, own.len()));
            }
        }
    }

    /// Adds to the last lines of the block that `columns` make, which are the columns of `out`.
    fn add_block<T: Stored + RealField>(&self, rows: &[u32], weights: &[f64], columns: &[u32], mut out: MatMut<T>) {
        let (width, is_run) = (columns.len(), columns.is_sorted_by(|&column, &next| next == column + 1));
        let mut scaled = vec![T::round(0.0); width * rows.len().min(UPDATE_RANK)];
        for (rows, weights) in rows.chunks(UPDATE_RANK).zip(weights.chunks(UPDATE_RANK)) {
            vectorized!(for ((scaled, &row), weight) in scaled.chunks_mut(width).zip(rows).zip(weights) {
                let (row, root) = (self.row(row), weight.sqrt());
                if is_run {
                    for (scaled, &value) in scaled.iter_mut().zip(&row[columns[0] as usize..]) {
                        *scaled = T::round(root * value.into());
                    }
                } else {
                    for (scaled, &column) in scaled.iter_mut().zip(columns) {
                        *scaled = T::round(root * row[column as usize].into());
                    }
                }
            });
            add_gram(MatRef::from_column_major_slice(&scaled[..width * rows.len()], width, rows.len()), out.as_mut());
        }
    }
}

/// Adds the last columns of the upper triangle of X Xᵀ to `out`.
fn add_gram<T: Stored + RealField>(x: MatRef<T>, out: MatMut<T>) {
    let earlier = x.nrows() - out.ncols();
    let (own, whole) = (x.get(earlier.., ..), BlockStructure::Rectangular);
    let (above, beside) = out.get_mut(..x.nrows(), ..).split_at_row_mut(earlier);
    for (out, shape, left) in [(above, whole, x.get(..earlier, ..)), (beside, BlockStructure::TriangularUpper, own)] {
        matmul(out, shape, Accum::Add, left, whole, own.transpose(), whole, T::round(1.0), Par::Seq);
    }
}

impl<I: Index, V: Copy + Into<f64>> Sparse<'_, I, V> {
    fn add_outer_products(&self, rows: &[u32], weights: &[f64], blocks: &ColumnBlocks, _: Precision, out: &mut [f64]) {
        const UNLISTED: u32 = u32::MAX;
        if blocks.is_whole(self.columns()) {
            return self.add_whole_outer_products(rows, weights, out);
        }
        let (ColumnBlocks { columns, size, lines }, mut slots) = (blocks, vec![UNLISTED; self.columns()]);
        (0..).zip(&columns[..lines.end]).for_each(|(slot, &column)| slots[column as usize] = slot);
        let (is_ascending, mut kept) = (columns.is_sorted(), Vec::new());
        for (&row, &weight) in rows.iter().zip(weights) {
            let ((indices, values), mut count) = (self.row(row), 0);
            kept.resize(kept.len().max(indices.len()), (0, 0.0));
            for (&index, &value) in indices.iter().zip(values) {
                let slot = slots[index.into() as usize];
                kept[count] = (slot as usize, value.into());
                count += usize::from(slot != UNLISTED);
            }
            if !is_ascending {
                kept[..count].sort_unstable_by_key(|entry| entry.0);
            }
            // The present block's first slot, and the place of its first entry.
            let (mut first_slot, mut first) = (0, 0);
            for (place, &(slot, value)) in kept[..count].iter().enumerate() {
                if slot >= first_slot + size {
                    (first_slot, first) = (slot - slot % size, place);
                }
                if slot >= lines.start {
                    let (line, scale) = (&mut out[(slot - lines.start) * size..][..*size], weight * value);
                    kept[first..=place].iter().for_each(|&(other, value)| line[other - first_slot] += scale * value);
                }
            }
        }
    }

    /// Takes a row's entries two at a time, which halves the short loops whose ends cannot be guessed.
    fn add_whole_outer_products(&self, rows: &[u32], weights: &[f64], out: &mut [f64]) {
        let width = self.columns();
        for (&row, &weight) in rows.iter().zip(weights) {
            let (indices, values) = self.row(row);
            let entry = |place: usize| (indices[place].into() as usize, values[place].into());
            if indices.len() % 2 == 1 {
                let (column, value) = entry(0);
                out[column * (width + 1)] += weight * value * value;
            }
            for place in (indices.len() % 2..indices.len()).step_by(2) {
                let ((a, value_a), (b, value_b)) = (entry(place), entry(place + 1));
                let (above, below) = out.split_at_mut(b * width);
                let (line_a, line_b) = (&mut above[a * width..][..=a], &mut below[..=a]);
                let (scale_a, scale_b) = (weight * value_a, weight * value_b);
                for (&column, &value) in indices[..=place].iter().zip(values) {
                    line_a[column.into() as usize] += scale_a * value.into();
                    line_b[column.into() as usize] += scale_b * value.into();
                }
                below[b] += scale_b * value_b;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wanted_lines_match_plain_loops() {
        let (rows, width) = (UPDATE_RANK + 3, 23);
        // Small whole numbers and square weights make every sum exact, even in f32.
        let value = |row: usize, column: usize| ((row * row / 3 + 5 * column + row * column) % 7) as f64 - 3.0;
        let dense = ndarray::Array2::from_shape_fn((rows, width), |(row, column)| value(row, column));
        let sparse = sprs::CsMat::csr_from_dense(dense.view(), 0.0);
        let (chosen, weights): (Vec<u32>, Vec<f64>) =
            (1..rows as u32).map(|row| (row, f64::from(row % 3).powi(2))).unzip();
        let orders = [Vec::from_iter(0..23), Vec::from_iter(4..13), vec![1, 2, 5, 9, 20, 22], vec![7, 19, 0, 3, 22]];
        for matrix in [Matrix::try_from(dense).unwrap(), Matrix::try_from(sparse).unwrap()] {
            for (columns, size, pieces) in orders.iter().flat_map(|columns| {
                [1, 2, 5, 23].into_iter().flat_map(move |size| [1, 3].map(|pieces| (columns, size, pieces)))
            }) {
                let all = ColumnBlocks::new(columns.clone(), size);
                let product = |a: usize, b: usize| -> f64 {
                    let entry = |row: u32, slot: usize| value(row as usize, columns[slot] as usize);
                    chosen.iter().zip(&weights).map(|(&row, weight)| weight * entry(row, a) * entry(row, b)).sum()
                };
                let line = |slot: usize| {
                    let (first, length) = (slot - slot % all.size, all.line_length(slot));
                    (0..all.size).map(move |other| if other < length { product(slot, first + other) } else { 0.0 })
                };
                for precision in [Precision::Single, Precision::Double] {
                    let mut found = Vec::new();
                    for piece in all.split(pieces) {
                        let mut sums = vec![0.0; piece.lines.len() * piece.size];
                        matrix.add_outer_products((&chosen, &weights), &piece, precision, &mut sums);
                        found.extend(sums);
                    }
                    assert_eq!(found, Vec::from_iter(all.lines.clone().flat_map(line)), "{all:?} in {pieces}");
                }
            }
        }
    }
}
