//! The multinomial loss −log p_y, where p is the softmax of a margin for each class and the label y
//! is a class's number.

use super::{
    BoundaryRule, DISTANT, DualCoordinate, Family, HessianWeights, Logistic, Margins, Properties, ScalarFamily, Terms,
    exp_excess,
};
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

    /// For each row, its loss and the chance 1 − p_y of a wrong class, without that subtraction.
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

    /// Its twin is a kernel of its own.
    fn properties(&self) -> Properties {
        Properties { most_curvature: Some(0.5), shader: ("", 0.0), ..ScalarFamily::properties(Logistic) }
    }

    fn link(&self, share: f64) -> f64 {
        share.ln()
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

    /// A change needs only the probabilities, which take the place of the slopes.
    fn prepare(&self, block: Margins, out: Terms<&mut [f64]>) {
        out.slope.copy_from_slice(&self.probabilities(block.margins));
    }

    /// With d the centred steps and S = Σ p (e^d − 1 − d), the rise is log(1 + S). A step so long that
    /// a class whose p has underflowed could count subtracts instead.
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
    fn curvatures(&self, block: Margins, bend: HessianWeights) -> Vec<f64> {
        let probabilities = self.probabilities(block.margins);
        match bend {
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
                // Two classes that are both out of the running have no boundary between them.
                let is_out = |z: &[f64]| weight > 0.0 && z.iter().any(|&margin| margin > z[k].max(z[l]) + DISTANT);
                let reserve =
                    |z: &[f64]| if is_out(z) { 0.0 } else { Logistic.barrier_curvature(1.0, z[k] - z[l], weight) };
                rows.map(|(p, z)| p[k] * p[l] + weight * reserve(z)).collect()
            }
        }
    }

    /// Scaling the slopes keeps the wrong classes in proportion, so they act as one.
    fn dual_slacks(&self, block: Margins, scale: f64, out: &mut [f64]) {
        let (probabilities, ln_scale) = (self.probabilities(block.margins), scale.ln());
        for (out, (value, slope)) in out.iter_mut().zip(self.misses(block, &probabilities)) {
            *out = Logistic.dual_slack(Terms { value, slope: slope.min(1.0), curvature: 0.0 }, scale, ln_scale);
        }
    }

    /// If each rival's probability moves by at most p_k p_y, the row's own moves by at most p_y. So all
    /// stay at least 0.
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
}
