//! The innermost loops for sparse rows.
//!
//! They look a number up for every entry, so all depends on that vector staying in the cache. A
//! wide matrix is therefore swept one panel of columns at a time.

use std::cell::Cell;

use super::indices::{Bounded, Index};
use super::matrix::Matrix;
use crate::simd::{Cache, prefetch};

/// Bytes of a vector that one panel spans: a good part of a second-level cache.
const PANEL_BYTES: usize = 1 << 18;
/// A row's piece in a panel needs this many entries to repay finding it.
const LEAST_PIECE: usize = 128;

/// The rows in a slice of [`Slices`](super::Slices).
pub const SLICE: usize = 8;

/// The turns of a slice whose rows begin at `starts`. One that lacks some rows has none.
#[inline(always)]
pub fn shortest(starts: &[usize]) -> usize {
    let Some(starts) = starts.first_chunk::<{ SLICE + 1 }>() else { return 0 };
    (0..SLICE).map(|row| starts[row + 1] - starts[row]).min().unwrap_or(0)
}

/// A view of a sparse matrix. Its `indices` and `columns` are private and come from one [`Bounded`],
/// so every index is below `columns`. The loops rely on that to look numbers up unchecked, once they
/// have checked the length of the vector. It makes a sweep 1.1 to 1.25 times as fast.
pub struct Sparse<'a, I, V> {
    pub starts: &'a [usize],
    indices: &'a [I],
    pub values: &'a [V],
    columns: usize,
    /// The most panels that the rows are long enough for.
    most_panels: usize,
}

impl Matrix<'_> {
    pub(super) fn has_panels(&self) -> bool {
        !self.is_dense() && self.columns > 1 << 16 && self.entries() >= 2 * LEAST_PIECE * self.rows.max(1)
    }
}

impl<'a, I: Index, V: Copy + Into<f64>> Sparse<'a, I, V> {
    pub fn new(matrix: &'a Matrix, indices: &'a Bounded<I>, values: &'a [V]) -> Self {
        let most_panels = if matrix.has_panels() { indices.len() / (LEAST_PIECE * matrix.rows) } else { 1 };
        Self { starts: &matrix.starts, indices, values, columns: indices.columns(), most_panels }
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    pub fn indices(&self) -> &'a [I] {
        self.indices
    }

    #[inline(always)]
    pub fn row(&self, row: u32) -> (&'a [I], &'a [V]) {
        let span = self.starts[row as usize]..self.starts[row as usize + 1];
        (&self.indices[span.clone()], &self.values[span])
    }

    pub fn entry(&self, row: u32, column: usize) -> f64 {
        let (indices, values) = self.row(row);
        indices.binary_search_by_key(&column, |&index| index.into() as usize).map_or(0.0, |place| values[place].into())
    }

    pub fn entries(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let (indices, values) = self.row(row as u32);
        indices.iter().zip(values).map(|(&index, &value)| (index.into() as usize, value.into()))
    }

    /// Calls `visit` with a place in `rows` and some of that row's entries, until all are seen.
    /// `width` is the bytes that the caller looks up for a column.
    #[inline(always)]
    pub fn for_each_piece(&self, rows: &[u32], width: usize, mut visit: impl FnMut(usize, &[I], &[V])) {
        let panels = (self.columns * width).div_ceil(PANEL_BYTES).min(self.most_panels);
        if panels <= 1 {
            for (place, &row) in rows.iter().enumerate() {
                let (indices, values) = self.row(row);
                visit(place, indices, values);
            }
            return;
        }
        let mut cursors: Vec<usize> = rows.iter().map(|&row| self.starts[row as usize]).collect();
        for panel in 1..=panels {
            let limit = (self.columns * panel).div_ceil(panels) as u32;
            for (place, &row) in rows.iter().enumerate() {
                let ahead = cursors.get(place + 1).map_or(0, |&cursor| cursor);
                let (next_indices, next_values) = (self.indices[ahead..].as_ptr(), self.values[ahead..].as_ptr());
                let span = cursors[place]..self.starts[row as usize + 1];
                let (indices, values, mut done) = (&self.indices[span.clone()], &self.values[span], 0);
                // Eight entries at a time, each asking for as much of the next row's piece.
                let eights = indices.as_chunks::<8>().0.iter().zip(values.as_chunks::<8>().0);
                for (indices, values) in eights.take_while(|(indices, _)| indices[7].into() < limit) {
                    prefetch(next_indices.wrapping_add(done), Cache::First);
                    prefetch(next_values.wrapping_add(done), Cache::First);
                    visit(place, indices, values);
                    done += 8;
                }
                let end = done + indices[done..].iter().take(8).filter(|&&index| index.into() < limit).count();
                visit(place, &indices[done..end], &values[done..end]);
                cursors[place] += end;
            }
        }
    }

    pub fn dots(&self, rows: &[u32], x: &[f64], out: &mut [f64]) {
        let (x, out) = (&x[..self.columns], &mut out[..rows.len()]);
        // SAFETY: every index is below `columns`, which is the length of `x`.
        let term = |index: I, value: V| value.into() * unsafe { x.get_unchecked(index.into() as usize) };
        out.fill(0.0);
        self.for_each_piece(
            rows,
            size_of::<f64>(),
            #[inline(always)]
            |place, indices, values| {
                let ((index_fours, indices), (value_fours, values)) =
                    (indices.as_chunks::<4>(), values.as_chunks::<4>());
                let mut sums = [out[place], 0.0];
                for (indices, values) in index_fours.iter().zip(value_fours) {
                    sums[0] += term(indices[0], values[0]) + term(indices[2], values[2]);
                    sums[1] += term(indices[1], values[1]) + term(indices[3], values[3]);
                }
                for (&index, &value) in indices.iter().zip(values) {
                    sums[0] += term(index, value);
                }
                out[place] = sums[0] + sums[1];
            },
        );
    }

