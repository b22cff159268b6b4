//! Solvers of the subproblem: minimise vᵀp + pᵀBp / (2η) + ψ(x + p) over the step p.

mod active_set;
mod block_diagonal;
pub mod block_newton;
mod cholesky;
mod compact;
mod group_descent;
mod inner;
mod momentum;
mod newton;
mod proximal_gradient;
mod tuning;

pub use block_diagonal::{BlockDiagonal, DenseBlock, Iterate};
pub use cholesky::Breakdown;
pub use compact::Compact;
pub use group_descent::GroupDescent;
pub use inner::{Accuracy, InnerSolver, Step};
pub use momentum::Momentum;
