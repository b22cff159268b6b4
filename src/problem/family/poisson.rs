//! The Poisson loss e^z − yz + y log y − y of a count y ≥ 0. The constant makes its least value 0.

use super::{BoundaryRule, DISTANT, DualCoordinate, Properties, ScalarFamily, Terms, exp_excess};
use crate::simd::ln_1p;

#[derive(Clone, Copy)]
pub struct Poisson;

impl ScalarFamily for Poisson {
    fn properties(self) -> Properties {
        Properties {
            classifies: false,
            is_entropy: false,
            is_quadratic: false,
            is_robust: false,
            is_one_sided: true,
            most_curvature: None,
            shader: (include_str!("../../../shaders/families/poisson.wgsl"), 0.0),
            is_of_residual: false,
        }
    }

    fn link(self, mean: f64) -> f64 {
        mean.ln()
    }

    #[inline(always)]
    fn terms(self, label: f64, margin: f64) -> Terms {
        let (rate, excess) = (margin.exp(), margin - label.ln());
        let value = if excess < 1.0 { label * exp_excess(excess) } else { rate - label * (1.0 + excess.min(1e3)) };
        Terms { value, slope: rate - label, curvature: rate }
    }

    #[inline(always)]
    fn change(self, _: f64, margin: f64, Terms { curvature: rate, .. }: Terms, step: f64) -> (f64, f64) {
        let rise = if step.abs() < 1.0 { rate * exp_excess(step) } else { (margin + step).exp() - rate * (1.0 + step) };
        (rise + rate * step, rise)
    }

    /// A rate far below its count has the count's curvature ahead of it.
    #[inline(always)]
    fn barrier_curvature(self, label: f64, margin: f64, _: f64) -> f64 {
        (label - margin.exp()).max(0.0) + 1.0 / (1.0 + margin * margin)
    }

    /// The divergence of the rate y + scale · slope from the rate itself.
    #[inline(always)]
    fn dual_slack(self, Terms { value, slope, curvature: rate }: Terms, scale: f64, _: f64) -> f64 {
        let shift = (scale - 1.0) * slope;
        // Where the rate has underflowed, the divergence is still bounded by its chord.
        if shift.abs() < 1e300 * rate { (rate + shift) * ln_1p(shift / rate) - shift } else { (1.0 - scale) * value }
    }

    fn dual_coordinate(self, label: f64, margin: f64, boundary_rule: BoundaryRule) -> DualCoordinate {
        let rate = margin.exp();
        let own =
            DualCoordinate { slope: rate - label, to_boundary: rate.min((rate - label) + label), curvature: rate };
        if label == 0.0 { own.under(boundary_rule, (-margin).max(DISTANT), -1.0) } else { own }
    }

    #[inline(always)]
    fn recession_sign(self, label: f64) -> f64 {
        -f64::from(label == 0.0)
    }
}
