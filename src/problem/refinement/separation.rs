//! Proofs that there is no optimum: a direction in which no penalty grows, no row's loss rises, and some
//! row's loss falls for ever.
//!
//! Such a direction leaves the margins of the rows whose slopes do not vanish as they are. So it lies in the null
//! space of those rows, where the other rows and the bounds confine it to a cone.

use faer::{Col, ColRef, Mat, MatRef, Side};

use super::projection::MOST_COORDINATES;
use crate::Result;
use crate::data::Matrix;
use crate::problem::certificate::Separation;
use crate::problem::definition::Problem;
use crate::problem::evaluation::Evaluation;
use crate::problem::family::BoundaryRule;
use crate::problem::point::Point;
use crate::problem::rows::{Accurate, GramColumns, RowSum, Subspace, add_constraint};
use crate::problem::survival::RiskSets;

/// A row whose slope is below this, or this share of the typical one, may be on its way to a loss of 0. A larger
/// value finds a direction earlier in a fit, but leaves a larger null space to search.
const VANISHING: f64 = 1e-2;
/// Newton steps toward the cone, each one pass. They end when the violated constraints repeat, usually within five.
const MOST_STEPS: usize = 30;
/// How far a violated constraint stays violated after a step. It is slight enough not to count as a violation, and
/// keeps the constraint in force for as long as it is needed.
const SLACK: f64 = 1e-11;

