//! The rows of a problem in f64: the sums that can be asked of them, and how rows in this process answer.

mod accurate;
mod cox;
mod dual_sums;
mod exact;
mod local;
mod origins;
mod outliers;
mod recession;

pub use accurate::GRAM_BATCH;
pub use cox::CoxRows;
pub use dual_sums::{Accurate, AccurateSums, ColumnSum, GramColumns};
pub use exact::{ExactRows, RowSum, Shape};
pub use local::{LocalRows, SUMS};
pub use origins::{ColumnSample, Far, products_about};
pub use outliers::Line;
pub use recession::{Subspace, add_constraint};
