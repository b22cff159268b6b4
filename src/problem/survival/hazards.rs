//! Cox's negative partial log-likelihood less its saturated value, and its derivatives in the margins.
//!
//! A row's risk is its weight times e^z. At a time with m tied events of the weight W, let T be their risk, and R that of the
//! other rows at risk. The loss has a term for each stage l < m of that time,
//!
//! ```text
//! (W / m) log(S / (f W)),    S = R + f T,    f = 1 − l / m,
//! ```
//!
//! less each event's weighted margin. That is Efron's rule. Breslow's has a single stage, as if m were 1.

use serde::{Deserialize, Serialize};

use super::risk_sets::{RiskSets, Slot};
use crate::problem::family::exp_excess;
use crate::simd::{self, exp, ln, ln_1p, vectorized};

/// A risk set that is lighter than this has lost digits to underflow, and the loss then counts as infinite.
const LEAST_RISK: f64 = 1e-280;
/// Up to this move of any margin, a change is computed from the move itself, and beyond it as a difference.
const SHORT: f64 = 1.0;

/// The risk sets at some margins.
pub struct Hazards<'a> {
    pub(super) sets: &'a RiskSets,
    /// Each stratum's largest margin, which its risks are counted from.
    pub(super) levels: Vec<f64>,
    pub(super) risks: Vec<f64>,
    /// R and T in each slot.
    totals: [Vec<f64>; 2],
    /// Each row's cumulative hazard, which its risk multiplies.
    pub(super) exposures: Vec<f64>,
}

/// A stratum's cumulative hazard at a margin of 0, as a step function.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Baseline {
    pub stratum: usize,
    /// The times of its events, in ascending order.
    pub times: Vec<f64>,
    /// The logarithm of the cumulative hazard from each of those on.
    pub log_hazards: Vec<f64>,
}

impl RiskSets {
    pub fn hazards(&self, margins: &[f64]) -> Hazards<'_> {
        let mut levels = vec![f64::NEG_INFINITY; self.strata + 1];
        for (&place, &margin) in self.places.iter().zip(margins) {
            if margin > levels[place as usize] {
                levels[place as usize] = margin;
            }
        }
        levels[self.strata] = f64::INFINITY;
        let mut risks = Vec::from_iter(self.places.iter().zip(margins).map(|(&at, z)| z - levels[at as usize]));
        vectorized!(for (risk, weight) in risks.iter_mut().zip(&self.weights) {
            // A row in no risk set may have any margin.
            *risk = weight * exp(risk.max(f64::MIN));
        });
        let totals = self.totals(&risks);
        let exposures = self.gather(|number, fraction| (totals[0][number] + fraction * totals[1][number]).recip());
        Hazards { sets: self, levels, risks, totals, exposures }
    }

    /// R and T for any numbers in the place of the risks.
    pub(super) fn totals(&self, values: &[f64]) -> [Vec<f64>; 2] {
        let tied = |slot: &Slot| self.events_of(slot).map(|row| values[row]).sum();
        [self.spans.add_rows(values), self.slots.iter().map(tied).collect()]
    }

    /// Σ (W / m) `term`(f) over the stages of a slot, and the same with each times f.
    #[inline(always)]
    fn add_stages(&self, slot: &Slot, term: impl Fn(f64) -> f64) -> [f64; 2] {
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

    /// Σ (W / m) `term`(slot, f) over all stages.
    #[inline(always)]
    fn add_all(&self, term: impl Fn(usize, f64) -> f64) -> f64 {
        let mut each = vec![0.0; self.slots.len()];
        vectorized!(for (number, (sum, slot)) in each.iter_mut().zip(&self.slots).enumerate() {
            *sum = self.add_stages(
                slot,
                #[inline(always)]
                |fraction| term(number, fraction),
            )[0];
        });
        simd::sum(&each)
    }

    /// For each row, Σ (W / m) `term`(slot, f) over the stages at which it is at risk, times f at its own event.
    #[inline(always)]
    fn gather(&self, term: impl Fn(usize, f64) -> f64) -> Vec<f64> {
        let [mut whole, mut tied] = [(); 2].map(|()| vec![0.0; self.slots.len()]);
        vectorized!(for (number, slot) in self.slots.iter().enumerate() {
            [whole[number], tied[number]] = self.add_stages(
                slot,
                #[inline(always)]
                |fraction| term(number, fraction),
            );
        });
        let mut sums = self.spans.add_slots(&whole);
        self.slots.iter().zip(tied).for_each(|(slot, own)| self.events_of(slot).for_each(|row| sums[row] += own));
        sums
    }
}

