//! What a family with one margin must define, and the loops that make a [`Family`] of it.

use super::block::{Margins, Terms};
use super::dual::{BoundaryRule, DISTANT, DualCoordinate};
use super::interface::{Family, HessianWeights, Parameter, Properties, SEPARABLE_CLASSES};
use super::labels::{LabelKind, ScoreKind};
use crate::simd::vectorized;

/// A family with one margin, defined for a single row. The defaults suit a loss of any real number under the
/// identity link, and a loss of two classes that are coded as ±1.
///
/// Mark the methods that compute the loss `#[inline(always)]`, so that the loops over rows vectorise.
pub trait ScalarFamily: Copy + Sync {
    fn properties(self) -> Properties;
    /// The loss, and its first and second derivatives in the margin, given the margin's [`Self::exponential`].
    fn terms(self, label: f64, margin: f64, exponential: f64) -> Terms;
    /// The change of the slope over `step`, and the Bregman divergence loss(z + step) − loss(z) − slope · step. Both
    /// must keep their digits however small the step. `prepared` is from [`Self::prepare`], and `exponential` is that of
    /// the step's end.
    fn change(self, label: f64, margin: f64, prepared: Terms, step: f64, exponential: f64) -> (f64, f64);
    /// An estimate of the curvature that a long step could meet, where the second derivative at this margin
    /// understates it. The caller multiplies the result by `barrier`.
    fn barrier_curvature(self, label: f64, margin: f64, barrier: f64) -> f64;
    /// The Fenchel–Young gap loss(z) + loss*(sθ) − sθ·z, where θ is the slope in `terms`, and s = `scale` < 1. A bound
    /// from above will do. `row` is the label and the margin.
    fn dual_slack(self, row: (f64, f64), terms: Terms, scale: f64, ln_scale: f64) -> f64;
    /// The row's dual variable, and how far it may move within the domain of the conjugate.
    fn dual_coordinate(self, label: f64, margin: f64, boundary_rule: BoundaryRule) -> DualCoordinate;

    /// The exponential function of the margin that the loss needs, if any. The loops find it in a sweep of its own,
    /// because a processor overlaps two short chains of arithmetic far better than one long one.
    #[inline(always)]
    fn exponential(self, _margin: f64) -> f64 {
        0.0
    }
    /// [`Self::terms`] for a single row.
    #[inline(always)]
    fn terms_at(self, label: f64, margin: f64) -> Terms {
        self.terms(label, margin, self.exponential(margin))
    }
    /// Whatever [`Self::change`] needs to know of the margin from which its step starts.
    #[inline(always)]
    fn prepare(self, label: f64, margin: f64, exponential: f64) -> Terms {
        self.terms(label, margin, exponential)
    }
    /// See [`Family::parameter`].
    fn parameter(self) -> Option<Parameter> {
        None
    }
    /// See [`Family::check_label`].
    fn check_label(self, _label: f64) -> Result<(), &'static str> {
        Ok(())
    }
    /// See [`Family::link`].
    fn link(self, mean: f64) -> f64 {
        mean
    }
    /// See [`Family::inverse_link`].
    fn inverse_link(self, margin: f64) -> f64 {
        margin
    }
    /// See [`Family::no_null_model_at_zero`].
    fn no_null_model_at_zero(self) -> Option<&'static str> {
        None
    }
    /// See [`Family::recession_sign`].
    fn recession_sign(self, _label: f64) -> f64 {
        0.0
    }
    /// See [`Family::separation`].
    fn separation(self) -> &'static str {
        SEPARABLE_CLASSES
    }
    /// Whether the margin has gone further than [`DISTANT`] into the side where the row's loss vanishes.
    #[inline(always)]
    fn is_distant(self, label: f64, margin: f64) -> bool {
        self.recession_sign(label) * margin > DISTANT
    }
    /// The probability of the positive class. It is asked only of a loss that is [`Properties::is_entropy`].
    fn probability(self, margin: f64) -> f64 {
        (-self.terms_at(1.0, margin).value).exp()
    }
    /// See [`Family::scores`].
    fn scores(self) -> &'static [ScoreKind] {
        Family::label_kind(&self).usual_scores()
    }
}

#[inline(always)]
fn rows(block: Margins) -> impl Iterator<Item = (f64, f64)> {
    block.labels.iter().copied().zip(block.margins.iter().copied())
}

#[inline(always)]
fn write_exponentials(loss: impl ScalarFamily, margins: &[f64], out: &mut [f64]) {
    for (out, &margin) in out.iter_mut().zip(margins) {
        *out = loss.exponential(margin);
    }
}

#[inline(always)]
fn fill(loss: impl ScalarFamily, block: Margins, out: Terms<&mut [f64]>, terms: impl Fn(f64, f64, f64) -> Terms) {
    write_exponentials(loss, block.margins, out.value);
    let outputs = out.value.iter_mut().zip(out.slope).zip(out.curvature);
    for (((value, slope), curvature), (label, margin)) in outputs.zip(rows(block)) {
        Terms { value: *value, slope: *slope, curvature: *curvature } = terms(label, margin, *value);
    }
}

