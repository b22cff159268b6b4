//! The gamma loss y e^(−z) + z − log y − 1 of an amount y > 0, whose mean is e^z.

use super::block::Terms;
use super::dual::{BoundaryRule, DualCoordinate};
use super::interface::Properties;
use super::numerics::{divergence, exp_excess, exponential_change};
use super::scalar::ScalarFamily;
use crate::simd::exp;

#[derive(Clone, Copy)]
pub struct Gamma;

impl ScalarFamily for Gamma {
    fn properties(self) -> Properties {
        Properties { shader: (include_str!("../../../shaders/families/gamma.wgsl"), 0.0), ..Properties::GENERAL }
    }

    fn check_label(self, label: f64) -> Result<(), &'static str> {
        if label > 0.0 { Ok(()) } else { Err("amounts above 0") }
    }

    fn link(self, mean: f64) -> f64 {
        mean.ln()
    }

    fn inverse_link(self, margin: f64) -> f64 {
        margin.exp()
    }

    #[inline(always)]
    fn exponential(self, margin: f64) -> f64 {
        exp(-margin)
    }

    /// The curvature is the ratio of the label to its mean.
    #[inline(always)]
    fn terms(self, label: f64, margin: f64, inverse_mean: f64) -> Terms {
        let (ratio, excess) = (label * inverse_mean, crate::simd::ln(label) - margin);
        let value = if excess < 1.0 { exp_excess(excess) } else { ratio - 1.0 - excess };
        Terms { value, slope: 1.0 - ratio, curvature: ratio }
    }

    #[inline(always)]
    fn change(self, label: f64, _: f64, old: Terms, step: f64, inverse_mean: f64) -> (f64, f64) {
        let (change, rise) = exponential_change(old.curvature, label * inverse_mean, -step);
        (-change, rise)
    }

    /// Far above its label a margin's loss is a line, and a step down meets a curvature of 1 where the ratio is 1.
    #[inline(always)]
    fn barrier_curvature(self, label: f64, margin: f64, _: f64) -> f64 {
        (1.0 - label * exp(-margin)).max(0.0)
    }

    #[inline(always)]
    fn dual_slack(self, _: (f64, f64), Terms { value, slope, curvature: ratio }: Terms, scale: f64, _: f64) -> f64 {
        divergence(ratio, (1.0 - scale) * slope).min((1.0 - scale) * value)
    }

    fn dual_coordinate(self, label: f64, margin: f64, _: BoundaryRule) -> DualCoordinate {
        let ratio = label * exp(-margin);
        DualCoordinate { slope: 1.0 - ratio, to_boundary: ratio.min(1.0 - (1.0 - ratio)), curvature: ratio }
    }
}
