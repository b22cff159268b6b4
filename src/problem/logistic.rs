//! The logistic loss log(1 + e^(−yz)) of a label y = ±1 at a margin z.

use crate::simd::{exp_negative, ln_1p};

/// The loss and its first two derivatives in the margin.
#[derive(Clone, Copy, Debug)]
pub struct Terms {
    pub value: f64,
    pub slope: f64,
    pub curvature: f64,
}

#[inline(always)]
pub fn terms(label: f64, margin: f64) -> Terms {
    let agreement = label * margin;
    let odds = exp_negative(-agreement.abs());
    let larger = 1.0 / (1.0 + odds);
    let (miss, linear) = if agreement >= 0.0 { (odds * larger, 0.0) } else { (larger, -agreement) };
    Terms { value: ln_1p(odds) + linear, slope: -label * miss, curvature: odds * larger * larger }
}

/// The second derivative, which does not depend on the label.
#[inline(always)]
pub fn curvature(margin: f64) -> f64 {
    terms(1.0, margin).curvature
}

/// A margin to move from, with its terms for the label that agrees with it. That label has the small
/// loss, so less cancels.
#[derive(Clone, Copy)]
pub struct Origin {
    pub margin: f64,
    pub terms: Terms,
}

impl Origin {
    #[inline(always)]
    pub fn new(margin: f64) -> Self {
        Self { margin, terms: terms(1.0_f64.copysign(margin), margin) }
    }

    /// What a move by `step` does: the change of the slope, and the rise of the loss above its
    /// tangent. Neither depends on the label, and both keep their digits however small the step,
    /// because a short step integrates the curvature where a long one subtracts.
    #[inline(always)]
    pub fn change(self, step: f64) -> (f64, f64) {
        let (old, new) = (self.terms, terms(1.0_f64.copysign(self.margin), self.margin + step));
        let slope =
            if step.abs() < 1e-5 { 0.5 * step * (old.curvature + new.curvature) } else { new.slope - old.slope };
        let rise = if step.abs() < 1e-3 {
            step * (0.5 * slope + step * (old.curvature - new.curvature) * (1.0 / 12.0))
        } else {
            new.value - old.value - old.slope * step
        };
        (slope, rise)
    }
}

/// One row's share of the duality gap when its slope is multiplied by `scale` < 1: the
/// Kullback–Leibler divergence of Bernoulli(scale · p) from Bernoulli(p), with p = |slope|.
#[inline(always)]
pub fn dual_slack(terms: Terms, scale: f64, ln_scale: f64) -> f64 {
    let scaled = scale * terms.slope.abs();
    scaled * ln_scale + (1.0 - scaled) * (ln_1p(-scaled) + terms.value)
}

/// The probability of the positive class.
pub fn probability(margin: f64) -> f64 {
    1.0 / (1.0 + (-margin).exp())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn huge_margins_give_finite_losses_and_true_probabilities() {
        assert_eq!(terms(1.0, -1e4).value, 1e4);
        assert_eq!(terms(-1.0, 1e4).slope, 1.0);
        assert!((0.0..1e-100).contains(&terms(1.0, 1e4).value));
        assert_eq!((probability(-1e4), probability(1e4)), (0.0, 1.0));
    }

    #[test]
    fn a_change_keeps_its_digits_at_every_step_length() {
        for margin in [-30.0, -2.0, 0.0, 0.7, 12.0] {
            for step in (0..40).flat_map(|power| [0.4_f64.powi(power), -0.4_f64.powi(power)]) {
                // The midpoint rule on the curvature is an independent value of both integrals.
                let nodes = || (0..4000).map(|node| (f64::from(node) + 0.5) / 4000.0);
                let bend = |share: f64| 0.25 / (0.5 * (margin + share * step)).cosh().powi(2) / 4000.0;
                let (slope, rise) = Origin::new(margin).change(step);
                let true_slope = step * nodes().map(bend).sum::<f64>();
                let true_rise = step * step * nodes().map(|share| (1.0 - share) * bend(share)).sum::<f64>();
                assert!((slope / true_slope - 1.0).abs() < 1e-7, "slope at {margin} by {step}");
                assert!((rise / true_rise - 1.0).abs() < 1e-7, "rise at {margin} by {step}");
            }
        }
    }
}
