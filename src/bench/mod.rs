//! The GPU against the CPU on this machine: each operation of a back end, and whole jobs.

mod compare;
mod jobs;
mod measurement;
mod plain;
mod plot;
mod report;
mod table;
mod workbench;

pub use compare::compare;
pub use plot::svg;
pub use report::page;
