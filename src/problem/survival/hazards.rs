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

use super::band::Band;
use super::risk_sets::{RiskSets, Slot};
use crate::simd::{self, vectorized};

/// Up to this move of any margin, a change is computed from the move itself, and beyond it as a difference.
const SHORT: f64 = 1.0;
/// Margins that need more bands than this count as having an infinite loss. Each band spans at least 200 units.
const MOST_BANDS: usize = 32;

/// The risk sets at some margins.
pub struct Hazards<'a> {
    pub(super) sets: &'a RiskSets,
    /// There is one, unless the risks of early rows would make those of later ones underflow.
    pub(super) bands: Vec<Band<'a>>,
    /// Whether every slot is in one of them.
    is_whole: bool,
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
        let (mut bands, mut left) = (Vec::new(), vec![true; self.slots.len()]);
        while bands.is_empty() || (left.contains(&true) && bands.len() < MOST_BANDS) {
            let band = Band::highest(self, margins, &left);
            band.slots().for_each(|(slot, _)| left[slot] = false);
            bands.push(band);
        }
        Hazards { sets: self, bands, is_whole: !left.contains(&true) }
    }
}

impl<'a> Hazards<'a> {
    /// The sum over the bands of a number for each row.
    pub(super) fn add_bands(&self, of_band: impl Fn(&Band<'a>) -> Vec<f64>) -> Vec<f64> {
        let add = |mut sum: Vec<f64>, own: Vec<f64>| {
            simd::add_scaled(&mut sum, 1.0, &own);
            sum
        };
        self.bands.iter().map(of_band).reduce(add).unwrap_or_default()
    }

    /// The weighted events that each row is expected to have. Its slope is that less those that it has.
    pub fn expected(&self) -> Vec<f64> {
        self.add_bands(|band| band.expected.clone())
    }

    /// About the diagonal of the Hessian in the margins.
    pub fn curvatures(&self) -> Vec<f64> {
        self.add_bands(Band::curvatures)
    }

    /// The loss, given the margins again.
    pub fn loss(&self, margins: &[f64]) -> f64 {
        let loss = if self.is_whole { self.bands.iter().map(|band| band.loss(margins)).sum() } else { f64::INFINITY };
        if loss < 0.0 { 0.0 } else { loss }
    }

    /// A bound on the Fenchel–Young gap at this multiple of the slopes.
    pub fn dual_slack(&self, scale: f64) -> f64 {
        self.bands.iter().map(|band| band.dual_slack(scale)).sum()
    }

    /// Replaces `moves` from these margins by the changes that they make to the slopes, and returns the loss's Bregman
    /// divergence. Both keep their digits however short the moves.
    pub fn change(&self, margins: &[f64], moves: &mut [f64]) -> f64 {
        // A row that is in no risk set may make any move.
        let (sets, absent) = (self.sets, self.sets.strata as u32);
        let mut steps =
            Vec::from_iter(moves.iter().zip(&sets.places).map(|(&step, &at)| if at == absent { 0.0 } else { step }));
        let is_short = vectorized!({
            // Moving all margins alike changes nothing, but a far row's long move must not drag the others along.
            let mean = simd::dot(&self.bands[0].expected, &steps) / simd::sum(&self.bands[0].expected);
            let mean = if mean.abs() <= SHORT { mean } else { 0.0 };
            steps.iter_mut().for_each(|step| *step -= mean);
            steps.iter().fold(true, |all, step| all & (step.abs() <= SHORT))
        });
        if !is_short {
            let expected = self.expected();
            let moved = Vec::from_iter(margins.iter().zip(&steps).map(|(margin, step)| margin + step));
            let slopes =
                Vec::from_iter(expected.iter().zip(&sets.observed).map(|(expected, observed)| expected - observed));
            let after = sets.hazards(&moved);
            moves.iter_mut().zip(after.expected()).zip(expected).for_each(|((change, new), old)| *change = new - old);
            return after.loss(&moved) - self.loss(margins) - simd::dot(&slopes, &steps);
        }
        moves.fill(0.0);
        self.bands.iter().map(|band| band.add_changes(&steps, moves)).sum()
    }

    /// Each stratum's baseline, if the margins were taken with this `intercept`.
    pub fn baselines(&self, intercept: f64) -> Vec<Baseline> {
        let mut all = Vec::<Baseline>::new();
        for (number, slot @ &Slot { stratum: (stratum, place), time, .. }) in self.sets.slots.iter().enumerate() {
            if all.last().is_none_or(|last| last.stratum != stratum) {
                all.push(Baseline { stratum, times: Vec::new(), log_hazards: Vec::new() });
            }
            let (Some(band), Some(own)) = (self.bands.iter().find(|band| band.has[number]), all.last_mut()) else {
                continue;
            };
            let hazard = self.sets.add_stages(slot, |fraction| band.size(number, fraction).recip())[0];
            let (added, before) = (hazard.ln() + (intercept - band.levels[place]), own.log_hazards.last());
            let sum = before.map_or(added, |&before| before.max(added) + (-(before - added).abs()).exp().ln_1p());
            own.times.push(time);
            own.log_hazards.push(sum);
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