impl Problem<'_> {
    /// Whether a coefficient can go on for ever with this sign, at no cost.
    fn is_free(&self, evaluation: &Evaluation, place: usize, sign: f64) -> bool {
        let penalty = self.penalty_of(evaluation.penalty, self.column_at(&evaluation.point, place));
        penalty.l1 + penalty.l2 + penalty.group_l1 == 0.0 && penalty.distance_to_bound(-sign).is_infinite()
    }

    /// Whether the point itself is such a direction. It takes no pass, so it can be asked at any time.
    pub fn is_separated(&self, evaluation: &Evaluation) -> Result<bool> {
        let is_free = |(place, &x): (usize, &f64)| x == 0.0 || self.is_free(evaluation, place, x);
        Ok(self.family.properties().is_entropy
            && !self.shape.has_offsets
            && !self.is_confined(evaluation.penalty)
            && evaluation.point.coefficients.iter().enumerate().all(is_free)
            && self.sum(RowSum::Misses, &evaluation.point)? == [0.0])
    }

    /// Looks for a direction, unless the evaluation has one, and returns the passes that it took.
    pub fn find_separation(&self, evaluation: &mut Evaluation) -> Result<f64> {
        if evaluation.separation.is_some() || evaluation.findings.has_optimum {
            return Ok(0.0);
        }
        let passes;
        (evaluation.separation, passes) = self.separation(evaluation)?;
        Ok(passes)
    }

    /// Tries each column alone, then the model itself, and then a null space.
    fn separation(&self, evaluation: &Evaluation) -> Result<(Option<Separation>, f64)> {
        if let (Some(risk_sets), Some(matrix)) = (self.source.risk_sets(), self.source.matrix()) {
            return Ok(self.monotone_likelihood(evaluation, risk_sets, matrix));
        } else if self.is_confined(evaluation.penalty)
            || self.family.recession_sign(0.0) == 0.0 && self.family.recession_sign(1.0) == 0.0
        {
            return Ok((None, 0.0));
        }
        let obstacles = self.sum(RowSum::Obstacles, &Point::default())?;
        let separates = |&(place, &[down, up]): &(usize, &[f64; 2])| {
            (down == 0.0) != (up == 0.0) && self.is_free(evaluation, place, down - up)
        };
        let places = obstacles.as_chunks().0.iter().enumerate().filter(separates).map(|(place, _)| place);
        let single = self.columns_of(places);
        if !single.columns.is_empty() || self.is_separated(evaluation)? {
            return Ok((Some(single), 1.0));
        }
        // Late in a fit, the rows that stay may have small slopes too.
        let (mut thresholds, mut passes) = (vec![VANISHING], 1.0);
        thresholds.extend(Some(VANISHING * evaluation.residuals.size).filter(|&relative| relative < 0.1 * VANISHING));
        for threshold in thresholds {
            passes += 1.5;
            let Some(mut subspace) = self.null_space(evaluation, threshold)? else { continue };
            if self.find_recession(evaluation, &mut subspace, &mut passes)? {
                return Ok((Some(self.columns_of(self.support(&subspace))), passes));
            }
        }
        Ok((None, passes))
    }

    /// [`Self::separation`] under Cox's loss. It tries each free coefficient alone, and then all of them as they are.
    fn monotone_likelihood(
        &self,
        evaluation: &Evaluation,
        risk_sets: &RiskSets,
        matrix: &Matrix,
    ) -> (Option<Separation>, f64) {
        if self.is_confined(evaluation.penalty) {
            return (None, 0.0);
        }
        let free = |(column, &x): (usize, &f64)| if x != 0.0 && self.is_free(evaluation, column, x) { x } else { 0.0 };
        let x = Vec::from_iter(evaluation.point.coefficients.iter().enumerate().map(free));
        let used = || (0..x.len()).filter(|&column| x[column] != 0.0);
        let recedes = |&column: &usize| {
            risk_sets.is_recession(&Vec::from_iter(
                (0..self.rows()).map(|row| x[column].signum() * matrix.entry(row, column)),
            ))
        };
        let mut columns = Vec::from_iter(used().take(MOST_COORDINATES).filter(recedes));
        if columns.is_empty() && risk_sets.is_recession(&matrix.affine(&x, &[0.0])) {
            columns.extend(used());
        }
        ((!columns.is_empty()).then_some(Separation { columns }), 2.0)
    }

    fn columns_of(&self, places: impl Iterator<Item = usize>) -> Separation {
        let mut columns: Vec<usize> = places.map(|place| self.column(place)).collect();
        columns.sort_unstable();
        columns.dedup();
        Separation { columns }
    }

    /// The size of a coordinate's column, so that no direction depends on the data's units.
    fn unit(&self, coordinate: usize) -> f64 {
        let is_coefficient = coordinate < self.outputs() * self.features();
        if is_coefficient { self.ordinary_spread(self.column(coordinate)) } else { 1.0 }
    }

    /// The coefficients that a subspace's direction moves by more than rounding.
    fn support(&self, Subspace { basis, direction, .. }: &Subspace) -> impl Iterator<Item = usize> + use<> {
        const NEGLIGIBLE: f64 = 1e-7;
        let size = |(place, entries): &(usize, Vec<(usize, f64)>)| {
            let sum: f64 = entries.iter().map(|&(vector, entry)| direction[vector] * entry).sum();
            (*place, (sum * self.unit(*place)).abs())
        };
        let sizes: Vec<_> = basis.iter().filter(|own| own.0 < self.outputs() * self.features()).map(size).collect();
        let largest = sizes.iter().map(|size| size.1).fold(0.0, f64::max);
        sizes.into_iter().filter(move |size| size.1 > NEGLIGIBLE * largest).map(|size| size.0)
    }

    /// The moves of the free coefficients and the intercepts that only rows with slopes below `threshold` can see.
    fn null_space(&self, evaluation: &Evaluation, threshold: f64) -> Result<Option<Subspace>> {
        let x = &evaluation.point.coefficients;
        // Moving a column's coefficient in every class alike changes nothing, and the rounding of such a move could pass
        // for a gain. So where no bound is in the way, the last class stays still.
        let is_free = |&place: &usize| {
            let [up, down] = [1.0, -1.0].map(|sign| self.is_free(evaluation, place, sign));
            let is_reference = self.family.is_softmax() && place >= x.len() - self.features() && up && down;
            self.columns.sizes[self.column(place)] > 0.0 && (up || down) && !is_reference
        };
        let mut coordinates: Vec<usize> = (0..x.len()).filter(is_free).chain(self.intercept_coordinates()).collect();
        if coordinates.len() > MOST_COORDINATES {
            coordinates.retain(|&place| x.get(place) != Some(&0.0));
        }
        if coordinates.len() > MOST_COORDINATES {
            return Ok(None);
        }
        let (origins, boundary_rule) = (self.centres(), BoundaryRule::Kept);
        let metric =
            Accurate { origins: origins.clone(), budget: 0.0, ceiling: 0.0, boundary_rule, direction: Vec::new() };
        let request = GramColumns { coordinates: coordinates.clone(), metric, threshold: Some(threshold) };
        let mut projection = self.projection(&evaluation.point, request)?;

        let (mut basis, mut vectors) = (Vec::from_iter(coordinates.iter().map(|&place| (place, Vec::new()))), 0);
        for (slot, &place) in coordinates.iter().enumerate().rev() {
            if !projection.fix(slot, 0.0, 0.0) {
                for (other, weight) in projection.null_vector(slot).chain([(slot, 1.0)]) {
                    basis[other].1.push((vectors, weight / self.unit(place)));
                }
                vectors += 1;
            }
        }
        basis.retain(|(_, entries)| !entries.is_empty());
        Ok((vectors > 0).then(|| Subspace { origins, basis, direction: vec![0.0; vectors] }))
    }

    /// Sets the subspace's direction to one of recession, or returns false. It projects the sum of all possible gains
    /// onto the cone by a semismooth Newton method. That projection is 0 only if no direction in the cone gains.
    fn find_recession(&self, evaluation: &Evaluation, subspace: &mut Subspace, passes: &mut f64) -> Result<bool> {
        let (vectors, mut seen) = (subspace.direction.len(), Vec::new());
        for _ in 0..MOST_STEPS {
            let mut sums = self.sum(RowSum::Constraints(subspace.clone()), &Point::default())?;
            *passes += 1.0;
            for (place, entries) in subspace.basis.iter().filter(|own| own.0 < evaluation.point.coefficients.len()) {
                for barred in [1.0, -1.0].into_iter().filter(|&sign| !self.is_free(evaluation, *place, sign)) {
                    let mut bound = vec![0.0; vectors];
                    entries.iter().for_each(|&(vector, entry)| bound[vector] = -barred * entry);
                    add_constraint(&mut sums, &bound, &subspace.direction, false);
                }
            }
            let (gains, gram) = sums[2..].split_at(vectors);
            if sums[0] > 0.0 && sums[1] == 0.0 {
                return Ok(true);
            }
            // Different sets of violated constraints have different weighted traces, but for a fluke.
            let trace: f64 =
                gram.iter().step_by(vectors + 1).enumerate().map(|(k, entry)| entry / (k + 1) as f64).sum();
            if gains.iter().all(|&gain| gain == 0.0) || seen.contains(&trace) {
                break;
            }
            seen.push(trace);
            let Some(direction) =
                off_constraints(gains, MatRef::from_row_major_slice(gram, vectors, vectors).to_owned())
            else {
                break;
            };
            subspace.direction = direction;
        }
        Ok(false)
    }
}

/// The part of `gains` that the constraints with this Gram matrix cannot see, and a [`SLACK`] of the rest.
fn off_constraints(gains: &[f64], gram: Mat<f64>) -> Option<Vec<f64>> {
    let eigen = gram.self_adjoint_eigen(Side::Lower).ok()?;
    let (values, components) = (eigen.S().column_vector(), eigen.U().transpose() * ColRef::from_slice(gains));
    let zero = 64.0 * f64::EPSILON * values.max()?;
    let least = values.iter().copied().filter(|&value| value > zero).fold(f64::INFINITY, f64::min);
    let kept =
        Col::from_fn(gains.len(), |k| components[k] * if values[k] > zero { SLACK * least / values[k] } else { 1.0 });
    Some((eigen.U() * kept).iter().copied().collect())
}
