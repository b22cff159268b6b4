//! Times to an event: who is at risk when, Cox's partial likelihood, and the concordance.

mod band;
mod concordance;
mod dual_metric;
mod hazards;
mod risk_sets;
mod spans;

pub use concordance::concordance;
pub use hazards::{Baseline, Hazards};
pub use risk_sets::{RiskSets, Times};
