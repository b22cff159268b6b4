//! A matrix that is stored by columns, as are Fortran-ordered arrays, data frames and CSC.
//!
//! Its arrays are those of its transpose stored by rows, so the loops for rows serve it with their roles exchanged.
//! Products, the column sample and copies of columns read it in place. Whatever else needs whole rows gets them from a
//! twin that is stored by rows, which is made at the first such need.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::indices::Bounded;
use super::matrix::{ByColumns, Indices, Matrix, check_shape};
use super::values::Values;
use crate::Result;

impl ByColumns {
    fn new(stride: usize) -> Option<Arc<Self>> {
        Some(Arc::new(Self { stride, ..Self::default() }))
    }
}

impl<'a> Matrix<'a> {
    /// From one column's values after another's.
    pub(super) fn dense_by_columns(rows: usize, columns: usize, values: Values<'a>) -> Result<Self> {
        // A single row or column is the same in both orders.
        let by_columns = ByColumns::new(rows).filter(|_| rows.min(columns) > 1);
        Ok(Self { by_columns, ..Self::dense(rows, columns, values)? })
    }

    /// [`Self::sparse`] with rows and columns exchanged.
    pub(super) fn sparse_by_columns(
        rows: usize,
        starts: Cow<'a, [usize]>,
        indices: Cow<'a, [u32]>,
        values: Values<'a>,
    ) -> Result<Self> {
        let columns = starts.len().saturating_sub(1);
        check_shape(rows, columns)?;
        let indices = Indices::Wide(Bounded::checked(indices, rows, "row")?);
        Ok(Self { rows, columns, starts, indices, values, by_columns: ByColumns::new(0) })
    }

    pub(super) fn is_dense_by_columns(&self) -> bool {
        self.by_columns.is_some() && self.is_dense()
    }

    /// If this matrix is sparse and stored by columns, its transpose, which borrows everything and is stored by rows.
    pub(super) fn sparse_transpose(&self) -> Option<Matrix<'_>> {
        let (Some(_), Indices::Wide(indices)) = (&self.by_columns, &self.indices) else { return None };
        let (starts, all) = (Cow::Borrowed(&*self.starts), 0..indices.len());
        let (indices, values) = (Indices::Wide(indices.slice(all.clone())), self.values.slice(all));
        Some(Matrix { rows: self.columns, columns: self.rows, starts, indices, values, by_columns: None })
    }

    /// This matrix if it is stored by rows, and else its twin.
    ///
    /// One thread makes the twin. If it shared the work, it could take on a job that waits for the twin.
    #[inline]
    pub(super) fn by_rows(&self) -> &Self {
        match &self.by_columns {
            None => self,
            Some(by_columns) => by_columns.twin.get_or_init(|| self.copy_run(0..self.rows)),
        }
    }

    /// [`Self::slice_rows`], except that a dense matrix that is stored by columns stays so, and is not copied.
    pub(crate) fn view_rows(&self, rows: Range<usize>) -> Matrix<'_> {
        let Some(by_columns) = self.by_columns.as_ref().filter(|_| self.is_dense()) else {
            return self.slice_rows(rows);
        };
        let values = self.values.slice(rows.start..(self.columns - 1) * by_columns.stride + rows.end);
        let (starts, by_columns) = (Cow::default(), ByColumns::new(by_columns.stride));
        Matrix { rows: rows.len(), columns: self.columns, starts, indices: Indices::Dense, values, by_columns }
    }

    /// Calls `visit` with a matrix that is stored by rows, and the numbers that `rows` have in it. From dense columns
    /// just these rows are gathered, until that has cost more than a twin would.
    pub(super) fn with_rows<R>(&self, rows: &[u32], visit: impl FnOnce(&Matrix, &[u32]) -> R) -> R {
        /// Rows that lie further apart than this, on average, share no cache lines.
        const SCATTERED: usize = 8;
        if let Some(by_columns) = self.by_columns.as_ref().filter(|own| self.is_dense() && own.twin.get().is_none()) {
            let span: usize = rows.windows(2).map(|pair| pair[0].abs_diff(pair[1]) as usize).sum();
            let scattered = if span > SCATTERED * rows.len() { rows.len() } else { 0 };
            if by_columns.gathered.fetch_add(scattered, Ordering::Relaxed) <= self.rows {
                return visit(&self.gather_rows(rows), &Vec::from_iter(0..rows.len() as u32));
            }
        }
        visit(self.by_rows(), rows)
    }

    /// The value in a row and a column of a matrix that is stored by columns.
    pub(super) fn entry_by_columns(&self, by_columns: &ByColumns, row: usize, column: usize) -> f64 {
        let Indices::Wide(indices) = &self.indices else { return self.values.get(column * by_columns.stride + row) };
        let (start, end) = (self.starts[column], self.starts[column + 1]);
        let place = if end - start == self.rows { Ok(row) } else { indices[start..end].binary_search(&(row as u32)) };
        place.map_or(0.0, |place| self.values.get(start + place))
    }

    /// [`Self::without_empty_columns`] for a sparse matrix that is stored by columns.
    pub(super) fn without_empty_stored_columns(&self) -> Option<(Matrix<'_>, Vec<u32>)> {
        let used = (0..).zip(self.starts.windows(2)).filter(|(_, ends)| ends[0] < ends[1]).map(|(column, _)| column);
        let used: Vec<u32> = used.collect();
        let starts = used.iter().map(|&column| self.starts[column as usize]).chain([self.entries()]).collect();
        let (rows, columns, by_columns) = (self.rows, used.len(), ByColumns::new(0));
        Some((Matrix { rows, columns, starts, by_columns, ..self.sparse_transpose()? }, used))
    }

    /// If this matrix is sparse and stored by columns: the rows of some evenly spaced entries, in ascending order.
    pub(super) fn sampled_entry_rows(&self) -> Option<Vec<u32>> {
        /// More entries balance the threads better, and take longer to sort.
        const SAMPLE: usize = 2048;
        /// Steps of this share of the entries fall in with no column's length.
        const GOLDEN: f64 = 0.618_033_988_749_894_9;
        let (Some(_), Indices::Wide(indices)) = (&self.by_columns, &self.indices) else { return None };
        let row = |draw: usize| indices[((draw as f64 * GOLDEN).fract() * indices.len() as f64) as usize];
        let mut rows: Vec<u32> = (0..SAMPLE.min(indices.len())).map(row).collect();
        rows.sort_unstable();
        Some(rows)
    }
}

