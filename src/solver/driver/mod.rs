//! The host's side of a fit.
//!
//! It evaluates a point in f64 and chooses the columns to work on. The loop then runs on those until its policy pauses
//! it, and the host evaluates the result. Only such an evaluation can declare convergence.

mod assembly;
mod drafting;
mod evaluations;
mod minimise;
mod outer;
mod refinement;
mod sequence;
mod stagnation;
mod tuning;
mod verdict;

pub use evaluations::{recover, start_from};
pub use minimise::minimise;
pub use sequence::{Sequence, solve};
