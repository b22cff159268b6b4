//! The squared loss (y − z)² / 2.

use super::block::Terms;
use super::dual::{BoundaryRule, DualCoordinate};
use super::interface::Properties;
use super::scalar::ScalarFamily;

#[derive(Clone, Copy)]
pub struct Squared;

impl ScalarFamily for Squared {
    fn properties(self) -> Properties {
        Properties {
            is_quadratic: true,
            most_curvature: Some(1.0),
            shader: (include_str!("../../../shaders/families/squared.wgsl"), 0.0),
            is_of_residual: true,
            ..Properties::GENERAL
        }
    }

    #[inline(always)]
    fn terms(self, label: f64, margin: f64, _: f64) -> Terms {
        Terms { value: 0.5 * (margin - label) * (margin - label), slope: margin - label, curvature: 1.0 }
    }

    #[inline(always)]
    fn change(self, _: f64, _: f64, _: Terms, step: f64, _: f64) -> (f64, f64) {
        (step, 0.5 * step * step)
    }

    #[inline(always)]
    fn barrier_curvature(self, _: f64, _: f64, _: f64) -> f64 {
        0.0
    }

    #[inline(always)]
    fn dual_slack(self, _: (f64, f64), terms: Terms, scale: f64, _: f64) -> f64 {
        (1.0 - scale) * (1.0 - scale) * terms.value
    }

    fn dual_coordinate(self, label: f64, margin: f64, _: BoundaryRule) -> DualCoordinate {
        DualCoordinate { slope: margin - label, to_boundary: f64::INFINITY, curvature: 1.0 }
    }
}
