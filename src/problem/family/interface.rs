//! All that the rest of the crate may ask of a family.

use super::block::{Margins, Terms};
use super::dual::{BoundaryRule, DualCoordinate};
use super::labels::{LabelKind, ScoreKind};

/// What the solver may assume of a loss.
#[derive(Clone, Copy)]
pub struct Properties {
    /// Its labels are classes, so its values and margins have no units.
    pub classifies: bool,
    /// It is the negative logarithm of a class's probability, and so reaches 0 only at infinite margins. Its slopes
    /// then lie within ±1.
    pub is_entropy: bool,
    /// Its second derivative is the same everywhere.
    pub is_quadratic: bool,
    /// It grows only linearly with a large residual, so a far outlier adds much to its value but little to its slope.
    pub is_robust: bool,
    /// A row's loss can be at or near 0 on a whole half-line of margins.
    pub is_one_sided: bool,
    /// An upper bound on its second derivative, if it has one.
    pub most_curvature: Option<f64>,
    /// The source of its WGSL twin, and the value of the family's parameter that is passed to that shader.
    pub shader: (&'static str, f64),
    /// The WGSL twin is given each margin minus its label, because that difference keeps more digits in f32.
    pub is_of_residual: bool,
    /// A row's loss depends on the other rows of its risk sets, so [`RiskSets`](crate::problem::RiskSets) give the loss and
    /// its slopes, and the family only curvatures.
    pub has_risk_sets: bool,
}

impl Properties {
    /// A loss of numbers, of which nothing may be assumed.
    pub const GENERAL: Self = Self {
        classifies: false,
        is_entropy: false,
        is_quadratic: false,
        is_robust: false,
        is_one_sided: false,
        most_curvature: None,
        shader: ("", 0.0),
        is_of_residual: false,
        has_risk_sets: false,
    };
}

/// A constant of a loss that the user chooses, such as Huber's δ.
#[derive(Clone, Copy)]
pub struct Parameter {
    /// Its name in the settings, the command, the model file and Python.
    pub name: &'static str,
    /// What it means, for the command's help.
    #[cfg_attr(not(feature = "cli"), expect(dead_code))]
    pub help: &'static str,
    pub default: f64,
    /// The values that it may take, in words that complete "it must be".
    pub range: &'static str,
    pub is_in_range: fn(f64) -> bool,
}

/// Which second derivative is wanted of each row, as its weight in a Hessian Aᵀ diag(weights) A.
#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
pub enum HessianWeights {
    /// The second derivative in each output's own margin. `floor` is added to it, unless the row is fitted so well
    /// that no ordinary step could make its loss matter.
    Diagonal { floor: f64 },
    /// The second derivative along the difference of two classes' margins, or else in the margin of one output, which is named twice.
    /// To it is added `barrier` times an estimate of the curvature that a long step could meet.
    Between { outputs: (usize, usize), barrier: f64 },
}

/// How a note says that a classifier has no finite optimum.
pub const SEPARABLE_CLASSES: &str = "the classes are separable, in some or all rows,";

/// A loss, before the rows' weights are applied, and what its margins say of the labels.
///
/// A slice of losses or of divergences has one number for each row. Every other has one for each margin.
pub trait Family: Sync {
    /// The number of margins that a row has.
    fn outputs(&self) -> usize;
    fn properties(&self) -> Properties;
    /// The constant that the user may set, if the loss has one.
    fn parameter(&self) -> Option<Parameter> {
        None
    }

    // Labels, and the null model, which has intercepts alone.

