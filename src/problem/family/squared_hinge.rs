//! The squared hinge max(0, 1 − yz)² of a label y = ±1.

use super::block::Terms;
use super::dual::{BoundaryRule, DISTANT, DualCoordinate};
use super::interface::Properties;
use super::numerics::ramp;
use super::scalar::ScalarFamily;

#[derive(Clone, Copy)]
pub struct SquaredHinge;

impl ScalarFamily for SquaredHinge {
    fn properties(self) -> Properties {
        Properties {
            classifies: true,
            is_one_sided: true,
            most_curvature: Some(2.0),
            shader: (include_str!("../../../shaders/families/squared_hinge.wgsl"), 0.0),
            is_of_residual: true,
            ..Properties::GENERAL
        }
    }

    #[inline(always)]
    fn terms(self, label: f64, margin: f64, _: f64) -> Terms {
        let shortfall = (1.0 - label * margin).max(0.0);
        Terms {
            value: shortfall * shortfall,
            slope: -2.0 * label * shortfall,
            curvature: 2.0 * f64::from(shortfall > 0.0),
        }
    }

    #[inline(always)]
    fn change(self, label: f64, margin: f64, _: Terms, step: f64, _: f64) -> (f64, f64) {
        let (slope, rise) = ramp(label * step, f64::NEG_INFINITY, 1.0 - label * margin);
        (2.0 * label * slope, 2.0 * rise)
    }

    /// On the flat side, this is the curvature of a logarithmic barrier at the kink. It is capped so that, once
    /// multiplied by `barrier`, a row at the kink has the same curvature as on the quadratic side.
    #[inline(always)]
    fn barrier_curvature(self, label: f64, margin: f64, barrier: f64) -> f64 {
        let spare = label * margin - 1.0;
        if spare >= 0.0 { 2.0 / (barrier + spare * spare).max(1e-30) } else { 0.0 }
    }

    #[inline(always)]
    fn dual_slack(self, _: (f64, f64), terms: Terms, scale: f64, _: f64) -> f64 {
        (1.0 - scale) * (1.0 - scale) * terms.value
    }

    /// A boundary rule of weight ν applies once the shortfall 1 − yz is below √ν, where the barrier's slope equals
    /// the loss's own.
    fn dual_coordinate(self, label: f64, margin: f64, boundary_rule: BoundaryRule) -> DualCoordinate {
        let (slope, shortfall, root) =
            (self.terms_at(label, margin).slope, 1.0 - label * margin, boundary_rule.weight().sqrt());
        let own = DualCoordinate { slope, to_boundary: slope.abs(), curvature: 2.0 };
        match boundary_rule {
            _ if shortfall >= root => own,
            BoundaryRule::Dropped(_) => DualCoordinate::default(),
            _ => own.under(boundary_rule, root - 0.5 * shortfall, label),
        }
    }

    #[inline(always)]
    fn is_distant(self, label: f64, margin: f64) -> bool {
        label * margin > DISTANT
    }
}
