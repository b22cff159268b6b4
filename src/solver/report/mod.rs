//! What a fit tells about itself, while it runs and when it has ended.

mod fields;
mod monitor;

pub use fields::{InnerReport, Minimum, Phases, Progress, Report, Stop, significant};
pub use monitor::{Monitor, Observer, Watch};
