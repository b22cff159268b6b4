//! All that the host knows about one point, in f64: objective, gradient and duality gap.
//!
//! The slopes of the loss at x are a dual point θ. The gap between the objective and the dual
//! value at a multiple s θ is a sum of terms that are each ≥ 0, one for each row and each column,
//! and it is computed in that form so that nothing large cancels.

use super::{Penalty, Problem, Residuals, Sweep};
use crate::Result;

/// Coefficients and their margins.
#[derive(Clone, Default)]
pub struct Point {
    /// One output's after another's.
    pub coefficients: Vec<f64>,
    pub intercepts: Vec<f64>,
    /// aᵢ·x + b, with a row's outputs side by side. For rows that are elsewhere, see
    /// [`Elsewhere`](super::Elsewhere).
    pub margins: Vec<f64>,
}

/// A point, judged under a penalty.
pub struct Survey {
    pub point: Point,
    pub penalty: Penalty,
    pub residuals: Residuals,
    /// Aᵀ times the slopes, for each coefficient.
    pub products: Vec<f64>,
    /// The zeros whose gradients exceed `l1` by no more than their rounding error, and that error.
    dormant: Vec<(usize, f64)>,
    pub objective: f64,
    /// A bound on objective − optimum, if there is a penalty to give one.
    pub gap: Option<f64>,
    /// Without one: the largest entry of the least subgradient, over the sizes of its column and of
    /// the slopes. With no penalty at all that is the cosine between the two.
    pub steepness: f64,
    /// Margins and products are good to f64. If not, the survey can guide but proves nothing.
    pub exact: bool,
    rows: f64,
}

/// What one coefficient brings to the gap.
#[derive(Clone, Copy)]
struct Term {
    penalty: Penalty,
    x: f64,
    gradient: f64,
    /// What the gap pays for the part of `gradient` that was put down to rounding.
    charge: f64,
    /// What is left of the least subgradient after that.
    residual: f64,
}

impl Survey {
    /// A bound on (objective − optimum) / objective. No loss is negative, so 1 is always one.
    pub fn relative_gap(&self) -> Option<f64> {
        self.gap.map(|gap| if self.objective == 0.0 { 0.0 } else { (gap / self.objective).min(1.0) })
    }

    /// What the tolerance bounds.
    pub fn error(&self) -> f64 {
        self.relative_gap().unwrap_or(self.steepness)
    }

    /// What to add to `l1` for this coefficient, so that rounding alone does not move it off 0: its
    /// column may be constant, or `l1` may be λ_max.
    #[inline]
    pub fn allowance(&self, place: usize) -> f64 {
        self.dormant.binary_search_by_key(&place, |zero| zero.0).map_or(0.0, |found| self.dormant[found].1)
    }

    /// The gradient of the mean loss in one coefficient.
    #[inline]
    pub fn gradient(&self, place: usize) -> f64 {
        self.products[place] / self.rows
    }
}

