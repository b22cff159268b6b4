//! What proves a point optimal, or proves that no point is.
//!
//! The slopes of the loss are nearly a dual point. They become one when they add up to 0 and their
//! products with the columns are within what the penalty allows. [`gap`] bounds what it takes to get
//! them there, given bounds on the rounding of those sums. Usually the [`plain`] sums in f64 are
//! good enough. Where a penalty is slight beside a column's values they are not. Then [`refinement`]
//! takes them again in double-double arithmetic, and corrects the dual point by a [`projection`].

mod accurate;
mod correction;
mod gap;
mod plain;
mod projection;
mod refinement;
mod separation;

pub use accurate::{Accurate, AccurateSums, GramColumns};
pub use gap::Certificate;
pub use projection::MOST_COORDINATES;
pub use refinement::{Findings, Refinement};
pub use separation::Separation;
