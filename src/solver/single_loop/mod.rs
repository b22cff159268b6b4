//! The single loop, which is the paper's Algorithm 1 for every method and every back end.

mod descend;
mod stopping;

pub use descend::{Parts, Pause, Policy, descend};
pub use stopping::StoppingRule;
