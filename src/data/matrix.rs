//! The feature matrix: dense or sparse, borrowed or owned, always stored by rows.

use std::borrow::Cow;
use std::ops::Range;

use ndarray::{Array2, ArrayView2};
use sprs::{CsMatI, CsMatViewI, SpIndex};

use super::indices::{Bounded, gather};
use super::values::{Element, One, Values};
use crate::{Error, Result};

/// The most columns that a matrix may have.
pub const MAX_COLUMNS: usize = 1 << 28;
/// The most rows that a matrix may have.
pub const MAX_ROWS: usize = u32::MAX as usize;

/// A matrix with one row for each example and one column for each feature.
///
/// Make one with `try_from`, out of an `ndarray` array or a `sprs` matrix of `f32` or `f64`. A view
/// that is stored by rows is borrowed; one that is stored by columns is copied.
#[derive(Clone, Debug)]
pub struct Matrix<'a> {
    pub(super) rows: usize,
    pub(super) columns: usize,
    /// Where each row begins in `indices` and `values`, and where the last ends. Empty if dense.
    pub(super) starts: Cow<'a, [usize]>,
    pub(super) indices: Indices<'a>,
    pub(super) values: Values<'a>,
}

/// The column of each stored entry, ascending within a row.
#[derive(Clone, Debug)]
pub enum Indices<'a> {
    Dense,
    Narrow(Bounded<'a, u16>),
    Wide(Bounded<'a, u32>),
}

impl<'a> Matrix<'a> {
    /// The number of examples.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of features.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// The number of stored entries.
    pub fn entries(&self) -> usize {
        self.start(self.rows)
    }

    pub(crate) fn is_dense(&self) -> bool {
        matches!(self.indices, Indices::Dense)
    }

    /// The number of entries stored ahead of a row.
    #[inline]
    pub(crate) fn start(&self, row: usize) -> usize {
        if self.is_dense() { row * self.columns } else { self.starts[row] }
    }

    pub(crate) fn row_length(&self, row: usize) -> usize {
        self.start(row + 1) - self.start(row)
    }

    /// Cuts the rows into `parts` runs of about equal work.
    pub(crate) fn split_rows(&self, parts: usize) -> Vec<Range<usize>> {
        /// What a row costs apart from its entries, in entries.
        const ROW_COST: usize = 8;
        let work = |row: usize| self.start(row) + ROW_COST * row;
        let cut = |part: usize| {
            let (mut low, mut high) = (0, self.rows);
            while low < high {
                let middle = low.midpoint(high);
                if work(middle) * parts < work(self.rows) * part { low = middle + 1 } else { high = middle }
            }
            low
        };
        (0..parts).map(|part| cut(part)..cut(part + 1)).collect()
    }

    pub(crate) fn dense(rows: usize, columns: usize, values: Values<'a>) -> Result<Self> {
        check_shape(rows, columns)?;
        Ok(Self { rows, columns, starts: Cow::Borrowed(&[]), indices: Indices::Dense, values })
    }

    /// Fails if an index is not below `columns`. Each row's indices must also ascend, or products
    /// come out wrong, but no lookup's safety rests on that.
    pub(crate) fn sparse(
        columns: usize,
        starts: Cow<'a, [usize]>,
        indices: Cow<'a, [u32]>,
        values: Values<'a>,
    ) -> Result<Self> {
        let rows = starts.len().saturating_sub(1);
        check_shape(rows, columns)?;
        let indices = Bounded::new(indices, columns)
            .ok_or_else(|| Error::Data(format!("a column index is out of range for a matrix of {columns} columns")))?;
        Ok(Self { rows, columns, starts, indices: Indices::Wide(indices), values })
    }

    pub(crate) fn without_rows(columns: usize, is_dense: bool) -> Result<Self> {
        let values = Values::Double(Cow::default());
        if is_dense {
            Self::dense(0, columns, values)
        } else {
            Self::sparse(columns, vec![0].into(), Cow::default(), values)
        }
    }

    /// These rows, with their entries borrowed.
    pub(crate) fn slice_rows(&self, rows: Range<usize>) -> Matrix<'_> {
        let span = self.start(rows.start)..self.start(rows.end);
        let starts = self.starts.get(rows.start..=rows.end).unwrap_or_default();
        let indices = match &self.indices {
            Indices::Dense => Indices::Dense,
            Indices::Narrow(indices) => Indices::Narrow(indices.slice(span.clone())),
            Indices::Wide(indices) => Indices::Wide(indices.slice(span.clone())),
        };
        let values = match &self.values {
            Values::Ones(_) => Values::Ones(vec![One; span.len()]),
            Values::Single(values) => Values::Single(values[span.clone()].into()),
            Values::Double(values) => Values::Double(values[span.clone()].into()),
        };
        let starts = starts.iter().map(|start| start - span.start).collect();
        Matrix { rows: rows.len(), columns: self.columns, starts, indices, values }
    }

    pub(super) fn copy_rows(&self, rows: &[usize]) -> Matrix<'static> {
        let spans = rows.iter().map(|&row| self.start(row)..self.start(row + 1));
        let indices = match &self.indices {
            Indices::Dense => Indices::Dense,
            Indices::Narrow(indices) => Indices::Narrow(indices.gather(spans.clone())),
            Indices::Wide(indices) => Indices::Wide(indices.gather(spans.clone())),
        };
        let values = match &self.values {
            Values::Ones(values) => Values::Ones(gather(values, spans)),
            Values::Single(values) => Values::Single(gather(values, spans).into()),
            Values::Double(values) => Values::Double(gather(values, spans).into()),
        };
        let mut starts = vec![0];
        rows.iter().for_each(|&row| starts.push(starts[starts.len() - 1] + self.row_length(row)));
        Matrix { rows: rows.len(), columns: self.columns, starts: starts.into(), indices, values }
    }

    /// Where most columns must be empty, as with hashed features: the matrix without them, and
    /// the old index of each column that is left. The values are not copied.
    pub(crate) fn without_empty_columns(&self) -> Option<(Matrix<'_>, Vec<u32>)> {
        let Indices::Wide(indices) = &self.indices else { return None };
        if self.columns <= 2 * indices.len() {
            return None;
        }
        let mut used = indices.to_vec();
        used.sort_unstable();
        used.dedup();
        let renumbered = indices.iter().map(|index| used.partition_point(|other| other < index) as u32).collect();
        let renumbered = Bounded::new(renumbered, used.len())?;
        Some((
            Matrix { columns: used.len(), indices: Indices::Wide(renumbered), ..self.slice_rows(0..self.rows) },
            used,
        ))
    }
}

