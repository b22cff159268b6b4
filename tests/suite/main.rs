//! Tests through the public interface and the real command, in one binary so that it links once.

mod adapter;
mod awkward;
mod cases;
#[cfg(feature = "cli")]
mod command;
mod methods;
mod named;
mod reading;
mod real_data;
mod reference;
mod support;
mod toolkit;
mod trust;
