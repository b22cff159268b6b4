//! What the host does where sums in f64 prove too little, as when a penalty is slight beside a column's values.
//!
//! [`refine`] takes the [`dual`] point's sums again in double-double arithmetic, and moves that point by a
//! [`projection`] so that the columns in its [`correction`] get exactly the products that they need. [`separation`]
//! shows that there is no optimum, and [`outliers`] deals with fill values.

mod correction;
mod dual;
mod outliers;
mod projection;
mod refine;
mod separation;

pub use projection::MOST_COORDINATES;
pub use refine::Refinement;
