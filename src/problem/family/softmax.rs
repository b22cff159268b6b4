//! The multinomial loss −log p_y, where p is the softmax of a margin for each class and the label y
//! is a class's number.

use super::block::{Margins, Terms};
use super::dual::{BoundaryRule, DISTANT, DualCoordinate};
use super::interface::{Family, HessianWeights, Properties};
use super::labels::{LabelKind, predicted_class};
use super::logistic::Logistic;
use super::numerics::exp_excess;
use super::scalar::ScalarFamily;
use crate::simd::{self, exp_negative, ln_1p, vectorized};

#[derive(Clone, Copy)]
pub struct Softmax {
    pub classes: usize,
}

impl Softmax {
    /// Each class's probability in each row.
    pub fn probabilities(self, margins: &[f64]) -> Vec<f64> {
        let mut out = margins.to_vec();
        for row in out.chunks_mut(self.classes) {
            let largest = row.iter().copied().fold(f64::MIN, f64::max);
            row.iter_mut().for_each(|margin| *margin -= largest);
        }
        vectorized!(out.iter_mut().for_each(|margin| *margin = exp_negative(*margin)));
        for row in out.chunks_mut(self.classes) {
            let inverse = 1.0 / row.iter().sum::<f64>();
            row.iter_mut().for_each(|odds| *odds *= inverse);
        }
        out
    }

    /// For each row, its loss and the probability 1 − p_y of a wrong class. That is summed over the wrong classes,
    /// because the subtraction would cancel.
    fn misses(self, block: Margins, probabilities: &[f64]) -> impl Iterator<Item = (f64, f64)> {
        let rows = block.margins.chunks(self.classes).zip(probabilities.chunks(self.classes));
        rows.zip(block.labels).map(|((margins, probabilities), &label)| {
            let class = label as usize;
            let miss: f64 = probabilities[..class].iter().chain(&probabilities[class + 1..]).sum();
            (if miss < 0.5 { -ln_1p(-miss) } else { log_sum(margins, probabilities) - margins[class] }, miss)
        })
    }

    /// Subtracts from each row's steps their mean under its probabilities.
    fn centre(self, probabilities: &[f64], steps: &mut [f64]) {
        for (steps, probabilities) in steps.chunks_mut(self.classes).zip(probabilities.chunks(self.classes)) {
            let mean: f64 = steps.iter().zip(probabilities).map(|(step, probability)| step * probability).sum();
            steps.iter_mut().for_each(|step| *step -= mean);
        }
    }
}

/// log Σ e^z of a row's margins, given their softmax.
fn log_sum(margins: &[f64], probabilities: &[f64]) -> f64 {
    let largest = |numbers: &[f64]| numbers.iter().copied().fold(f64::MIN, f64::max);
    largest(margins) - largest(probabilities).ln()
}

impl Family for Softmax {
    fn outputs(&self) -> usize {
        self.classes
    }

    /// It names no shader, because its WGSL twin, `shaders/softmax.wgsl`, is a whole kernel and not a scalar function.
    fn properties(&self) -> Properties {
        Properties { most_curvature: Some(0.5), shader: ("", 0.0), ..ScalarFamily::properties(Logistic) }
    }

    fn label_kind(&self) -> LabelKind {
        LabelKind::ManyClasses
    }

    fn link(&self, share: f64) -> f64 {
        share.ln()
    }

    /// Adding one constant to every intercept changes no probability, so they are shifted to add up to 0.
    fn normalise_intercepts(&self, intercepts: &mut [f64]) {
        let mean = intercepts.iter().sum::<f64>() / intercepts.len() as f64;
        intercepts.iter_mut().for_each(|intercept| *intercept -= mean);
    }

    fn assess(&self, block: Margins, out: Terms<&mut [f64]>) {
        let probabilities = self.probabilities(block.margins);
        for ((slope, curvature), &probability) in out.slope.iter_mut().zip(out.curvature).zip(&probabilities) {
            (*slope, *curvature) = (probability, probability * (1.0 - probability));
        }
        for (row, (value, miss)) in self.misses(block, &probabilities).enumerate() {
            (out.value[row], out.slope[row * self.classes + block.labels[row] as usize]) = (value, -miss);
        }
    }

    /// A change needs only the probabilities, so they are stored in the place of the slopes.
    fn prepare(&self, block: Margins, out: Terms<&mut [f64]>) {
        out.slope.copy_from_slice(&self.probabilities(block.margins));
    }

