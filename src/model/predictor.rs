//! From margins to predictions and probabilities. The library, the command and Python all predict through this.

use crate::problem::family::{Family, LabelKind, predicted_class};
use crate::solver::{Loss, Settings};
use crate::{Error, Result};

/// Reads margins, in which a row's outputs lie side by side, under a loss. It holds no coefficients.
pub struct Predictor {
    pub(super) loss: Loss,
    pub(super) parameter: f64,
    pub(super) family: Box<dyn Family + Send>,
    kind: LabelKind,
    outputs: usize,
}

impl Predictor {
    pub(super) fn new(loss: Loss, parameter: f64, outputs: usize) -> Self {
        let family = loss.family(outputs, parameter);
        Self { loss, parameter, kind: family.label_kind(), family, outputs }
    }

    /// For a model of this many outputs that was fitted under `settings`.
    pub fn under(settings: &Settings, outputs: usize) -> Result<Self> {
        let kind = match outputs {
            0 => return Err(Error::Data("a model needs at least one intercept".into())),
            1 => LabelKind::TwoClasses,
            _ => LabelKind::ManyClasses,
        };
        let loss = settings.loss.unwrap_or(Loss::default_for(kind));
        Ok(Self::new(loss, settings.parameter_of(loss), outputs))
    }

    /// Whether each output is a two-class model of its own, of one class against the rest.
    pub fn is_one_against_rest(&self) -> bool {
        self.kind == LabelKind::TwoClasses && self.outputs > 1
    }

    /// For each row, the place among the classes of the one that its margins favour.
    pub fn classes(&self, margins: &[f64]) -> impl Iterator<Item = usize> {
        margins.chunks(self.outputs).map(predicted_class)
    }

    /// For each margin of a regression, the expected label.
    pub fn means(&self, margins: &[f64]) -> impl Iterator<Item = f64> {
        margins.iter().map(|&margin| self.family.inverse_link(margin))
    }

    /// For each row, the predicted one of `classes`, or for regression the expected label.
    pub(crate) fn labels(&self, margins: &[f64], classes: &[f64]) -> Vec<f64> {
        match self.kind {
            LabelKind::Numbers => self.means(margins).collect(),
            _ => self.classes(margins).map(|class| classes[class]).collect(),
        }
    }

    /// For each margin, the probability of its class. A single margin is that of the second of two classes.
    pub(crate) fn output_probabilities(&self, margins: &[f64]) -> Result<Vec<f64>> {
        self.family.output_probabilities(margins).ok_or_else(|| self.no_probabilities())
    }

    /// For each row, the probabilities of all classes side by side, also where two classes share one margin.
    pub fn class_probabilities(&self, margins: Vec<f64>) -> Result<Vec<f64>> {
        self.output_probabilities(&self.class_margins(margins))
    }

    /// The logarithms of [`Self::class_probabilities`], which keep their digits where a probability underflows.
    pub fn class_log_probabilities(&self, margins: Vec<f64>) -> Result<Vec<f64>> {
        self.family.output_log_probabilities(&self.class_margins(margins)).ok_or_else(|| self.no_probabilities())
    }

    /// A margin for every class. Where two classes share a margin, the first one's is its negative.
    fn class_margins(&self, margins: Vec<f64>) -> Vec<f64> {
        if self.outputs == 1 { margins.iter().flat_map(|&margin| [-margin, margin]).collect() } else { margins }
    }

    fn no_probabilities(&self) -> Error {
        Error::Setting(format!("a model under the loss {} gives no probabilities; ask for predictions", self.loss))
    }
}
