//! The sums that find a column's outliers, and that search along its coefficient.

use serde::{Deserialize, Serialize};

use super::local::LocalRows;
use crate::problem::family::{BoundaryRule, DualCoordinate};
use crate::problem::point::Point;

/// The derivative of the loss in one coefficient, at each of several values for it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Line {
    pub place: usize,
    /// The intercept moves too, so that a row with this value in the column keeps its margin.
    pub centre: f64,
    pub values: Vec<f64>,
    pub boundary_rule: BoundaryRule,
}

impl LocalRows<'_> {
    /// For each column, the weight of the rows where it is not 0, and the weighted sum of the base-2
    /// logarithms of its absolute values there.
    pub fn logarithms(&self) -> Vec<f64> {
        // The bits of a number follow its logarithm to within 0.09.
        let logarithm = |value: f64| value.abs().to_bits() as f64 / (1_u64 << 52) as f64 - 1023.0;
        self.add_rows(2 * self.matrix.columns(), |row, weight, sums| {
            self.matrix.for_each_in_row(row, |column, value| {
                let weight = if value == 0.0 { 0.0 } else { weight };
                sums[2 * column] += weight;
                sums[2 * column + 1] += weight * logarithm(value);
            });
        })
    }

    /// For each of the line's values, the sum of the rows' derivatives and that of their absolute values.
    pub fn derivatives(&self, point: &Point, Line { place, centre, values, boundary_rule }: &Line) -> Vec<f64> {
        let (columns, outputs) = (self.matrix.columns(), self.family.outputs());
        let (output, column, mut others) = (place / columns, place % columns, point.clone());
        // An outlier's term could not be taken out of a margin again without its digits.
        others.intercepts[output] += centre * std::mem::take(&mut others.coefficients[*place]);
        self.add_rows(2 * values.len(), |row, weight, sums| {
            let entry = self.matrix.entry(row, column) - centre;
            if entry == 0.0 {
                return;
            }
            let [mut margins, mut moved] = [(); 2].map(|()| vec![0.0; outputs]);
            let mut duals = vec![DualCoordinate::default(); outputs];
            self.accurate_margins(&others, row, &mut margins, &mut moved);
            for (value, sums) in values.iter().zip(sums.as_chunks_mut::<2>().0) {
                moved.copy_from_slice(&margins);
                moved[output] += entry * value;
                self.family.dual_coordinates(self.accurate_label(row)[0], &moved, *boundary_rule, &mut duals);
                let is_own = self.own_class(row) == Some(output);
                let slope =
                    if is_own { -duals.iter().map(|dual| dual.slope).sum::<f64>() } else { duals[output].slope };
                *sums = [sums[0] + weight * slope * entry, sums[1] + (weight * slope * entry).abs()];
            }
        })
    }
}
