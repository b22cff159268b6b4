//! The subproblem under a dense matrix, by an active-set Newton method.
//!
//! Sweeps of coordinate descent choose each coordinate's side of its kink. A Cholesky factor then gives the minimum on
//! the face, which is those that are off their kinks and bounds. Those that reach either are pinned there and taken
//! out of the factor. Every move lowers the model, so this cannot cycle.

use faer::Mat;

use super::cholesky::{Breakdown, Factor};
use super::tuning::{FEW_CHANGES, LEFT_OVER, MOST_FACES, SEARCH_KEEPS, SWEEPS};
use crate::problem::ShiftedPenalty;
use crate::simd::{self, vectorized};
use crate::solver::report::Watch;

/// The model pᵀBp / (2η) + linear term + ψ, at a point on the way to its minimum.
pub struct Quadratic<'a> {
    /// B, with both triangles.
    pub matrix: &'a Mat<f64>,
    /// Of B on some face. It outlives a solve, because the next one ends on nearly the same face.
    pub factor: &'a mut Factor,
    pub step_size: f64,
    pub penalties: &'a [ShiftedPenalty],
    pub point: &'a mut [f64],
    /// The gradient of the smooth part at `point`.
    pub slopes: &'a mut [f64],
    pub watch: Watch<'a>,
}

