//! The certificate from the sums in f64 that the solver has taken anyway.

use super::gap::{Balancing, Certificate, RowCosts, summation_error};
use crate::Result;
use crate::problem::definition::Problem;
use crate::problem::minorant::Minorant;
use crate::problem::penalty::{BlockPenalty, Penalty, Term};
use crate::problem::point::Point;
use crate::problem::residuals::Residuals;
use crate::problem::rows::RowSum;

/// A plain certificate knows no tolerance, and hands an exact fit on to a refined one by this.
const USUAL_TOLERANCE: f64 = 1e-6;

impl Problem<'_> {
    /// A bound on the distance from a computed gradient to that of a dual point, over its column's
    /// [`magnitude`](crate::problem::Columns::magnitude), and what that dual point costs the rows.
    ///
    /// The rounding of a sum Σ θᵢ aᵢⱼ goes by Σ |θᵢ aᵢⱼ|, which Cauchy and Schwarz bound.
    pub fn gradient_error(&self, point: &Point, residuals: &Residuals) -> (f64, RowCosts) {
        let (error, Residuals { totals, absolutes, .. }) =
            (summation_error(self.additions() + self.outputs()), residuals);
        let Balancing { of_products, of_column, costs } = self.balancing(point, totals, absolutes, error);
        ((error + 2.0 * of_products) * residuals.slope_norm + of_column, costs)
    }

    /// Whether the labels are met as exactly as f64 allows, so that a relative error has no meaning.
    pub fn is_exact_fit(&self, point: &Point, residuals: &Residuals, objective: f64, tolerance: f64) -> bool {
        /// Large coefficients that cancel make the margins' rounding large too, which must not excuse a poor
        /// fit. So the loss must also be below its start times the tolerance times this.
        const EXACT_FIT: f64 = 1e-6;
        let (properties, squared_error) = (self.family.properties(), (summation_error(8) * point.summed).powi(2));
        // Under a bounded curvature, that is as soon as the margins' rounding is the tolerance's share of the loss.
        let least = squared_error * properties.most_curvature.map_or(residuals.mean_curvature, |most| most / tolerance);
        // A hinge's rounding may all be in rows that have no loss, so it is held to far less.
        let share = if properties.classifies { EXACT_FIT * EXACT_FIT } else { EXACT_FIT };
        objective <= least.min(share * tolerance.min(USUAL_TOLERANCE) * self.units.loss) && !properties.is_entropy
    }

    /// Judges a point by its `products`. `listed` has every coefficient that is not 0, or whose
    /// gradient may reach past `l1`.
    pub fn plain_certificate(
        &self,
        (point, residuals): (&Point, &Residuals),
        products: &[f64],
        (penalty, minorant): (Penalty, &Minorant),
        listed: &[u32],
    ) -> Result<Certificate> {
        let (error, costs) = self.gradient_error(point, residuals);
        let term = |&place: &u32| {
            let (place, column) = (place as usize, self.column_at(point, place as usize));
            Term {
                penalty: minorant.added_to(self.penalty_of(penalty, column), place),
                x: point.coefficients[place],
                gradient: products[place] / self.rows() as f64,
                radius: error * self.columns.magnitude(column),
            }
        };
        // The loss rises above its tangent by at most its largest curvature times the square of a margin's error.
        let curvature =
            self.family.properties().most_curvature.unwrap_or(self.rows() as f64 * residuals.mean_curvature);
        let rounding = curvature * (summation_error(listed.len()) * point.summed).powi(2);
        if self.is_confined(penalty) {
            let costs = RowCosts { rounding, remainder: minorant.remainder, ..costs };
            let certificate = self.duality_gap(
                (listed.len(), |index| term(&listed[index])),
                (point, residuals),
                costs,
                RowSum::DualSlacks,
            )?;
            // A loss of 0 leaves nothing to charge the margins' rounding to, so accurate margins must confirm it.
            return Ok(Certificate { is_proof: residuals.mean_loss > 0.0, ..certificate });
        }

        // With no penalty at all, this ratio is the cosine between a column and the slopes.
        let (mut objective, mut largest, mut resolution) = (residuals.mean_loss, 0.0_f64, 0.0_f64);
        for (term, &place) in listed.iter().map(term).zip(listed) {
            let unit = self.columns.spread(self.column_at(point, place as usize), self.has_intercept) * residuals.size;
            objective += term.penalty.value(term.x);
            largest = largest.max(Penalty::violation(term) / unit);
            resolution = resolution.max(term.radius / unit);
        }
        objective += minorant.remainder;
        if minorant.remainder > 0.0 {
            largest = largest.max(minorant.remainder / objective);
        }
        if self.is_exact_fit(point, residuals, objective, USUAL_TOLERANCE) {
            return Ok(Certificate { is_proof: false, ..Certificate::EXACT });
        }
        // Until the columns are known to have no outliers, their spreads may say nothing of most rows.
        let unseen = (rounding / objective).sqrt() + costs.shrinkage + costs.admixture;
        let resolution = if self.known_outliers().is_some_and(<[_]>::is_empty) { resolution.max(unseen) } else { 1.0 };
        Ok(Certificate { gap: None, error: largest, resolution, is_proof: false })
    }
}
