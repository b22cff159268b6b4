//! The CPU's side of the subproblem, for the built-in penalty or a user's own.

use std::ops::Range;

use super::vectors::Cpu;
use super::{groups, optimality, pairs, penalty};
use crate::Result;
use crate::backend::subproblems::{GramSums, Optimality, ProxSums, Psi, Split, Subproblem, Subproblems};
use crate::backend::vectors::FullPass;
use crate::problem::{ShiftedGroups, ShiftedPenalty};

impl Subproblems for Cpu {
    type Penalties = Vec<ShiftedPenalty>;
    type Groups = ShiftedGroups;
    type Pairs = pairs::Pairs;
    type CallsRust = ();

    fn penalties(&self, penalties: impl IntoIterator<Item = ShiftedPenalty>) -> Vec<ShiftedPenalty> {
        Vec::from_iter(penalties)
    }

    fn optimality(
        &self,
        at: &FullPass<Vec<f64>>,
        penalties: &Self::Penalties,
        diagonal: &Vec<f64>,
    ) -> Result<Optimality> {
        let sums = optimality::measure(penalties, &at.point, &at.gradient, diagonal);
        Ok(Optimality { value: sums.value + at.loss[0], ..sums })
    }

    fn groups(&self, groups: &ShiftedGroups) -> Result<ShiftedGroups> {
        Ok(groups.clone())
    }

    fn group_optimality(
        &self,
        at: &FullPass<Vec<f64>>,
        (penalties, groups): (&Self::Penalties, &ShiftedGroups),
        diagonal: &Vec<f64>,
    ) -> Result<Optimality> {
        let sums = groups::measure((penalties, groups), &at.point, &at.gradient, diagonal);
        Ok(Optimality { value: sums.value + at.loss[0], ..sums })
    }

    fn pairs(&self, length: usize, _memory: usize) -> Self::Pairs {
        pairs::Pairs::new(length)
    }

    fn store_pair(&self, pairs: &mut Self::Pairs, slot: usize, s: &Vec<f64>, y: &Vec<f64>) {
        pairs.store(slot, s, y);
    }

    fn add_pair(&self, pairs: &mut Self::Pairs, to: usize, weight: f64, from: usize) {
        pairs.add(to, weight, from);
    }

    fn gram(
        &self,
        pairs: &mut Self::Pairs,
        count: usize,
        slots: Range<usize>,
        subproblem: &Subproblem<Self>,
    ) -> Result<GramSums> {
        Ok(match subproblem.psi {
            Psi::Shifted(each) | Psi::Grouped(each, _) => pairs.gram(&each[..], count, slots, subproblem),
            Psi::Custom(own, ()) => pairs.gram(penalty::UserPenalty::new(own), count, slots, subproblem),
        })
    }

    fn prox(
        &self,
        pairs: &mut Self::Pairs,
        subproblem: &Subproblem<Self>,
        sigma: f64,
        split: Split,
        coefficients: &[f64],
        out: &mut Vec<f64>,
    ) -> Result<ProxSums> {
        Ok(match subproblem.psi {
            Psi::Shifted(each) => pairs.prox(&each[..], subproblem, sigma, split, coefficients, out),
            Psi::Grouped(each, own) => {
                groups::prox(&pairs.columns, (each, own), subproblem, (sigma, coefficients), out)
            }
            Psi::Custom(own, ()) => {
                pairs.prox(penalty::UserPenalty::new(own), subproblem, sigma, split, coefficients, out)
            }
        })
    }

    fn dual_direction(&self, pairs: &mut Self::Pairs, diagonal: &Vec<f64>, sigma: f64, alpha: f64, change: &[f64]) {
        pairs.dual_direction(diagonal, sigma, alpha, change);
    }

    fn dual_derivatives(
        &self,
        pairs: &Self::Pairs,
        subproblem: &Subproblem<Self>,
        alpha: f64,
        length: f64,
    ) -> Result<[f64; 2]> {
        Ok(match subproblem.psi {
            Psi::Shifted(each) | Psi::Grouped(each, _) => pairs.dual_derivatives(&each[..], subproblem, alpha, length),
            Psi::Custom(own, ()) => pairs.dual_derivatives(penalty::UserPenalty::new(own), subproblem, alpha, length),
        })
    }
}
