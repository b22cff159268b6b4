//! Copies by rows of a matrix that is stored by columns. Each works through a few rows at a time, so that what it
//! writes stays in the cache until it is complete.

use std::borrow::Cow;
use std::ops::Range;

use super::bands::{Band, with_band};
use super::indices::Index;
use super::matrix::{Arrays, Indices, Matrix};
use super::pages::in_huge_pages;
use super::values::{Stored, Value, Values};
use crate::simd::{Cache, prefetch, vectorized};

impl Matrix<'_> {
    /// A copy by rows of any rows of a dense matrix that is stored by columns.
    pub(super) fn gather_rows(&self, rows: &[u32]) -> Matrix<'static> {
        let columns = Vec::from_iter(0..self.columns as u32);
        let values =
            with_band!(self, 0..self.rows, band => Value::owned(band.transposed(rows, &columns, |_, value| value)));
        let (starts, indices) = (Cow::default(), Indices::Dense);
        Matrix { rows: rows.len(), columns: self.columns, starts, indices, values, by_columns: None }
    }
}

impl<T: Value> Band<'_, T> {
    /// These rows and columns, stored by rows. `convert` gets each entry with its column's place in `columns`.
    pub(super) fn transposed<V: Stored>(
        &self,
        rows: &[u32],
        columns: &[u32],
        convert: impl Fn(usize, T) -> V,
    ) -> Vec<V> {
        /// Rows at a time: more make each column's piece a longer stream, fewer stay closer to the core.
        const HEIGHT: usize = 256;
        /// Columns at a time, so that a row's part of them is written together.
        const WIDTH: usize = 8;
        let (width, (groups, rest)) = (columns.len(), columns.as_chunks::<WIDTH>());
        let mut values = in_huge_pages(Vec::with_capacity(rows.len() * width));
        for rows in rows.chunks(HEIGHT).filter(|_| width > 0) {
            let done = values.len();
            values.resize(done + rows.len() * width, V::round(0.0));
            let out = &mut values[done..];
            vectorized!(for (first, group) in (0..).step_by(WIDTH).zip(groups) {
                let lines = group.map(|column| self.transpose.row(column));
                let next = &columns[first + WIDTH..];
                for (place, (out, &row)) in out.chunks_exact_mut(width).zip(rows).enumerate() {
                    // Neighbouring rows share a cache line, so each fetches it for only one of the next columns.
                    if let Some(&column) = next.get(place % WIDTH) {
                        prefetch(self.transpose.row(column).as_ptr().wrapping_add(row as usize), Cache::Second);
                    }
                    for (lane, out) in out[first..first + WIDTH].iter_mut().enumerate() {
                        *out = convert(first + lane, lines[lane][row as usize]);
                    }
                }
            });
            for (place, &column) in (width - rest.len()..).zip(rest) {
                let line = self.transpose.row(column);
                for (out, &row) in out.chunks_exact_mut(width).zip(rows) {
                    out[place] = convert(place, line[row as usize]);
                }
            }
        }
        values
    }
}

/// The arrays of a sparse matrix that is stored by columns.
pub struct SparseColumns<'a, T> {
    pub starts: &'a [usize],
    pub rows: &'a [u32],
    pub values: &'a [T],
}

impl<T: Value> SparseColumns<'_, T> {
    /// These rows and columns, stored by rows. `convert` gets each entry with its column's place in `columns`.
    pub(super) fn transposed<I: Index, V: Stored>(
        &self,
        rows: Range<usize>,
        columns: &[u32],
        convert: impl Fn(usize, T) -> V,
    ) -> Arrays<I, V> {
        /// Rows at a time. Each is written at two cache lines, which should all stay in the second-level cache.
        const HEIGHT: usize = 2048;
        /// A column's piece needs this many entries, on average, to repay coming back to the column.
        const LEAST_PIECE: usize = 16;
        let piece = |&column: &u32| {
            let span = self.starts[column as usize]..self.starts[column as usize + 1];
            let below = |end: usize| span.start + self.rows[span.clone()].partition_point(|&row| (row as usize) < end);
            below(rows.start)..below(rows.end)
        };
        let mut pieces: Vec<Range<usize>> = columns.iter().map(piece).collect();
        // Row i's start is kept in place i + 1, where it moves on to the row's end as the row is written.
        let (mut starts, mut entries) = (vec![0; rows.len() + 1], 0);
        let cursors = &mut starts[1..];
        for piece in &pieces {
            self.rows[piece.clone()].iter().for_each(|&row| cursors[row as usize - rows.start] += 1);
        }
        cursors.iter_mut().for_each(|cursor| entries += std::mem::replace(cursor, entries));

        let (mut indices, mut values) =
            (in_huge_pages(Vec::with_capacity(entries)), in_huge_pages(Vec::with_capacity(entries)));
        let bands = rows.len().div_ceil(HEIGHT).min(entries / (LEAST_PIECE * columns.len()).max(1)).max(1);
        for end in (1..=bands).map(|band| rows.len() * band / bands) {
            let filled = cursors.get(end).map_or(entries, |&start| start);
            indices.resize(filled, I::default());
            values.resize(filled, V::round(0.0));
            for (place, piece) in pieces.iter_mut().enumerate() {
                let own = self.rows[piece.clone()].iter().zip(&self.values[piece.clone()]);
                for (&row, &value) in own.take_while(|&(&row, _)| (row as usize) < rows.start + end) {
                    let cursor = &mut cursors[row as usize - rows.start];
                    (indices[*cursor], values[*cursor]) = (I::narrow(place), convert(place, value));
                    (*cursor, piece.start) = (*cursor + 1, piece.start + 1);
                }
            }
        }
        Arrays { starts, indices, values }
    }
}
