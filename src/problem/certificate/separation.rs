//! Proofs that there is no optimum: a direction in which no penalty grows, no row's loss rises, and some
//! row's loss falls for ever.

use super::accurate::{Accurate, GramColumns, spread_out};
use super::projection::MOST_COORDINATES;
use crate::Result;
use crate::problem::family::BoundaryRule;
use crate::problem::{Evaluation, Point, Problem, RowSum, Task};
use crate::simd;

/// A row whose slope is below this, or this share of the typical one, may be on its way to a loss of 0. A larger value finds a direction
/// earlier in a fit, but leaves fewer rows to single it out.
const VANISHING: f64 = 1e-2;
/// A margin's change counts as 0 below this share of the sum of its terms' absolute values.
const CANCELLED: f64 = 1e-11;

/// The columns of a direction in which the objective falls without end. There are none if it takes the
/// whole model, which then puts every row in its class.
#[derive(Clone, Debug)]
pub struct Separation {
    pub columns: Vec<usize>,
}

impl Problem<'_> {
    /// Whether a coefficient can go on for ever with this sign, at no cost.
    fn is_free(&self, evaluation: &Evaluation, place: usize, sign: f64) -> bool {
        let penalty = self.penalty_of(evaluation.penalty, self.column(place));
        penalty.l1 == 0.0 && penalty.l2 == 0.0 && penalty.room(-sign).is_infinite()
    }

    /// Whether the point itself is such a direction. It takes no pass, so it can be asked at any time.
    pub fn is_separated(&self, evaluation: &Evaluation) -> Result<bool> {
        let is_free = |(place, &x): (usize, &f64)| x == 0.0 || self.is_free(evaluation, place, x);
        Ok(self.loss.properties().is_entropy
            && !self.is_confined(evaluation.penalty)
            && evaluation.point.coefficients.iter().enumerate().all(is_free)
            && self.sum(RowSum::Misses, &evaluation.point, &[])? == [0.0])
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

    /// Tries each column alone, and then the directions in which the coefficients have grown.
    fn separation(&self, evaluation: &Evaluation) -> Result<(Option<Separation>, f64)> {
        if self.is_confined(evaluation.penalty)
            || self.loss.recession_sign(0.0) == 0.0 && self.loss.recession_sign(1.0) == 0.0
        {
            return Ok((None, 0.0));
        }
        let obstacles = self.sum(RowSum::Obstacles, &Point::default(), &[])?;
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
            let Some(direction) = self.null_direction(evaluation, threshold)? else { continue };
            passes += 1.0;
            let changes = self.sum(RowSum::Recession(self.centres()), &direction, &[])?;
            if changes[0] > 0.0 && changes[1] == 0.0 {
                let places = (0..direction.coefficients.len()).filter(|&place| direction.coefficients[place] != 0.0);
                return Ok((Some(self.columns_of(places)), passes));
            }
        }
        Ok((None, passes))
    }

    fn columns_of(&self, places: impl Iterator<Item = usize>) -> Separation {
        let mut columns: Vec<usize> = places.map(|place| self.column(place)).collect();
        columns.sort_unstable();
        columns.dedup();
        Separation { columns }
    }

    /// The part of the free coefficients that only rows with slopes below `threshold` can see. Its intercepts go
    /// with the columns about their offsets.
    fn null_direction(&self, evaluation: &Evaluation, threshold: f64) -> Result<Option<Point>> {
        let (x, intercepts) = (&evaluation.point.coefficients, self.intercept_coordinates());
        let grown = (0..x.len()).filter(|&place| x[place] != 0.0 && self.is_free(evaluation, place, x[place]));
        let coordinates: Vec<usize> = grown.chain(intercepts.clone()).collect();
        if coordinates.len() > MOST_COORDINATES {
            return Ok(None);
        }
        let metric = Accurate {
            offsets: self.centres(),
            budget: 0.0,
            ceiling: 0.0,
            boundary_rule: BoundaryRule::Kept,
            direction: Vec::new(),
        };
        let centres = spread_out(&metric.offsets, self.matrix.columns());
        let request = GramColumns { coordinates: coordinates.clone(), metric, threshold: Some(threshold) };
        let mut projection = self.projection(&evaluation.point, request)?;
        let centred =
            |output: usize| evaluation.point.intercepts[output] + simd::dot(&centres, &x[output * centres.len()..]);
        let last = if self.outputs() > 1 { centred(self.outputs() - 1) } else { 0.0 };
        let value = |place: usize| x.get(place).copied().unwrap_or_else(|| centred(place - x.len()) - last);

        let (mut direction, mut sizes) = (vec![0.0; x.len() + self.outputs()], vec![0.0; x.len() + self.outputs()]);
        for (slot, &place) in coordinates.iter().enumerate().rev() {
            if !projection.fix(slot, 0.0, 0.0) {
                for (other, weight) in projection.null_vector(slot).chain([(slot, 1.0)]) {
                    direction[coordinates[other]] += weight * value(place);
                    sizes[coordinates[other]] += (weight * value(place)).abs();
                }
            }
        }
        direction.iter_mut().zip(sizes).for_each(|(entry, size)| *entry *= f64::from(entry.abs() > CANCELLED * size));
        let intercepts = direction.split_off(x.len());
        let is_allowed = |(place, &entry): (usize, &f64)| entry == 0.0 || self.is_free(evaluation, place, entry);
        let is_useful = direction.iter().any(|&entry| entry != 0.0) && direction.iter().enumerate().all(is_allowed);
        Ok(is_useful.then_some(Point { coefficients: direction, intercepts, ..Point::default() }))
    }
}

