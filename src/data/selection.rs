//! Compact copies of some of a matrix's columns.

use std::borrow::Cow;
use std::ops::Range;

use super::bands::with_band;
use super::dense::Dense;
use super::indices::{Bounded, Index};
use super::matrix::{Arrays, Indices, Matrix};
use super::pages::in_huge_pages;
use super::rows::with_view;
use super::sparse::Sparse;
use super::transposition::SparseColumns;
use super::values::{One, Stored, Value, Values};
use crate::simd::{Cache, prefetch, vectorized};

/// Some columns of a matrix, each moved and scaled: entry a becomes (a − origin) · factor.
/// Only a column that is stored in every row may have an origin.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Selection {
    /// In ascending order.
    pub columns: Vec<u32>,
    pub origins: Vec<f64>,
    pub factors: Vec<f64>,
}

impl Selection {
    /// These columns as they are.
    pub fn plain(columns: Vec<u32>) -> Self {
        Self { origins: vec![0.0; columns.len()], factors: vec![1.0; columns.len()], columns }
    }

    /// All of this many columns as they are.
    pub fn all(columns: usize) -> Self {
        Self::plain((0..columns as u32).collect())
    }

    /// Whether no column is moved or scaled.
    pub fn is_plain(&self) -> bool {
        self.origins.iter().all(|&origin| origin == 0.0) && self.factors.iter().all(|&factor| factor == 1.0)
    }
}

/// How a copy keeps its values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Precision {
    /// Every value is 1, so none is kept.
    Ones,
    Single,
    Double,
}

/// A [`Selection`] with the tables that make copying quick.
pub struct Copier<'a> {
    matrix: &'a Matrix<'a>,
    selection: &'a Selection,
    /// One bit for each column, set if it is kept: small enough for the cache at a million columns.
    kept: Vec<u64>,
    /// How many columns are kept ahead of each word of `kept`.
    ranks: Vec<u32>,
    /// No column is moved or scaled.
    plain: bool,
}

impl<'a> Copier<'a> {
    pub fn new(matrix: &'a Matrix<'a>, selection: &'a Selection) -> Self {
        let mut kept = vec![0_u64; matrix.columns.div_ceil(64)];
        selection.columns.iter().for_each(|&column| kept[column as usize / 64] |= 1 << (column % 64));
        let count = |total: &mut u32, word: &u64| Some(std::mem::replace(total, *total + word.count_ones()));
        let ranks = kept.iter().scan(0, count).collect();
        Self { matrix, selection, kept, ranks, plain: selection.is_plain() }
    }

    /// Whether the values come through unchanged.
    pub fn is_plain(&self) -> bool {
        self.plain
    }

    /// The mean length of a row of the copy, from a few rows.
    pub fn sampled_row_length(&self) -> usize {
        if self.matrix.by_columns.is_some() {
            let entries: usize = self.selection.columns.iter().map(|&column| self.matrix.column_length(column)).sum();
            return entries / self.matrix.rows.max(1);
        }
        let (rows, count) = (self.matrix.rows, self.matrix.rows.clamp(1, 64));
        let mut kept = 0;
        for draw in 0..count {
            self.matrix.for_each_in_row(draw * rows / count, |column, _| {
                kept += (self.kept[column / 64] >> (column % 64)) & 1
            });
        }
        kept as usize / count
    }

