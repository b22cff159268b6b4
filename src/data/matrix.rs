//! The feature matrix: dense or sparse, borrowed or owned, stored by rows or by columns.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, OnceLock};

use ndarray::{Array2, ArrayView2};
use sprs::{CsMatI, CsMatViewI, SpIndex};

use super::indices::{Bounded, gather};
use super::values::{Element, Values};
use crate::{Error, Result};

/// The most columns that a matrix may have.
pub const MAX_COLUMNS: usize = 1 << 28;
/// The most rows that a matrix may have.
pub const MAX_ROWS: usize = u32::MAX as usize;

/// A matrix with one row for each example and one column for each feature.
///
/// Make one with `try_from`, out of an `ndarray` array or a `sprs` matrix of `f32` or `f64`. A view
/// is borrowed, whether it is stored by rows or by columns. Only an array with gaps is copied.
#[derive(Clone, Debug)]
pub struct Matrix<'a> {
    pub(super) rows: usize,
    pub(super) columns: usize,
    /// Where each row begins in `indices` and `values`, and where the last ends. Empty if dense.
    pub(super) starts: Cow<'a, [usize]>,
    pub(super) indices: Indices<'a>,
    pub(super) values: Values<'a>,
    /// If present, the three arrays above are those of the transpose.
    pub(super) by_columns: Option<Arc<ByColumns>>,
}

/// What a matrix that is stored by columns has beyond one that is stored by rows.
#[derive(Debug, Default)]
pub struct ByColumns {
    /// If dense, the entries from the start of one column to the next. A view of some rows has more than its rows.
    pub(super) stride: usize,
    pub(super) twin: OnceLock<Matrix<'static>>,
    /// How many scattered rows have been gathered.
    pub(super) gathered: AtomicUsize,
}

/// The arrays of a copy. A dense one has values only.
pub struct Arrays<I, V> {
    pub starts: Vec<usize>,
    pub indices: Vec<I>,
    pub values: Vec<V>,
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
        if self.is_dense() { self.rows * self.columns } else { self.starts.last().map_or(0, |&end| end) }
    }

    pub(crate) fn is_dense(&self) -> bool {
        matches!(self.indices, Indices::Dense)
    }

    /// The number of entries stored ahead of a row.
    #[inline]
    pub(crate) fn start(&self, row: usize) -> usize {
        if self.is_dense() { row * self.columns } else { self.by_rows().starts[row] }
    }

    pub(crate) fn row_length(&self, row: usize) -> usize {
        self.start(row + 1) - self.start(row)
    }

    /// Cuts the rows into `parts` runs of about equal work.
    pub(crate) fn split_rows(&self, parts: usize) -> Vec<Range<usize>> {
        /// What a row costs apart from its entries, in entries.
        const ROW_COST: usize = 8;
        let sample = self.sampled_entry_rows();
        let start = |row: usize| match &sample {
            Some(rows) => rows.partition_point(|&other| (other as usize) < row) * self.entries() / rows.len().max(1),
            None => self.start(row),
        };
        let work = |row: usize| start(row) + ROW_COST * row;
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
        Ok(Self { rows, columns, starts: Cow::Borrowed(&[]), indices: Indices::Dense, values, by_columns: None })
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
        let indices = Indices::Wide(Bounded::checked(indices, columns, "column")?);
        Ok(Self { rows, columns, starts, indices, values, by_columns: None })
    }

    pub(crate) fn without_rows(columns: usize, is_dense: bool) -> Result<Self> {
        let values = Values::Double(Cow::default());
        if is_dense {
            Self::dense(0, columns, values)
        } else {
            Self::sparse(columns, vec![0].into(), Cow::default(), values)
        }
    }

    /// These rows, stored by rows. Their entries are borrowed if this matrix is stored so too.
    pub(crate) fn slice_rows(&self, rows: Range<usize>) -> Matrix<'_> {
        if self.by_columns.is_some() {
            return self.copy_run(rows);
        }
        let span = self.start(rows.start)..self.start(rows.end);
        let starts = self.starts.get(rows.start..=rows.end).unwrap_or_default();
        let indices = match &self.indices {
            Indices::Dense => Indices::Dense,
            Indices::Narrow(indices) => Indices::Narrow(indices.slice(span.clone())),
            Indices::Wide(indices) => Indices::Wide(indices.slice(span.clone())),
        };
        let values = self.values.slice(span.clone());
        let starts = starts.iter().map(|start| start - span.start).collect();
        Matrix { rows: rows.len(), columns: self.columns, starts, indices, values, by_columns: None }
    }

    pub(super) fn copy_rows(&self, rows: &[usize]) -> Matrix<'static> {
        if self.is_dense_by_columns() {
            return self.gather_rows(&Vec::from_iter(rows.iter().map(|&row| row as u32)));
        } else if self.by_columns.is_some() {
            return self.by_rows().copy_rows(rows);
        }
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
        Matrix { rows: rows.len(), columns: self.columns, starts: starts.into(), indices, values, by_columns: None }
    }

    /// Where most columns must be empty, as with hashed features: the matrix without them, and
    /// the old index of each column that is left. The values are not copied.
    pub(crate) fn without_empty_columns(&self) -> Option<(Matrix<'_>, Vec<u32>)> {
        let Indices::Wide(indices) = &self.indices else { return None };
        if self.columns <= 2 * indices.len() {
            return None;
        }
        if self.by_columns.is_some() {
            return self.without_empty_stored_columns();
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
        if let Some(values) = array.reversed_axes().to_slice() {
            return Self::dense_by_columns(array.nrows(), array.ncols(), T::wrap(values.into()));
        }
        let values = array.to_slice().map_or_else(|| array.iter().copied().collect(), Cow::Borrowed);
        Self::dense(array.nrows(), array.ncols(), T::wrap(values))
    }
}

