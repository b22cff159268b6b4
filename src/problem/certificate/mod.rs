//! What proves a point optimal.
//!
//! The slopes of the loss are nearly a dual point. They become one when they add up to 0 and their products with the
//! columns are within what the penalty allows. [`gap`] bounds what it takes to get them there, given bounds on the
//! rounding of those sums. Usually the [`plain`] sums in f64 are good enough. Where they are not, the
//! [`refinement`](super::refinement) takes over.

mod findings;
mod gap;
mod plain;

pub use findings::{Findings, Separation};
pub use gap::{Balancing, Certificate, RowCosts, summation_error};
