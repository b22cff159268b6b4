//! Products with the kernel K = A S Aᵀ of a sparse matrix's rows, where the diagonal S scales or leaves out each column.
//!
//! It is meant for short columns, such as rare words. One that has a single entry adds only to K's diagonal. The others
//! are kept as flat lists of entries, since a loop over so short a row or column costs less than a wrong guess at its end.

use rayon::prelude::*;

use super::dense::Dense;
use super::matrix::{Indices, Matrix};
use super::rows::with_view;
use super::sparse::Sparse;
use super::values::Values;
use crate::parallel;
use crate::simd::{self, Cache, vectorized};

/// How many entries ahead the numbers of a column are fetched.
const LOOKAHEAD: usize = 12;

/// K in f32, for a block of vectors whose numbers lie side by side in each row.
pub struct RowKernel {
    vectors: usize,
    /// What the columns with one entry add to each row's place on the diagonal.
    diagonal: Vec<f32>,
    /// The other columns, dealt out to the threads.
    groups: Vec<Group>,
}

struct Group {
    /// In ascending order of rows. Columns are numbered as they first appear, so nearby entries often have nearby sums.
    entries: Vec<Entry>,
    /// Aᵀ times the vectors, on this group's columns.
    sums: Vec<f32>,
}

#[derive(Clone, Copy, Default)]
struct Entry {
    row: u32,
    column: u32,
    value: f32,
}

impl RowKernel {
    /// For the matrix's rows in this `order`, where `None` stands for an empty row. `roots` is the diagonal of √S.
    pub fn new(matrix: &Matrix, order: &[Option<u32>], roots: &[f32], vectors: usize) -> Self {
        let count = parallel::parts(matrix.entries());
        let (span, length) = (matrix.columns().div_ceil(count), order.len().div_ceil(count).max(1));
        // Each thread lists the entries of some rows, and then takes those of its own columns from every list. All
        // entries are written and only the wanted ones are kept, as no branch could guess which.
        let list = |(run, order): (usize, &[Option<u32>])| {
            let rows =
                || (run * length..).zip(order).filter_map(|(row, source)| Some((row as u32, (*source)? as usize)));
            // Room that is never written costs no memory.
            let room = rows().map(|(_, source)| matrix.row_length(source)).sum();
            let (mut entries, mut kept) = (Vec::with_capacity(room), 0);
            with_view!(matrix, view => for (row, source) in rows() {
                entries.resize(entries.len().max(kept + matrix.row_length(source)), Entry::default());
                for (column, value) in view.entries(source) {
                    entries[kept] = Entry { row, column: column as u32, value: value as f32 * roots[column] };
                    kept += usize::from(roots[column] != 0.0);
                }
            });
            entries.truncate(kept);
            entries
        };
        let lists: Vec<Vec<Entry>> = order.par_chunks(length).enumerate().map(list).collect();
        let collect = |group: usize| {
            let (mut entries, mut kept) = (Vec::with_capacity(lists.iter().map(Vec::len).sum()), 0);
            for run in lists.iter().flat_map(|list| list.chunks(1 << 12)) {
                entries.resize(kept + run.len(), Entry::default());
                for entry in run {
                    let column = entry.column.wrapping_sub((group * span) as u32);
                    entries[kept] = Entry { column, ..*entry };
                    kept += usize::from((column as usize) < span);
                }
            }
            entries.truncate(kept);
            Group::new(entries, (order.len(), span), vectors)
        };
        let (groups, diagonals): (Vec<_>, Vec<_>) = (0..count).into_par_iter().map(collect).unzip();
        let diagonal = (0..order.len()).map(|row| diagonals.iter().map(|own: &Vec<f32>| own[row]).sum()).collect();
        Self { vectors, diagonal, groups }
    }

    /// out = K x.
    pub fn multiply(&mut self, x: &[f32], out: &mut [f32]) {
        let k = self.vectors;
        self.groups.par_iter_mut().for_each(|Group { entries, sums }| {
            sums.fill(0.0);
            add_entries(entries, k, x, sums, |entry| (entry.row as usize, entry.column as usize));
        });
        let rows = self.diagonal.len().div_ceil(self.groups.len()).max(1);
        out.par_chunks_mut(rows * k).enumerate().for_each(|(part, out)| {
            let (first, diagonal) = (part * rows, &self.diagonal[part * rows..]);
            let x = &x[first * k..];
            vectorized!(if k == 1 {
                out.iter_mut().zip(x).zip(diagonal).for_each(|((out, x), own)| *out = own * x);
            } else {
                for ((out, x), own) in out.chunks_mut(k).zip(x.chunks(k)).zip(diagonal) {
                    out.iter_mut().zip(x).for_each(|(out, x)| *out = own * x);
                }
            });
            for Group { entries, sums } in &self.groups {
                let below = |end: usize| entries.partition_point(|entry| (entry.row as usize) < end);
                let entries = &entries[below(first)..below(first + rows)];
                add_entries(entries, k, sums, out, |entry| (entry.column as usize, entry.row as usize - first));
            }
        });
    }
}

