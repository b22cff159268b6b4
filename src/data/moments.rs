//! Weighted sums of each column's entries and of their squares, under several sets of weights at once.

use std::ops::Range;

use super::matrix::Matrix;
use crate::simd;

/// Σ wᵢ aᵢⱼ and Σ wᵢ aᵢⱼ² for each column j and each set of weights w.
pub struct ColumnMoments {
    /// Under one set, a column's two sums lie side by side. Under several, all first sums come before the second, and a
    /// column's sets lie side by side.
    sums: Vec<f64>,
    /// Σ wᵢ for each set.
    pub totals: Vec<f64>,
}

impl ColumnMoments {
    pub fn new(columns: usize, sets: usize) -> Self {
        Self { sums: vec![0.0; 2 * columns * sets], totals: vec![0.0; sets] }
    }

    /// Adds these rows. A row's `weights` lie side by side.
    pub fn add(&mut self, matrix: &Matrix, rows: Range<usize>, weights: &[f64]) {
        let (sets, listed) = (self.totals.len(), Vec::from_iter(rows.start as u32..rows.end as u32));
        simd::add_rows(&mut self.totals, weights);
        if sets == 1 {
            return matrix.add_moments(&listed, weights, weights, self.sums.as_chunks_mut().0);
        }
        let (first, second) = self.sums.split_at_mut(matrix.columns() * sets);
        matrix.block_add_rows(&listed, weights, sets, first);
        matrix.squared_rows(rows).block_add_rows(&Vec::from_iter(0..listed.len() as u32), weights, sets, second);
    }

    /// A column's two sums under one set, over the rows of all `parts` and times `weight`.
    #[inline]
    pub fn total(parts: &[Self], column: usize, set: usize, weight: f64) -> [f64; 2] {
        let each = parts.iter().map(|part| part.get(column, set));
        each.fold([0.0; 2], |[a, b], [c, d]| [a + weight * c, b + weight * d])
    }

    /// A column's two sums under one set. Past the last column they are 0.
    #[inline]
    fn get(&self, column: usize, set: usize) -> [f64; 2] {
        let (sets, half) = (self.totals.len(), self.sums.len() / 2);
        match column * sets + set {
            place if place >= half => [0.0; 2],
            place if sets == 1 => [self.sums[2 * place], self.sums[2 * place + 1]],
            place => [self.sums[place], self.sums[half + place]],
        }
    }
}
