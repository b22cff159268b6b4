//! What the null model shows of the penalties that are worth trying.

use super::definition::Problem;
use super::penalty::{BlockPenalty, Penalty};
use super::residuals::Residuals;
use super::task::Interest;

/// A column says much of the labels if its gradient, over its spread, is this share of the largest such.
const TELLING: f64 = 0.3;
/// At the largest `l2`, the loss falls by about 1 over the first of these, and no column's own coefficient gets further
/// than 1 over the second of its way.
const NEARLY_NULL: (f64, f64) = (100.0, 30.0);
/// The best `l2` is about the curvature's trace over the rows and over the ratio of signal to noise. The least allows for
/// this ratio.
const MOST_SIGNAL: f64 = 1e3;

#[derive(Clone, Copy)]
pub struct Extremes {
    /// λ_max.
    pub l1_max: f64,
    /// The least `group_l1` that leaves every group at 0, or 0 if there are none.
    pub group_l1_max: f64,
    /// The `l1` by which every column that says much of the labels would enter, were it alone. It is far below λ_max if that
    /// is set by the units of a column, as with identifiers.
    pub telling: f64,
    /// The column that sets λ_max, if `telling` was measured.
    pub leader: Option<usize>,
    /// From well below the best `l2` of ordinary data, to one that leaves nearly the null model.
    pub l2_range: [f64; 2],
}

impl Extremes {
    /// For a question that does not depend on the data.
    pub const ANY: Self = Self { l1_max: 1.0, group_l1_max: 1.0, telling: 1.0, leader: None, l2_range: [1e-4, 1.0] };
}

impl Problem<'_> {
    /// From the residuals and the products of the model in which only the unpenalised coefficients are fitted.
    pub fn extremes(&self, residuals: &Residuals, products: &[f64], bounds: Penalty) -> Extremes {
        let (l1_max, rows, features) = (self.l1_max(products, bounds), self.rows() as f64, self.features().max(1));
        let (value, share) = self.l1_beside_groups;
        let group_l1_max = self.group_l1_max(products, Penalty { l1: value + share * l1_max, ..bounds });
        let mut found = Extremes { l1_max, group_l1_max, telling: l1_max, ..Extremes::ANY };
        // For each penalised coefficient: its column, its gradient, its column's spread, and its shares of both penalties.
        let each = || {
            let all = products.chunks(features).flat_map(|products| products.iter().enumerate());
            all.filter_map(|(column, &product)| {
                let [of_l1, of_l2] = self.scales.get(column).copied().unwrap_or([1.0; 2]);
                let spread = self.columns.spread(column, self.has_intercept);
                let is_penalised = of_l1 > 0.0 && of_l1 < f64::INFINITY && spread > 0.0;
                is_penalised.then(|| (column, bounds.dual_norm(product) / rows, spread, [of_l1, of_l2]))
            })
        };
        if self.interest >= Interest::Telling && !self.standardizes && l1_max > 0.0 {
            let entries = || each().map(|(column, gradient, spread, [of_l1, _])| (column, gradient / of_l1, spread));
            let (mut most, mut first) = (0.0, 0.0);
            entries().for_each(|(column, entry, spread)| {
                if entry > most * spread {
                    most = entry / spread;
                }
                if entry > first {
                    (first, found.leader) = (entry, Some(column));
                }
            });
            let lower = |least: f64, (_, entry, spread)| {
                if entry >= TELLING * most * spread { least.min(entry) } else { least }
            };
            found.telling = entries().fold(l1_max, lower);
        }
        if self.interest == Interest::L2Range {
            let (mut fall, mut widest, mut logarithms, mut count) = (0.0, 0.0_f64, 0.0, 0.0);
            for (_, gradient, spread, [_, of_l2]) in each() {
                let square = spread * spread / of_l2;
                (fall, widest) = (fall + gradient * gradient / of_l2, widest.max(square));
                (logarithms, count) = (logarithms + square.ln(), count + 1.0);
            }
            // The geometric mean keeps a few wide columns from hiding the rest.
            let trace = count / self.outputs() as f64 * (logarithms / count).exp();
            let least = self.units.curvature * trace / rows / MOST_SIGNAL;
            let most =
                (NEARLY_NULL.0 * fall / residuals.typical_loss).max(NEARLY_NULL.1 * residuals.mean_curvature * widest);
            if least.is_normal() && most.is_normal() {
                found.l2_range = [least, most];
            }
        }
        found
    }
}
