//! Tables, as spreadsheets, pandas and R save them.
//!
//! A sample of the first rows gives a [`Schema`](cells::Schema), by which all chunks are parsed at once. What a later
//! row shows to be wrong with the schema is an error, never a second guess.

mod assembly;
mod cells;
mod encode;
pub mod frame;
mod heading;
mod outline;
mod problems;
mod reader;
mod records;
mod roles;
mod sample;
mod schema;

pub use reader::read;
