//! Fitted models: making one, using it, and keeping it in a file.

mod curves;
mod estimate;
mod file;
mod fit;
mod fitted;
mod grouping;
mod job;
mod json;
#[cfg(feature = "cli")]
mod liblinear;
mod linear;
mod narrowing;
mod notes;
mod outcome;
mod parts;
mod placement;
mod predict;
mod predictor;
mod queue;
mod score;
mod source;
mod splitter;
mod survival;
mod targets;
mod validation;

pub use curves::{Curve, Validation};
pub use fit::{fit, fit_observed, path, path_observed};
pub use fitted::Fit;
pub use linear::Model;
#[cfg(feature = "cli")]
pub(crate) use notes::many_classes;
pub use parts::{ModelParts, frame_table, into_outputs};
pub use predictor::Predictor;
pub use score::Score;
#[cfg(feature = "cli")]
pub(crate) use score::Tally;
pub use source::Source;
pub use splitter::Folds;
pub use survival::Survival;
pub use validation::{Scorer, cross_validate, cross_validate_observed};
