//! The policy of the paper's named methods.

mod schedule;
mod step_size;
mod tuning;

pub use schedule::Schedule;
