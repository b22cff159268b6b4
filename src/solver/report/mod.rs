//! What a fit tells about itself, while it runs and when it has ended.

mod fields;
mod monitor;
mod progress;

pub use fields::{InnerReport, Minimum, Phases, Report, Stop, significant};
pub use monitor::{Monitor, Observer, Watch};
pub use progress::{Progress, Stage};
