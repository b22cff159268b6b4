//! The problem: mean loss plus penalty, and the duality gap that proves an answer.
//!
//! A [`Task`] names the rows and the options. Measuring its columns makes it a [`Problem`], which turns any [`Point`]
//! into an [`Evaluation`]: the objective, the gradient and a certificate, all in f64.

mod batch;
mod certificate;
mod columns;
mod definition;
mod evaluation;
mod extremes;
pub mod family;
mod finite_sum;
mod folds;
mod minorant;
mod penalty;
mod point;
mod refinement;
mod residuals;
mod rows;
mod setup;
mod survival;
mod task;
mod weighing;

pub use batch::Draft;
pub use certificate::Separation;
pub use columns::Columns;
pub use definition::Problem;
pub use evaluation::Evaluation;
pub use extremes::Extremes;
pub use family::distinct;
pub use finite_sum::FiniteSum;
pub use folds::{Fold, HeldOut};
pub use penalty::{
    BlockPenalty, Group, Groups, Member, Norm, Penalty, Prox, Separable, ShiftedGroups, ShiftedPenalty, jacobian,
};
pub use point::{Places, Point, Shortlist};
pub use refinement::{MOST_COORDINATES, Refinement};
pub use residuals::Units;
pub use rows::{Accurate, AccurateSums, ColumnSample, CoxRows, ExactRows, LocalRows, RowSum, Shape, products_about};
pub use survival::{Baseline, Hazards, RiskSets, Times, concordance};
pub use task::{Interest, Task};
pub use weighing::{Coding, Sample, WeightScale};