impl Quadratic<'_> {
    /// Moves to the minimum, and returns the number of faces that it took. `earlier` is the decrease so far.
    pub fn minimise(&mut self, earlier: f64) -> Result<usize, Breakdown> {
        if self.matrix.diagonal().column_vector().iter().any(|&entry| entry <= 0.0) {
            return Err(Breakdown::Indefinite);
        }
        let (start, first_slopes) = (self.point.to_vec(), self.slopes.to_vec());
        for faces in 1..MOST_FACES {
            // A few coordinates join the face by themselves, which leaves the others, and so their factor, as they are.
            let entering = (0..start.len()).filter(|&place| self.promise(place) > 0.0).count();
            let is_settled = entering <= self.factor.places().len() / FEW_CHANGES;
            vectorized!(for _ in 0..if is_settled { 1 } else { SWEEPS } {
                self.sweep(is_settled);
            });
            self.newton()?;
            let (mut made, mut promised) = (0.0, 0.0);
            for (place, penalty) in self.penalties.iter().enumerate() {
                let (from, to) = (start[place], self.point[place]);
                made -= 0.5 * (first_slopes[place] + self.slopes[place]) * (to - from) + penalty.rise(from, to);
                promised += self.promise(place);
            }
            if promised <= LEFT_OVER * (earlier + made.abs()) {
                return Ok(faces);
            }
        }
        Ok(MOST_FACES)
    }

    fn is_free(&self, place: usize) -> bool {
        !self.penalties[place].pins(self.point[place])
    }

    /// What a pinned coordinate would gain by moving alone.
    fn promise(&self, place: usize) -> f64 {
        let residual = self.penalties[place].residual(self.point[place], self.slopes[place]);
        if self.is_free(place) { 0.0 } else { 0.5 * residual.powi(2) * self.step_size / self.matrix[(place, place)] }
    }

    #[inline(always)]
    fn sweep(&mut self, only_pinned: bool) {
        for (place, penalty) in self.penalties.iter().enumerate() {
            if !(only_pinned && self.is_free(place)) {
                let reach = self.step_size / self.matrix[(place, place)];
                self.move_to(place, penalty.prox(self.point[place], self.slopes[place], reach).point);
            }
        }
    }

    #[inline(always)]
    fn move_to(&mut self, place: usize, to: f64) {
        let step = to - std::mem::replace(&mut self.point[place], to);
        if step != 0.0 {
            simd::add_scaled(self.slopes, step / self.step_size, self.matrix.col_as_slice(place));
        }
    }

    /// Makes the factor that of the present face.
    pub fn follow_face(&mut self) -> Result<(), Breakdown> {
        let places = self.factor.places();
        let pinned =
            Vec::from_iter((0..places.len()).filter(|&index| places[index].is_some_and(|at| !self.is_free(at))));
        if pinned.len() > places.len() / FEW_CHANGES {
            self.factor.clear();
        } else {
            pinned.into_iter().rev().for_each(|index| self.factor.remove(index));
        }
        let mut is_missing = Vec::from_iter((0..self.point.len()).map(|place| self.is_free(place)));
        self.factor.places().iter().flatten().for_each(|&place| is_missing[place] = false);
        let mut added = Vec::from_iter((0..self.point.len()).filter(|&place| is_missing[place]));
        // The nearest to being pinned come last, where taking them out costs least.
        let room = |&place: &usize| {
            let (penalty, at) = (self.penalties[place], self.point[place]);
            let to_kink = penalty.corner().map_or(f64::INFINITY, |kink| (at - kink).abs());
            to_kink.min(at - penalty.low).min(penalty.high - at) * self.matrix[(place, place)].sqrt()
        };
        added.sort_by_cached_key(|place| std::cmp::Reverse(room(place).to_bits()));
        self.factor.extend(self.matrix, &added, self.watch)
    }

    /// Minimises on the face, whose coordinates may not cross their kinks and bounds.
    fn newton(&mut self) -> Result<(), Breakdown> {
        self.follow_face()?;
        let face = self.factor.places().to_vec();
        let mut at: Vec<f64> = face.iter().map(|place| place.map_or(0.0, |place| self.point[place])).collect();
        let downhill =
            |place: usize| -self.step_size * self.penalties[place].residual(self.point[place], self.slopes[place]);
        let mut right_side: Vec<f64> = face.iter().map(|place| place.map_or(0.0, downhill)).collect();
        let outcome = loop {
            let mut direction = right_side.clone();
            vectorized!(self.factor.solve(&mut direction));
            let mut crossings = self.crossings(&at, &direction);
            let (length, pinned) = self.search(&crossings, &direction, &right_side);
            simd::add_scaled(&mut at, length, &direction);
            if crossings.is_empty() {
                break Ok(());
            }
            // Along a Newton direction the whole gradient shrinks in proportion. Holding a coordinate back adds to it.
            right_side.iter_mut().for_each(|entry| *entry *= 1.0 - length);
            // In a near tie, rounding may have taken a later coordinate just past its crossing.
            let passed = |crossing: &Crossing| (at[crossing.index] - crossing.stop) * direction[crossing.index] > 0.0;
            crossings.truncate(crossings.iter().rposition(passed).map_or(pinned, |last| pinned.max(last + 1)));
            crossings.sort_unstable_by_key(|crossing| std::cmp::Reverse(crossing.index));
            for Crossing { way, index, place, stop } in crossings {
                let (held, column) = ((length - way) * direction[index], self.matrix.col_as_slice(place));
                right_side
                    .iter_mut()
                    .zip(&face)
                    .for_each(|(entry, row)| *entry += row.map_or(0.0, |row| held * column[row]));
                at[index] = stop;
                self.factor.remove(index);
            }
            if (self.watch)() {
                break Err(Breakdown::Stopped);
            }
        };
        vectorized!(for (place, &to) in face.iter().zip(&at) {
            if let Some(place) = *place {
                self.move_to(place, to);
            }
        });
        outcome
    }

    /// The kinks and bounds that a whole step in this direction would cross, from the nearest on.
    fn crossings(&self, at: &[f64], direction: &[f64]) -> Vec<Crossing> {
        let first = |(index, place): (usize, &Option<usize>)| {
            let (place, penalty) = ((*place)?, self.penalties[(*place)?]);
            let bound = if direction[index] > 0.0 { penalty.high } else { penalty.low };
            let crossing = |stop| Crossing { way: (stop - at[index]) / direction[index], index, place, stop };
            let both = [bound, penalty.corner().unwrap_or(bound)].map(crossing).into_iter();
            both.filter(|crossing| (0.0..1.0).contains(&crossing.way)).min_by(|a, b| a.way.total_cmp(&b.way))
        };
        let mut crossings = Vec::from_iter(self.factor.places().iter().enumerate().filter_map(first));
        crossings.sort_by(|a, b| a.way.total_cmp(&b.way));
        crossings
    }

    /// A projected search: each coordinate follows Newton's direction d until it reaches its crossing. Returns the length
    /// of the step, and how many are pinned by then. It goes on past the least value while the model stays well below its
    /// start, because each coordinate that is left for later costs two more triangular solves.
    ///
    /// With e what holding them back takes off the step td, and r = Bd, the model's change times η is
    /// −(t − t²/2) rᵀd + (1 − t) rᵀe + eᵀBe / 2. As t grows, e grows by u, which is d in the pinned coordinates.
    fn search(&self, crossings: &[Crossing], direction: &[f64], right_side: &[f64]) -> (f64, usize) {
        let (descent, mut least) = (simd::dot(right_side, direction), 0.0_f64);
        let (mut chosen, mut length) = (crossings.first().map_or((1.0, 0), |first| (first.way, 1)), 0.0);
        let [mut r_e, mut r_u, mut e_e, mut e_u, mut u_u] = [0.0; 5];
        for count in 0..=crossings.len() {
            let way = crossings.get(count).map_or(1.0, |crossing| crossing.way);
            let advance = way - std::mem::replace(&mut length, way);
            (r_e, e_e, e_u) = (r_e + advance * r_u, e_e + advance * (2.0 * e_u + advance * u_u), e_u + advance * u_u);
            let change = -(length - 0.5 * length * length) * descent + (1.0 - length) * r_e + 0.5 * e_e;
            least = least.min(change);
            if change <= SEARCH_KEEPS * least {
                chosen = (length, crossings.len().min(count + 1));
            } else if change > 0.0 || change.is_nan() {
                break;
            }
            let Some(&Crossing { index, place, .. }) = crossings.get(count) else { break };
            let (own, column) = (direction[index], self.matrix.col_as_slice(place));
            for earlier in &crossings[..count] {
                let coupling = own * column[earlier.place] * direction[earlier.index];
                (e_u, u_u) = (e_u + (length - earlier.way) * coupling, u_u + 2.0 * coupling);
            }
            (r_u, u_u) = (r_u + own * right_side[index], u_u + own * own * column[place]);
        }
        chosen
    }
}

/// Where a step reaches a coordinate's kink or bound.
#[derive(Clone, Copy)]
struct Crossing {
    /// The share of the step that it takes.
    way: f64,
    /// The coordinate's row in the factor, and in the matrix.
    index: usize,
    place: usize,
    /// Its value there.
    stop: f64,
}
