//! The command: a thin layer over the library, with one file for each subcommand.

mod bench;
mod command;
mod console;
mod destination;
mod devices;
mod effects;
mod export;
mod fitting;
mod flags;
mod path;
mod predict;
mod predictions;
mod progress;
mod ranking;
mod reading;
mod report;
mod summary;
mod synth;
mod train;

pub use command::run;
