//! Huber's loss of the residual r = z − y: r² / 2 up to δ, and then δ (|r| − δ / 2).

use super::block::Terms;
use super::dual::{BoundaryRule, DualCoordinate};
use super::interface::{Parameter, Properties};
use super::numerics::ramp;
use super::scalar::ScalarFamily;

#[derive(Clone, Copy)]
pub struct Huber {
    pub delta: f64,
}

impl ScalarFamily for Huber {
    fn properties(self) -> Properties {
        Properties {
            is_robust: true,
            most_curvature: Some(1.0),
            shader: (include_str!("../../../shaders/families/huber.wgsl"), self.delta),
            is_of_residual: true,
            ..Properties::GENERAL
        }
    }

    fn parameter(self) -> Option<Parameter> {
        let help = "Where Huber's loss turns from squared to linear";
        Some(Parameter { name: "delta", help, default: 1.0, range: "above 0", is_in_range: |delta| delta > 0.0 })
    }

    #[inline(always)]
    fn terms(self, label: f64, margin: f64, _: f64) -> Terms {
        let residual = margin - label;
        let slope = residual.min(self.delta).max(-self.delta);
        Terms { value: slope * (residual - 0.5 * slope), slope, curvature: f64::from(slope == residual) }
    }

    #[inline(always)]
    fn change(self, label: f64, margin: f64, _: Terms, step: f64, _: f64) -> (f64, f64) {
        ramp(step, label - margin - self.delta, label - margin + self.delta)
    }

    /// Where the loss is linear, this is the curvature of the tightest parabola that lies above it and touches it at
    /// this margin, as in iteratively reweighted least squares.
    #[inline(always)]
    fn barrier_curvature(self, label: f64, margin: f64, _: f64) -> f64 {
        let distance = (margin - label).abs();
        if distance > self.delta { self.delta / distance } else { 0.0 }
    }

    #[inline(always)]
    fn dual_slack(self, _: (f64, f64), terms: Terms, scale: f64, _: f64) -> f64 {
        (1.0 - scale) * (terms.value - 0.5 * scale * terms.slope * terms.slope)
    }

    fn dual_coordinate(self, label: f64, margin: f64, _: BoundaryRule) -> DualCoordinate {
        let slope = self.terms_at(label, margin).slope;
        DualCoordinate { slope, to_boundary: self.delta - slope.abs(), curvature: 1.0 }
    }
}