impl<T: Element> TryFrom<Array2<T>> for Matrix<'static> {
    type Error = Error;

    fn try_from(array: Array2<T>) -> Result<Self> {
        let (rows, columns) = array.dim();
        let is_by_columns = array.t().is_standard_layout();
        let values = if is_by_columns || array.is_standard_layout() {
            let (mut values, first) = array.into_raw_vec_and_offset();
            values.drain(..first.unwrap_or(0));
            values.truncate(rows * columns);
            values
        } else {
            array.iter().copied().collect()
        };
        let build = if is_by_columns { Self::dense_by_columns } else { Self::dense };
        build(rows, columns, T::wrap(values.into()))
    }
}

impl<'a, T: Element, I: SpIndex + bytemuck::Pod, P: SpIndex> TryFrom<CsMatViewI<'a, T, I, P>> for Matrix<'a> {
    type Error = Error;

    fn try_from(matrix: CsMatViewI<'a, T, I, P>) -> Result<Self> {
        check_shape(matrix.rows(), matrix.cols())?;
        let (build, inner) =
            (if matrix.is_csc() { Self::sparse_by_columns } else { Self::sparse }, matrix.inner_dims());
        let starts = matrix.proper_indptr().iter().map(|start| start.index()).collect();
        let (_, indices, values) = matrix.into_raw_storage();
        let indices = match bytemuck::try_cast_slice(indices) {
            Ok(same) if size_of::<I>() == size_of::<u32>() => Cow::Borrowed(same),
            _ => indices.iter().map(|index| index.index() as u32).collect(),
        };
        build(inner, starts, indices, T::wrap(Cow::Borrowed(values)))
    }
}

impl<T: Element, I: SpIndex, P: SpIndex> TryFrom<CsMatI<T, I, P>> for Matrix<'static> {
    type Error = Error;

    fn try_from(matrix: CsMatI<T, I, P>) -> Result<Self> {
        check_shape(matrix.rows(), matrix.cols())?;
        let (build, inner) =
            (if matrix.is_csc() { Self::sparse_by_columns } else { Self::sparse }, matrix.inner_dims());
        let (starts, indices, values) = matrix.into_raw_storage();
        let starts = starts.into_iter().map(|start| start.index()).collect();
        let indices = indices.into_iter().map(|index| index.index() as u32).collect();
        build(inner, starts, indices, T::wrap(values.into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::values::One;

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
