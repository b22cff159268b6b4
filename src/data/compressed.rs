//! Sparse matrices in SciPy's form: checked, and borrowed where they are in order.

use std::borrow::Cow;

use super::matrix::{Indices, Matrix, check_shape};
use super::values::{Element, Values};
use crate::simd::vectorized;
use crate::{Error, Result};

/// The arrays of a matrix that is compressed by rows or by columns.
#[doc(hidden)]
pub struct Compressed<'a, T: Element> {
    pub shape: (usize, usize),
    pub is_by_rows: bool,
    pub starts: Vec<usize>,
    /// They may be out of order, and an entry that appears twice is added up.
    pub indices: Cow<'a, [u32]>,
    pub values: Cow<'a, [T]>,
}

impl<'a, T: Element> Compressed<'a, T> {
    /// Whatever has to be sorted is copied first.
    pub fn into_matrix(mut self) -> Result<Matrix<'a>> {
        let (rows, columns) = self.shape;
        check_shape(rows, columns)?;
        let misfit =
            || Error::Data(format!("`indptr`, `indices` and `data` do not make a matrix of {rows} × {columns}"));
        let outer = if self.is_by_rows { rows } else { columns };
        let Self { starts, indices, values, .. } = &self;
        let ends = [starts.first(), starts.get(outer)].map(Option::<&usize>::copied);
        if starts.len() != outer + 1
            || ends != [Some(0), Some(values.len())]
            || indices.len() != values.len()
            || !starts.is_sorted()
        {
            return Err(misfit());
        }
        if !self.is_in_order() {
            self.sort_and_sum();
        }
        let Self { starts, indices, values, .. } = self;
        let matrix = if self.is_by_rows {
            Matrix::sparse(columns, starts.into(), indices, T::wrap(values))
        } else {
            Matrix::sparse_by_columns(rows, starts.into(), indices, T::wrap(values))
        };
        matrix.map_err(|_| misfit())
    }

    /// Indices may fall only where a line begins. Counting all their falls in one loop vectorises.
    fn is_in_order(&self) -> bool {
        let (indices, next) = (&self.indices[..], self.indices.get(1..).unwrap_or_default());
        let count = |(ours, next): (&[u32], &[u32])| {
            vectorized!(ours.iter().zip(next).map(|(a, b)| u32::from(a >= b)).sum::<u32>()) as usize
        };
        let falls: usize = indices.chunks(1 << 20).zip(next.chunks(1 << 20)).map(count).sum();
        let firsts = self.starts.windows(2).filter(|ends| 0 < ends[0] && ends[0] < ends[1]);
        falls == firsts.filter(|ends| indices[ends[0] - 1] >= indices[ends[0]]).count()
    }

    fn sort_and_sum(&mut self) {
        let (indices, values) = (self.indices.to_mut(), self.values.to_mut());
        let (mut line, mut start, mut kept) = (Vec::new(), 0, 0);
        for end in &mut self.starts[1..] {
            line.clear();
            line.extend((start..*end).map(|place| (indices[place], values[place].into())));
            line.sort_by_key(|&(index, _): &(u32, f64)| index);
            for twins in line.chunk_by(|a, b| a.0 == b.0) {
                (indices[kept], values[kept]) = (twins[0].0, T::round(twins.iter().map(|&(_, value)| value).sum()));
                kept += 1;
            }
            start = std::mem::replace(end, kept);
        }
        indices.truncate(kept);
        values.truncate(kept);
    }
}

impl Matrix<'_> {
    /// The matrix by rows in f64, without a copy if it is stored so.
    #[doc(hidden)]
    pub fn into_compressed(self) -> Compressed<'static, f64> {
        if self.by_columns.is_some() {
            return self.copy_run(0..self.rows).into_compressed();
        }
        let (shape, starts) = ((self.rows, self.columns), (0..=self.rows).map(|row| self.start(row)).collect());
        let indices: Vec<u32> = match self.indices {
            Indices::Dense => (0..self.rows).flat_map(|_| 0..self.columns as u32).collect(),
            Indices::Narrow(indices) => indices.iter().map(|&index| index.into()).collect(),
            Indices::Wide(indices) => indices.into_vec(),
        };
        let values: Vec<f64> = match self.values {
            Values::Ones(ones) => vec![1.0; ones.len()],
            Values::Single(values) => values.iter().map(|&value| value.into()).collect(),
            Values::Double(values) => values.into_owned(),
        };
        Compressed { shape, is_by_rows: true, starts, indices: indices.into(), values: values.into() }
    }
}
