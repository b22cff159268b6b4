//! Fits to rows that are held in [`Block`]s on other machines.
//!
//! The client runs the same loop as ever. Whatever it needs of the rows is a sum, so it puts one
//! question to every block and adds up the replies. Someone else carries the bytes: see [`Exchange`].
//!
//! A question says all that its answer depends on, and what a block remembers is only a cache. So a
//! block may be moved, written to disk or made anew between any two questions.

mod block;
mod client;
mod message;
mod workers;
mod working_set;

pub use block::Block;
pub use client::Exchange;
pub(crate) use client::{Cluster, ClusterRows};
pub use message::merge;
pub(crate) use message::{TaskSpec, WorkerGpu};
pub(crate) use workers::Workers;