#[cfg(test)]
mod tests {
    use ndarray::{Array2, ShapeBuilder};

    use super::*;
    use crate::data::selection::{Copier, Precision, Selection};

    /// Small whole numbers, whose sums are exact in any order.
    fn numbers(count: usize) -> Vec<f64> {
        (0..count).map(|place| ((place * place / 3 + count) % 7) as f64 - 3.0).collect()
    }

    /// Calls `check` with the same matrix by columns and by rows: dense and sparse, in both types, and in shapes on
    /// each side of the loops' edges. Column 1 is full and column 2 is empty.
    fn for_each_pair(check: impl Fn(&Matrix, &Matrix)) {
        let small = [(0, 3), (3, 0), (1, 9), (2, 2), (15, 7), (16, 8), (17, 9), (23, 95), (24, 96), (25, 97)];
        for shape in small.into_iter().chain([(255, 17), (256, 33), (257, 300), (2048, 4), (2049, 5), (20_000, 9)]) {
            let value = |(row, column): (usize, usize)| match column {
                1 => 1.0 + (row % 3) as f32,
                2 => 0.0,
                _ => ((row * row / 5 + column * (row + 1)) % 7).saturating_sub(3) as f32,
            };
            let [by_columns, by_rows] = [true, false].map(|order| Array2::from_shape_fn(shape.set_f(order), value));
            let csr = sprs::CsMat::csr_from_dense(by_rows.view(), 0.0);
            let doubles = |array: &Array2<f32>| Matrix::try_from(array.mapv(f64::from)).unwrap();
            check(&by_columns.view().try_into().unwrap(), &by_rows.view().try_into().unwrap());
            check(&doubles(&by_columns), &doubles(&by_rows));
            check(&csr.to_csc().view().try_into().unwrap(), &csr.view().try_into().unwrap());
            check(&csr.to_csc().map(|&value| f64::from(value)).try_into().unwrap(), &csr.try_into().unwrap());
        }
    }

