//! What a refined certificate needs of Cox's loss.

use super::band::Band;
use super::hazards::Hazards;
use super::risk_sets::RiskSets;
use crate::simd;

/// The metric D in which the slopes may be moved for a proof.
///
/// A stage's dual variable is a law on its risk set, which gives a row the mass m = h · risk. Moves of those masses that add up
/// to 0 stay laws and cost at most `budget`, if Σ δm² / min(m², m · budget) ≤ 1. Each denominator is at least a weight of its
/// slot times one of its row, so D takes only sums over risk sets.
pub struct DualMetric<'a> {
    sets: &'a RiskSets,
    /// For each band: the rows' weights, and each slot's over the sum of its rows'.
    weights: Vec<[Vec<f64>; 2]>,
    /// D is this diagonal less a term for each slot, which keeps its sum at 0.
    pub diagonal: Vec<f64>,
}

impl<'a> Hazards<'a> {
    pub fn dual_metric(&self, budget: f64) -> DualMetric<'a> {
        let (sets, mut diagonal) = (self.sets, vec![0.0; self.sets.weights.len()]);
        let of_band = |band: &Band| {
            let of_row = |(risk, expected): (&f64, &f64)| risk * risk * (budget / expected).min(1.0);
            let (of_rows, mut of_slots) =
                (Vec::from_iter(band.risks.iter().zip(&band.expected).map(of_row)), vec![0.0; band.has.len()]);
            for (number, slot) in band.slots() {
                // In half of Efron's stages, a tied row has at least half of the mass that it has in the first.
                let stages = if sets.is_efron { slot.events.len() as f64 } else { 1.0 };
                of_slots[number] = (slot.weight / stages / band.size(number, 1.0)).powi(2) * (stages / 8.0).max(1.0);
            }
            diagonal
                .iter_mut()
                .zip(sets.at_rows(&of_slots))
                .zip(&of_rows)
                .for_each(|((sum, slots), row)| *sum += slots * row);
            let totals = sets.at_slots(&of_rows);
            of_slots
                .iter_mut()
                .zip(totals)
                .for_each(|(own, total)| *own = if total > 0.0 { *own / total } else { 0.0 });
            [of_rows, of_slots]
        };
        DualMetric { sets, weights: self.bands.iter().map(of_band).collect(), diagonal }
    }

    /// A bound on the loss's rise above its tangent, if each of these margins may be off by its error.
    pub fn rounding(&self, margins: &[f64], errors: &[f64]) -> f64 {
        let of_row = |band: &Band, row: usize| {
            let (above, error) = (margins[row] - band.levels[self.sets.places[row] as usize], errors[row]);
            let most = self.sets.weights[row] * band.exposures[row] * (above + error).exp();
            if most > 0.0 { most * error.min(1.0).powi(2) } else { 0.0 }
        };
        simd::sum(&self.add_bands(|band| (0..margins.len()).map(|row| of_row(band, row)).collect()))
    }
}

impl DualMetric<'_> {
    pub fn times(&self, vector: &[f64]) -> Vec<f64> {
        let product = |ours: &[f64], theirs: &[f64]| Vec::from_iter(ours.iter().zip(theirs).map(|(a, b)| a * b));
        let mut image = product(&self.diagonal, vector);
        for [of_rows, of_slots] in &self.weights {
            let means = product(&self.sets.at_slots(&product(vector, of_rows)), of_slots);
            simd::add_scaled(&mut image, -1.0, &product(&self.sets.at_rows(&means), of_rows));
        }
        image
    }
}