    /// With d the steps less their mean under p, and S = Σ p (e^d − 1 − d), the Bregman divergence is log(1 + S). A
    /// very long step could revive a class whose p has underflowed, so it takes the difference of its two ends instead.
    fn change(&self, block: Margins, prepared: Terms<&[f64]>, steps: &mut [f64], rises: &mut [f64]) {
        const LONG: f64 = 100.0;
        self.centre(prepared.slope, steps);
        let mut excesses = steps.to_vec();
        vectorized!(excesses.iter_mut().for_each(|step| *step = exp_excess(*step)));
        for (row, (steps, rise)) in steps.chunks_mut(self.classes).zip(rises).enumerate() {
            let [excesses, old, margins] =
                [&excesses, prepared.slope, block.margins].map(|all| &all[row * self.classes..][..self.classes]);
            if steps.iter().any(|step| step.abs() > LONG) {
                simd::add_scaled(steps, 1.0, margins);
                let new = self.probabilities(steps);
                *rise = log_sum(steps, &new) - log_sum(margins, old);
                steps.iter_mut().zip(new).zip(old).for_each(|((step, new), old)| *step = new - old);
                continue;
            }
            let total: f64 = excesses.iter().zip(old).map(|(excess, probability)| excess * probability).sum();
            for ((step, excess), probability) in steps.iter_mut().zip(excesses).zip(old) {
                *step = probability * (excess + *step - total) / (1.0 + total);
            }
            *rise = total.ln_1p();
        }
    }

    fn tangent(&self, block: Margins, steps: &mut [f64]) {
        let probabilities = self.probabilities(block.margins);
        self.centre(&probabilities, steps);
        steps.iter_mut().zip(probabilities).for_each(|(step, probability)| *step *= probability);
    }

    /// The Hessian is Σ p_k p_l (e_k − e_l)(e_k − e_l)ᵀ over the pairs of classes.
    fn curvatures(&self, block: Margins, wanted: HessianWeights) -> Vec<f64> {
        let probabilities = self.probabilities(block.margins);
        match wanted {
            HessianWeights::Diagonal { floor } => {
                let mut curvatures = probabilities;
                for (row, margins) in curvatures.chunks_mut(self.classes).zip(block.margins.chunks(self.classes)) {
                    let near = margins.iter().copied().fold(f64::MIN, f64::max) - DISTANT;
                    let is_contested = margins.iter().filter(|&&margin| margin >= near).count() > 1;
                    for (p, &margin) in row.iter_mut().zip(margins) {
                        *p = *p * (1.0 - *p) + if is_contested && margin >= near { floor } else { 0.0 };
                    }
                }
                curvatures
            }
            HessianWeights::Between { outputs: (k, l), barrier } => {
                let weight = barrier / (self.classes - 1) as f64;
                let rows = probabilities.chunks(self.classes).zip(block.margins.chunks(self.classes));
                // If a third class is far ahead of both, no step between these two meets any curvature.
                let is_out = |z: &[f64]| weight > 0.0 && z.iter().any(|&margin| margin > z[k].max(z[l]) + DISTANT);
                let barrier_curvature =
                    |z: &[f64]| if is_out(z) { 0.0 } else { Logistic.barrier_curvature(1.0, z[k] - z[l], weight) };
                rows.map(|(p, z)| p[k] * p[l] + weight * barrier_curvature(z)).collect()
            }
        }
    }

    /// Scaling the slopes keeps the wrong classes' probabilities in proportion to each other. So they act as one
    /// class, and the gap is that of the logistic loss.
    fn dual_slacks(&self, block: Margins, scale: f64, out: &mut [f64]) {
        let (probabilities, ln_scale) = (self.probabilities(block.margins), scale.ln());
        for (out, (value, slope)) in out.iter_mut().zip(self.misses(block, &probabilities)) {
            *out = Logistic.dual_slack(Terms { value, slope: slope.min(1.0), curvature: 0.0 }, scale, ln_scale);
        }
    }

    /// The conjugate's domain is the simplex. If each wrong class's probability p_k moves by at most p_k p_y, then
    /// that of the row's own class y moves by at most p_y, so none becomes negative.
    fn dual_coordinates(&self, label: f64, margins: &[f64], boundary_rule: BoundaryRule, out: &mut [DualCoordinate]) {
        let (probabilities, class) = (self.probabilities(margins), label as usize);
        let (own, largest) = (probabilities[class], margins.iter().copied().fold(f64::MIN, f64::max));
        // The barrier takes its probability from the row's own class, which must have it to spare.
        let boundary_rule =
            if own > boundary_rule.weight() * self.classes as f64 { boundary_rule } else { BoundaryRule::Kept };
        for ((out, slope), margin) in out.iter_mut().zip(probabilities).zip(margins) {
            let rival = DualCoordinate { slope, to_boundary: slope * own, curvature: slope * own };
            *out = rival.under(boundary_rule, (largest - margin).max(DISTANT), -1.0);
        }
        out[class] = DualCoordinate::default();
    }

    fn recession_sign(&self, _: f64) -> f64 {
        -1.0
    }

    fn output_probabilities(&self, margins: &[f64]) -> Option<Vec<f64>> {
        Some(self.probabilities(margins))
    }

    /// The likeliest class is left out of the sum of odds, so that its logarithm keeps its digits near 0.
    fn output_log_probabilities(&self, margins: &[f64]) -> Option<Vec<f64>> {
        let mut out = margins.to_vec();
        for row in out.chunks_mut(self.classes) {
            let likeliest = predicted_class(row);
            let (largest, others) = (row[likeliest], row[..likeliest].iter().chain(&row[likeliest + 1..]));
            let log_total = others.map(|margin| (margin - largest).exp()).sum::<f64>().ln_1p();
            row.iter_mut().for_each(|margin| *margin = (*margin - largest) - log_total);
        }
        Some(out)
    }
}
