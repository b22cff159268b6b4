//! Penalties.
//!
//! The duality gap is summed through [`BlockPenalty`], one block of coordinates at a time. A back end sees the same
//! penalty from an anchor, as a [`ShiftedPenalty`], and takes its prox there.

mod block;
mod elastic_net;
mod groups;
mod separable;
mod shifted;
mod shifted_groups;

pub use block::{BlockPenalty, Term};
pub use elastic_net::Penalty;
pub use groups::Groups;
pub use separable::Separable;
pub use shifted::{Prox, ShiftedPenalty, jacobian};
pub use shifted_groups::{Group, Member, Norm, ShiftedGroups};
