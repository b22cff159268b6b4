//! Reading a few columns without a sweep over the others.

use super::matrix::Matrix;

impl Matrix<'_> {
    /// The columns that every row stores. In most sparse data a few rows show that there is none.
    pub(crate) fn full_columns(&self) -> Vec<u32> {
        let (mut full, mut still) = (Vec::new(), Vec::new());
        if self.rows == 0 {
            return full;
        }
        if self.by_columns.is_some() {
            return (0..self.columns as u32).filter(|&column| self.column_length(column) == self.rows).collect();
        }
        self.for_each_in_row(0, |column, _| full.push(column as u32));
        for row in (1..self.rows).filter(|&row| self.row_length(row) < self.columns) {
            if full.is_empty() {
                break;
            }
            self.for_each_match(row, &full, |place, _| still.push(full[place]));
            std::mem::swap(&mut full, &mut still);
            still.clear();
        }
        full
    }

    /// Calls `visit` with the place in `wanted`, which ascends, and the value of each entry of a row that is wanted.
    /// If the matrix is stored by columns, an entry that is not stored is visited too, as 0.
    pub(crate) fn for_each_match(&self, row: usize, wanted: &[u32], mut visit: impl FnMut(usize, f64)) {
        if self.by_columns.is_some() {
            return (0..wanted.len()).for_each(|place| visit(place, self.entry(row, wanted[place] as usize)));
        }
        let mut place = 0;
        self.for_each_in_row(row, |column, value| {
            while wanted.get(place).is_some_and(|&next| (next as usize) < column) {
                place += 1;
            }
            if wanted.get(place) == Some(&(column as u32)) {
                visit(place, value);
            }
        });
    }

    /// The entries in a column of a matrix that is stored by columns.
    pub(super) fn column_length(&self, column: u32) -> usize {
        if self.is_dense() { self.rows } else { self.starts[column as usize + 1] - self.starts[column as usize] }
    }
}
