//! The problem: mean loss plus penalty, and the duality gap that proves an answer.

mod columns;
mod custom;
mod hinge;
pub mod logistic;
mod penalty;
mod survey;

pub use columns::Columns;
pub use custom::{FiniteSum, Separable};
pub use hinge::{Hinge, Prox, jacobian};
pub use penalty::Penalty;
pub use survey::{Point, Survey};

use crate::data::Matrix;
use crate::{Error, Result};

/// Minimise (1/n) Σ loss(yᵢ, aᵢ·x + b) + h(x).
pub struct Problem<'a> {
    pub matrix: &'a Matrix<'a>,
    /// ±1, and both occur.
    pub labels: &'a [f64],
    pub has_intercept: bool,
    pub penalty: Penalty,
    pub columns: Columns,
    /// λ_max: the least `l1` at which x = 0 is optimal.
    pub l1_max: f64,
}

impl<'a> Problem<'a> {
    /// Sets the problem up and surveys x = 0, in one pass. `penalty` is told λ_max.
    pub fn new(
        matrix: &'a Matrix<'a>,
        labels: &'a [f64],
        has_intercept: bool,
        penalty: impl Fn(f64) -> Penalty,
    ) -> Result<(Self, Survey)> {
        let rows = labels.len() as f64;
        let positives = labels.iter().filter(|&&label| label > 0.0).count() as f64;
        let intercept = if has_intercept { (positives / (rows - positives)).ln() } else { 0.0 };
        let point =
            Point { coefficients: vec![0.0; matrix.columns()], intercept, margins: vec![intercept; labels.len()] };
        let residuals = survey::Residuals::new(labels, &point.margins);
        let sums = matrix.transposed_times_and_squares(&residuals.slopes);
        if let Some(column) = sums.iter().position(|[_, squares]| !squares.is_finite()) {
            return Err(Error::Data(format!(
                "a column (number {column} among those in use, counted from 0) holds NaN, infinity or a number \
                 beyond 1e150; remove or rescale such values"
            )));
        }
        let columns = Columns::new(matrix, sums.iter().map(|[_, squares]| (squares / rows).sqrt()).collect());
        // The products move to the front of the sums' own memory, because fresh pages are slow.
        let mut products = sums.into_flattened();
        (0..matrix.columns()).for_each(|column| products[column] = products[2 * column]);
        products.truncate(matrix.columns());
        let bounds = penalty(0.0);
        let l1_max = products.iter().fold(0.0, |most, &product| bounds.pull(product).max(most)) / rows;
        let problem = Self { matrix, labels, has_intercept, penalty: penalty(l1_max), columns, l1_max };
        let survey = problem.assess(point, residuals, products, true);
        Ok((problem, survey))
    }
}
