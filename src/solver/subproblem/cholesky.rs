//! A Cholesky factor of some of a matrix's rows and columns, which follows that set as it changes.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Accum, Mat, MatMut, MatRef, Par};
use rayon::prelude::*;

use super::tuning::PANEL;
use crate::parallel;
use crate::simd::{self, vectorized};
use crate::solver::report::Watch;

/// Why a factorisation, or a solve that needs one, was given up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Breakdown {
    /// Rounding has left the matrix without a positive definite part.
    Indefinite,
    /// The fit has been stopped from outside.
    Stopped,
}

/// L, where LLᵀ is the matrix on [`Self::places`].
pub struct Factor {
    /// The matrix's row for each of L's. None marks one that has been turned into the identity's.
    places: Vec<Option<usize>>,
    /// L is at the top left, and the rest is room to grow.
    lower: Mat<f64>,
}

impl Default for Factor {
    fn default() -> Self {
        Self { places: Vec::new(), lower: Mat::new() }
    }
}

impl Factor {
    /// The matrix's row for each of L's, unless that has been removed.
    pub fn places(&self) -> &[Option<usize>] {
        &self.places
    }

    pub fn clear(&mut self) {
        self.places.clear();
    }

    fn column(&self, index: usize) -> &[f64] {
        &self.lower.col_as_slice(index)[index..self.places.len()]
    }

    /// Each pivot over its entry of the matrix's diagonal: the share of a column that those before it leave unexplained.
    pub fn pivot_shares(&self, matrix: &Mat<f64>) -> impl Iterator<Item = f64> {
        let share = |(index, place): (usize, &Option<usize>)| {
            place.map(|place| self.column(index)[0].powi(2) / matrix[(place, place)])
        };
        self.places.iter().enumerate().filter_map(share)
    }

    /// Appends these rows of the matrix. A factor that breaks down is left empty.
    pub fn extend(&mut self, matrix: &Mat<f64>, added: &[usize], watch: Watch) -> Result<(), Breakdown> {
        let fill = |column: usize, rows: &[usize], to: &mut [f64]| {
            let from = matrix.col_as_slice(column);
            to.iter_mut().zip(rows).for_each(|(to, &row)| *to = from[row]);
        };
        self.extend_with(matrix.nrows(), fill, added, watch)
    }

    /// The same for a matrix of this `order`, of which `fill` writes a column's entries in some rows.
    pub fn extend_with(
        &mut self,
        order: usize,
        fill: impl Fn(usize, &[usize], &mut [f64]),
        added: &[usize],
        watch: Watch,
    ) -> Result<(), Breakdown> {
        if added.is_empty() {
            return Ok(());
        }
        let mut places = self.close_gaps();
        let (known, size) = (places.len(), places.len() + added.len());
        if self.lower.nrows() < size {
            let room = order.min(size + size / 4);
            self.lower.resize_with(room, room, |_, _| 0.0);
        }
        places.extend(added);
        for (index, &place) in places.iter().enumerate() {
            let first = index.max(known);
            fill(place, &places[first..], &mut self.lower.col_as_slice_mut(index)[first..size]);
        }
        self.places.clear();
        factor_from(self.lower.get_mut(..size, ..size), known, watch)?;
        self.places.extend(places.into_iter().map(Some));
        Ok(())
    }

    /// Takes the identity's rows and columns out, and returns the places that are left.
    fn close_gaps(&mut self) -> Vec<usize> {
        let kept: Vec<usize> = (0..self.places.len()).filter(|&index| self.places[index].is_some()).collect();
        let (mut column, first_gap) = (Vec::new(), kept.iter().zip(0..).take_while(|&(&old, new)| old == new).count());
        for (new, &old) in kept.iter().enumerate().filter(|_| first_gap < kept.len()) {
            let (first, from) = (new.max(first_gap), self.lower.col_as_slice(old));
            column.clear();
            column.extend(kept[first..].iter().map(|&row| from[row]));
            self.lower.col_as_slice_mut(new)[first..kept.len()].copy_from_slice(&column);
        }
        self.places.iter().flatten().copied().collect()
    }

    /// x ← (LLᵀ)⁻¹x, which is 0 in the removed rows.
    #[inline(always)]
    pub fn solve(&self, x: &mut [f64]) {
        for index in 0..x.len() {
            let (column, (head, tail)) = (self.column(index), x.split_at_mut(index + 1));
            head[index] = if self.places[index].is_some() { head[index] / column[0] } else { 0.0 };
            simd::add_scaled(tail, -head[index], &column[1..]);
        }
        for index in (0..x.len()).rev().filter(|&index| self.places[index].is_some()) {
            let column = self.column(index);
            x[index] = (x[index] - simd::dot(&column[1..], &x[index + 1..])) / column[0];
        }
    }

    /// Xᵀ (LLᵀ)⁻¹ X. `entry` gives X by a row of the matrix and one of `width` columns.
    pub fn inverse_form(&mut self, width: usize, entry: impl Fn(usize, usize) -> f64) -> Mat<f64> {
        let places = self.close_gaps();
        self.places = places.iter().copied().map(Some).collect();
        let mut x = Mat::from_fn(places.len(), width, |row, column| entry(places[row], column));
        solve_lower_triangular_in_place(self.lower.get(..places.len(), ..places.len()), x.as_mut(), Par::Seq);
        x.transpose() * &x
    }

