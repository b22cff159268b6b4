//! Which labels are classes, how classes are coded as the numbers that a loss takes, and how margins become classes
//! again. Fitting, scoring and prediction all go through here.

use serde::{Deserialize, Serialize};

/// The most classes in one fit. The Newton system for the intercepts is dense, with a row for each class.
pub const MOST_CLASSES: usize = 1000;

/// What a family's labels are, and so how they are coded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum LabelKind {
    /// Two classes that share one margin. The lesser is coded as −1, and the greater as +1.
    TwoClasses,
    /// Two classes or more, with a margin for each. A class is coded as its place in ascending order.
    ManyClasses,
    /// Numbers, which the loss takes as they are.
    Numbers,
}

/// A measure of predictions that is reported beside the mean loss.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ScoreKind {
    /// The share of rows whose class is predicted rightly.
    Accuracy,
    /// The area under the ROC curve. It is defined only if there are exactly two classes.
    Auc,
    /// The root mean square error, and R².
    SquaredError,
    /// Harrell's share of the comparable pairs of rows in which the earlier event has the higher risk.
    Concordance,
}

impl LabelKind {
    /// The number that a loss takes for `label`, given the classes in ascending order. A label that is none of the
    /// classes, which only a row without weight may have, gets the first class's code.
    #[inline]
    pub fn encode(self, classes: &[f64], label: f64) -> f64 {
        match self {
            Self::TwoClasses if classes.last() == Some(&label) => 1.0,
            Self::TwoClasses => -1.0,
            Self::ManyClasses => place(classes, label).unwrap_or(0) as f64,
            Self::Numbers => label,
        }
    }

    /// The scores of a family with such labels, unless it names its own.
    pub(super) fn usual_scores(self) -> &'static [ScoreKind] {
        match self {
            Self::TwoClasses | Self::ManyClasses => &[ScoreKind::Accuracy, ScoreKind::Auc],
            Self::Numbers => &[ScoreKind::SquaredError],
        }
    }
}

/// The place among the classes of the one that [`LabelKind::encode`] gave this code.
#[inline]
pub fn class_of_code(code: f64) -> usize {
    code.max(0.0) as usize
}

/// The place of the class that one row's margins favour. A single margin is the second class's against the first.
/// A tie goes to the earlier class.
pub fn predicted_class(margins: &[f64]) -> usize {
    match margins {
        [margin] => usize::from(*margin > 0.0),
        _ => (1..margins.len()).fold(0, |best, class| if margins[class] > margins[best] { class } else { best }),
    }
}

/// A label that shows these distinct labels to be measurements and not classes. Two classes may be any two numbers,
/// but more than two must be whole.
pub fn fractional_class(classes: &[f64]) -> Option<f64> {
    classes.iter().copied().find(|class| classes.len() > 2 && class.fract() != 0.0)
}

/// The distinct labels in ascending order. If they are too many to be classes, only the least [`MOST_CLASSES`] + 1.
pub fn distinct(labels: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut least: Vec<f64> = Vec::new();
    for label in labels {
        // Two classes are the usual case, and need no search.
        let is_known = match least[..] {
            [first, second] => (label == first) | (label == second),
            _ => least.get(MOST_CLASSES).is_some_and(|&last| label > last) || place(&least, label).is_some(),
        };
        if !is_known {
            least.insert(least.partition_point(|&other| other < label), label + 0.0);
            least.truncate(MOST_CLASSES + 1);
        }
    }
    least
}

/// The place of a label among classes that are in ascending order, if it is one of them.
pub fn place(classes: &[f64], label: f64) -> Option<usize> {
    Some(classes.partition_point(|&class| class < label)).filter(|&place| classes.get(place) == Some(&label))
}