impl<L: ScalarFamily> Family for L {
    fn outputs(&self) -> usize {
        1
    }

    fn properties(&self) -> Properties {
        ScalarFamily::properties(*self)
    }

    fn parameter(&self) -> Option<Parameter> {
        ScalarFamily::parameter(*self)
    }

    fn label_kind(&self) -> LabelKind {
        if Family::properties(self).classifies { LabelKind::TwoClasses } else { LabelKind::Numbers }
    }

    fn check_label(&self, label: f64) -> Result<(), &'static str> {
        ScalarFamily::check_label(*self, label)
    }

    fn no_null_model_at_zero(&self) -> Option<&'static str> {
        ScalarFamily::no_null_model_at_zero(*self)
    }

    fn link(&self, mean: f64) -> f64 {
        ScalarFamily::link(*self, mean)
    }

    fn assess(&self, block: Margins, out: Terms<&mut [f64]>) {
        let loss = *self;
        vectorized!(fill(
            loss,
            block,
            out,
            #[inline(always)]
            |label, margin, exponential| loss.terms(label, margin, exponential)
        ));
    }

    fn prepare(&self, block: Margins, out: Terms<&mut [f64]>) {
        let loss = *self;
        vectorized!(fill(
            loss,
            block,
            out,
            #[inline(always)]
            |label, margin, exponential| ScalarFamily::prepare(loss, label, margin, exponential)
        ));
    }

    fn change(&self, block: Margins, prepared: Terms<&[f64]>, steps: &mut [f64], rises: &mut [f64]) {
        let (loss, count) = (*self, steps.len());
        let inputs = [block.labels, block.margins, prepared.value, prepared.slope, prepared.curvature];
        vectorized!({
            let ([labels, margins, values, slopes, curvatures], rises) =
                (inputs.map(|input| &input[..count]), &mut rises[..count]);
            for row in 0..count {
                rises[row] = loss.exponential(margins[row] + steps[row]);
            }
            for row in 0..count {
                let prepared = Terms { value: values[row], slope: slopes[row], curvature: curvatures[row] };
                (steps[row], rises[row]) =
                    ScalarFamily::change(loss, labels[row], margins[row], prepared, steps[row], rises[row]);
            }
        });
    }

    fn tangent(&self, block: Margins, steps: &mut [f64]) {
        let loss = *self;
        vectorized!(for (step, (label, margin)) in steps.iter_mut().zip(rows(block)) {
            *step *= loss.terms_at(label, margin).curvature;
        });
    }

    fn curvatures(&self, block: Margins, wanted: HessianWeights) -> Vec<f64> {
        let (loss, mut out) = (*self, vec![0.0; block.labels.len()]);
        let (floor, barrier) = match wanted {
            HessianWeights::Diagonal { floor } => (floor, 0.0),
            HessianWeights::Between { barrier, .. } => (0.0, barrier),
        };
        vectorized!({
            write_exponentials(loss, block.margins, &mut out);
            for (out, (label, margin)) in out.iter_mut().zip(rows(block)) {
                let floor = if loss.is_distant(label, margin) { 0.0 } else { floor };
                *out = loss.terms(label, margin, *out).curvature + floor;
            }
            for (out, (label, margin)) in
                out.iter_mut().zip(rows(block)).take(if barrier > 0.0 { usize::MAX } else { 0 })
            {
                *out += barrier * loss.barrier_curvature(label, margin, barrier);
            }
        });
        out
    }

    fn dual_slacks(&self, block: Margins, scale: f64, out: &mut [f64]) {
        let (loss, ln_scale) = (*self, scale.ln());
        vectorized!({
            write_exponentials(loss, block.margins, out);
            for (out, (label, margin)) in out.iter_mut().zip(rows(block)) {
                *out = loss.dual_slack((label, margin), loss.terms(label, margin, *out), scale, ln_scale);
            }
        });
    }

    fn dual_coordinates(&self, label: f64, margins: &[f64], boundary_rule: BoundaryRule, out: &mut [DualCoordinate]) {
        out[0] = self.dual_coordinate(label, margins[0], boundary_rule);
    }

    fn recession_sign(&self, label: f64) -> f64 {
        ScalarFamily::recession_sign(*self, label)
    }

    fn separation(&self) -> &'static str {
        ScalarFamily::separation(*self)
    }

    fn inverse_link(&self, margin: f64) -> f64 {
        ScalarFamily::inverse_link(*self, margin)
    }

    fn output_probabilities(&self, margins: &[f64]) -> Option<Vec<f64>> {
        Family::properties(self).is_entropy.then(|| margins.iter().map(|&margin| self.probability(margin)).collect())
    }

    fn output_log_probabilities(&self, margins: &[f64]) -> Option<Vec<f64>> {
        let of_positive_class = |&margin: &f64| -self.terms_at(1.0, margin).value;
        Family::properties(self).is_entropy.then(|| margins.iter().map(of_positive_class).collect())
    }

    fn scores(&self) -> &'static [ScoreKind] {
        ScalarFamily::scores(*self)
    }
}
