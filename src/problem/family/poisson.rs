//! The Poisson loss e^z − yz + y log y − y of a count y ≥ 0. The constant makes its least value 0.

use super::block::Terms;
use super::dual::{BoundaryRule, DISTANT, DualCoordinate};
use super::interface::Properties;
use super::numerics::{divergence, exp_excess, exponential_change};
use super::scalar::ScalarFamily;
use crate::simd::exp;

#[derive(Clone, Copy)]
pub struct Poisson;

impl ScalarFamily for Poisson {
    fn properties(self) -> Properties {
        Properties {
            is_one_sided: true,
            shader: (include_str!("../../../shaders/families/poisson.wgsl"), 0.0),
            ..Properties::GENERAL
        }
    }

    fn check_label(self, label: f64) -> Result<(), &'static str> {
        if label < 0.0 { Err("counts") } else { Ok(()) }
    }

    fn link(self, mean: f64) -> f64 {
        mean.ln()
    }

    fn inverse_link(self, margin: f64) -> f64 {
        margin.exp()
    }

    fn no_null_model_at_zero(self) -> Option<&'static str> {
        Some("every count is 0, so the best rate is 0, and no finite intercept gives that")
    }

    #[inline(always)]
    fn exponential(self, margin: f64) -> f64 {
        exp(margin)
    }

    #[inline(always)]
    fn terms(self, label: f64, margin: f64, rate: f64) -> Terms {
        let excess = margin - label.ln();
        let value = if excess < 1.0 { label * exp_excess(excess) } else { rate - label * (1.0 + excess.min(1e3)) };
        Terms { value, slope: rate - label, curvature: rate }
    }

    #[inline(always)]
    fn change(self, _: f64, _: f64, Terms { curvature: rate, .. }: Terms, step: f64, new_rate: f64) -> (f64, f64) {
        exponential_change(rate, new_rate, step)
    }

    /// The second derivative is the rate e^z. A step that raises a rate to its count meets a curvature equal to that
    /// count, however small the rate is now.
    #[inline(always)]
    fn barrier_curvature(self, label: f64, margin: f64, _: f64) -> f64 {
        (label - exp(margin)).max(0.0) + 1.0 / (1.0 + margin * margin)
    }

    /// The Kullback–Leibler divergence of a Poisson law with the rate y + scale · slope from one with the rate e^z.
    #[inline(always)]
    fn dual_slack(self, _: (f64, f64), Terms { value, slope, curvature: rate }: Terms, scale: f64, _: f64) -> f64 {
        let shift = (scale - 1.0) * slope;
        // Where the rate has underflowed, use a bound: the divergence is convex in the scale, 0 at a scale of 1, and
        // the loss itself at a scale of 0.
        if shift.abs() < 1e300 * rate { divergence(rate, shift) } else { (1.0 - scale) * value }
    }

    fn dual_coordinate(self, label: f64, margin: f64, boundary_rule: BoundaryRule) -> DualCoordinate {
        let rate = exp(margin);
        let own =
            DualCoordinate { slope: rate - label, to_boundary: rate.min((rate - label) + label), curvature: rate };
        if label == 0.0 { own.under(boundary_rule, (-margin).max(DISTANT), -1.0) } else { own }
    }

    #[inline(always)]
    fn recession_sign(self, label: f64) -> f64 {
        -f64::from(label == 0.0)
    }

    fn separation(self) -> &'static str {
        "rows whose counts are all 0 are separable"
    }
}
