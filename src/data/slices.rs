//! A second copy of short sparse rows, in which those of a slice take turns: the first entry of each, then the second of
//! each, and so on. One loop then serves the whole slice, with a sum for each row that waits for no other. The products
//! with one vector are 1.2 to 1.5 times as fast.

use super::indices::{Bounded, Index};
use super::matrix::{Indices, Matrix};
use super::rows::with_sparse;
use super::sparse::{SLICE, Sparse, shortest};
use super::values::Values;

/// A larger matrix is bound by memory and not by its loops, and a second copy of it would be dear.
const MOST_ENTRIES: usize = 1 << 24;

/// Each slice has as many turns as its shortest row has entries. What is left of the longer rows follows, row by row.
pub struct Slices(Matrix<'static>);

impl Matrix<'_> {
    /// None unless it is sparse, of moderate size, and most of its entries would take turns, as in rows sorted by length.
    pub(crate) fn sliced(&self) -> Option<Slices> {
        if self.is_dense() || self.by_columns.is_some() || self.has_panels() || self.entries() > MOST_ENTRIES {
            return None;
        }
        let starts = &self.starts[..];
        let turns: usize = slices(starts).map(shortest).sum();
        if 4 * SLICE * turns < 3 * self.entries() {
            return None;
        }
        let indices = match &self.indices {
            Indices::Dense => return None,
            Indices::Narrow(indices) => Indices::Narrow(interleaved_indices(indices, starts)?),
            Indices::Wide(indices) => Indices::Wide(interleaved_indices(indices, starts)?),
        };
        let values = match &self.values {
            Values::Ones(ones) => Values::Ones(ones.clone()),
            Values::Single(values) => Values::Single(interleaved(values, starts).into()),
            Values::Double(values) => Values::Double(interleaved(values, starts).into()),
        };
        let (rows, columns, starts) = (self.rows, self.columns, starts.to_vec().into());
        Some(Slices(Matrix { rows, columns, starts, indices, values, by_columns: None }))
    }
}

impl Slices {
    /// outᵢ = aᵢ · x for the rows from `first` on. They must be whole slices, or end with the matrix.
    pub fn dots(&self, first: usize, x: &[f64], out: &mut [f64]) {
        let starts = &self.0.starts[first..=first + out.len()];
        with_sparse!(self.0, view => slices(starts).zip(out.chunks_mut(SLICE)).for_each(|(starts, out)| view.slice_dots(starts, x, out)));
    }

    /// out += Σ scaleᵢ aᵢ over such rows.
    pub fn add_rows(&self, first: usize, scales: &[f64], out: &mut [f64]) {
        let starts = &self.0.starts[first..=first + scales.len()];
        with_sparse!(self.0, view => slices(starts).zip(scales.chunks(SLICE)).for_each(|(starts, scales)| view.add_slice(starts, scales, out)));
    }
}

/// Where each slice's rows begin, and where its last one ends.
fn slices(starts: &[usize]) -> impl Iterator<Item = &[usize]> {
    (0..starts.len() - 1).step_by(SLICE).map(|first| &starts[first..starts.len().min(first + SLICE + 1)])
}

fn interleaved_indices<I: Index>(indices: &Bounded<I>, starts: &[usize]) -> Option<Bounded<'static, I>> {
    Bounded::new(interleaved(indices, starts).into(), indices.columns())
}

/// Each row begins at another of its entries. Neighbouring rows often share columns, and an addition to a column's sum
/// would else wait for the one before.
fn interleaved<T: Copy>(entries: &[T], starts: &[usize]) -> Vec<T> {
    let mut out = entries.to_vec();
    for starts in slices(starts) {
        let turns = shortest(starts);
        let (common, mut rest) = out[starts[0]..].split_at_mut(SLICE * turns);
        for (lane, ends) in starts.windows(2).enumerate() {
            let (own, longer) = entries[ends[0]..ends[1]].split_at(turns);
            let (head, tail) = own.split_at(lane * turns / SLICE);
            let (early, late) = common.as_chunks_mut::<SLICE>().0.split_at_mut(tail.len());
            early.iter_mut().zip(tail).for_each(|(turn, &entry)| turn[lane] = entry);
            late.iter_mut().zip(head).for_each(|(turn, &entry)| turn[lane] = entry);
            if !longer.is_empty() {
                rest[..longer.len()].copy_from_slice(longer);
                rest = &mut rest[longer.len()..];
            }
        }
    }
    out
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn products_match_those_by_rows_on_each_side_of_a_slice() {
        for rows in [8, 9, 16, 41, 47, 48] {
            // Small whole numbers make every sum exact.
            let numbers = |count: usize| Vec::from_iter((0..count).map(|place| (place * place % 7) as f64 - 3.0));
            let value = |(row, column): (usize, usize)| {
                f32::from(column < 20 + row % 3 && row < 46) * (1 + (row + column) % 4) as f32
            };
            let cells = ndarray::Array2::from_shape_fn((rows, 30), value);
            let matrix = Matrix::try_from(sprs::CsMat::csr_from_dense(cells.view(), 0.0)).unwrap();
            let slices = matrix.sliced().unwrap();
            for first in [0, SLICE] {
                let (listed, x, scales) =
                    (Vec::from_iter(first as u32..rows as u32), numbers(30), numbers(rows - first));
                let [mut found, mut expected] = [(); 2].map(|()| (vec![f64::NAN; rows - first], x.clone()));
                slices.dots(first, &x, &mut found.0);
                slices.add_rows(first, &scales, &mut found.1);
                matrix.dots(&listed, &x, &mut expected.0);
                matrix.add_rows(&listed, &scales, &mut expected.1);
                assert_eq!(found, expected, "{rows} rows from {first}");
            }
        }
    }
}
