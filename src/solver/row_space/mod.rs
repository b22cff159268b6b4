//! The default method where most columns are rare, and `l2` is the only penalty.
//!
//! The optimum is then Aᵀα for some α with a number for each margin, and so is every gradient and step from x = 0. So the
//! coefficients of the light columns are held as α, beside its image Kα under their kernel K = AAᵀ. That pair gives
//! every inner product, and the image is also their share of the margins. The few heavy columns would make K
//! ill-conditioned, so they keep their own coefficients, under a diagonal metric.
//!
//! There is no prox, so the subproblem is L-BFGS's two-loop recursion.

mod descent;
mod metric;
mod passes;
mod split;
mod tuning;
mod vector;

pub use descent::RowSpace;