    impl Matrix<'_> {
        fn has_twin(&self) -> bool {
            self.by_columns.as_ref().is_some_and(|by_columns| by_columns.twin.get().is_some())
        }
    }

    fn contents(matrix: &Matrix) -> Vec<Option<Vec<(usize, f64)>>> {
        (0..matrix.rows()).map(|row| matrix.row(row)).collect()
    }

    #[test]
    fn products_and_samples_match_those_by_rows_without_a_twin() {
        for_each_pair(|ours, theirs| {
            let (rows, columns) = (ours.rows(), ours.columns());
            assert_eq!((rows, columns, ours.entries()), (theirs.rows(), theirs.columns(), theirs.entries()));
            for k in [1, 2, 9, 25] {
                let (x, r, intercepts) = (numbers(columns * k), numbers(rows * k), numbers(k));
                assert!(ours.affine(&x, &intercepts) == theirs.affine(&x, &intercepts), "{rows} × {columns} × {k}");
                assert!(ours.transposed_times_block(&r, k) == theirs.transposed_times_block(&r, k));
            }
            for weights in [numbers(rows + 1), Vec::new()] {
                assert_eq!(
                    ours.column_moments(&numbers(rows), &weights),
                    theirs.column_moments(&numbers(rows), &weights)
                );
            }
            assert_eq!(ours.full_columns(), theirs.full_columns());
            let wanted = Vec::from_iter((0..columns as u32).filter(|column| column % 4 < 3));
            for row in (0..rows).step_by(7) {
                let picked = |matrix: &Matrix| {
                    let mut values = vec![0.0; wanted.len()];
                    matrix.for_each_match(row, &wanted, |place, value| values[place] = value);
                    values
                };
                assert_eq!(picked(ours), picked(theirs));
            }
            assert!(!ours.has_twin());
        });
    }

    #[test]
    fn copies_match_those_by_rows_without_a_twin() {
        for_each_pair(|ours, theirs| {
            for (gap, origin, precision) in [(1, 0.0, Precision::Single), (2, 0.5, Precision::Double)] {
                let columns = Vec::from_iter((0..ours.columns() as u32).skip(gap - 1).step_by(gap));
                let origins = columns.iter().map(|&column| if column == 1 { origin } else { 0.0 }).collect();
                let factors = columns.iter().map(|&column| 1.0 + origin * f64::from(column)).collect();
                let (selection, runs) = (Selection { columns, origins, factors }, ours.split_rows(3));
                assert_eq!(runs.iter().map(Range::len).sum::<usize>(), ours.rows());
                for rows in runs.into_iter().chain([0..0, 0..ours.rows()]) {
                    let copy = |matrix| contents(&Copier::new(matrix, &selection).matrix(rows.clone(), precision));
                    assert!(copy(ours) == copy(theirs));
                    assert!(contents(&ours.slice_rows(rows.clone())) == contents(&theirs.slice_rows(rows)));
                }
            }
            assert!(!ours.has_twin());
            assert!(contents(ours) == contents(theirs) && contents(ours.by_rows()) == contents(theirs));
        });
    }

    #[test]
    fn blocks_of_a_view_match_those_by_rows() {
        for_each_pair(|ours, theirs| {
            let span = ours.rows() / 10..ours.rows();
            let (ours, theirs) = (ours.view_rows(span.clone()), theirs.view_rows(span.clone()));
            let run = Vec::from_iter(0..span.len().min(300) as u32);
            for (k, rows) in
                [1, 3].into_iter().flat_map(|k| [(k, run.clone()), (k, run.iter().rev().copied().collect())])
            {
                let products = |matrix: &Matrix| {
                    let (x, mut dots) = (numbers(matrix.columns() * k), vec![f64::NAN; rows.len() * k]);
                    let (mut sums, mut moments) = (x.clone(), vec![[1.0; 2]; matrix.columns()]);
                    matrix.block_dots(&rows, &x, k, &mut dots);
                    matrix.block_add_rows(&rows, &dots, k, &mut sums);
                    matrix.add_moments(&rows, &dots, &numbers(rows.len()), &mut moments);
                    (dots, sums, moments, matrix.weighted_squares(&x))
                };
                assert!(products(&ours) == products(&theirs));
            }
            assert!(!ours.has_twin());
        });
    }

    #[test]
    fn scattered_rows_end_in_a_twin_that_keeps_infinities() {
        let matrix = Matrix::try_from(Array2::from_elem((100, 2).f(), f32::INFINITY)).unwrap();
        for round in 0..100 {
            let mut dots = [0.0; 2];
            matrix.dots(&[0, 99], &[1.0; 2], &mut dots);
            assert_eq!((dots, matrix.has_twin()), ([f64::INFINITY; 2], round > 50));
        }
    }

    #[test]
    fn empty_columns_are_dropped() {
        let csr = sprs::CsMat::new((2, 50), vec![0, 2, 3], vec![7, 40, 7], vec![1.0, 2.0, 3.0]);
        let [ours, theirs] = [csr.to_csc(), csr].map(|matrix| Matrix::try_from(matrix).unwrap());
        let narrowed = |matrix: &Matrix| matrix.without_empty_columns().map(|(left, used)| (contents(&left), used));
        assert_eq!(narrowed(&ours).unwrap(), narrowed(&theirs).unwrap());
    }
}