impl Group {
    /// Renumbers the entries' columns, and takes out those that have one entry. Also returns their share of the diagonal.
    fn new(mut entries: Vec<Entry>, (rows, columns): (usize, usize), vectors: usize) -> (Self, Vec<f32>) {
        const UNSEEN: u32 = u32::MAX;
        let (mut counts, mut numbers, mut diagonal) = (vec![0_u8; columns], vec![UNSEEN; columns], vec![0.0; rows]);
        for entry in &entries {
            counts[entry.column as usize] = counts[entry.column as usize].saturating_add(1);
        }
        let (mut kept, mut shared) = (0, 0);
        for place in 0..entries.len() {
            let entry = entries[place];
            let (is_shared, number) = (counts[entry.column as usize] > 1, &mut numbers[entry.column as usize]);
            diagonal[entry.row as usize] += f32::from(!is_shared) * entry.value * entry.value;
            let is_new = *number == UNSEEN;
            *number = (*number).min(shared);
            entries[kept] = Entry { column: *number, ..entry };
            shared += u32::from(is_shared & is_new);
            kept += usize::from(is_shared);
        }
        entries.truncate(kept);
        (Self { entries, sums: vec![0.0; shared as usize * vectors] }, diagonal)
    }
}

/// For each entry, adds its value times `k` numbers of `x` to `k` of `out`. `places` says which.
#[inline(always)]
fn add_entries(entries: &[Entry], k: usize, x: &[f32], out: &mut [f32], places: impl Fn(Entry) -> (usize, usize)) {
    /// The f32 numbers in a cache line.
    const LINE: usize = 16;
    if k == 1 {
        return entries.iter().for_each(|&entry| out[places(entry).1] += entry.value * x[places(entry).0]);
    }
    vectorized!(for (place, &entry) in entries.iter().enumerate() {
        let (from, to) = places(entries[(place + LOOKAHEAD).min(entries.len() - 1)]);
        for offset in (0..k + LINE - 1).step_by(LINE) {
            simd::prefetch(x.as_ptr().wrapping_add(from * k + offset), Cache::First);
            simd::prefetch(out.as_ptr().wrapping_add(to * k + offset), Cache::First);
        }
        let (from, to) = places(entry);
        let ((x_eights, x_rest), (eights, rest)) =
            (x[from * k..][..k].as_chunks::<8>(), out[to * k..][..k].as_chunks_mut::<8>());
        for (out, x) in eights.iter_mut().zip(x_eights) {
            *out = std::array::from_fn(|lane| out[lane] + entry.value * x[lane]);
        }
        rest.iter_mut().zip(x_rest).for_each(|(out, x)| *out += entry.value * x);
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_product_matches_plain_loops() {
        // Small whole numbers make every sum exact. Column j has j % 5 entries, so some have none or one.
        let (rows, columns) = (61, 17_000);
        let mut cells = sprs::TriMat::new((rows, columns));
        for (column, entry) in (0..columns).flat_map(|column| (0..column % 5).map(move |entry| (column, entry))) {
            cells.add_triplet((column / 5 + 13 * entry) % rows, column, ((column + entry) % 3) as f64 - 1.0);
        }
        let matrix = Matrix::try_from(cells.to_csr::<usize>()).unwrap();
        let roots = Vec::from_iter((0..columns).map(|column| (column % 3) as f32));
        let order = Vec::from_iter((0..rows as u32).rev().map(|row| (row != 7).then_some(row)));
        for k in [1, 2, 8, 9, 17] {
            let x = Vec::from_iter((0..rows * k).map(|place| (place * place % 5) as f32 - 2.0));
            let (mut sums, mut expected) = (vec![0.0; columns * k], vec![0.0; rows * k]);
            let each_entry = |visit: &mut dyn FnMut(usize, usize, f32)| {
                for (place, row) in order.iter().enumerate().filter_map(|(place, row)| Some((place, (*row)?))) {
                    matrix.for_each_in_row(row as usize, |column, value| {
                        (0..k).for_each(|j| visit(place * k + j, column * k + j, value as f32 * roots[column]));
                    });
                }
            };
            each_entry(&mut |row, column, value| sums[column] += value * x[row]);
            each_entry(&mut |row, column, value| expected[row] += value * sums[column]);
            let (mut kernel, mut found) = (RowKernel::new(&matrix, &order, &roots, k), vec![f32::NAN; rows * k]);
            for _ in 0..2 {
                kernel.multiply(&x, &mut found);
                assert_eq!(found, expected, "{k} vectors");
            }
        }
    }
}
