//! The back end that runs on all cores, in f64.

mod groups;
mod hessian;
mod optimality;
mod pairs;
mod part;
mod penalty;
mod rows;
mod subproblems;
mod tiles;
mod vectors;

pub use vectors::Cpu;
