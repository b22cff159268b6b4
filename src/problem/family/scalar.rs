//! A loss of one margin, and the loops that apply it to a block of rows.

use super::{BoundaryRule, DualCoordinate, Family, HessianWeights, Margins, Properties, Terms};
use crate::simd::vectorized;

/// Each method is [`Family`]'s for one row, and is `#[inline(always)]` so that it vectorises.
pub trait ScalarFamily: Copy + Sync {
    fn properties(self) -> Properties;
    fn link(self, mean: f64) -> f64;
    fn terms(self, label: f64, margin: f64) -> Terms;
    #[inline(always)]
    fn prepare(self, label: f64, margin: f64) -> Terms {
        self.terms(label, margin)
    }
    fn change(self, label: f64, margin: f64, prepared: Terms, step: f64) -> (f64, f64);
    /// The curvature that a long step could meet, where there is less here. It will be multiplied by `barrier`.
    fn barrier_curvature(self, label: f64, margin: f64, barrier: f64) -> f64;
    fn dual_slack(self, terms: Terms, scale: f64, ln_scale: f64) -> f64;
    fn dual_coordinate(self, label: f64, margin: f64, boundary_rule: BoundaryRule) -> DualCoordinate;
    fn recession_sign(self, _label: f64) -> f64 {
        0.0
    }
    /// Whether the row is fitted by a margin beyond [`DISTANT`](super::DISTANT).
    #[inline(always)]
    fn is_distant(self, label: f64, margin: f64) -> bool {
        self.recession_sign(label) * margin > super::DISTANT
    }
}

#[inline(always)]
fn rows(block: Margins) -> impl Iterator<Item = (f64, f64)> {
    block.labels.iter().copied().zip(block.margins.iter().copied())
}

#[inline(always)]
fn fill(block: Margins, out: Terms<&mut [f64]>, terms: impl Fn(f64, f64) -> Terms) {
    let outputs = out.value.iter_mut().zip(out.slope).zip(out.curvature);
    for (((value, slope), curvature), (label, margin)) in outputs.zip(rows(block)) {
        Terms { value: *value, slope: *slope, curvature: *curvature } = terms(label, margin);
    }
}

impl<L: ScalarFamily> Family for L {
    fn outputs(&self) -> usize {
        1
    }

    fn properties(&self) -> Properties {
        ScalarFamily::properties(*self)
    }

    fn link(&self, mean: f64) -> f64 {
        ScalarFamily::link(*self, mean)
    }

    fn assess(&self, block: Margins, out: Terms<&mut [f64]>) {
        let loss = *self;
        vectorized!(fill(
            block,
            out,
            #[inline(always)]
            |label, margin| loss.terms(label, margin)
        ));
    }

    fn prepare(&self, block: Margins, out: Terms<&mut [f64]>) {
        let loss = *self;
        vectorized!(fill(
            block,
            out,
            #[inline(always)]
            |label, margin| ScalarFamily::prepare(loss, label, margin)
        ));
    }

    fn change(&self, block: Margins, prepared: Terms<&[f64]>, steps: &mut [f64], rises: &mut [f64]) {
        let (loss, count) = (*self, steps.len());
        let inputs = [block.labels, block.margins, prepared.value, prepared.slope, prepared.curvature];
        vectorized!({
            let ([labels, margins, values, slopes, curvatures], rises) =
                (inputs.map(|input| &input[..count]), &mut rises[..count]);
            for row in 0..count {
                let prepared = Terms { value: values[row], slope: slopes[row], curvature: curvatures[row] };
                (steps[row], rises[row]) = ScalarFamily::change(loss, labels[row], margins[row], prepared, steps[row]);
            }
        });
    }

    fn tangent(&self, block: Margins, steps: &mut [f64]) {
        let loss = *self;
        vectorized!(for (step, (label, margin)) in steps.iter_mut().zip(rows(block)) {
            *step *= loss.terms(label, margin).curvature;
        });
    }

    fn curvatures(&self, block: Margins, bend: HessianWeights) -> Vec<f64> {
        let (loss, mut out) = (*self, vec![0.0; block.labels.len()]);
        let (floor, barrier) = match bend {
            HessianWeights::Diagonal { floor } => (floor, 0.0),
            HessianWeights::Between { barrier, .. } => (0.0, barrier),
        };
        vectorized!(for (out, (label, margin)) in out.iter_mut().zip(rows(block)) {
            let floor = if loss.is_distant(label, margin) { 0.0 } else { floor };
            *out =
                loss.terms(label, margin).curvature + floor + barrier * loss.barrier_curvature(label, margin, barrier);
        });
        out
    }

    fn dual_slacks(&self, block: Margins, scale: f64, out: &mut [f64]) {
        let (loss, ln_scale) = (*self, scale.ln());
        vectorized!(for (out, (label, margin)) in out.iter_mut().zip(rows(block)) {
            *out = loss.dual_slack(loss.terms(label, margin), scale, ln_scale);
        });
    }

    fn dual_coordinates(&self, label: f64, margins: &[f64], boundary_rule: BoundaryRule, out: &mut [DualCoordinate]) {
        out[0] = self.dual_coordinate(label, margins[0], boundary_rule);
    }

    fn recession_sign(&self, label: f64) -> f64 {
        ScalarFamily::recession_sign(*self, label)
    }
}