impl Hazards<'_> {
    /// S at a stage.
    #[inline(always)]
    pub(super) fn size(&self, slot: usize, fraction: f64) -> f64 {
        self.totals[0][slot] + fraction * self.totals[1][slot]
    }

    /// The weighted events that each row is expected to have. Its slope is that less those that it has.
    pub fn expected(&self) -> Vec<f64> {
        self.risks.iter().zip(&self.exposures).map(|(risk, exposure)| risk * exposure).collect()
    }

    /// The loss, given the margins again.
    pub fn loss(&self, margins: &[f64]) -> f64 {
        let RiskSets { slots, weights, .. } = self.sets;
        if !(0..slots.len()).all(|slot| self.size(slot, 1.0) >= LEAST_RISK) {
            return f64::INFINITY;
        }
        let of_sets = self.sets.add_all(
            #[inline(always)]
            |slot, fraction| ln(self.size(slot, fraction) / (fraction * slots[slot].weight)),
        );
        let of_events = |slot: &Slot| {
            self.sets.events_of(slot).map(|row| weights[row] * (self.levels[slot.stratum.1] - margins[row])).sum()
        };
        let loss = of_sets + simd::sum(&Vec::from_iter(slots.iter().map(of_events)));
        if loss < 0.0 { 0.0 } else { loss }
    }

    /// A bound on the Fenchel–Young gap at this multiple s of the slopes.
    ///
    /// Each stage's dual variable is a law p on its risk set, and scaling the slopes mixes in the law q of its events. The
    /// Kullback–Leibler divergence of that mixture from p is at most log(1 + (1 − s)² χ²(q ‖ p)).
    pub fn dual_slack(&self, scale: f64) -> f64 {
        let share = |slot: &Slot, row: usize| (self.sets.weights[row] / slot.weight).powi(2) / self.risks[row];
        let of_slot = |slot: &Slot| self.sets.events_of(slot).map(|row| share(slot, row)).sum::<f64>();
        let (shares, mixed) = (Vec::from_iter(self.sets.slots.iter().map(of_slot)), (1.0 - scale).powi(2));
        if !shares.iter().all(|share| *share < LEAST_RISK.recip()) {
            return f64::INFINITY;
        }
        self.sets.add_all(
            #[inline(always)]
            |slot, fraction| ln_1p(mixed * (self.size(slot, fraction) / fraction * shares[slot] - 1.0).max(0.0)),
        )
    }

    /// Replaces `moves` from these margins by the changes that they make to the slopes, and returns the loss's Bregman
    /// divergence. Both keep their digits however short the moves.
    pub fn change(&self, margins: &[f64], moves: &mut [f64]) -> f64 {
        let (sets, expected) = (self.sets, self.expected());
        // Moving all margins alike changes nothing.
        moves.iter_mut().zip(&self.risks).for_each(|(step, &risk)| *step = if risk == 0.0 { 0.0 } else { *step });
        let mean = vectorized!(simd::dot(&expected, moves) / simd::sum(&expected));
        moves
            .iter_mut()
            .zip(&self.risks)
            .for_each(|(step, &risk)| *step = if risk == 0.0 { 0.0 } else { *step - mean });
        if !moves.iter().fold(true, |all, step| all & (step.abs() <= SHORT)) {
            let moved = Vec::from_iter(margins.iter().zip(&*moves).map(|(margin, step)| margin + step));
            let (after, tangent) =
                (sets.hazards(&moved), simd::dot(&expected, moves) - simd::dot(&sets.observed, moves));
            moves.iter_mut().zip(after.expected()).zip(expected).for_each(|((change, new), old)| *change = new - old);
            return after.loss(&moved) - self.loss(margins) - tangent;
        }

        // With E = e^δ − 1 − δ for each row, and x the share by which a stage's S grows, the divergence is
        // Σ expected · E − Σ (W / m) (x − log(1 + x)).
        let mut growths = vec![0.0; moves.len()];
        let of_rows = vectorized!({
            growths.iter_mut().zip(&*moves).for_each(|(excess, &step)| *excess = exp_excess(step));
            let of_rows = simd::dot(&expected, &growths);
            growths
                .iter_mut()
                .zip(&*moves)
                .zip(&self.risks)
                .for_each(|((own, step), risk)| *own = (*own + step) * risk);
            of_rows
        });
        let [others, tied] = sets.totals(&growths);
        let of_stages = sets.add_all(
            #[inline(always)]
            |slot, fraction| {
                let x = (others[slot] + fraction * tied[slot]) / self.size(slot, fraction);
                let series = x * x * (1.0 / 2.0 - x * (1.0 / 3.0 - x * (1.0 / 4.0 - x * (1.0 / 5.0 - x / 6.0))));
                if x.abs() < 1e-3 { series } else { x - ln_1p(x) }
            },
        );
        let relieved = sets.gather(
            #[inline(always)]
            |slot, fraction| {
                let (size, growth) = (self.size(slot, fraction), others[slot] + fraction * tied[slot]);
                growth / size / (size + growth)
            },
        );
        for (row, change) in moves.iter_mut().enumerate() {
            *change = growths[row] * self.exposures[row] - (self.risks[row] + growths[row]) * relieved[row];
        }
        of_rows - of_stages
    }

    /// Each stratum's baseline, if the margins were taken with this `intercept`.
    pub fn baselines(&self, intercept: f64) -> Vec<Baseline> {
        let (mut all, mut hazard) = (Vec::<Baseline>::new(), 0.0);
        for (number, slot @ &Slot { stratum: (stratum, place), time, .. }) in self.sets.slots.iter().enumerate() {
            if all.last().is_none_or(|last| last.stratum != stratum) {
                all.push(Baseline { stratum, times: Vec::new(), log_hazards: Vec::new() });
                hazard = 0.0;
            }
            hazard += self.sets.add_stages(slot, |fraction| self.size(number, fraction).recip())[0];
            all.last_mut().into_iter().for_each(|own| {
                own.times.push(time);
                own.log_hazards.push(hazard.ln() + (intercept - self.levels[place]));
            });
        }
        all
    }
}

impl Baseline {
    /// The chance that a row with this margin has had no event by this time.
    pub fn survival(&self, margin: f64, time: f64) -> f64 {
        let last = self.times.partition_point(|&own| own <= time).checked_sub(1);
        last.map_or(1.0, |last| (-(margin + self.log_hazards[last]).exp()).exp())
    }
}
