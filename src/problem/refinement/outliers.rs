//! Columns with a few values far beyond their others, such as fill values and sentinel codes.
//!
//! Such a value's row may end up fitted by an astronomical margin, with no say in the model. Or it may
//! hold the column's coefficient astronomically near 0. Newton's method gains about one unit of that margin
//! in a step, so it cannot travel between the two. A search along the coefficient alone can, since it
//! may bisect the exponent.

use crate::Result;
use crate::problem::columns::OutlyingColumn;
use crate::problem::definition::Problem;
use crate::problem::family::BoundaryRule;
use crate::problem::penalty::Penalty;
use crate::problem::point::Point;
use crate::problem::rows::{Line, RowSum};

/// A column has outliers if the root mean square of its nonzero values is this many times their geometric mean.
const OUTLYING: f64 = 1e3;
/// The values that one sweep of a search tries. More take fewer sweeps, and more arithmetic in all.
const TRIALS: usize = 7;
/// A search ends when the derivative varies across its bracket by this share of the rows' absolute derivatives.
const SETTLED: f64 = 1e-6;

/// The objective's derivative at one value of a coefficient.
#[derive(Clone, Copy)]
struct Trial {
    value: f64,
    /// The least subgradient.
    derivative: f64,
    /// The mean of the absolute values of the rows' derivatives.
    absolute: f64,
}

