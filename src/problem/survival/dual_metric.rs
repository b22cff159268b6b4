//! What a refined certificate needs of Cox's loss.

use super::hazards::Hazards;
use super::risk_sets::{RiskSets, Slot};

/// The metric D in which the slopes may be moved for a proof.
///
/// A stage's dual variable is a law on its risk set, which gives a row the mass m = h · risk. Moves of those masses that add up
/// to 0 stay laws and cost at most `budget`, if Σ δm² / min(m², m · budget) ≤ 1. Each denominator is at least a weight of its
/// slot times one of its row, so D takes only sums over risk sets.
pub struct DualMetric<'a> {
    sets: &'a RiskSets,
    of_rows: Vec<f64>,
    /// Each slot's weight, over the sum of its rows' weights.
    of_slots: Vec<f64>,
    /// D is this diagonal less a term for each slot, which keeps its sum at 0.
    pub diagonal: Vec<f64>,
}

impl<'a> Hazards<'a> {
    pub fn dual_metric(&self, budget: f64) -> DualMetric<'a> {
        let sets = self.sets;
        let of_row = |(risk, expected): (&f64, f64)| risk * risk * (budget / expected).min(1.0);
        let of_rows = Vec::from_iter(self.risks.iter().zip(self.expected()).map(of_row));
        // In half of Efron's stages, a tied row has at least half of the mass that it has in the first.
        let of_slot = |(number, slot): (usize, &Slot)| {
            let stages = if sets.is_efron { slot.events.len() as f64 } else { 1.0 };
            (slot.weight / stages / self.size(number, 1.0)).min(1e140).powi(2) * (stages / 8.0).max(1.0)
        };
        let mut of_slots = Vec::from_iter(sets.slots.iter().enumerate().map(of_slot));
        let diagonal = sets.at_rows(&of_slots).iter().zip(&of_rows).map(|(slots, row)| slots * row).collect();
        let totals = sets.at_slots(&of_rows);
        of_slots.iter_mut().zip(totals).for_each(|(own, total)| *own = if total > 0.0 { *own / total } else { 0.0 });
        DualMetric { sets, of_rows, of_slots, diagonal }
    }

    /// A bound on the loss's rise above its tangent, if each of these margins may be off by its error.
    pub fn rounding(&self, margins: &[f64], errors: &[f64]) -> f64 {
        let of_row = |row: usize| {
            let (above, error) = (margins[row] - self.levels[self.sets.places[row] as usize], errors[row]);
            let most = self.sets.weights[row] * self.exposures[row] * (above + error).exp();
            if most > 0.0 { most * error.min(1.0).powi(2) } else { 0.0 }
        };
        (0..margins.len()).map(of_row).sum()
    }
}

impl RiskSets {
    /// For each slot, the sum over all of its rows.
    fn at_slots(&self, values: &[f64]) -> Vec<f64> {
        let [others, tied] = self.totals(values);
        others.iter().zip(tied).map(|(others, tied)| others + tied).collect()
    }

    /// For each row, the sum over all slots at which it is at risk.
    fn at_rows(&self, values: &[f64]) -> Vec<f64> {
        let mut sums = self.spans.add_slots(values);
        self.slots.iter().zip(values).for_each(|(slot, own)| self.events_of(slot).for_each(|row| sums[row] += own));
        sums
    }
}

impl DualMetric<'_> {
    pub fn times(&self, vector: &[f64]) -> Vec<f64> {
        let mut means = self.sets.at_slots(&Vec::from_iter(vector.iter().zip(&self.of_rows).map(|(a, b)| a * b)));
        means.iter_mut().zip(&self.of_slots).for_each(|(mean, weight)| *mean *= weight);
        let means = self.sets.at_rows(&means);
        (0..vector.len()).map(|row| self.diagonal[row] * vector[row] - self.of_rows[row] * means[row]).collect()
    }
}
