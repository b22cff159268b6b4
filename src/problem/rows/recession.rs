//! The sums that look for a direction of recession: one in which no row's loss rises, and some row's falls for ever.

use serde::{Deserialize, Serialize};

use super::dual_sums::spread_out;
use super::local::LocalRows;
use crate::simd;

/// A margin's change counts as 0 below this share of the sum of its terms' absolute values.
const CANCELLED: f64 = 1e-11;
/// It counts as a gain only above this share, so that rounding on either side of [`CANCELLED`] is no separation.
const DISTINCT: f64 = 1e-8;
/// A direction violates a constraint if the cosine between them is below the first of these, and gains by it if that
/// is above the second.
const COSINES: (f64, f64) = (-1e-9, 1e-5);

/// A subspace of the model's coordinates, and a direction in it to be tried.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Subspace {
    /// The columns are taken about these origins.
    pub origins: Vec<(u32, f64)>,
    /// The basis, by coordinates in ascending order: each with the vectors that have an entry there, and those entries.
    pub basis: Vec<(usize, Vec<(usize, f64)>)>,
    /// A weight u for each vector of the basis.
    pub direction: Vec<f64>,
}

/// Sums over constraints c·u ≥ 0 on a [`Subspace`]'s direction, each with ‖c‖ = 1. In order, they are: the number
/// that u gains by, the number that it violates, Σ c over those that stand for a gain, and Σ ccᵀ over those with c·u < 0.
pub fn constraint_sums(vectors: usize) -> usize {
    2 + vectors + vectors * vectors
}

/// Adds the constraint c·u ≥ 0 to the [`constraint_sums`].
pub fn add_constraint(sums: &mut [f64], constraint: &[f64], direction: &[f64], is_gain: bool) {
    let largest = constraint.iter().fold(0.0, |most, entry| entry.abs().max(most));
    if largest == 0.0 {
        return;
    }
    let norm = |vector: &[f64]| simd::dot(vector, vector).sqrt();
    let mut unit: Vec<f64> = constraint.iter().map(|entry| entry / largest).collect();
    let length = norm(&unit);
    unit.iter_mut().for_each(|entry| *entry /= length);
    let cosine = simd::dot(&unit, direction) / norm(direction);
    sums[0] += f64::from(is_gain && cosine > COSINES.1);
    sums[1] += f64::from(cosine < COSINES.0);
    let (gains, gram) = sums[2..].split_at_mut(unit.len());
    simd::add_scaled(gains, is_gain.into(), &unit);
    if cosine < 0.0 {
        gram.chunks_mut(unit.len()).zip(&unit).for_each(|(line, &entry)| simd::add_scaled(line, entry, &unit));
    }
}

impl LocalRows<'_> {
    /// For each coefficient, the number of rows whose loss would grow without bound as it falls, and as it rises.
    pub fn obstacles(&self) -> Vec<f64> {
        let (columns, outputs) = (self.matrix.columns(), self.family.outputs());
        self.add_rows(2 * outputs * columns, |row, _, counts| {
            let own = self.own_class(row);
            for output in 0..outputs {
                let sign = self.recession_sign(row, output);
                let sign = if Some(output) == own { -sign } else { sign };
                self.matrix.for_each_in_row(row, |column, value| {
                    let place = output * columns + column;
                    counts[2 * place] += f64::from(value != 0.0 && sign * value >= 0.0);
                    counts[2 * place + 1] += f64::from(value != 0.0 && sign * value <= 0.0);
                });
            }
        })
    }

    /// The number of rows whose loss can fall for ever.
    pub fn receding_rows(&self) -> Vec<f64> {
        let recedes = |row: usize| (0..self.family.outputs()).any(|output| self.recession_sign(row, output) != 0.0);
        self.add_rows(1, |row, _, count| count[0] += f64::from(recedes(row)))
    }

    /// The [`constraint_sums`] of the margins. Each must move the way that lowers its row's loss for ever, or stay.
    pub fn constraints(&self, Subspace { origins, basis, direction }: &Subspace) -> Vec<f64> {
        let (columns, outputs, vectors) = (self.matrix.columns(), self.family.outputs(), direction.len());
        let origins = spread_out(origins, columns);
        self.add_rows(constraint_sums(vectors), |row, _, sums| {
            // For each vector of the basis, the change of one margin and the sum of its terms' absolute values.
            let changes = |output: usize| {
                let mut changes = vec![[0.0; 2]; vectors];
                let mut add = |coordinate: usize, value: f64| {
                    let Ok(found) = basis.binary_search_by_key(&coordinate, |entries| entries.0) else { return };
                    for &(vector, entry) in &basis[found].1 {
                        let ([sum, absolute], term) = (changes[vector], value * entry);
                        changes[vector] = [sum + term, absolute + term.abs()];
                    }
                };
                add(outputs * columns + output, 1.0);
                self.matrix
                    .for_each_in_row(row, |column, value| add(output * columns + column, value - origins[column]));
                changes
            };
            let own = self.own_class(row).map_or_else(|| vec![[0.0; 2]; vectors], changes);
            for output in (0..outputs).filter(|&output| Some(output) != self.own_class(row)) {
                let (sign, mut is_distinct) = (self.recession_sign(row, output), false);
                let relative = |([sum, absolute], [own_sum, own_absolute]): ([f64; 2], &[f64; 2])| {
                    let (change, size) = (sum - own_sum, absolute + own_absolute);
                    is_distinct |= change.abs() > DISTINCT * size;
                    if change.abs() > CANCELLED * size { change } else { 0.0 }
                };
                let change: Vec<f64> = changes(output).into_iter().zip(&own).map(relative).collect();
                for side in [1.0, -1.0].into_iter().filter(|side| side * sign >= 0.0) {
                    let constraint: Vec<f64> = change.iter().map(|change| side * change).collect();
                    add_constraint(sums, &constraint, direction, is_distinct && sign != 0.0);
                }
            }
        })
    }
}
