//! A linear model's coefficients, with the margins that they give.

/// The coefficients x and intercepts b, with each row's margins aᵢ·x + b, which are its linear predictors.
#[derive(Clone, Default)]
pub struct Point {
    /// All of one output's coefficients, and then the next output's. An index into this is called a place.
    pub coefficients: Vec<f64>,
    pub intercepts: Vec<f64>,
    /// A row's outputs lie side by side. [`Shape::keeps_margins`](super::Shape::keeps_margins) says for which rows.
    pub margins: Vec<f64>,
    /// A bound on the root mean square of all that has been added into a margin since it was computed
    /// from the coefficients, in absolute value. Its rounding error is in proportion to that.
    pub summed: f64,
}

/// A [`Point`] that lists only its nonzero coefficients, so that many can be held at once.
#[derive(Clone, Default)]
pub struct SparsePoint {
    /// Each with its place, in ascending order.
    pub coefficients: Vec<(u32, f64)>,
    pub intercepts: Vec<f64>,
    pub margins: Vec<f64>,
    pub summed: f64,
}

impl SparsePoint {
    /// The same point with all of its `length` coefficients.
    pub fn into_dense(self, length: usize) -> Point {
        let (Self { coefficients: listed, intercepts, margins, summed }, mut coefficients) = (self, vec![0.0; length]);
        listed.into_iter().for_each(|(place, x)| coefficients[place as usize] = x);
        Point { coefficients, intercepts, margins, summed }
    }
}