    /// Copies `rows` into a matrix with the narrowest indices that fit.
    pub fn matrix(&self, rows: Range<usize>, precision: Precision) -> Matrix<'static> {
        match precision {
            Precision::Ones => self.matrix_of::<One>(rows),
            Precision::Single => self.matrix_of::<f32>(rows),
            Precision::Double => self.matrix_of::<f64>(rows),
        }
    }

    fn matrix_of<V: Value>(&self, rows: Range<usize>) -> Matrix<'static> {
        let (height, columns) = (rows.len(), self.selection.columns.len());
        let (starts, indices, values) = if columns <= 1 << 16 {
            let Arrays { starts, indices, values } = self.arrays::<_, V>(rows);
            (starts, Indices::Narrow(self.bounded(indices)), values)
        } else {
            let Arrays { starts, indices, values } = self.arrays::<_, V>(rows);
            (starts, Indices::Wide(self.bounded(indices)), values)
        };
        let indices = if self.matrix.is_dense() { Indices::Dense } else { indices };
        Matrix {
            rows: height,
            columns,
            starts: Cow::Owned(starts),
            indices,
            values: V::owned(values),
            by_columns: None,
        }
    }

    fn bounded<I: Index>(&self, places: Vec<I>) -> Bounded<'static, I> {
        Bounded::new(places.into(), self.selection.columns.len()).expect("a copy's indices are places in its selection")
    }

    /// Copies `rows` into bare arrays.
    pub fn arrays<I: Index, V: Stored>(&self, rows: Range<usize>) -> Arrays<I, V> {
        let matrix = self.matrix;
        if matrix.by_columns.is_none() {
            return with_view!(matrix, view => view.copy(self, rows));
        }
        let (starts, columns) = (&matrix.starts[..], &self.selection.columns[..]);
        let Indices::Wide(indices) = &matrix.indices else {
            let all = Vec::from_iter(0..rows.len() as u32);
            let values = with_band!(matrix, rows, band => band.transposed(&all, columns, self.converter()));
            return Arrays { starts: Vec::new(), indices: Vec::new(), values };
        };
        match &matrix.values {
            Values::Ones(values) => {
                SparseColumns { starts, rows: indices, values }.transposed(rows, columns, self.converter())
            }
            Values::Single(values) => {
                SparseColumns { starts, rows: indices, values }.transposed(rows, columns, self.converter())
            }
            Values::Double(values) => {
                SparseColumns { starts, rows: indices, values }.transposed(rows, columns, self.converter())
            }
        }
    }

    /// What turns an entry of the column at a place in the selection into the copy's.
    #[inline(always)]
    fn converter<T: Value, V: Stored>(&self) -> impl Fn(usize, T) -> V {
        let is_exact = self.plain && size_of::<T>() <= size_of::<V>();
        move |place, value| {
            if is_exact { V::exact(value.into()) } else { V::round(self.transform(place, value.into())) }
        }
    }

    #[inline(always)]
    fn transform(&self, place: usize, value: f64) -> f64 {
        if self.plain { value } else { (value - self.selection.origins[place]) * self.selection.factors[place] }
    }

    fn keeps_all(&self) -> bool {
        self.selection.columns.len() == self.matrix.columns
    }
}

impl<T: Copy + Into<f64>> Dense<'_, T> {
    fn copy<I, V: Stored>(&self, copier: &Copier, rows: Range<usize>) -> Arrays<I, V> {
        /// How many rows before its turn a row is asked for.
        const ROWS_AHEAD: usize = 4;
        let Selection { columns, origins, factors } = copier.selection;
        let (mut values, mut picked) = (in_huge_pages(Vec::with_capacity(rows.len() * columns.len())), Vec::new());
        // One kept column for each cache line that holds any.
        let mut lines: Vec<usize> = columns.iter().map(|&column| column as usize).collect();
        lines.dedup_by_key(|column| *column * size_of::<T>() / 64);
        vectorized!(for row in rows {
            let mut row = self.row(row as u32);
            // Picking the entries first leaves arithmetic on neighbours, which vectorises.
            if !copier.keeps_all() {
                let ahead = row.as_ptr().wrapping_add(ROWS_AHEAD * self.columns);
                lines.iter().for_each(|&column| prefetch(ahead.wrapping_add(column), Cache::Second));
                picked.clear();
                picked.extend(columns.iter().map(|&column| row[column as usize]));
                row = &picked;
            }
            if copier.plain {
                values.extend(row.iter().map(|&value| V::round(value.into())));
            } else {
                let entries = row.iter().zip(origins).zip(factors);
                values.extend(entries.map(|((&value, origin), factor)| V::round((value.into() - origin) * factor)));
            }
        });
        Arrays { starts: Vec::new(), indices: Vec::new(), values }
    }
}

