//! The multinomial loss −log p_y, where p is the softmax of a margin for each class and the label y
//! is a class's number.

use super::block::{Margins, Terms};
use super::dual::{BoundaryRule, DISTANT, DualCoordinate};
use super::interface::{Family, HessianWeights, Properties};
use super::labels::{LabelKind, predicted_class};
use super::logistic::Logistic;
use super::numerics::exp_excess;
use super::scalar::ScalarFamily;
use crate::simd::{exp_negative, ln_1p, vectorized};

#[derive(Clone, Copy)]
pub struct Softmax {
    pub classes: usize,
}

impl Softmax {
    /// Each class's probability in each row.
    pub fn probabilities(self, margins: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; margins.len()];
        self.write_probabilities(margins, &mut out);
        out
    }

    fn write_probabilities(self, margins: &[f64], out: &mut [f64]) {
        let length = self.classes * TILE.div_ceil(self.classes);
        vectorized!(for (out, margins) in out.chunks_mut(length).zip(margins.chunks(length)) {
            for (out, margins) in out.chunks_exact_mut(self.classes).zip(margins.chunks_exact(self.classes)) {
                let largest = largest(margins);
                out.iter_mut().zip(margins).for_each(|(out, margin)| *out = margin - largest);
            }
            out.iter_mut().for_each(|margin| *margin = exp_negative(*margin));
            for row in out.chunks_exact_mut(self.classes) {
                let inverse = 1.0 / total(row);
                row.iter_mut().for_each(|odds| *odds *= inverse);
            }
        });
    }

    /// Writes each row's loss, and turns its probabilities into slopes. That of its own class is −(1 − p_y), which is
    /// summed over the wrong classes, because the subtraction would cancel.
    fn misses(self, block: Margins, probabilities: &mut [f64], losses: &mut [f64]) {
        vectorized!({
            let rows = probabilities.chunks_exact_mut(self.classes).zip(block.labels).zip(&mut *losses);
            for ((probabilities, &label), loss) in rows {
                let own = std::mem::take(&mut probabilities[label as usize]);
                let miss = total(probabilities);
                // −log p_y is log(1 + these odds against it).
                (probabilities[label as usize], *loss) = (-miss, miss / own);
            }
            losses.iter_mut().for_each(|loss| *loss = if *loss < f64::INFINITY { ln_1p(*loss) } else { *loss });
        });
        let rows = block.margins.chunks_exact(self.classes).zip(block.labels).zip(losses);
        for ((margins, &label), loss) in rows.filter(|row| !row.1.is_finite()) {
            // The row's own probability has underflowed.
            *loss = log_sum(margins, &self.probabilities(margins)) - margins[label as usize];
        }
    }

    /// [`Family::change`] for one row, as the difference of its step's two ends. The steps are centred. All is counted from
    /// the class that was likeliest, whose probability may be too near to 1 for a change to show.
    fn leap(self, margins: &[f64], old: &[f64], steps: &mut [f64]) -> f64 {
        let (top, moved) =
            (predicted_class(margins), Vec::from_iter(margins.iter().zip(&*steps).map(|(margin, step)| margin + step)));
        let loss = |margins: &[f64]| {
            let mut loss = [0.0];
            self.misses(Margins { labels: &[top as f64], margins }, &mut self.probabilities(margins), &mut loss);
            loss[0]
        };
        let rise = loss(&moved) - loss(margins) + std::mem::take(&mut steps[top]);
        let changes = steps.iter_mut().zip(self.probabilities(&moved)).zip(old).enumerate();
        changes.filter(|&(class, _)| class != top).for_each(|(_, ((step, new), old))| *step = new - old);
        steps[top] = -total(steps);
        rise
    }

    /// Subtracts from each row's steps their mean under its probabilities.
    #[inline(always)]
    fn centre(self, probabilities: &[f64], steps: &mut [f64]) {
        for (steps, probabilities) in steps.chunks_exact_mut(self.classes).zip(probabilities.chunks_exact(self.classes))
        {
            let mean = reduce(steps, probabilities, 0.0, |step, probability| step * probability, |a, b| a + b);
            steps.iter_mut().for_each(|step| *step -= mean);
        }
    }
}

/// Margins that go through each stage of a formula together. They stay in the first-level cache.
const TILE: usize = 512;

