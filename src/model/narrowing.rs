//! Leaving out, before a fit, the columns whose coefficients are sure to be 0.

use crate::data::{Copier, Matrix, Precision, Selection};

/// A matrix with only some of the data's columns, and each one's old number.
pub type Narrowed<'a> = (Matrix<'a>, Vec<u32>);

/// The matrix without the columns that are too slight to leave 0 under this `l1` or a larger one, if that is most of
/// them. It is for a loss whose slopes lie within ±1. No gradient can then exceed its column's mean absolute value, at
/// any dual point. So such a column adds nothing to any duality gap, and the proof holds for the whole matrix.
///
/// `weights` are the rows' and `factors` the columns' penalty factors. None at all stand for ones.
pub fn without_slight_columns(matrix: &Matrix, weights: &[f64], factors: &[f64], l1: f64) -> Option<Narrowed<'static>> {
    let (rows, mut sums) = (matrix.rows() as f64, vec![0.0; matrix.columns()]);
    for row in 0..matrix.rows() {
        let weight = weights.get(row).map_or(1.0, |&weight| weight);
        matrix.for_each_in_row(row, |column, value| sums[column] += weight * value.abs());
    }
    // A sum that is NaN keeps its column, so that the fit can name it.
    let limit = l1 * rows * (1.0 - (rows + 4.0) * f64::EPSILON);
    let is_slight = |column: usize| sums[column] < limit * factors.get(column).map_or(1.0, |&factor| factor);
    let columns = Vec::from_iter((0..matrix.columns() as u32).filter(|&column| !is_slight(column as usize)));
    if columns.is_empty() || 2 * columns.len() > matrix.columns() {
        return None;
    }
    let selection = Selection::plain(columns);
    let precision = if matrix.is_double() { Precision::Double } else { Precision::Single };
    Some((Copier::new(matrix, &selection).matrix(0..matrix.rows(), precision), selection.columns))
}
