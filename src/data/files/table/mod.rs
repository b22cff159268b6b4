//! Tables, as spreadsheets, pandas and R save them.
//!
//! A sample of the first rows gives a [`Schema`](cells::Schema), by which all chunks are parsed at once. What a later
//! row shows to be wrong with the schema is an error, never a second guess.

mod cells;
mod encode;
mod outline;
mod reader;
mod records;
mod roles;
mod sample;

pub use reader::read;
