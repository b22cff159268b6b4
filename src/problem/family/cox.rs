//! What Cox's partial likelihood shows of one row. The loss itself is in [`RiskSets`](crate::problem::RiskSets).
//!
//! If the baseline hazard is held still, each row's loss is Poisson's, with its event as the count. A back end takes its
//! curvatures from that loss, at the logarithm of the curvature that the row is to have.

use super::block::Terms;
use super::dual::{BoundaryRule, DualCoordinate};
use super::interface::Properties;
use super::labels::ScoreKind;
use super::poisson::Poisson;
use super::scalar::ScalarFamily;

#[derive(Clone, Copy)]
pub struct Cox;

impl ScalarFamily for Cox {
    fn properties(self) -> Properties {
        Properties { has_risk_sets: true, is_one_sided: false, ..ScalarFamily::properties(Poisson) }
    }

    /// No intercept changes the loss. The solver has one all the same, because that centres the columns.
    fn link(self, _: f64) -> f64 {
        0.0
    }

    fn no_null_model_at_zero(self) -> Option<&'static str> {
        Some("no row has an event, so there is nothing to fit; an event is 1 or true, and a censored time 0 or false")
    }

    #[inline(always)]
    fn exponential(self, margin: f64) -> f64 {
        Poisson.exponential(margin)
    }

    #[inline(always)]
    fn terms(self, event: f64, margin: f64, expected: f64) -> Terms {
        Terms { value: expected - event * (1.0 + margin), slope: expected - event, curvature: expected }
    }

    #[inline(always)]
    fn change(self, event: f64, margin: f64, old: Terms, step: f64, expected: f64) -> (f64, f64) {
        ScalarFamily::change(Poisson, event, margin, old, step, expected)
    }

    #[inline(always)]
    fn barrier_curvature(self, event: f64, margin: f64, barrier: f64) -> f64 {
        Poisson.barrier_curvature(event, margin, barrier)
    }

    fn dual_slack(self, row: (f64, f64), terms: Terms, scale: f64, ln_scale: f64) -> f64 {
        Poisson.dual_slack(row, terms, scale, ln_scale)
    }

    fn dual_coordinate(self, event: f64, margin: f64, boundary_rule: BoundaryRule) -> DualCoordinate {
        Poisson.dual_coordinate(event, margin, boundary_rule)
    }

    fn separation(self) -> &'static str {
        "each event is ranked first among the rows at risk"
    }

    fn scores(self) -> &'static [ScoreKind] {
        &[ScoreKind::Concordance]
    }
}
