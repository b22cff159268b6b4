//! Tweedie's loss of an amount y ≥ 0 whose mean is e^z, and whose variance is the mean to a power p between 1 and 2.
//!
//! With a = 2 − p and b = p − 1 it is A / a + B / b − yᵃ / ab, where A = e^(az) rises and B = y e^(−bz) falls.

use super::block::Terms;
use super::dual::{BoundaryRule, DISTANT, DualCoordinate};
use super::interface::{Parameter, Properties};
use super::numerics::{divergence, exp_excess, exponential_change};
use super::scalar::ScalarFamily;
use crate::simd::{exp, ln};

#[derive(Clone, Copy)]
pub struct Tweedie {
    pub power: f64,
}

impl Tweedie {
    /// a and b.
    #[inline(always)]
    fn exponents(self) -> (f64, f64) {
        (2.0 - self.power, self.power - 1.0)
    }

    /// B.
    #[inline(always)]
    fn falling(self, label: f64, margin: f64) -> f64 {
        if label > 0.0 { label * exp(-self.exponents().1 * margin) } else { 0.0 }
    }
}

impl ScalarFamily for Tweedie {
    fn properties(self) -> Properties {
        let shader = (include_str!("../../../shaders/families/tweedie.wgsl"), self.power);
        Properties { is_one_sided: true, shader, ..Properties::GENERAL }
    }

    fn parameter(self) -> Option<Parameter> {
        Some(Parameter {
            name: "power",
            help: "The power of the mean that Tweedie's variance goes by",
            default: 1.5,
            range: "between 1 and 2, which are the losses poisson and gamma",
            is_in_range: |power| 1.0 < power && power < 2.0,
        })
    }

    fn check_label(self, label: f64) -> Result<(), &'static str> {
        if label < 0.0 { Err("amounts that are not negative") } else { Ok(()) }
    }

    fn link(self, mean: f64) -> f64 {
        mean.ln()
    }

    fn inverse_link(self, margin: f64) -> f64 {
        margin.exp()
    }

    fn no_null_model_at_zero(self) -> Option<&'static str> {
        Some("every amount is 0, so the best mean is 0, and no finite intercept gives that")
    }

    /// A.
    #[inline(always)]
    fn exponential(self, margin: f64) -> f64 {
        exp(self.exponents().0 * margin)
    }

    #[inline(always)]
    fn terms(self, label: f64, margin: f64, rising: f64) -> Terms {
        let ((a, b), falling, logarithm) = (self.exponents(), self.falling(label, margin), ln(label));
        let (excess, level) = (margin - logarithm, exp(a * logarithm));
        let (up, down) = (exp_excess(a * excess), exp_excess(-b * excess));
        let near = level * (up / a + down / b);
        let far = rising / a + if label > 0.0 { (falling - level / a) / b } else { 0.0 };
        let near_slope = level * (excess + (up - down));
        let value = if label > 0.0 && excess.abs() < 100.0 { near } else { far };
        let slope = if label > 0.0 && excess.abs() < 1.0 { near_slope } else { rising - falling };
        Terms { value, slope, curvature: a * rising + b * falling }
    }

    /// A change needs A and B, which take the places of the value and the slope.
    #[inline(always)]
    fn prepare(self, label: f64, margin: f64, rising: f64) -> Terms {
        Terms { value: rising, slope: self.falling(label, margin), curvature: 0.0 }
    }

    #[inline(always)]
    fn change(self, label: f64, margin: f64, old: Terms, step: f64, rising: f64) -> (f64, f64) {
        let (a, b) = self.exponents();
        let up = exponential_change(old.value, rising, a * step);
        let down = exponential_change(old.slope, self.falling(label, margin + step), -b * step);
        (up.0 - down.0, up.1 / a + down.1 / b)
    }

    /// If either exponent is small, the loss is nearly a line on that side of its label. The slope's size as a curvature
    /// keeps a step from there to about 1.
    #[inline(always)]
    fn barrier_curvature(self, label: f64, margin: f64, _: f64) -> f64 {
        (self.exponential(margin) - self.falling(label, margin)).abs() + 1.0 / (1.0 + margin * margin)
    }

    /// The conjugate has no closed form. But any split of the slope's change between A and B bounds it, and the split by
    /// their curvatures is exact to the third order.
    #[inline(always)]
    fn dual_slack(self, (label, margin): (f64, f64), terms: Terms, scale: f64, _: f64) -> f64 {
        let ((a, b), falling) = (self.exponents(), self.falling(label, margin));
        let (rising, step) = (self.exponential(margin), (scale - 1.0) * terms.slope / terms.curvature);
        let split = divergence(rising, a * step * rising) / a + divergence(falling, -b * step * falling) / b;
        split.min((1.0 - scale) * terms.value)
    }

    /// The same split keeps both A and B above 0 within the distance that is given.
    fn dual_coordinate(self, label: f64, margin: f64, boundary_rule: BoundaryRule) -> DualCoordinate {
        let ((a, b), Terms { slope, curvature, .. }) = (self.exponents(), self.terms_at(label, margin));
        if label > 0.0 {
            return DualCoordinate { slope, to_boundary: curvature / a.max(b), curvature };
        }
        // This is Poisson's loss at the margin az, over a.
        let own = DualCoordinate { slope, to_boundary: slope, curvature };
        own.under(boundary_rule.times(a), (-a * margin).max(DISTANT), -1.0)
    }

    #[inline(always)]
    fn recession_sign(self, label: f64) -> f64 {
        -f64::from(label == 0.0)
    }

    fn separation(self) -> &'static str {
        "rows whose amounts are all 0 are separable"
    }
}
