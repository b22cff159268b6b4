//! Sorting short rows by length. The loop over such a row costs less than a wrong guess at its end,
//! and in this order the processor guesses right.

use super::indices::permute;
use super::matrix::{Indices, Matrix};
use super::values::Values;

/// Rows sorted among themselves: so few that their margins, which are not moved, stay in the cache.
const WINDOW: usize = 2048;
/// Rows of this length or more count as equally long.
const LONG: usize = 127;

impl Matrix<'_> {
    /// Sorts the rows if they are sparse and short. Returns the old number of each row.
    pub(crate) fn sort_rows(&mut self) -> Vec<u32> {
        let mut order: Vec<u32> = (0..self.rows as u32).collect();
        if self.is_dense() || self.by_columns.is_some() || self.entries() > LONG / 2 * self.rows {
            return order;
        }
        let mut old_starts = Vec::new();
        for (first, window) in (0..).step_by(WINDOW).zip(order.chunks_mut(WINDOW)) {
            let starts = &mut self.starts.to_mut()[first..=first + window.len()];
            starts.clone_into(&mut old_starts);
            sort_by_length(&old_starts, window);
            for (place, &row) in window.iter().enumerate() {
                starts[place + 1] = starts[place] + (old_starts[row as usize + 1] - old_starts[row as usize]);
            }
            match &mut self.indices {
                Indices::Dense => {}
                Indices::Narrow(indices) => indices.permute(&old_starts, window),
                Indices::Wide(indices) => indices.permute(&old_starts, window),
            }
            match &mut self.values {
                Values::Ones(_) => {}
                Values::Single(values) => permute(values.to_mut(), &old_starts, window),
                Values::Double(values) => permute(values.to_mut(), &old_starts, window),
            }
            window.iter_mut().for_each(|row| *row += first as u32);
        }
        order
    }
}

/// A counting sort of the rows that begin at `starts`.
fn sort_by_length(starts: &[usize], order: &mut [u32]) {
    let lengths = || starts.windows(2).map(|ends| (ends[1] - ends[0]).min(LONG));
    let mut next = [0; LONG + 2];
    lengths().for_each(|length| next[length + 1] += 1);
    (0..LONG).for_each(|length| next[length + 1] += next[length]);
    for (row, length) in (0..).zip(lengths()) {
        order[next[length]] = row;
        next[length] += 1;
    }
}
