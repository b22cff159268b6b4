//! How one penalty's fit ended.

use crate::problem::{Evaluation, Problem};
use crate::solver::Stop;

/// The last evaluation of a fit, and why it was the last.
pub struct Outcome<'a> {
    pub stop: Stop,
    pub problem: &'a Problem<'a>,
    pub evaluation: &'a Evaluation,
    pub l1_max: f64,
}