    fn label_kind(&self) -> LabelKind;
    /// Whether its outputs are classes, so that only the differences of a row's margins count. The outputs of any other
    /// family have a loss each.
    fn is_softmax(&self) -> bool {
        self.label_kind() == LabelKind::ManyClasses
    }
    /// The label that one output is compared with, in the row that has this coded label.
    fn label_of(&self, code: f64, _output: usize) -> f64 {
        code
    }
    /// Whether the loss is defined for a label that is a number. The error completes "the loss needs".
    fn check_label(&self, _label: f64) -> Result<(), &'static str> {
        Ok(())
    }
    /// The link function, which gives the null model's intercept from the mean of the coded labels. Under the
    /// softmax, it gives a class's intercept from that class's share of the rows.
    fn link(&self, mean: f64) -> f64;
    /// Why no finite null model exists when every label is 0, if that is so.
    fn no_null_model_at_zero(&self) -> Option<&'static str> {
        None
    }
    /// If several sets of intercepts give the same losses, replaces these by the set that a model reports.
    fn normalise_intercepts(&self, _intercepts: &mut [f64]) {}

    // The loss and its derivatives.

    /// Writes each row's loss, its gradient in the margins, and the diagonal of its Hessian.
    fn assess(&self, block: Margins, out: Terms<&mut [f64]>);
    /// Writes whatever [`Self::change`] needs to know of the margins from which its steps start.
    fn prepare(&self, block: Margins, out: Terms<&mut [f64]>);
    /// Replaces `steps` in the margins by the changes that they make to the slopes. `rises` gets each row's Bregman
    /// divergence, loss(z + step) − loss(z) − slope·step. Both keep their digits however small the step.
    fn change(&self, block: Margins, prepared: Terms<&[f64]>, steps: &mut [f64], rises: &mut [f64]);
    /// Multiplies each row's `steps` by the Hessian of its loss in the margins.
    fn tangent(&self, block: Margins, steps: &mut [f64]);
    /// The second derivatives that `wanted` names.
    fn curvatures(&self, block: Margins, wanted: HessianWeights) -> Vec<f64>;

    // The conjugate, for the duality gap, and the recession directions, for problems without an optimum.

    /// Each row's Fenchel–Young gap, loss(z) + loss*(sθ) − sθ·z, where loss* is the conjugate, θ the slopes at z and
    /// s = `scale` < 1. It is the row's share of the duality gap once the dual point is scaled to be feasible.
    fn dual_slacks(&self, block: Margins, scale: f64, out: &mut [f64]);
    /// One row's dual variable. Under the softmax it has a coordinate for each class but the row's own, whose
    /// place is filled with zeros.
    fn dual_coordinates(&self, label: f64, margins: &[f64], boundary_rule: BoundaryRule, out: &mut [DualCoordinate]);
    /// The sign of the recession direction, along which this label's loss falls for ever, or 0 if the loss attains
    /// its minimum. Under the softmax it is the direction of the margin of any class but the row's own.
    fn recession_sign(&self, label: f64) -> f64;
    /// What is true of the data when some features give a recession direction. A note adds "by" and their names.
    fn separation(&self) -> &'static str {
        SEPARABLE_CLASSES
    }

    // Prediction and scores.

    /// The expected label at a margin. It is asked only of a family whose labels are numbers.
    fn inverse_link(&self, margin: f64) -> f64 {
        margin
    }
    /// For each margin, the probability of the class that it stands for, unless the loss gives no probabilities.
    fn output_probabilities(&self, margins: &[f64]) -> Option<Vec<f64>>;
    /// The logarithms of [`Self::output_probabilities`], which keep their digits where a probability underflows.
    fn output_log_probabilities(&self, margins: &[f64]) -> Option<Vec<f64>>;
    /// The scores that apply, beside the mean loss.
    fn scores(&self) -> &'static [ScoreKind] {
        self.label_kind().usual_scores()
    }
}

/// Each row's loss.
pub fn values(loss: &dyn Family, block: Margins) -> Vec<f64> {
    let mut terms = Terms::default();
    terms.fill(block, |block, out| loss.assess(block, out));
    terms.value
}

/// What [`Family::prepare`] writes for a block. With several outputs it has only the slopes' room.
pub fn prepared(loss: &dyn Family, block: Margins) -> Terms<Vec<f64>> {
    let others = if loss.outputs() == 1 { block.labels.len() } else { 0 };
    let [mut value, mut slope, mut curvature] = [others, block.margins.len(), others].map(|length| vec![0.0; length]);
    loss.prepare(block, Terms { value: &mut value, slope: &mut slope, curvature: &mut curvature });
    Terms { value, slope, curvature }
}
