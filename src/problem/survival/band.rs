//! The sums over those risk sets whose largest risks are of about one size.

use std::borrow::Cow;

use super::risk_sets::{RiskSets, Slot};
use crate::problem::family::exp_excess;
use crate::simd::{self, exp, ln, ln_1p, vectorized};

/// A risk set that is lighter than this is left to a lower band, well before its squares would underflow.
const LEAST_RISK: f64 = 1e-100;
/// A row outweighs the others of its risk sets if they have less than this share.
const OUTWEIGHS: f64 = 1e-4;

/// Some slots at some margins.
pub struct Band<'a> {
    pub sets: &'a RiskSets,
    /// Whether each slot is among them.
    pub has: Vec<bool>,
    /// The margin that each stratum's risks are counted from.
    pub levels: Vec<f64>,
    pub risks: Vec<f64>,
    /// R and T in each slot.
    totals: [Vec<f64>; 2],
    /// Each row's cumulative hazard, which its risk multiplies.
    pub exposures: Vec<f64>,
    /// Their product, which is the weighted events that the row is expected to have.
    pub expected: Vec<f64>,
}

impl RiskSets {
    /// For each slot, the sum over all of its rows.
    pub(super) fn at_slots(&self, values: &[f64]) -> Vec<f64> {
        let [others, tied] = self.spans.add_rows(values);
        others.iter().zip(tied).map(|(others, tied)| others + tied).collect()
    }

    /// For each row, the sum over all slots at which it is at risk.
    pub(super) fn at_rows(&self, values: &[f64]) -> Vec<f64> {
        self.spans.add_slots(values, values)
    }

    /// Σ (W / m) `term`(f) over the stages of a slot, and the same with each times f.
    #[inline(always)]
    pub(super) fn add_stages(&self, slot: &Slot, term: impl Fn(f64) -> f64) -> [f64; 2] {
        /// Stages that are computed together, so that their loop vectorises.
        const CHUNK: usize = 16;
        let stages = if self.is_efron { slot.events.len() } else { 1 };
        if stages == 1 {
            return [slot.weight * term(1.0); 2];
        }
        let ([mut plain, mut shared], step) = ([[0.0; CHUNK]; 2], 1.0 / stages as f64);
        for first in (0..stages).step_by(CHUNK) {
            let left = (stages - first) as f64;
            for (lane, (plain, shared)) in plain.iter_mut().zip(&mut shared).enumerate() {
                let count = left - f64::from(lane as i32);
                let own = if count > 0.0 { term(count * step) } else { 0.0 };
                (*plain, *shared) = (*plain + own, *shared + own * count * step);
            }
        }
        [plain, shared].map(|lanes| slot.weight * step * lanes.iter().sum::<f64>())
    }
}

impl<'a> Band<'a> {
    /// Those of the slots that are `left` whose risk sets are not far lighter than their stratum's heaviest.
    pub fn highest(sets: &'a RiskSets, margins: &[f64], left: &[bool]) -> Self {
        let mut places = Cow::Borrowed(&sets.places[..]);
        if left.contains(&false) {
            let counts = sets.at_rows(&Vec::from_iter(left.iter().map(|&is_left| f64::from(is_left))));
            let absent = places.to_mut().iter_mut().zip(counts).filter(|own| own.1 == 0.0);
            absent.for_each(|(place, _)| *place = sets.strata as u32);
        }
        let mut levels = vec![f64::NEG_INFINITY; sets.strata + 1];
        for (&place, &margin) in places.iter().zip(margins) {
            if margin > levels[place as usize] {
                levels[place as usize] = margin;
            }
        }
        levels[sets.strata] = f64::INFINITY;
        let mut risks = Vec::from_iter(places.iter().zip(margins).map(|(&at, z)| z - levels[at as usize]));
        vectorized!(for (risk, weight) in risks.iter_mut().zip(&sets.weights) {
            // A row in no risk set may have any margin.
            *risk = weight * exp(risk.max(f64::MIN));
        });
        let totals = sets.spans.add_rows(&risks);
        let has = (0..left.len()).map(|slot| left[slot] && totals[0][slot] + totals[1][slot] >= LEAST_RISK).collect();
        let mut band = Self { sets, has, levels, risks, totals, exposures: Vec::new(), expected: Vec::new() };
        band.exposures = band.gather(
            false,
            #[inline(always)]
            |slot, fraction| band.size(slot, fraction).recip(),
        );
        band.expected = band.risks.iter().zip(&band.exposures).map(|(risk, exposure)| risk * exposure).collect();
        band
    }

    pub fn slots(&self) -> impl Iterator<Item = (usize, &'a Slot)> {
        self.sets.slots.iter().enumerate().filter(|&(number, _)| self.has[number])
    }

    /// S at a stage.
    #[inline(always)]
    pub fn size(&self, slot: usize, fraction: f64) -> f64 {
        self.totals[0][slot] + fraction * self.totals[1][slot]
    }

    /// Σ (W / m) `term`(slot, f) over all stages.
    #[inline(always)]
    fn add_all(&self, term: impl Fn(usize, f64) -> f64) -> f64 {
        let mut each = vec![0.0; self.has.len()];
        vectorized!(for (number, slot) in self.slots() {
            each[number] = self.sets.add_stages(
                slot,
                #[inline(always)]
                |fraction| term(number, fraction),
            )[0];
        });
        simd::sum(&each)
    }

