//! What a fit returns.

use super::linear::Model;
use crate::solver::Report;

/// A fitted model, and the account of how it came about.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fit {
    /// The best model found. Look at [`Report::converged`] to see whether it is the optimum.
    pub model: Model,
    /// Objective, gap, work, and why the fit ended.
    pub report: Report,
}