    /// Calls `in_turn` with an entry of each of a slice's rows, and then `left` with what is left of each row.
    #[inline(always)]
    fn for_each_in_slice(
        &self,
        starts: &[usize],
        mut in_turn: impl FnMut(&[I; SLICE], &[V; SLICE]),
        mut left: impl FnMut(usize, &[I], &[V]),
    ) {
        let (turns, mut next) = (shortest(starts), starts[0]);
        let common = next..next + SLICE * turns;
        next = common.end;
        for (indices, values) in
            self.indices[common.clone()].as_chunks().0.iter().zip(self.values[common].as_chunks().0)
        {
            in_turn(indices, values);
        }
        if next < starts[starts.len() - 1] {
            for (lane, ends) in starts.windows(2).enumerate() {
                let span = next..next + (ends[1] - ends[0] - turns);
                next = span.end;
                left(lane, &self.indices[span.clone()], &self.values[span]);
            }
        }
    }

    /// [`Self::dots`] for one slice, in a matrix whose entries are arranged so.
    #[inline(always)]
    pub fn slice_dots(&self, starts: &[usize], x: &[f64], out: &mut [f64]) {
        let (x, mut sums, mut rests) = (&x[..self.columns], [0.0; SLICE], [0.0; SLICE]);
        // SAFETY: every index is below `columns`, which is the length of `x`.
        let term = |index: I, value: V| value.into() * unsafe { x.get_unchecked(index.into() as usize) };
        self.for_each_in_slice(
            starts,
            |indices, values| (0..SLICE).for_each(|lane| sums[lane] += term(indices[lane], values[lane])),
            |lane, indices, values| {
                rests[lane] = indices.iter().zip(values).map(|(&index, &value)| term(index, value)).sum()
            },
        );
        let sums: [f64; SLICE] = std::array::from_fn(|lane| sums[lane] + rests[lane]);
        out.iter_mut().zip(sums).for_each(|(out, sum)| *out = sum);
    }

    /// [`Self::add_rows`] for such a slice.
    #[inline(always)]
    pub fn add_slice(&self, starts: &[usize], scales: &[f64], out: &mut [f64]) {
        let (out, all) = (
            Cell::from_mut(&mut out[..self.columns]).as_slice_of_cells(),
            scales.first_chunk().map_or([0.0; SLICE], |&all| all),
        );
        // SAFETY: every index is below `columns`, which is the length of `out`.
        let add = |index: I, term: f64| unsafe { out.get_unchecked(index.into() as usize) }.update(|sum| sum + term);
        self.for_each_in_slice(
            starts,
            |indices, values| {
                let terms: [f64; SLICE] = std::array::from_fn(|lane| all[lane] * values[lane].into());
                (0..SLICE).for_each(|lane| add(indices[lane], terms[lane]));
            },
            |lane, indices, values| {
                indices.iter().zip(values).for_each(|(&index, &value)| add(index, scales[lane] * value.into()))
            },
        );
    }

    pub fn weighted_square(&self, row: u32, weights: &[f64]) -> f64 {
        self.entries(row as usize).map(|(column, value)| weights[column] * value * value).sum()
    }

    /// Calls `update` with each entry's value and its column's element of `out`. `indices` is a
    /// piece of this view's own.
    #[inline(always)]
    fn scatter<T>(&self, indices: &[I], values: &[V], out: &mut [T], update: impl Fn(&mut T, f64)) {
        let out = &mut out[..self.columns];
        // SAFETY: every index is below `columns`, which is the length of `out`.
        let mut add =
            |index: I, value: V| update(unsafe { out.get_unchecked_mut(index.into() as usize) }, value.into());
        let ((index_fours, indices), (value_fours, values)) = (indices.as_chunks::<4>(), values.as_chunks::<4>());
        for (indices, values) in index_fours.iter().zip(value_fours) {
            (0..4).for_each(|lane| add(indices[lane], values[lane]));
        }
        indices.iter().zip(values).for_each(|(&index, &value)| add(index, value));
    }

    pub fn add_rows(&self, rows: &[u32], scales: &[f64], out: &mut [f64]) {
        self.for_each_piece(
            rows,
            size_of::<f64>(),
            #[inline(always)]
            |place, indices, values| {
                let scale = scales[place];
                self.scatter(indices, values, out, |sum, value| *sum += scale * value);
            },
        );
    }

    pub fn add_moments(&self, rows: &[u32], first: &[f64], second: &[f64], out: &mut [[f64; 2]]) {
        self.for_each_piece(
            rows,
            size_of::<[f64; 2]>(),
            #[inline(always)]
            |place, indices, values| {
                let (first, second) = (first[place], second[place]);
                self.scatter(indices, values, out, |sums, value| {
                    *sums = [sums[0] + first * value, sums[1] + second * value * value];
                });
            },
        );
    }
}
