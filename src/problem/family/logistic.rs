//! The logistic loss log(1 + e^(−yz)) of a label y = ±1 at a margin z.

use super::block::Terms;
use super::dual::{BoundaryRule, DISTANT, DualCoordinate};
use super::interface::Properties;
use super::scalar::ScalarFamily;
use crate::simd::{exp_negative, ln_1p};

#[derive(Clone, Copy)]
pub struct Logistic;

impl ScalarFamily for Logistic {
    fn properties(self) -> Properties {
        Properties {
            classifies: true,
            is_entropy: true,
            is_one_sided: true,
            most_curvature: Some(0.25),
            shader: (include_str!("../../../shaders/families/logistic.wgsl"), 0.0),
            ..Properties::GENERAL
        }
    }

    /// The log-odds of the positive class, given the mean of labels that are ±1.
    fn link(self, mean: f64) -> f64 {
        ((1.0 + mean) / (1.0 - mean)).ln()
    }

    /// The odds of the less likely label.
    #[inline(always)]
    fn exponential(self, margin: f64) -> f64 {
        exp_negative(-margin.abs())
    }

    #[inline(always)]
    fn terms(self, label: f64, margin: f64, odds: f64) -> Terms {
        let agreement = label * margin;
        let larger = 1.0 / (1.0 + odds);
        let (miss, linear) = if agreement >= 0.0 { (odds * larger, 0.0) } else { (larger, -agreement) };
        Terms { value: ln_1p(odds) + linear, slope: -label * miss, curvature: odds * larger * larger }
    }

    /// The two labels' losses differ by a linear function, so a change is the same for both. The label that agrees
    /// with the margin is used, because its loss is the small one and suffers less cancellation.
    #[inline(always)]
    fn prepare(self, _: f64, margin: f64, odds: f64) -> Terms {
        self.terms(1.0_f64.copysign(margin), margin, odds)
    }

    /// Over a short step, a difference of the two ends would cancel, so the second derivative is integrated instead.
    #[inline(always)]
    fn change(self, _: f64, margin: f64, old: Terms, step: f64, odds: f64) -> (f64, f64) {
        let new = self.terms(1.0_f64.copysign(margin), margin + step, odds);
        let slope =
            if step.abs() < 1e-5 { 0.5 * step * (old.curvature + new.curvature) } else { new.slope - old.slope };
        let rise = if step.abs() < 1e-3 {
            step * (0.5 * slope + step * (old.curvature - new.curvature) * (1.0 / 12.0))
        } else {
            new.value - old.value - old.slope * step
        };
        (slope, rise)
    }

    #[inline(always)]
    fn barrier_curvature(self, _: f64, margin: f64, _: f64) -> f64 {
        1.0 / (1.0 + margin * margin)
    }

    /// The Kullback–Leibler divergence of Bernoulli(scale · p) from Bernoulli(p), with p = |slope|.
    #[inline(always)]
    fn dual_slack(self, _: (f64, f64), terms: Terms, scale: f64, ln_scale: f64) -> f64 {
        let scaled = scale * terms.slope.abs();
        scaled * ln_scale + (1.0 - scaled) * (ln_1p(-scaled) + terms.value)
    }

    /// With p = |slope|, moving p by t adds a Kullback–Leibler divergence of at most t² / (p (1 − p)).
    fn dual_coordinate(self, label: f64, margin: f64, boundary_rule: BoundaryRule) -> DualCoordinate {
        let Terms { slope, curvature, .. } = self.terms_at(label, margin);
        let own = DualCoordinate { slope, to_boundary: curvature.min(1.0 - slope.abs()), curvature };
        own.under(boundary_rule, (label * margin).max(DISTANT), label)
    }

    #[inline(always)]
    fn recession_sign(self, label: f64) -> f64 {
        label
    }

    fn probability(self, margin: f64) -> f64 {
        1.0 / (1.0 + (-margin).exp())
    }
}
