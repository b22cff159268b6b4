//! Several targets in one fit. Each is an output with a loss of its own, and a row's loss is their sum.
//!
//! A row's coded label is its number, under which the family keeps its targets. So whatever sorts or samples rows has one
//! label to carry for each, as under any other family.

use super::block::{Margins, Terms, of_output, pick};
use super::dual::{BoundaryRule, DualCoordinate};
use super::interface::{Family, HessianWeights, Parameter, Properties, prepared};
use super::labels::LabelKind;
use crate::simd;

pub struct Several {
    each: Box<dyn Family + Send>,
    targets: usize,
    /// A row's lie side by side.
    labels: Vec<f64>,
}

impl Several {
    /// The family of this many targets, which for one is `each` itself.
    pub fn of(each: Box<dyn Family + Send>, targets: usize, labels: &[f64]) -> Box<dyn Family + Send> {
        if targets > 1 { Box::new(Self { each, targets, labels: labels.into() }) } else { each }
    }

    fn labels(&self, block: Margins) -> Vec<f64> {
        pick(&self.labels, self.targets, block.labels.iter().map(|&row| row as usize))
    }

    /// Does `work` with each margin as a row of its own, and adds up the numbers that it writes for those.
    fn add_up(&self, block: Margins, out: &mut [f64], work: impl FnOnce(Margins, &mut [f64])) {
        let mut each = vec![0.0; block.margins.len()];
        work(Margins { labels: &self.labels(block), ..block }, &mut each);
        out.iter_mut().zip(each.chunks(self.targets)).for_each(|(sum, own)| *sum = simd::sum(own));
    }
}

impl Family for Several {
    fn outputs(&self) -> usize {
        self.targets
    }

    /// A row's summed loss does not show which of its labels are outliers.
    fn properties(&self) -> Properties {
        Properties { is_robust: false, ..self.each.properties() }
    }

    fn parameter(&self) -> Option<Parameter> {
        self.each.parameter()
    }

    fn label_kind(&self) -> LabelKind {
        LabelKind::Numbers
    }

    fn label_of(&self, row: f64, output: usize) -> f64 {
        self.labels[row as usize * self.targets + output]
    }

    fn check_label(&self, label: f64) -> Result<(), &'static str> {
        self.each.check_label(label)
    }

    fn link(&self, mean: f64) -> f64 {
        self.each.link(mean)
    }

    fn no_null_model_at_zero(&self) -> Option<&'static str> {
        self.each.no_null_model_at_zero()
    }

    fn assess(&self, block: Margins, Terms { value, slope, curvature }: Terms<&mut [f64]>) {
        self.add_up(block, value, |block, value| self.each.assess(block, Terms { value, slope, curvature }));
    }

    /// Nothing is kept, as it would take three numbers for each margin.
    fn prepare(&self, _: Margins, _: Terms<&mut [f64]>) {}

    fn change(&self, block: Margins, _: Terms<&[f64]>, steps: &mut [f64], rises: &mut [f64]) {
        self.add_up(block, rises, |block, rises| {
            self.each.change(block, prepared(&*self.each, block).from(0, 1), steps, rises);
        });
    }

    fn tangent(&self, block: Margins, steps: &mut [f64]) {
        self.each.tangent(Margins { labels: &self.labels(block), ..block }, steps);
    }

    fn curvatures(&self, block: Margins, wanted: HessianWeights) -> Vec<f64> {
        let HessianWeights::Between { outputs: (output, _), .. } = wanted else {
            return self.each.curvatures(Margins { labels: &self.labels(block), ..block }, wanted);
        };
        let labels = Vec::from_iter(block.labels.iter().map(|&row| self.label_of(row, output)));
        self.each
            .curvatures(Margins { labels: &labels, margins: &of_output(block.margins, output, self.targets) }, wanted)
    }

    fn dual_slacks(&self, block: Margins, scale: f64, out: &mut [f64]) {
        self.add_up(block, out, |block, out| self.each.dual_slacks(block, scale, out));
    }

    fn dual_coordinates(&self, row: f64, margins: &[f64], boundary_rule: BoundaryRule, out: &mut [DualCoordinate]) {
        for (output, (margin, out)) in margins.chunks(1).zip(out.chunks_mut(1)).enumerate() {
            self.each.dual_coordinates(self.label_of(row, output), margin, boundary_rule, out);
        }
    }

    fn recession_sign(&self, label: f64) -> f64 {
        self.each.recession_sign(label)
    }

    fn separation(&self) -> &'static str {
        self.each.separation()
    }

    fn inverse_link(&self, margin: f64) -> f64 {
        self.each.inverse_link(margin)
    }

    fn output_probabilities(&self, _: &[f64]) -> Option<Vec<f64>> {
        None
    }

    fn output_log_probabilities(&self, _: &[f64]) -> Option<Vec<f64>> {
        None
    }
}