impl Problem<'_> {
    /// The column of a coefficient.
    #[inline(always)]
    pub fn column(&self, place: usize) -> usize {
        if place < self.matrix.columns() { place } else { place % self.matrix.columns() }
    }

    /// Whether the point proves that there is no optimum: nothing keeps its coefficients small,
    /// and they give every row's own class the better odds.
    pub fn is_separated(&self, Survey { point, penalty, .. }: &Survey) -> Result<bool> {
        let is_free = |(place, &x): (usize, &f64)| {
            let own = self.penalty_of(*penalty, self.column(place));
            x == 0.0 || (own.at(x) == 0.0 && own.room(-x).is_infinite())
        };
        Ok(self.loss.traits().is_entropy
            && !self.is_confined(*penalty)
            && point.coefficients.iter().enumerate().all(is_free)
            && self.sum(Sweep::Misses, point, &[])? == [0.0])
    }

    /// The margins of a point's coefficients, in one pass for each output.
    pub fn margins(&self, point: &Point) -> Vec<f64> {
        let at_offsets = |(output, intercept): (usize, &f64)| {
            let x = &point.coefficients[output * self.matrix.columns()..];
            let terms = || self.columns.offsets().map(|(column, offset)| offset * x[column]).chain([*intercept]);
            let (sum, rounding) = (terms().sum(), 4.0 * f64::EPSILON * terms().map(f64::abs).sum::<f64>());
            // The terms may cancel. A margin that has followed the steps then has more digits than their sum.
            point.margins.get(output).copied().filter(|kept| f64::abs(kept - sum) <= rounding).unwrap_or(sum)
        };
        match self.elsewhere {
            Some(_) => point.intercepts.iter().enumerate().map(at_offsets).collect(),
            None => self.matrix.affine(&point.coefficients, &point.intercepts),
        }
    }

    /// Gives `point` its best intercepts and judges it. `multiply` gives [`Sweep::Products`] at the
    /// point and its slopes.
    pub fn survey(
        &self,
        mut point: Point,
        penalty: Penalty,
        exact: bool,
        multiply: impl FnOnce(&Point, &[f64]) -> Result<Vec<f64>>,
    ) -> Result<Survey> {
        if self.outputs() > 1 {
            self.centre_classes(&mut point.coefficients, penalty);
        }
        let residuals = self.residuals(&point)?;
        let residuals = self.fit_intercepts(&mut point, residuals, self.units)?;
        let mut products = multiply(&point, &residuals.slopes)?;
        self.remove_offsets(&residuals, &mut products);
        self.assess(point, residuals, products, penalty, exact)
    }

    /// Moving a column's coefficient in every class alike changes no loss, so the penalty alone settles
    /// that. Beside the loss's curvature it may be too slight for a step to see. The margins are left
    /// as they are, since only their differences count.
    fn centre_classes(&self, coefficients: &mut [f64], penalty: Penalty) {
        let (columns, mut sorted) = (self.matrix.columns(), Vec::new());
        for column in 0..columns {
            sorted.clear();
            sorted.extend(coefficients[column..].iter().step_by(columns));
            sorted.sort_by(f64::total_cmp);
            let penalty = self.penalty_of(penalty, column);
            let centre = penalty.best_centre(&sorted);
            coefficients[column..]
                .iter_mut()
                .step_by(columns)
                .for_each(|x| *x = penalty.moved(*x, -centre, f64::EPSILON));
        }
    }

    /// Judges the same point under another penalty, without a pass.
    pub fn reassess(&self, survey: &mut Survey, penalty: Penalty) -> Result<()> {
        use std::mem::take;
        let Survey { point, residuals, products, exact, .. } = survey;
        *survey = self.assess(take(point), take(residuals), take(products), penalty, *exact)?;
        Ok(())
    }

    /// A column's offset would magnify what rounding left of the slopes' sum.
    pub(super) fn remove_offsets(&self, residuals: &Residuals, products: &mut [f64]) {
        let has_offsets = self.has_intercept && self.columns.offsets().next().is_some();
        for output in (0..self.outputs()).filter(|_| has_offsets) {
            let (total, first) = (residuals.totals[output], output * self.matrix.columns());
            self.columns.offsets().for_each(|(column, offset)| products[first + column] -= offset * total);
        }
    }

    /// The coefficients that are not 0, and those whose gradients pull with over this share of `l1`.
    pub fn support_and(&self, x: &[f64], products: &[f64], penalty: Penalty, share: f64) -> Vec<u32> {
        #[inline(always)]
        fn list(x: &[f64], products: &[f64], pulls: impl Fn(usize, f64) -> bool) -> Vec<u32> {
            let (mut listed, mut count) = (vec![0; x.len() + 1], 0);
            for (place, (&x, &product)) in x.iter().zip(products).enumerate() {
                listed[count] = place as u32;
                count += usize::from((x != 0.0) | pulls(place, product));
            }
            listed.truncate(count);
            listed
        }
        let limit = share * self.rows() as f64;
        if self.scales.is_empty() && penalty.lower < 0.0 && penalty.upper > 0.0 {
            // The usual case, which at a million columns is worth a loop without a branch.
            return list(x, products, |_, product| product.abs() > penalty.l1 * limit);
        }
        list(x, products, |place, product| {
            let own = self.penalty_of(penalty, self.column(place));
            own.pull(product) > own.l1 * limit
        })
    }

    pub(super) fn assess(
        &self,
        point: Point,
        residuals: Residuals,
        products: Vec<f64>,
        penalty: Penalty,
        exact: bool,
    ) -> Result<Survey> {
        let (x, rows) = (&point.coefficients, self.rows() as f64);
        let own = |place: usize| self.penalty_of(penalty, self.column(place));
        // Only the support and the violators add to the objective and the gap.
        let listed = self.support_and(x, &products, penalty, 1.0);
        let listed = || listed.iter().map(|&place| place as usize);
        let objective = residuals.mean_loss + listed().map(|place| own(place).at(x[place])).sum::<f64>();

        // How far rounding alone can move a gradient: in the sum over the rows, and in the margins.
        // For a column of timestamps this can exceed `l1` itself.
        let (spread, slope) = (|place| self.columns.spread(self.column(place), self.has_intercept), residuals.size);
        let terms = listed().map(|place| x[place] * self.columns.sizes[self.column(place)]);
        let margin = terms.chain(point.intercepts.iter().copied()).map(|term| term * term).sum::<f64>().sqrt();
        let of_sum = f64::EPSILON * (4.0 + rows.sqrt() / 4.0) * slope;
        let of_margins = f64::EPSILON * 2.0 * margin * residuals.mean_curvature;
        let noise = |place: usize| of_sum * self.columns.sizes[self.column(place)] + of_margins * spread(place);
        let is_dormant = |&(place, noise): &(usize, f64)| products[place].abs() <= (own(place).l1 + noise) * rows;
        let dormant =
            listed().filter(|&place| x[place] == 0.0).map(|place| (place, noise(place))).filter(is_dormant).collect();

        // A coefficient's gradient, moved toward optimality by at most its rounding error. That hides a
        // decrease in proportion to the coefficient, and a zero might matter as much as any other.
        let largest = listed().map(|place| x[place].abs() * spread(place)).fold(0.0, f64::max);
        let term = |place: usize| {
            let (penalty, x, gradient, noise) = (own(place), x[place], products[place] / rows, noise(place));
            let residual = penalty.seen_from(x, gradient, 1.0).residual(0.0, 0.0);
            let nudge = (-residual).max(-noise).min(noise);
            let charge = nudge * if x == 0.0 && nudge != 0.0 { largest / spread(place) } else { x };
            Term { penalty, x, gradient: gradient + nudge, charge: charge.abs(), residual: residual + nudge }
        };
        let gap = self.is_confined(penalty).then(|| self.gap(listed().map(term), &point)).transpose()?;
        let gap = gap.map(|gap| gap + 4.0 * f64::EPSILON * objective);
        let steep = |place| term(place).residual.abs() / (spread(place) * slope);
        let steepness = if gap.is_none() { listed().map(steep).fold(0.0, f64::max) } else { 0.0 };
        Ok(Survey { point, penalty, residuals, products, dormant, objective, gap, steepness, exact, rows })
    }

    /// The smaller of the gaps at θ itself, which `l2` or a box makes feasible, and at the largest
    /// multiple of θ that `l1` allows.
    fn gap(&self, terms: impl Iterator<Item = Term> + Clone, point: &Point) -> Result<f64> {
        let slack = |Term { penalty, x, gradient, charge, .. }: Term, scale: f64| {
            (penalty.at(x) + scale * gradient * x + penalty.conjugate(scale * gradient)).max(0.0) + charge
        };
        // A coefficient that is pressed against a bound puts no limit on the multiple.
        let limit = |Term { penalty, x, gradient, .. }: Term| {
            let (is_pressed, pull) =
                (x * gradient < 0.0 && x.abs() >= penalty.room(gradient), (gradient + penalty.l2 * x).abs());
            if is_pressed || pull <= penalty.l1 { 1.0 } else { (penalty.l1 / pull).next_down() }
        };
        let (best, scale) =
            terms.clone().fold((0.0, 1.0), |(sum, least), term| (sum + slack(term, 1.0), limit(term).min(least)));
        if scale <= 0.0 || scale == 1.0 {
            return Ok(best);
        }
        let scaled: f64 = terms.map(|term| slack(term, scale)).sum();
        if scaled >= best {
            return Ok(best);
        }
        let rows = self.sum(Sweep::DualSlacks(scale), point, &[])?[0] / self.rows() as f64;
        // `min` passes over a NaN, and `max` must not turn one into 0.
        Ok(best.min(scaled + if rows < 0.0 { 0.0 } else { rows }))
    }
}