pub(super) fn check_shape(rows: usize, columns: usize) -> Result<()> {
    if rows > MAX_ROWS || columns > MAX_COLUMNS {
        return Err(Error::Data(format!(
            "a matrix of {rows} rows and {columns} columns is past the limit of {MAX_ROWS} rows and {MAX_COLUMNS} columns"
        )));
    }
    Ok(())
}

impl<'a, T: Element> TryFrom<ArrayView2<'a, T>> for Matrix<'a> {
    type Error = Error;

    fn try_from(array: ArrayView2<'a, T>) -> Result<Self> {
        let values = array.to_slice().map_or_else(|| array.iter().copied().collect(), Cow::Borrowed);
        Self::dense(array.nrows(), array.ncols(), T::wrap(values))
    }
}

impl<T: Element> TryFrom<Array2<T>> for Matrix<'static> {
    type Error = Error;

    fn try_from(array: Array2<T>) -> Result<Self> {
        let (rows, columns) = array.dim();
        let values = if array.is_standard_layout() {
            let (mut values, first) = array.into_raw_vec_and_offset();
            values.drain(..first.unwrap_or(0));
            values.truncate(rows * columns);
            values
        } else {
            array.iter().copied().collect()
        };
        Self::dense(rows, columns, T::wrap(values.into()))
    }
}

impl<'a, T: Element, I: SpIndex + bytemuck::Pod, P: SpIndex> TryFrom<CsMatViewI<'a, T, I, P>> for Matrix<'a> {
    type Error = Error;

    fn try_from(matrix: CsMatViewI<'a, T, I, P>) -> Result<Self> {
        check_shape(matrix.rows(), matrix.cols())?;
        if matrix.is_csc() {
            return Matrix::try_from(by_rows(matrix));
        }
        let columns = matrix.cols();
        let starts = matrix.proper_indptr().iter().map(|start| start.index()).collect();
        let (_, indices, values) = matrix.into_raw_storage();
        let indices = match bytemuck::try_cast_slice(indices) {
            Ok(same) if size_of::<I>() == size_of::<u32>() => Cow::Borrowed(same),
            _ => indices.iter().map(|index| index.index() as u32).collect(),
        };
        Self::sparse(columns, starts, indices, T::wrap(Cow::Borrowed(values)))
    }
}

impl<T: Element, I: SpIndex, P: SpIndex> TryFrom<CsMatI<T, I, P>> for Matrix<'static> {
    type Error = Error;

    fn try_from(matrix: CsMatI<T, I, P>) -> Result<Self> {
        check_shape(matrix.rows(), matrix.cols())?;
        if matrix.is_csc() {
            return Matrix::try_from(by_rows(matrix.view()));
        }
        let columns = matrix.cols();
        let (starts, indices, values) = matrix.into_raw_storage();
        let starts = starts.into_iter().map(|start| start.index()).collect();
        let indices = indices.into_iter().map(|index| index.index() as u32).collect();
        Self::sparse(columns, starts, indices, T::wrap(values.into()))
    }
}

/// A matrix that is stored by columns, stored by rows. `sprs` would keep the index types, which
/// may be too narrow to hold a column's number.
pub(super) fn by_rows<T: Element, I: SpIndex, P: SpIndex>(matrix: CsMatViewI<'_, T, I, P>) -> CsMatI<T, u32, usize> {
    let mut starts = vec![0; matrix.rows() + 1];
    matrix.indices().iter().for_each(|row| starts[row.index() + 1] += 1);
    (0..matrix.rows()).for_each(|row| starts[row + 1] += starts[row]);
    let (mut next, mut indices, mut values) = (starts.clone(), vec![0; matrix.nnz()], vec![T::default(); matrix.nnz()]);
    for (column, entries) in matrix.outer_iterator().enumerate() {
        for (row, &value) in entries.iter() {
            (indices[next[row]], values[next[row]]) = (column as u32, value);
            next[row] += 1;
        }
    }
    CsMatI::new(matrix.shape(), starts, indices, values)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_index_out_of_range_is_an_error_wherever_it_stands() {
        let row = |columns: usize, indices: Vec<u32>| {
            let (starts, values) = (vec![0, indices.len()], Values::Ones(vec![One; indices.len()]));
            Matrix::sparse(columns, starts.into(), indices.into(), values)
        };
        for length in 0..=130 {
            assert!(row(length, (0..length as u32).collect()).is_ok());
            for (place, bad) in (0..length).flat_map(|place| [(place, length as u32), (place, u32::MAX)]) {
                let mut indices: Vec<u32> = (0..length as u32).collect();
                indices[place] = bad;
                assert!(matches!(row(length, indices), Err(Error::Data(_))), "{bad} at {place} of {length}");
            }
        }
        assert!(row(0, vec![0]).is_err());
    }
}
