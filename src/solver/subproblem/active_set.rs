//! The subproblem under a dense metric, by an active-set Newton method.
//!
//! Sweeps of coordinate descent choose each coordinate's side of its kink. A Cholesky factor then
//! gives the minimum over those that are off their kinks; one that reaches a kink or a bound is
//! pinned there and taken out of the factor. Every move lowers the model, so this cannot cycle.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::{Mat, Par};

use super::tuning::{LEFT_OVER, MOST_FACTORISATIONS, SWEEPS};
use crate::problem::ShiftedPenalty;
use crate::simd::{self, vectorized};

/// Moves `point` by the p that minimises gradient · p + pᵀBp / (2η) + ψ(point + p). Returns the
/// number of factorisations, or None if `matrix` is not positive definite.
pub fn minimise_dense(
    matrix: &Mat<f64>,
    step_size: f64,
    penalties: &[ShiftedPenalty],
    gradient: &[f64],
    point: &mut [f64],
) -> Option<usize> {
    if matrix.diagonal().column_vector().iter().any(|&entry| entry <= 0.0) {
        return None;
    }
    let start = point.to_vec();
    let mut model = Quadratic { matrix, step_size, penalties, slopes: gradient.to_vec(), point };
    for round in 1..MOST_FACTORISATIONS {
        vectorized!(for _ in 0..SWEEPS {
            model.sweep();
        });
        model.newton()?;
        let (mut made, mut promised) = (0.0, 0.0);
        for (place, penalty) in penalties.iter().enumerate() {
            let (from, to, slope) = (start[place], model.point[place], model.slopes[place]);
            made -= 0.5 * (gradient[place] + slope) * (to - from) + penalty.rise(from, to);
            if penalty.pins(to) {
                promised += 0.5 * penalty.residual(to, slope).powi(2) * step_size / matrix[(place, place)];
            }
        }
        if promised <= LEFT_OVER * made.abs() {
            return Some(round);
        }
    }
    Some(MOST_FACTORISATIONS)
}

struct Quadratic<'a> {
    matrix: &'a Mat<f64>,
    step_size: f64,
    penalties: &'a [ShiftedPenalty],
    point: &'a mut [f64],
    /// The gradient of the quadratic at `point`.
    slopes: Vec<f64>,
}

impl Quadratic<'_> {
    #[inline(always)]
    fn sweep(&mut self) {
        for (place, penalty) in self.penalties.iter().enumerate() {
            let prox =
                penalty.prox(self.point[place], self.slopes[place], self.step_size / self.matrix[(place, place)]);
            self.move_to(place, prox.point);
        }
    }

    #[inline(always)]
    fn move_to(&mut self, place: usize, to: f64) {
        let step = to - std::mem::replace(&mut self.point[place], to);
        if step != 0.0 {
            simd::add_scaled(&mut self.slopes, step / self.step_size, self.matrix.col_as_slice(place));
        }
    }

    /// Minimises over the coordinates that are off their kinks and bounds, and may not cross them.
    fn newton(&mut self) -> Option<()> {
        let free: Vec<usize> =
            (0..self.point.len()).filter(|&place| !self.penalties[place].pins(self.point[place])).collect();
        let mut factor = Factor::new(self.matrix, &free)?;
        let mut at: Vec<f64> = free.iter().map(|&place| self.point[place]).collect();
        let downhill =
            |&place: &usize| -self.step_size * self.penalties[place].residual(self.point[place], self.slopes[place]);
        let mut right_side: Vec<f64> = free.iter().map(downhill).collect();
        let mut direction = right_side.clone();
        vectorized!({
            loop {
                factor.solve(&mut direction);
                let (mut length, mut blocker) = (1.0, None);
                for (index, &place) in free.iter().enumerate() {
                    let penalty = self.penalties[place];
                    let bound = if direction[index] > 0.0 { penalty.high } else { penalty.low };
                    for stop in [bound, penalty.corner().unwrap_or(bound)] {
                        let way = (stop - at[index]) / direction[index];
                        if (0.0..length).contains(&way) {
                            (length, blocker) = (way, Some((index, stop)));
                        }
                    }
                }
                simd::add_scaled(&mut at, length, &direction);
                let Some((index, stop)) = blocker else { break };
                (at[index], right_side[index]) = (stop, 0.0);
                factor.remove(index);
                // Along a Newton direction the whole gradient shrinks in proportion.
                right_side.iter_mut().for_each(|entry| *entry *= 1.0 - length);
                direction.copy_from_slice(&right_side);
            }
            for (&place, &to) in free.iter().zip(&at) {
                self.move_to(place, to);
            }
        });
        Some(())
    }
}

/// A lower Cholesky factor from which rows can be taken out.
struct Factor(Mat<f64>);

impl Factor {
    fn new(matrix: &Mat<f64>, places: &[usize]) -> Option<Self> {
        let mut lower = Mat::zeros(places.len(), places.len());
        for (column, &place) in places.iter().enumerate() {
            let (from, to) = (matrix.col_as_slice(place), &mut lower.col_as_slice_mut(column)[column..]);
            to.iter_mut().zip(&places[column..]).for_each(|(to, &place)| *to = from[place]);
        }
        let mut scratch = MemBuffer::new(cholesky_in_place_scratch::<f64>(places.len(), Par::Seq, Default::default()));
        let stack = MemStack::new(&mut scratch);
        cholesky_in_place(lower.as_mut(), Default::default(), Par::Seq, stack, Default::default()).ok()?;
        Some(Self(lower))
    }

    #[inline(always)]
    fn solve(&self, x: &mut [f64]) {
        for place in 0..x.len() {
            let (column, (head, tail)) = (&self.0.col_as_slice(place)[place..], x.split_at_mut(place + 1));
            head[place] /= column[0];
            simd::add_scaled(tail, -head[place], &column[1..]);
        }
        for place in (0..x.len()).rev() {
            let column = &self.0.col_as_slice(place)[place..];
            x[place] = (x[place] - simd::dot(&column[1..], &x[place + 1..])) / column[0];
        }
    }

    /// Turns a row and its column into the identity's, by rotating that column into the later ones.
    #[inline(always)]
    fn remove(&mut self, index: usize) {
        let mut spare = self.0.col_as_slice(index).to_vec();
        self.0.row_mut(index).fill(0.0);
        self.0.col_as_slice_mut(index).fill(0.0);
        self.0[(index, index)] = 1.0;
        for place in index + 1..spare.len() {
            let (column, spare) = (&mut self.0.col_as_slice_mut(place)[place..], &mut spare[place..]);
            let length = (column[0] * column[0] + spare[0] * spare[0]).sqrt();
            let (cosine, sine) = (column[0] / length, spare[0] / length);
            for (a, b) in column.iter_mut().zip(spare) {
                (*a, *b) = (cosine * *a + sine * *b, cosine * *b - sine * *a);
            }
        }
    }
}