impl Problem<'_> {
    /// The columns with outliers in ascending order, if [`Self::find_outliers`] has looked for them.
    pub fn known_outliers(&self) -> Option<&[OutlyingColumn]> {
        self.outliers.get().map(Vec::as_slice)
    }

    pub fn has_outliers(&self) -> bool {
        self.known_outliers().is_some_and(|columns| !columns.is_empty())
    }

    /// The largest factor by which known outliers raise a column's size, or 1.
    pub fn outlier_ratio(&self) -> f64 {
        let ratio = |outlying: &OutlyingColumn| self.columns.sizes[outlying.column] / outlying.ordinary_size;
        self.known_outliers().unwrap_or_default().iter().map(ratio).fold(1.0, f64::max)
    }

    /// Looks for the columns with outliers, and returns the passes that it took.
    pub fn find_outliers(&self) -> Result<f64> {
        if self.outliers.get().is_some() || self.columns.all_ones {
            self.outliers.get_or_init(Vec::new);
            return Ok(0.0);
        }
        let describe = |(column, &[stored, logarithms]): (usize, &[f64; 2])| {
            let ordinary_size = (logarithms / stored).exp2() * (stored / self.rows() as f64).sqrt();
            (self.columns.sizes[column] > OUTLYING * ordinary_size).then_some(OutlyingColumn { column, ordinary_size })
        };
        let sums = self.sum(RowSum::Logarithms, &Point::default())?;
        self.outliers.get_or_init(|| sums.as_chunks().0.iter().enumerate().filter_map(describe).collect());
        Ok(1.0)
    }

    /// A column's spread, without its outliers if any are known.
    pub fn ordinary_spread(&self, column: usize) -> f64 {
        let (outliers, spread) =
            (self.known_outliers().unwrap_or_default(), self.columns.spread(column, self.has_intercept));
        let found = outliers.binary_search_by_key(&column, |outlying| outlying.column);
        found.map_or(spread, |found| spread.min(outliers[found].ordinary_size))
    }

    /// A coefficient's penalty while the others stay as they are. Beside others of its group that are not 0, the norm gives
    /// way to the parabola that touches it from above.
    pub fn penalty_alone(&self, point: &Point, penalty: Penalty, place: usize) -> Penalty {
        let (own, column) = (self.penalty_of(penalty, self.column(place)), self.column(place));
        let Some((groups, group)) = self.groups.map(|groups| (groups, groups.of(column))) else { return own };
        let (weight, scale) = (penalty.group_l1 * groups.weight(group, self.outputs()), self.norm_scale(column));
        let size = |(place, column): (usize, usize)| self.norm_scale(column) * point.coefficients[place];
        let others = self.members(groups, group).filter(|member| member.0 != place).map(size).fold(0.0, f64::hypot);
        if others == 0.0 {
            return Penalty { l1: own.l1 + weight * scale, ..own };
        }
        Penalty { l2: own.l2 + weight * scale * scale / others.hypot(size((place, column))), ..own }
    }

    /// Minimises the objective in one coefficient, and returns the number of sweeps over its column.
    pub fn search_coefficient(
        &self,
        point: &mut Point,
        penalty: Penalty,
        place: usize,
        boundary_rule: BoundaryRule,
    ) -> Result<usize> {
        let (penalty, start) = (self.penalty_alone(point, penalty, place), point.coefficients[place]);
        let centre = if self.has_intercept { self.columns.origin(self.column(place)) } else { 0.0 };
        // No margin overflows within these.
        let reach = 1e290 / (1.0 + self.columns.magnitude(self.column(place)) * self.rows() as f64);
        let (least, most) = (rank(penalty.lower.max(-reach)), rank(penalty.upper.min(reach)));
        // The minimum is usually close by, or else at 0 or at a bound.
        let near = [0, 1, -1, 1 << 42, -1 << 42, 1 << 52, -1 << 52].map(|ulps| rank(start).saturating_add(ulps));
        let mut ranks: Vec<i64> =
            near.into_iter().chain([0, least, most]).map(|rank| rank.clamp(least, most)).collect();
        let (mut below, mut above, mut sweeps): (Option<Trial>, Option<Trial>, _) = (None, None, 0);
        let best = loop {
            ranks.sort_unstable();
            ranks.dedup();
            let trials = self.try_values(
                point,
                penalty,
                Line { place, centre, values: ranks.iter().map(|&rank| unrank(rank)).collect(), boundary_rule },
            )?;
            sweeps += 1;
            let is_resting = |trial: &&Trial| [start, 0.0, penalty.lower, penalty.upper].contains(&trial.value);
            if let Some(optimal) = trials.iter().filter(is_resting).find(|trial| trial.derivative == 0.0) {
                break optimal.value;
            }
            // Where the objective is flat, the search goes for the end that is nearer to the start.
            let is_below = |trial: &Trial| trial.derivative < 0.0 || (trial.derivative == 0.0 && trial.value < start);
            let count = trials.iter().take_while(|trial| is_below(trial)).count();
            (below, above) = (trials[..count].last().copied().or(below), trials.get(count).copied().or(above));
            let (Some(low), Some(high)) = (below, above) else { break start };
            let width = i128::from(rank(high.value)) - i128::from(rank(low.value));
            if high.derivative - low.derivative <= SETTLED * low.absolute.min(high.absolute) {
                break start.clamp(low.value, high.value);
            } else if width <= 1 {
                // This is a kink. Newton's method needs the curvature of its steep side, if it costs nothing to be there.
                let (gentle, steep) = if low.absolute < high.absolute { (low, high) } else { (high, low) };
                let cost = steep.derivative.abs() * (high.value - low.value);
                break if cost <= f64::EPSILON * f64::EPSILON.sqrt() * self.units.loss {
                    steep.value
                } else {
                    gentle.value
                };
            }
            let between = |trial: usize| i128::from(rank(low.value)) + width * trial as i128 / (TRIALS + 1) as i128;
            ranks = (1..=TRIALS).map(|trial| between(trial) as i64).collect();
        };
        point.coefficients[place] = best;
        point.intercepts[place / self.features()] -= centre * (best - start);
        Ok(sweeps)
    }

    fn try_values(&self, point: &Point, penalty: Penalty, line: Line) -> Result<Vec<Trial>> {
        let (values, rows, start) = (line.values.clone(), self.rows() as f64, point.coefficients[line.place]);
        let trial = |(value, &[sum, absolute]): (f64, &[f64; 2])| {
            // Rates overflow only far beyond the minimum, so the derivative there points away from the start.
            let gradient = if sum.is_finite() { sum / rows } else { 1e300_f64.copysign(value - start) };
            Trial {
                value,
                derivative: penalty.shifted(value, gradient, 1.0).residual(0.0, 0.0),
                absolute: absolute / rows,
            }
        };
        Ok(values.into_iter().zip(self.sum(RowSum::Line(line), point)?.as_chunks().0).map(trial).collect())
    }
}

/// A number's place among all f64, counted from 0.
fn rank(value: f64) -> i64 {
    let magnitude = value.abs().to_bits() as i64;
    if value < 0.0 { -magnitude } else { magnitude }
}

fn unrank(rank: i64) -> f64 {
    f64::from_bits(rank.unsigned_abs()).copysign(rank as f64)
}
