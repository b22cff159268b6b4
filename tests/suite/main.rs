//! Tests through the public interface and the real command, in one binary so that it links once.

mod awkward;
mod cases;
#[cfg(feature = "cli")]
mod choosing;
mod cluster;
#[cfg(feature = "cli")]
mod command;
#[cfg(feature = "cli")]
mod everyday;
mod invariance;
mod large;
mod layers;
mod library;
#[cfg(all(feature = "cli", target_os = "linux"))]
mod limits;
mod losses;
mod methods;
mod model_file;
mod model_use;
#[cfg(feature = "cli")]
mod models;
mod named;
mod oracle;
mod proof;
#[cfg(feature = "cli")]
mod raw_tables;
mod reading;
mod real_data;
mod selection;
mod soundness;
mod support;
mod tables;
mod toolkit;
mod trust;
mod wild;
