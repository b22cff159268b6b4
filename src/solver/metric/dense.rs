//! The Hessian itself as the metric, kept up to date between evaluations by BFGS updates.

use faer::{Mat, MatRef};

use crate::backend::Moments;
use crate::problem::ShiftedPenalty;
use crate::simd::{self, vectorized};
use crate::solver::subproblem::{Step, minimise_dense};

/// Added to the diagonal, in units of its rounding, so that collinear columns can be factored.
const DAMPING: f64 = 4.0;

pub struct DenseMetric {
    /// Both triangles.
    matrix: Mat<f64>,
    pub penalties: Vec<ShiftedPenalty>,
    outputs: usize,
}

impl DenseMetric {
    /// A matrix of zeros, for [`Self::add`] and then [`Self::complete`].
    pub fn new(penalties: Vec<ShiftedPenalty>, outputs: usize) -> Self {
        Self { matrix: Mat::zeros(penalties.len(), penalties.len()), penalties, outputs }
    }

    /// The pairs of outputs whose moments make up the Hessian.
    pub fn pairs(&self) -> Vec<(usize, usize)> {
        if self.outputs == 1 {
            vec![(0, 0)]
        } else {
            (0..self.outputs).flat_map(|k| (0..k).map(move |l| (k, l))).collect()
        }
    }

    /// Adds (e_k − e_l)(e_k − e_l)ᵀ ⊗ a pair's moments, or the only output's. They are of the stored
    /// columns and good to `epsilon`, and the `shift` joins them in f64. So an offset costs no
    /// accuracy even if the moments are f32.
    pub fn add(&mut self, (k, l): (usize, usize), moments: &Moments, shift: &[f64], epsilon: f64) {
        let (stored, run) = (moments.first.len(), shift.len() / self.outputs);
        let (mut first, mut second) = (moments.first.clone(), Mat::zeros(run, run));
        first.resize(run, 0.0);
        let lower = MatRef::from_row_major_slice(&moments.second, stored, stored);
        second.get_mut(..stored, ..stored).copy_from_triangular_lower(lower);
        second.get_mut(..stored, ..stored).copy_from_triangular_upper(lower.transpose());
        let blocks = [(k, k, 1.0), (l, l, 1.0), (k, l, -1.0), (l, k, -1.0)];
        for (row, column, sign) in blocks.into_iter().take(if k == l { 1 } else { 4 }) {
            let (shift_a, shift_b) = (&shift[row * run..][..run], &shift[column * run..][..run]);
            vectorized!(for (b, (&first_b, &shift_b)) in first.iter().zip(shift_b).enumerate() {
                let entries =
                    self.matrix.col_as_slice_mut(column * run + b)[row * run..].iter_mut().zip(second.col_as_slice(b));
                for (((entry, second), first_a), shift_a) in entries.zip(&first).zip(shift_a) {
                    *entry += sign
                        * (second + ((first_a * shift_b + first_b * shift_a) + moments.total * (shift_a * shift_b)));
                }
                if row == column {
                    self.matrix[(row * run + b, row * run + b)] += DAMPING * epsilon * second[(b, b)];
                }
            });
        }
    }

    /// Adds the ridge, and what makes the matrix safe to factor.
    pub fn complete(&mut self, epsilon: f64) {
        let (run, Self { matrix, penalties, outputs }) = (self.penalties.len() / self.outputs, self);
        // Moving every class alike changes no loss, so where no kink is in the way, rounding alone
        // could drive a step there.
        for first in (0..run).filter(|&first| *outputs > 1 && penalties[first].corner().is_none()) {
            let places = || (first..penalties.len()).step_by(run);
            // An outlying value may stiffen two of the classes, and must not hold the others still.
            let extreme = |pick: fn(f64, f64) -> f64| places().map(|a| matrix[(a, a)]).reduce(pick).unwrap_or(0.0);
            let weight = extreme(f64::min).min(extreme(f64::max) * epsilon.sqrt());
            places().for_each(|a| places().for_each(|b| matrix[(a, b)] += weight));
        }
        for (a, penalty) in penalties.iter().enumerate() {
            matrix[(a, a)] =
                (matrix[(a, a)] * (1.0 + DAMPING * f64::EPSILON) + penalty.ridge).max(crate::backend::LEAST_CURVATURE);
        }
    }

    pub fn diagonal(&self) -> Vec<f64> {
        self.matrix.diagonal().column_vector().iter().copied().collect()
    }

    /// B ← B + yyᵀ / sᵀy − Bs (Bs)ᵀ / sᵀBs.
    pub fn push(&mut self, s: &[f64], y: &[f64]) {
        /// A pair that flattens the metric by more than this factor is left to the next Hessian.
        const FLATTEST: f64 = 1e-6;
        vectorized!({
            let mut product = vec![0.0; s.len()];
            for (column, product) in product.iter_mut().enumerate() {
                *product = simd::dot(self.matrix.col_as_slice(column), s);
            }
            let (measured, modelled) = (simd::dot(s, y), simd::dot(s, &product));
            if modelled > 0.0 && measured > FLATTEST * modelled && measured.is_finite() {
                for column in 0..s.len() {
                    simd::add_scaled(self.matrix.col_as_slice_mut(column), y[column] / measured, y);
                    simd::add_scaled(self.matrix.col_as_slice_mut(column), -product[column] / modelled, &product);
                }
            }
        });
    }

    /// Moves `point` to the solution of the subproblem.
    pub fn solve(&mut self, point: &mut [f64], gradient: &[f64], step_size: f64) -> Step {
        let start = point.to_vec();
        let mut damping = 4e-15;
        let iterations = loop {
            if let Some(iterations) = minimise_dense(&self.matrix, step_size, &self.penalties, gradient, point) {
                break iterations;
            }
            // Rounding has made the matrix indefinite. Enough damping mends any finite one.
            point.copy_from_slice(&start);
            if damping > 1e6 {
                break 0;
            }
            for entry in self.matrix.diagonal_mut().column_vector_mut().iter_mut() {
                *entry = entry.abs() * (1.0 + damping);
            }
            damping *= 30.0;
        };
        let moves = start.iter().zip(&*point).zip(gradient).zip(&self.penalties);
        let descent = moves.map(|(((&from, &to), slope), penalty)| slope * (to - from) + penalty.rise(from, to)).sum();
        Step { descent, iterations }
    }
}
