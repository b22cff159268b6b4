//! The negative binomial loss of a count y ≥ 0 whose mean is μ = e^z, and whose variance is μ + θμ².
//!
//! With r = 1 / θ it is that of y successes in y + r trials, each with the chance p = μ / (μ + r).

use super::block::Terms;
use super::dual::{BoundaryRule, DISTANT, DualCoordinate};
use super::interface::{Parameter, Properties};
use super::logistic::Logistic;
use super::numerics::{divergence, exp_excess};
use super::scalar::ScalarFamily;
use crate::simd::{ln, ln_1p};

#[derive(Clone, Copy)]
pub struct NegativeBinomial {
    theta: f64,
    ln_theta: f64,
}

impl NegativeBinomial {
    pub const fn with_logarithm(theta: f64, ln_theta: f64) -> Self {
        Self { theta, ln_theta }
    }

    pub fn new(theta: f64) -> Self {
        Self::with_logarithm(theta, theta.ln())
    }

    #[inline(always)]
    fn trials(self, label: f64) -> f64 {
        label + 1.0 / self.theta
    }

    /// p and 1 − p, given the odds of the less likely of them.
    #[inline(always)]
    fn chances(self, margin: f64, odds: f64) -> (f64, f64) {
        let larger = 1.0 / (1.0 + odds);
        if margin + self.ln_theta >= 0.0 { (larger, odds * larger) } else { (odds * larger, larger) }
    }
}

impl ScalarFamily for NegativeBinomial {
    fn properties(self) -> Properties {
        let shader = (include_str!("../../../shaders/families/negative_binomial.wgsl"), self.theta);
        Properties { is_one_sided: true, shader, ..Properties::GENERAL }
    }

    fn parameter(self) -> Option<Parameter> {
        Some(Parameter {
            name: "theta",
            help: "θ, by which the negative binomial variance is μ + θμ²",
            default: 1.0,
            range: "from 1e-12 to 1e12; the loss poisson is its limit at 0",
            is_in_range: |theta| (1e-12..=1e12).contains(&theta),
        })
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
        Logistic.exponential(margin + self.ln_theta)
    }

    /// Near its label, the loss is the logarithm of a mean of exponentials less their tangents, in which nothing cancels.
    #[inline(always)]
    fn terms(self, label: f64, margin: f64, odds: f64) -> Terms {
        let (trials, failures, (p, q)) = (self.trials(label), 1.0 / self.theta, self.chances(margin, odds));
        let (share, rest, excess) = (label / trials, failures / trials, margin - ln(label));
        let near = trials * ln_1p(share * exp_excess(rest * excess) + rest * exp_excess(-share * excess));
        let (logit, common) = (margin + self.ln_theta, ln_1p(odds));
        let of_failures = failures * (common + logit.max(0.0) - ln_1p(label * self.theta));
        let of_successes =
            if label > 0.0 { label * (common + (-logit).max(0.0) - ln_1p(failures / label)) } else { 0.0 };
        let value = if label > 0.0 && excess.abs() < 100.0 { near } else { of_failures + of_successes };
        Terms { value, slope: failures * p - label * q, curvature: trials * p * q }
    }

    /// But for a linear term, the loss is the logistic one times the trials.
    #[inline(always)]
    fn prepare(self, _: f64, margin: f64, odds: f64) -> Terms {
        ScalarFamily::prepare(Logistic, 1.0, margin + self.ln_theta, odds)
    }

    #[inline(always)]
    fn change(self, label: f64, margin: f64, old: Terms, step: f64, odds: f64) -> (f64, f64) {
        let (slope, rise) = ScalarFamily::change(Logistic, 1.0, margin + self.ln_theta, old, step, odds);
        (self.trials(label) * slope, self.trials(label) * rise)
    }

    /// A step that brings a mean to its count meets the curvature there.
    #[inline(always)]
    fn barrier_curvature(self, label: f64, margin: f64, _: f64) -> f64 {
        let at_count = label / (1.0 + label * self.theta);
        (at_count - self.terms_at(label, margin).curvature).max(0.0) + 1.0 / (1.0 + margin * margin)
    }

    /// The Kullback–Leibler divergence of one binomial law from another.
    #[inline(always)]
    fn dual_slack(self, (label, margin): (f64, f64), terms: Terms, scale: f64, _: f64) -> f64 {
        let (trials, (p, q)) = (self.trials(label), self.chances(margin, self.exponential(margin)));
        let shift = (scale - 1.0) * terms.slope;
        (divergence(trials * p, shift) + divergence(trials * q, -shift)).min((1.0 - scale) * terms.value)
    }

    fn dual_coordinate(self, label: f64, margin: f64, boundary_rule: BoundaryRule) -> DualCoordinate {
        let (Terms { slope, curvature, .. }, failures) = (self.terms_at(label, margin), 1.0 / self.theta);
        let to_boundary = curvature.min(slope + label).min(failures - slope);
        let own = DualCoordinate { slope, to_boundary, curvature };
        // A rule must leave the chance of a success below a half.
        let has_room = label == 0.0 && 4.0 * boundary_rule.weight() < failures;
        if has_room { own.under(boundary_rule, (-margin - self.ln_theta).max(DISTANT), -1.0) } else { own }
    }

    #[inline(always)]
    fn recession_sign(self, label: f64) -> f64 {
        -f64::from(label == 0.0)
    }

    fn separation(self) -> &'static str {
        "rows whose counts are all 0 are separable"
    }
}