/// Merges a term of each pair of numbers in four lanes, which suits rows of few classes.
#[inline(always)]
fn reduce(a: &[f64], b: &[f64], none: f64, term: impl Fn(f64, f64) -> f64, merge: impl Fn(f64, f64) -> f64) -> f64 {
    let ((a_fours, a_rest), (b_fours, b_rest)) = (a.as_chunks::<4>(), b[..a.len()].as_chunks::<4>());
    let mut lanes = [none; 4];
    for (a, b) in a_fours.iter().zip(b_fours) {
        for lane in 0..4 {
            lanes[lane] = merge(lanes[lane], term(a[lane], b[lane]));
        }
    }
    let rest = a_rest.iter().zip(b_rest).take(3).fold(none, |rest, (&a, &b)| merge(rest, term(a, b)));
    merge(merge(merge(lanes[0], lanes[2]), merge(lanes[1], lanes[3])), rest)
}

#[inline(always)]
fn largest(numbers: &[f64]) -> f64 {
    reduce(numbers, numbers, f64::MIN, |number, _| number, |most, number| if number > most { number } else { most })
}

#[inline(always)]
fn total(numbers: &[f64]) -> f64 {
    reduce(numbers, numbers, 0.0, |number, _| number, |a, b| a + b)
}

/// log Σ e^z of a row's margins, given their softmax.
fn log_sum(margins: &[f64], probabilities: &[f64]) -> f64 {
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
        self.write_probabilities(block.margins, out.slope);
        vectorized!(out.curvature.iter_mut().zip(&*out.slope).for_each(|(curvature, p)| *curvature = p * (1.0 - p)));
        self.misses(block, out.slope, out.value);
    }

    /// A change needs only the probabilities, so they are stored in the place of the slopes.
    fn prepare(&self, block: Margins, out: Terms<&mut [f64]>) {
        self.write_probabilities(block.margins, out.slope);
    }

    /// With d the steps less their mean under p, and S = Σ p (e^d − 1 − d), the Bregman divergence is log(1 + S). A
    /// very long step could revive a class whose p has underflowed, so it takes the difference of its two ends instead.
    fn change(&self, block: Margins, prepared: Terms<&[f64]>, steps: &mut [f64], rises: &mut [f64]) {
        const LONG: f64 = 100.0;
        let (classes, rows) = (self.classes, TILE.div_ceil(self.classes));
        let mut excesses = vec![0.0; classes * rows.min(rises.len())];
        for (tile, (steps, rises)) in steps.chunks_mut(classes * rows).zip(rises.chunks_mut(rows)).enumerate() {
            let [old, margins] =
                [prepared.slope, block.margins].map(|all| &all[tile * classes * rows..][..steps.len()]);
            vectorized!({
                self.centre(old, steps);
                // Where a class is all but certain, its centred step is below the rounding of that subtraction.
                if old.iter().fold(false, |any, &probability| any | (probability > 1.0 - 1e-6)) {
                    self.centre(old, steps);
                }
                let is_long = |steps: &[f64]| steps.iter().fold(false, |any, step| any | (step.abs() > LONG));
                let has_long = is_long(steps);
                excesses.iter_mut().zip(&*steps).for_each(|(excess, &step)| *excess = exp_excess(step));
                for (row, (steps, rise)) in steps.chunks_exact_mut(classes).zip(rises.iter_mut()).enumerate() {
                    let (excesses, old) = (&excesses[row * classes..][..classes], &old[row * classes..][..classes]);
                    if has_long && is_long(steps) {
                        *rise = self.leap(&margins[row * classes..][..classes], old, steps);
                        continue;
                    }
                    let total = reduce(excesses, old, 0.0, |excess, probability| excess * probability, |a, b| a + b);
                    let inverse = 1.0 / (1.0 + total);
                    for ((step, excess), probability) in steps.iter_mut().zip(excesses).zip(old) {
                        *step = probability * (excess + *step - total) * inverse;
                    }
                    *rise = ln_1p(total);
                }
            });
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
                vectorized!(for (row, margins) in
                    curvatures.chunks_mut(self.classes).zip(block.margins.chunks(self.classes))
                {
                    let near = largest(margins) - DISTANT;
                    let rivals = reduce(margins, margins, 0.0, |margin, _| f64::from(margin >= near), |a, b| a + b);
                    let floor = if rivals > 1.0 { floor } else { 0.0 };
                    for (p, &margin) in row.iter_mut().zip(margins) {
                        *p = *p * (1.0 - *p) + if margin >= near { floor } else { 0.0 };
                    }
                });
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
        let (mut slopes, ln_scale) = (self.probabilities(block.margins), scale.ln());
        self.misses(block, &mut slopes, out);
        for ((out, slopes), &label) in out.iter_mut().zip(slopes.chunks(self.classes)).zip(block.labels) {
            let terms = Terms { value: *out, slope: (-slopes[label as usize]).min(1.0), curvature: 0.0 };
            *out = Logistic.dual_slack(Default::default(), terms, scale, ln_scale);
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
