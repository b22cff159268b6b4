//! The GPU against the CPU on this machine: each operation of a back end, and whole fits.

mod compare;
mod measurement;
mod plain;
mod plot;
mod table;
mod workbench;

pub use compare::compare;
pub use plot::svg;
