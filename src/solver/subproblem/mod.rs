//! Solvers of the subproblem: minimise vᵀp + pᵀBp / (2η) + ψ(x + p) over the step p.

mod active_set;
mod compact;
mod inner;
mod momentum;
mod newton;
mod proximal_gradient;
mod tuning;

pub use active_set::minimise_dense;
pub use compact::Compact;
pub use inner::{Accuracy, InnerSolver, Step};
pub use momentum::Momentum;
