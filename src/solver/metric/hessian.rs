//! From the moments of the stored columns to a dense block of the Hessian.

use faer::Mat;
use rayon::prelude::*;

use crate::backend::{LEAST_CURVATURE, Moments};
use crate::parallel;
use crate::problem::ShiftedPenalty;
use crate::simd::vectorized;
use crate::solver::subproblem::DenseBlock;

/// Added to the diagonal, in units of its rounding, so that collinear columns can be factored.
const DAMPING: f64 = 4.0;

/// A block while its sums come in. It has the same slots for each of its outputs, one output after another.
pub struct HessianBlock {
    /// Each slot's coordinate within an output's run. An intercept's comes last.
    slots: Vec<usize>,
    /// The coordinate of each row.
    places: Vec<usize>,
    /// The upper triangle.
    matrix: Mat<f64>,
    epsilon: f64,
}

impl HessianBlock {
    /// All zeros, for the outputs whose runs of coordinates begin at `firsts`.
    pub fn new(slots: Vec<usize>, firsts: impl Iterator<Item = usize>) -> Self {
        let places: Vec<usize> = firsts.flat_map(|first| slots.iter().map(move |slot| first + slot)).collect();
        Self { slots, matrix: Mat::zeros(places.len(), places.len()), places, epsilon: f64::EPSILON }
    }

    /// Adds (e_k − e_l)(e_k − e_l)ᵀ ⊗ the moments of the block's outputs k > l, or with k = l the only output's. `lines`
    /// are this block's lines of the second moments, which lie `stride` apart. They are of the stored columns, and
    /// `shift` joins them in f64. So an origin costs no accuracy even if the moments are f32.
    pub fn add(&mut self, (k, l): (usize, usize), moments: &Moments, (lines, stride): (&[f64], usize), shift: &[f64]) {
        let (width, stored) = (self.slots.len(), lines.len() / stride);
        let first = Vec::from_iter(self.slots.iter().map(|&slot| moments.first.get(slot).map_or(0.0, |&mean| mean)));
        let shift = Vec::from_iter(self.places.iter().map(|&place| shift[place]));
        let corners = [(k, k, 1.0), (l, l, 1.0), (l, k, -1.0)];
        for (row, column, sign) in corners.into_iter().take(if k == l { 1 } else { 3 }) {
            let (shift_a, shift_b) = (&shift[row * width..][..width], &shift[column * width..][..width]);
            let add_column = |(b, entries): (usize, &mut [f64])| {
                let entries = &mut entries[row * width..][..if row == column { b + 1 } else { width }];
                let (of_first, of_shift) = (shift_b[b], first[b] + moments.total * shift_b[b]);
                vectorized!(for ((entry, first), shift) in entries.iter_mut().zip(&first).zip(shift_a) {
                    *entry += sign * (first * of_first + shift * of_shift);
                });
                if b < stored {
                    let below = (b + 1..stored).map(|a| &lines[a * stride + b]);
                    let own = &lines[b * stride..][..=b];
                    vectorized!(entries.iter_mut().zip(own).for_each(|(entry, second)| *entry += sign * second));
                    entries[b + 1..].iter_mut().zip(below).for_each(|(entry, second)| *entry += sign * second);
                    entries[b] += if row == column { DAMPING * moments.epsilon * own[b] } else { 0.0 };
                }
            };
            let share = width.div_ceil(parallel::parts(width * width / 8)).max(1);
            let columns: Vec<&mut [f64]> = column_slices(&mut self.matrix).skip(column * width).take(width).collect();
            columns.into_par_iter().enumerate().with_min_len(share).for_each(add_column);
        }
        self.epsilon = self.epsilon.max(moments.epsilon);
    }

    /// Adds the ridge, and what makes the matrix safe to factor.
    pub fn complete(self, penalties: &[ShiftedPenalty]) -> DenseBlock {
        let Self { slots, places, mut matrix, epsilon } = self;
        mirror(&mut matrix);
        // Moving every class alike changes no loss, so where no kink is in the way, rounding alone
        // could drive a step there.
        let is_flat = |&first: &usize| places.len() > slots.len() && penalties[places[first]].corner().is_none();
        for first in (0..slots.len()).filter(is_flat) {
            let rows = || (first..places.len()).step_by(slots.len());
            // An outlying value may stiffen two of the classes, and must not hold the others still.
            let extreme = |pick: fn(f64, f64) -> f64| rows().map(|a| matrix[(a, a)]).reduce(pick).unwrap_or(0.0);
            let weight = extreme(f64::min).min(extreme(f64::max) * epsilon.sqrt());
            rows().for_each(|a| rows().for_each(|b| matrix[(a, b)] += weight));
        }
        for (a, &place) in places.iter().enumerate() {
            let damped = matrix[(a, a)] * (1.0 + DAMPING * f64::EPSILON);
            matrix[(a, a)] = (damped + penalties[place].ridge).max(LEAST_CURVATURE);
        }
        DenseBlock::new(places, matrix, epsilon)
    }
}

fn column_slices(matrix: &mut Mat<f64>) -> impl Iterator<Item = &mut [f64]> {
    matrix.col_iter_mut().filter_map(|column| Some(column.try_as_col_major_mut()?.as_slice_mut()))
}

/// Copies the upper triangle into the lower one, a tile at a time so that both stay in the cache.
fn mirror(matrix: &mut Mat<f64>) {
    const TILE: usize = 16;
    let mut columns: Vec<&mut [f64]> = column_slices(matrix).collect();
    for first in (0..columns.len()).step_by(TILE) {
        for row in first + 1..columns.len() {
            let (left, right) = columns.split_at_mut(row);
            left[first..]
                .iter_mut()
                .take(TILE)
                .zip(&right[0][first..])
                .for_each(|(column, &entry)| column[row] = entry);
        }
    }
}
