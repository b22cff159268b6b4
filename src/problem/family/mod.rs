//! The families of models: each is a loss with its parameter, link, labels, conjugate and scores.
//!
//! A family is a function of a row's label y and its margin z = a·x + b, which statisticians call the linear
//! predictor. One with a single margin is a file here that implements `ScalarFamily`, its twin in
//! `shaders/families/`, and an entry in [`Loss`](crate::Loss) and in the tests' list. The rest of the crate sees only
//! [`Family`], which takes a block of rows at a time.

mod auc;
mod block;
mod dual;
mod interface;
mod labels;
mod numerics;
mod scalar;
mod several;
#[cfg(test)]
pub mod tests;

pub mod cox;
pub mod gamma;
pub mod huber;
pub mod logistic;
pub mod negative_binomial;
pub mod poisson;
pub mod softmax;
pub mod squared;
pub mod squared_hinge;
pub mod tweedie;

pub use auc::area_under_curve;
pub use block::{Margins, Terms, add_offsets, of_output, pick, weigh};
pub use dual::{BoundaryRule, DualCoordinate};
pub use interface::{Family, HessianWeights, Parameter, Properties, prepared, values};
pub use labels::{
    LabelKind, MOST_CLASSES, ScoreKind, class_of_code, distinct, fractional_class, place, predicted_class,
};
#[cfg(any(test, feature = "cli"))]
pub use logistic::Logistic;
pub use numerics::exp_excess;
pub use several::Several;
pub use softmax::Softmax;
