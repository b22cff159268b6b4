//! The default method's control. It goes by measured progress and by counted work, never by a clock.

mod base_metric;
mod controller;
mod costs;
mod diagonal;
mod forecast;
mod gram_cache;
mod measurement;
mod structure;
pub mod tuning;
mod working_set;

pub use base_metric::{MeasuredBase, Precedent};
pub use controller::{BaseMetric, Controller, Identity, shorter_step};
pub use costs::memory;
pub use diagonal::floor as diagonal_floor;
pub use working_set::{choose as choose_working_set, choose_for_leg, least_of_interest};
