//! The paper's two ideas for other people's problems: its loop, and its subproblem solver.

mod minimise;
mod scaled_prox;

pub use minimise::{minimise, minimise_observed};
pub use scaled_prox::ScaledProx;
