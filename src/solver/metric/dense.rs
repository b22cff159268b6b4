//! The Hessian itself as the metric, kept up to date between evaluations by BFGS updates.

use faer::{Mat, MatRef};

use super::{Step, active_set};
use crate::backend::Moments;
use crate::problem::Hinge;
use crate::simd::{self, vectorized};

/// Added to the diagonal, in units of its rounding, so that collinear columns can be factored.
const DAMPING: f64 = 4.0;

pub struct Dense {
    /// Both triangles.
    matrix: Mat<f64>,
    pub hinges: Vec<Hinge>,
}

impl Dense {
    /// Puts the Hessian together in f64 from the stored columns' `moments`, which are good to
    /// `epsilon`, and their `shift`. So an offset costs no accuracy even if the moments are f32.
    pub fn new(moments: &Moments, shift: &[f64], hinges: Vec<Hinge>, epsilon: f64) -> Self {
        let stored = moments.first.len();
        let (mut first, mut matrix) = (moments.first.clone(), Mat::zeros(shift.len(), shift.len()));
        first.resize(shift.len(), 0.0);
        let second = MatRef::from_row_major_slice(&moments.second, stored, stored);
        matrix.get_mut(..stored, ..stored).copy_from_triangular_lower(second);
        matrix.get_mut(..stored, ..stored).copy_from_triangular_upper(second.transpose());
        if shift.iter().any(|&shift| shift != 0.0) {
            vectorized!(for b in 0..shift.len() {
                for ((entry, first_a), shift_a) in matrix.col_as_slice_mut(b).iter_mut().zip(&first).zip(shift) {
                    *entry += (first_a * shift[b] + first[b] * shift_a) + moments.total * (shift_a * shift[b]);
                }
            });
        }
        for (a, hinge) in hinges.iter().enumerate() {
            let rounding =
                epsilon * moments.second.get(a * (stored + 1)).unwrap_or(&0.0) + f64::EPSILON * matrix[(a, a)];
            matrix[(a, a)] = (matrix[(a, a)] + hinge.ridge + DAMPING * rounding).max(crate::backend::LEAST_CURVATURE);
        }
        Self { matrix, hinges }
    }

    pub fn diagonal(&self) -> Vec<f64> {
        self.matrix.diagonal().column_vector().iter().copied().collect()
    }

    /// B ← B + yyᵀ / sᵀy − Bs (Bs)ᵀ / sᵀBs.
    pub fn push(&mut self, s: &[f64], y: &[f64]) {
        /// A pair that flattens the metric by more than this factor is left to the next Hessian.
        const FLATTEST: f64 = 1e-6;
        vectorized!({
            let mut pushed = vec![0.0; s.len()];
            for (column, pushed) in pushed.iter_mut().enumerate() {
                *pushed = simd::dot(self.matrix.col_as_slice(column), s);
            }
            let (measured, modelled) = (simd::dot(s, y), simd::dot(s, &pushed));
            if modelled > 0.0 && measured > FLATTEST * modelled && measured.is_finite() {
                for column in 0..s.len() {
                    simd::add_scaled(self.matrix.col_as_slice_mut(column), y[column] / measured, y);
                    simd::add_scaled(self.matrix.col_as_slice_mut(column), -pushed[column] / modelled, &pushed);
                }
            }
        });
    }

    /// Moves `point` to the solution of the subproblem.
    pub fn solve(&mut self, point: &mut [f64], gradient: &[f64], step_size: f64) -> Step {
        let start = point.to_vec();
        let mut damping = 4e-15;
        let iterations = loop {
            if let Some(iterations) = active_set::minimise(&self.matrix, step_size, &self.hinges, gradient, point) {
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
        let moves = start.iter().zip(&*point).zip(gradient).zip(&self.hinges);
        let descent = moves.map(|(((&from, &to), slope), hinge)| slope * (to - from) + hinge.rise(from, to)).sum();
        Step { descent, iterations }
    }
}