impl Task<'_> {
    /// For each coefficient, the number of rows whose loss would grow without bound as it falls, and as it rises.
    pub(in crate::problem) fn obstacles(&self) -> Vec<f64> {
        let (columns, outputs) = (self.matrix.columns(), self.loss.outputs());
        self.add_rows(2 * outputs * columns, |row, _, counts| {
            let (recession_sign, own) = (self.loss.recession_sign(self.labels[row]), self.own_class(row));
            for output in 0..outputs {
                let recession_sign = if Some(output) == own { -recession_sign } else { recession_sign };
                self.matrix.for_each_in_row(row, |column, value| {
                    let place = output * columns + column;
                    counts[2 * place] += f64::from(value != 0.0 && recession_sign * value >= 0.0);
                    counts[2 * place + 1] += f64::from(value != 0.0 && recession_sign * value <= 0.0);
                });
            }
        })
    }

    /// Along a direction: the number of margins that lower their row's loss for ever, and the number that
    /// would make it grow without bound.
    pub(in crate::problem) fn recession(&self, direction: &Point, offsets: &[(u32, f64)]) -> Vec<f64> {
        let (columns, offsets) = (self.matrix.columns(), spread_out(offsets, self.matrix.columns()));
        self.add_rows(2, |row, _, counts| {
            let change = |output: usize| {
                let (mut sum, mut absolute) = (direction.intercepts[output], direction.intercepts[output].abs());
                self.matrix.for_each_in_row(row, |column, value| {
                    let term = (value - offsets[column]) * direction.coefficients[output * columns + column];
                    (sum, absolute) = (sum + term, absolute + term.abs());
                });
                (sum, absolute)
            };
            let (recession_sign, own) =
                (self.loss.recession_sign(self.labels[row]), self.own_class(row).map(change).unwrap_or_default());
            for (sum, absolute) in (0..self.loss.outputs()).map(change) {
                if (sum - own.0).abs() > CANCELLED * (absolute + own.1) {
                    counts[usize::from(recession_sign * (sum - own.0) <= 0.0)] += 1.0;
                }
            }
        })
    }
}
