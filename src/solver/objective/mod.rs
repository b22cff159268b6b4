//! What the loop minimises, and the vectors that it keeps while it does.

mod groups;
mod restricted;
mod seam;
mod state;
mod user_sum;

pub use restricted::{ENTRIES_PER_COORDINATE, Restricted};
pub use seam::{Objective, Vector};
pub use state::{State, TRUSTED_UNITS, minibatches};
pub use user_sum::{UserPoint, UserSum};
