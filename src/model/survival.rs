//! What a model under Cox's loss has beside its coefficients, and how a fold scores it.

use serde::{Deserialize, Serialize};

use super::targets::Targets;
use crate::problem::{Baseline, Fold, HeldOut, RiskSets, Times, concordance};
use crate::solver::Ties;
use crate::{Error, Remedy, Result};

/// The baselines of a model under Cox's loss.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Survival {
    pub(super) ties: Ties,
    pub(super) is_stratified: bool,
    /// In ascending order of their strata. One that had no event has none.
    pub(super) baselines: Vec<Baseline>,
}

impl Survival {
    /// Whether this could have come from a fit, as far as prediction relies on it.
    pub(super) fn is_sound(&self) -> bool {
        let is_sound = |Baseline { times, log_hazards, .. }: &Baseline| {
            times.len() == log_hazards.len() && times.is_sorted_by(|a, b| a < b) && log_hazards.is_sorted()
        };
        self.baselines.iter().all(is_sound) && self.baselines.is_sorted_by(|a, b| a.stratum < b.stratum)
    }

    /// See [`Model::survival_at`](crate::Model::survival_at).
    pub fn curves(&self, margins: &[f64], strata: &[usize], times: &[f64]) -> Result<Vec<f64>> {
        if self.is_stratified && strata.len() != margins.len() {
            return Err(Error::Data(format!(
                "the model has strata, so each row needs its own; {}",
                Remedy::GiveStrata
            )));
        } else if !self.is_stratified && !strata.is_empty() {
            return Err(Error::Data("the model was trained without strata; leave them out".into()));
        } else if times.iter().any(|time| time.is_nan()) {
            return Err(Error::Setting("each time must be a number, and not NaN".into()));
        }
        let mut curves = Vec::with_capacity(margins.len() * times.len());
        for (row, &margin) in margins.iter().enumerate() {
            let stratum = strata.get(row).map_or(0, |&stratum| stratum);
            let own =
                self.baselines.binary_search_by_key(&stratum, |own| own.stratum).ok().map(|at| &self.baselines[at]);
            let unknown = if stratum == usize::MAX { f64::NAN } else { 1.0 };
            curves.extend(times.iter().map(|&time| own.map_or(unknown, |own| own.survival(margin, time))));
        }
        Ok(curves)
    }
}

/// A fold's held-out rows under Cox's loss.
pub struct HeldOutTimes<'a> {
    times: Times<'a>,
    /// The risk sets with those rows, and without them.
    risk_sets: [RiskSets; 2],
    /// Each row's weight if it is held out, and else 0.
    weights: Vec<f64>,
}

impl<'a> HeldOutTimes<'a> {
    pub fn new(targets: &Targets<'a>, fold: &Fold) -> Option<Self> {
        let (times, all, training) = (targets.times()?, targets.sample(None), targets.sample(Some(fold)));
        let mut weights = vec![0.0; times.stops.len()];
        fold.held_out.iter().for_each(|&row| weights[row] += all.weight(row));
        let without = Vec::from_iter((0..weights.len()).map(|row| training.weight(row)));
        let with = Vec::from_iter(without.iter().zip(&weights).map(|(trained, held_out)| trained + held_out));
        Some(Self { times, risk_sets: [targets.risk_sets(&with)?, targets.risk_sets(&without)?], weights })
    }

    /// Their loss is what they add to that of the training rows, as Verweij and van Houwelingen have it. Among themselves they
    /// might have hardly any risk sets.
    pub fn score(&self, margins: &[f64]) -> HeldOut {
        let [with, without] = self.risk_sets.each_ref().map(|sets| sets.hazards(margins).loss(margins));
        HeldOut::of_loss(self.weights.iter().sum(), with - without)
    }

    pub fn concordance(&self, margins: &[f64]) -> Option<f64> {
        concordance(self.times, &self.weights, margins)
    }
}
