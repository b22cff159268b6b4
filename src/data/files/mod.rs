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
mod parquet;
mod read;
mod sink;
mod source;
mod table;
mod text;
mod write;

pub use number::is_missing;
pub use options::ReadOptions;
#[cfg(feature = "cli")]
pub use parquet::IS_DECODING;
pub use read::{Encoded, read, read_frame};
#[cfg(feature = "cli")]
pub use read::{read_blocks, read_names, read_numbers};
pub use sink::Known;
#[cfg(feature = "cli")]
pub use sink::LabelledRows;
pub use table::frame::{Frame, Typed};
pub use text::read_json;

#[cfg(feature = "cli")]
pub use super::account::Account;
pub use super::layout::{Column, Layout, Role, Table};
#[cfg(feature = "cli")]
pub use super::quoting::for_shell;
pub use super::quoting::{listed, quoted};
