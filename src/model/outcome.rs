//! How one penalty's fit ended.

use crate::problem::{Evaluation, Extremes, Problem};
use crate::solver::Stop;

/// The last evaluation of a fit, and why it was the last.
pub struct Outcome<'a> {
    pub stop: Stop,
    pub problem: &'a Problem<'a>,
    pub evaluation: &'a Evaluation,
    pub extremes: Extremes,
    /// The intercepts of the model that has no coefficients.
    pub null_intercepts: &'a [f64],
}