impl<J: Index, T: Copy + Into<f64>> Sparse<'_, J, T> {
    fn copy<I: Index, V: Stored>(&self, copier: &Copier, rows: Range<usize>) -> Arrays<I, V> {
        /// Entries sifted at a time.
        const SIEVE: usize = 2048;
        let span = self.starts[rows.start]..self.starts[rows.end];
        let ends = self.starts[rows.start..=rows.end].iter().map(|start| start - span.start);
        let (from_indices, from_values) = (&self.indices()[span.clone()], &self.values[span.clone()]);
        if copier.plain && copier.keeps_all() {
            let indices = from_indices.iter().map(|&index| I::narrow(index.into() as usize)).collect();
            let values = from_values.iter().map(|&value| V::round(value.into())).collect();
            return Arrays { starts: ends.collect(), indices, values };
        }
        // Room that is never written costs no memory.
        let (mut indices, mut values) = (Vec::with_capacity(span.len()), Vec::with_capacity(span.len()));
        let (mut starts, mut ends) = (Vec::with_capacity(rows.len() + 1), ends.peekable());
        let (mut masks, mut positions, mut places) = ([0; SIEVE / 64 + 1], [0; SIEVE], [0; SIEVE]);
        for (first, from_indices) in (0..).step_by(SIEVE).zip(from_indices.chunks(SIEVE)) {
            vectorized!({
                let (runs, rest) = from_indices.as_chunks::<64>();
                for (mask, run) in masks.iter_mut().zip(runs) {
                    *mask = copier.sift(run);
                }
                masks[runs.len()] = copier.sift(rest);
                let mut count = 0;
                for (run, &mask) in (0..from_indices.len()).step_by(64).zip(&masks) {
                    while let Some(end) = ends.next_if(|&end| end < first + from_indices.len().min(run + 64)) {
                        starts.push(indices.len() + count + ones_below(mask, end - first - run));
                    }
                    let mut rest = mask;
                    while rest != 0 {
                        positions[count % SIEVE] = run + rest.trailing_zeros() as usize;
                        (count, rest) = (count + 1, rest & (rest - 1));
                    }
                }
                for (place, &position) in places.iter_mut().zip(&positions[..count]) {
                    *place = copier.place(from_indices[position].into() as usize);
                }
                indices.extend(places[..count].iter().map(|&place| I::narrow(place)));
                let value = |position: usize| from_values[first + position].into();
                if copier.plain {
                    values.extend(positions[..count].iter().map(|&position| V::round(value(position))));
                } else {
                    let entries = positions[..count].iter().zip(&places);
                    values
                        .extend(entries.map(|(&position, &place)| V::round(copier.transform(place, value(position)))));
                }
            });
        }
        starts.resize(rows.len() + 1, indices.len());
        indices.shrink_to_fit();
        values.shrink_to_fit();
        Arrays { starts, indices, values }
    }
}

impl Copier<'_> {
    /// A bit for each of up to 64 columns, set if it is kept.
    #[inline(always)]
    fn sift<J: Copy + Into<u32>>(&self, columns: &[J]) -> u64 {
        let (kept, mut mask) = (&self.kept[..], 0);
        for (place, &column) in columns.iter().enumerate() {
            mask |= ((kept[column.into() as usize / 64] >> (column.into() % 64)) & 1) << place;
        }
        mask
    }

    /// Where a kept column is in the selection.
    #[inline(always)]
    fn place(&self, column: usize) -> usize {
        self.ranks[column / 64] as usize + ones_below(self.kept[column / 64], column % 64)
    }
}

#[inline(always)]
fn ones_below(bits: u64, place: usize) -> usize {
    (bits & ((1 << place) - 1)).count_ones() as usize
}

impl Matrix<'_> {
    /// A copy by rows of these rows.
    pub(super) fn copy_run(&self, rows: Range<usize>) -> Matrix<'static> {
        let all = Selection::all(self.columns);
        Copier::new(self, &all).matrix(rows, if self.is_double() { Precision::Double } else { Precision::Single })
    }

    /// Whether every stored value is 1.
    pub(crate) fn is_all_ones(&self) -> bool {
        match &self.values {
            Values::Ones(_) => true,
            Values::Single(values) => all_ones(values),
            Values::Double(values) => all_ones(values),
        }
    }

    /// Whether a copy in f32 would lose digits.
    pub(crate) fn is_double(&self) -> bool {
        matches!(self.values, Values::Double(_))
    }
}

fn all_ones<T: Copy + Into<f64>>(values: &[T]) -> bool {
    vectorized!(values.chunks(1024).all(|chunk| chunk.iter().fold(true, |all, &value| all & (value.into() == 1.0))))
}