    /// Takes a row and its column out, by rotating that column into the later ones.
    pub fn remove(&mut self, index: usize) {
        let (size, mut spare) = (self.places.len(), self.column(index).to_vec());
        self.places[index] = None;
        vectorized!(for later in (index + 1..size).filter(|&later| self.places[later].is_some()) {
            let (column, spare) = (&mut self.lower.col_as_slice_mut(later)[later..size], &mut spare[later - index..]);
            let length = (column[0] * column[0] + spare[0] * spare[0]).sqrt();
            let (cosine, sine) = (column[0] / length, spare[0] / length);
            for (a, b) in column.iter_mut().zip(spare) {
                (*a, *b) = (cosine * *a + sine * *b, cosine * *b - sine * *a);
            }
        });
    }
}

/// Factors a lower triangle in place, of which the first `known` rows are the factor's already. It goes a panel of
/// columns at a time, so that threads can share the work, and the fit can be stopped in between.
fn factor_from(mut lower: MatMut<f64>, known: usize, watch: Watch) -> Result<(), Breakdown> {
    let (size, mut panel) = (lower.nrows(), 0..known);
    let mut scratch = MemBuffer::new(cholesky_in_place_scratch::<f64>(size.min(PANEL), Par::Seq, Default::default()));
    while panel.end < size {
        if !panel.is_empty() {
            if watch() {
                return Err(Breakdown::Stopped);
            }
            eliminate(lower.as_mut().get_mut(panel.start.., panel.start..), panel.len());
        }
        panel = panel.end..size.min(panel.end + PANEL);
        let (corner, stack) = (lower.as_mut().get_mut(panel.clone(), panel.clone()), MemStack::new(&mut scratch));
        cholesky_in_place(corner, Default::default(), Par::Seq, stack, Default::default())
            .map_err(|_| Breakdown::Indefinite)?;
    }
    Ok(())
}

/// Given the factor of the first `width` rows, completes its columns and leaves their Schur complement in the rest.
fn eliminate(lower: MatMut<f64>, width: usize) {
    let (corner, _, mut below, rest) = lower.split_at_mut(width, width);
    let (corner, height) = (corner.as_ref(), below.nrows());
    let threads = parallel::parts(height * width * (height + width) / 64);
    let (mut runs, mut rows) = (Vec::new(), below.as_mut());
    for left in (1..=threads).rev() {
        let (length, run);
        length = rows.nrows() / left;
        (run, rows) = rows.split_at_row_mut(length);
        runs.push(run);
    }
    runs.into_par_iter().for_each(|run| solve_lower_triangular_in_place(corner, run.transpose_mut(), Par::Seq));

    // Strips of the triangle with equal areas.
    let (mut strips, mut rest) = (Vec::new(), rest);
    for left in (0..threads).rev() {
        let (breadth, strip) = (rest.ncols() - (height as f64 * (left as f64 / threads as f64).sqrt()) as usize, rest);
        let (own, _, under, others) = strip.split_at_mut(breadth, breadth);
        strips.push((own, under));
        rest = others;
    }
    let below: MatRef<f64> = below.as_ref();
    strips.into_par_iter().for_each(|(own, under)| {
        let (upper, lower) = below.get(height - own.nrows() - under.nrows().., ..).split_at_row(own.nrows());
        let whole = BlockStructure::Rectangular;
        for (out, shape, left) in [(own, BlockStructure::TriangularLower, upper), (under, whole, lower)] {
            matmul(out, shape, Accum::Add, left, whole, upper.transpose(), whole, -1.0, Par::Seq);
        }
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_factor_solves_its_rows_after_any_additions_and_removals() {
        let size = 2 * PANEL + 40;
        let root = Mat::from_fn(size, size, |a, b| ((a * a + 3 * b * a + b) % 11) as f64 - 5.0);
        let matrix = root.transpose() * &root + Mat::<f64>::identity(size, size) * 100.0;
        let right_side = |place: usize| (place % 7) as f64 - 3.0;
        let (mut factor, mut next) = (Factor::default(), 0);
        for (added, removed) in [(1, 0), (5, 2), (PANEL + 1, 3), (1, 40), (PANEL + 32, 1)] {
            let places = Vec::from_iter((next..next + added).map(|place| place * 7 % size));
            next += added;
            factor.extend(&matrix, &places, &|| false).unwrap();
            let mut x = Vec::from_iter(factor.places().iter().map(|place| place.map_or(0.0, right_side)));
            (0..removed).for_each(|count| factor.remove(x.len() - 1 - 3 * count));
            factor.solve(&mut x);
            let solution = Vec::from_iter(factor.places().iter().zip(x).filter_map(|(place, x)| Some(((*place)?, x))));
            for &(row, _) in &solution {
                let product: f64 = solution.iter().map(|&(place, x)| matrix[(row, place)] * x).sum();
                assert!((product - right_side(row)).abs() < 1e-8, "after {next} rows");
            }
            let form: f64 = solution.iter().map(|&(place, x)| right_side(place) * x).sum();
            assert!((factor.inverse_form(1, |place, _| right_side(place))[(0, 0)] - form).abs() < 1e-10);
        }
        let all = Vec::from_iter(0..size);
        assert_eq!(Factor::default().extend(&matrix, &all, &|| true), Err(Breakdown::Stopped));
        assert_eq!(Factor::default().extend(&-&matrix, &all, &|| false), Err(Breakdown::Indefinite));
    }
}