    /// For each row, Σ (W / m) `term`(slot, f) over the stages at which it is at risk. At its own event the term is multiplied
    /// by f, or by its square.
    #[inline(always)]
    fn gather(&self, is_squared: bool, term: impl Fn(usize, f64) -> f64) -> Vec<f64> {
        let ([mut whole, mut tied], sets) = ([(); 2].map(|()| vec![0.0; self.has.len()]), self.sets);
        vectorized!(for (number, slot) in self.slots() {
            [whole[number], tied[number]] = sets.add_stages(
                slot,
                #[inline(always)]
                |fraction| term(number, fraction),
            );
            if is_squared {
                tied[number] = sets.add_stages(slot, |fraction| fraction * term(number, fraction))[1];
            }
        });
        sets.spans.add_slots(&whole, &tied)
    }

    /// About the diagonal of the Hessian in the margins. A row's expected events bound its entry, and stand for it because they
    /// are the same whether rows are weighted or repeated. But the entry vanishes for a row that outweighs all others of its
    /// risk sets.
    pub fn curvatures(&self) -> Vec<f64> {
        let squares = self.gather(true, |slot, fraction| self.size(slot, fraction).powi(-2));
        let rows = self.risks.iter().zip(&self.exposures).zip(squares);
        let of_row = |((risk, exposure), square): ((&f64, &f64), f64)| {
            let own = exposure - risk * square;
            let own = if own > OUTWEIGHS * exposure { *exposure } else { own };
            if own > 16.0 * f64::EPSILON * exposure { risk * own } else { 0.0 }
        };
        rows.map(of_row).collect()
    }

    pub fn loss(&self, margins: &[f64]) -> f64 {
        let RiskSets { slots, weights, .. } = self.sets;
        let of_sets = self.add_all(
            #[inline(always)]
            |slot, fraction| ln(self.size(slot, fraction) / (fraction * slots[slot].weight)),
        );
        let below = self.sets.places.iter().zip(margins).map(|(&place, margin)| self.levels[place as usize] - margin);
        let of_events = self.of_events(below.zip(weights).map(|(below, weight)| weight * below));
        of_sets + simd::sum(&Vec::from_iter(self.slots().map(|(slot, _)| of_events[slot])))
    }

    /// For each slot, the sum of its events' values.
    fn of_events(&self, values: impl Iterator<Item = f64>) -> Vec<f64> {
        let [_, own] = self.sets.spans.add_rows(&Vec::from_iter(values));
        own
    }

    /// Each stage's dual variable is a law p on its risk set, and scaling the slopes by s mixes in the law q of its events. The
    /// Kullback–Leibler divergence of that mixture from p is at most log(1 + (1 − s)² χ²(q ‖ p)).
    pub fn dual_slack(&self, scale: f64) -> f64 {
        let mut shares =
            self.of_events(self.sets.weights.iter().zip(&self.risks).map(|(weight, risk)| weight * weight / risk));
        shares.iter_mut().zip(&self.sets.slots).for_each(|(share, slot)| *share /= slot.weight * slot.weight);
        let mixed = (1.0 - scale).powi(2);
        if !self.slots().all(|(slot, _)| shares[slot] < 1e280) {
            return f64::INFINITY;
        }
        self.add_all(
            #[inline(always)]
            |slot, fraction| ln_1p(mixed * (self.size(slot, fraction) / fraction * shares[slot] - 1.0).max(0.0)),
        )
    }

    /// Adds what short `moves` of the margins do to the slopes, and returns the Bregman divergence.
    pub fn add_changes(&self, moves: &[f64], changes: &mut [f64]) -> f64 {
        let Self { sets, expected, .. } = self;
        // With E = e^δ − 1 − δ for each row, and x the share by which a stage's S grows, the divergence is
        // Σ expected · E − Σ (W / m) (x − log(1 + x)).
        let mut growths = vec![0.0; moves.len()];
        let of_rows = vectorized!({
            growths.iter_mut().zip(moves).for_each(|(excess, &step)| *excess = exp_excess(step));
            let of_rows = simd::dot(expected, &growths);
            growths.iter_mut().zip(moves).zip(&self.risks).for_each(|((own, step), risk)| *own = (*own + step) * risk);
            of_rows
        });
        let [others, tied] = sets.spans.add_rows(&growths);
        let of_stages = self.add_all(
            #[inline(always)]
            |slot, fraction| {
                let x = (others[slot] + fraction * tied[slot]) / self.size(slot, fraction);
                let series = x * x * (1.0 / 2.0 - x * (1.0 / 3.0 - x * (1.0 / 4.0 - x * (1.0 / 5.0 - x / 6.0))));
                if x.abs() < 1e-3 { series } else { x - ln_1p(x) }
            },
        );
        let relieved = self.gather(
            false,
            #[inline(always)]
            |slot, fraction| {
                let (size, growth) = (self.size(slot, fraction), others[slot] + fraction * tied[slot]);
                growth / size / (size + growth)
            },
        );
        let rows = growths.iter().zip(&self.exposures).zip(self.risks.iter().zip(&relieved));
        vectorized!(for (change, ((growth, exposure), (risk, relieved))) in changes.iter_mut().zip(rows) {
            *change += growth * exposure - (risk + growth) * relieved;
        });
        of_rows - of_stages
    }
}
