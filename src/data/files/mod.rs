//! Data files. The content tells the compression, the encoding and the format, never the name.
//!
//! Each reader hands its rows to a [`Sink`](sink::Sink): all at once for a fit, or in blocks for predictions.

mod fault;
mod levels;
mod libsvm;
mod npy;
mod npz;
mod number;
mod options;
mod read;
mod sink;
mod source;
mod table;
mod text;
mod write;

pub use options::ReadOptions;
pub use read::read;
#[cfg(feature = "cli")]
pub use read::{read_blocks, read_numbers};
pub use sink::Known;
#[cfg(feature = "cli")]
pub use sink::LabelledRows;
pub use text::read_json;

#[cfg(feature = "cli")]
pub use super::account::Account;
pub use super::layout::{Column, Layout, Role, Table};
pub use super::quoting::{listed, quoted};
