//! Sums that start from the coefficients themselves, and take the margins in double-double arithmetic.
//!
//! They number a model's coordinates with the coefficients first, one output's after another's, and then
//! the intercepts, whose column is all ones. With an intercept, each column is taken about its origin.
//!
//! Under the softmax, a row's dual point has a coordinate for each rival of the row's own class. It
//! counts for the rival and against the own class, so a row's slopes add up to exactly 0.

use super::dual_sums::{Accurate, AccurateSums, ColumnSum, GramColumns, scramble, spread_out};
use super::local::LocalRows;
use crate::data::{ColumnBlocks, Element, Matrix, Precision};
use crate::problem::family::{BoundaryRule, DualCoordinate, Margins, Terms};
use crate::problem::point::Point;
use crate::twofold::Twofold;
use crate::{Result, simd};

/// The vectors whose outer products are added up by themselves before they join a Gram matrix. Its
/// rounding grows with this and with the number of such batches, and not with their product.
pub const GRAM_BATCH: usize = 512;

impl LocalRows<'_> {
    /// The class that a row's dual coordinates count against, under the softmax.
    pub fn own_class(&self, row: usize) -> Option<usize> {
        self.family.is_softmax().then(|| self.labels[row] as usize)
    }

    /// Whether the loss depends on a margin less its label alone. The two may cancel, so accurate margins are then
    /// counted from the label.
    fn counts_from_labels(&self) -> bool {
        let properties = self.family.properties();
        properties.is_of_residual && !properties.classifies && self.family.outputs() == 1
    }

    /// The label that goes with a row's [`Self::accurate_margins`].
    pub fn accurate_label(&self, row: usize) -> &[f64] {
        if self.counts_from_labels() { &[0.0] } else { &self.labels[row..=row] }
    }

    /// A row's margins, each with a bound on its error. Under the softmax they are counted from that
    /// of the row's own class, since only their differences matter.
    pub fn accurate_margins(&self, point: &Point, row: usize, margins: &mut [f64], errors: &mut [f64]) {
        let margin = |output: usize| {
            let x = &point.coefficients[output * self.matrix.columns()..];
            let (intercept, offset) = (point.intercepts[output], self.offsets.get(row).map_or(0.0, |&offset| offset));
            let (mut sum, mut absolute) = (Twofold::sum(intercept, offset), intercept.abs() + offset.abs());
            self.matrix.for_each_in_row(row, |column, value| {
                if x[column] != 0.0 {
                    sum += Twofold::product(value, x[column]);
                    absolute += (value * x[column]).abs();
                }
            });
            (sum, absolute * (f64::EPSILON * (self.matrix.row_length(row) + 2) as f64).powi(2))
        };
        let own = self.own_class(row);
        let label = if self.counts_from_labels() { self.labels[row] } else { 0.0 };
        let (origin, origin_error) = own.map_or((label.into(), f64::EPSILON.powi(2) * label.abs()), margin);
        for output in 0..margins.len() {
            (margins[output], errors[output]) = (0.0, 0.0);
            if Some(output) != own {
                let (mut sum, error) = margin(output);
                sum += origin.times((-1.0).into());
                (margins[output], errors[output]) =
                    (sum.rounded(), error + origin_error + f64::EPSILON * sum.rounded().abs());
            }
        }
    }

    /// Calls `visit` with each of `rows`, its weight, its margins and their errors.
    fn for_each_margin(
        &self,
        point: &Point,
        rows: &mut dyn Iterator<Item = (usize, f64)>,
        mut visit: impl FnMut(usize, f64, &[f64], &[f64]),
    ) {
        let [mut margins, mut errors] = [(); 2].map(|()| vec![0.0; self.family.outputs()]);
        for (row, weight) in rows {
            self.accurate_margins(point, row, &mut margins, &mut errors);
            visit(row, weight, &margins, &errors);
        }
    }

    /// The losses and the dual point's products, in one sweep over the rows that are here.
    pub fn dual_sums(&self, point: &Point, request: &Accurate) -> AccurateSums {
        let (columns, outputs) = (self.matrix.columns(), self.family.outputs());
        let (origins, coordinates) = (spread_out(&request.origins, columns), outputs * (columns + 1));
        let mut direction = vec![0.0; if request.direction.is_empty() { 0 } else { coordinates }];
        request.direction.iter().for_each(|&(coordinate, entry)| direction[coordinate] = entry);
        let along = |row: usize, output: usize| {
            let Some(mut sum) = direction.get(outputs * columns + output).copied() else { return 0.0 };
            self.matrix.for_each_in_row(row, |column, value| {
                sum += (value - origins[column]) * direction[output * columns + column];
            });
            sum
        };
        let parts = self.fold_rows(|rows| {
            let mut sums = AccurateSums { columns: vec![ColumnSum::default(); coordinates], ..AccurateSums::default() };
            let mut terms = Terms::default();
            let [mut duals, mut above, mut below] = [(); 3].map(|()| vec![DualCoordinate::default(); outputs]);
            let mut moved = vec![0.0; outputs];
            self.for_each_margin(point, rows, |row, weight, margins, errors| {
                let block = Margins { labels: self.accurate_label(row), margins };
                terms.fill(block, |block, out| self.family.assess(block, out));
                sums.loss += (weight * terms.value[0]).into();
                for (side, out) in [(1.0, &mut above), (-1.0, &mut below)] {
                    (0..outputs).for_each(|output| moved[output] = margins[output] + side * errors[output]);
                    self.family.dual_coordinates(self.accurate_label(row)[0], &moved, BoundaryRule::Kept, out);
                }
                let rise = |output: usize| (above[output].slope - below[output].slope).abs() * errors[output];
                sums.rounding += weight * (0..outputs).map(rise).sum::<f64>();

                self.family.dual_coordinates(self.accurate_label(row)[0], margins, request.boundary_rule, &mut duals);
                let salt = scramble(row as u64 + 1);
                let own_move = self.own_class(row).map_or(0.0, |own| along(row, own));
                for (output, &dual) in duals.iter().enumerate() {
                    let (slope, root) = (weight * dual.slope, request.root(weight, dual));
                    let length = if root == 0.0 { 0.0 } else { root * (along(row, output) - own_move) };
                    sums.squared_length += length * length;
                    let sides = [(output, 1.0)].into_iter().chain(self.own_class(row).map(|own| (own, -1.0)));
                    for (output, sign) in sides.filter(|_| slope != 0.0 || root != 0.0) {
                        let slope = Twofold::sum(sign * slope, sign * root * length);
                        let sum_of = |value: Twofold| ColumnSum {
                            product: value.times(slope),
                            absolute: (value.high * slope.high).abs(),
                            squares: (value.high * root).powi(2),
                            fingerprint: scramble(scramble(value.high.to_bits() ^ salt) ^ value.low.to_bits()),
                        };
                        sums.columns[outputs * columns + output] += sum_of(1.0.into());
                        self.matrix.for_each_in_row(row, |column, value| {
                            sums.columns[output * columns + column] += sum_of(Twofold::sum(value, -origins[column]));
                        });
                    }
                }
            });
            sums
        });
        parts.into_iter().reduce(AccurateSums::merge).unwrap_or_default()
    }

    /// The sum of the rows' losses.
    pub fn accurate_loss(&self, point: &Point) -> f64 {
        let parts = self.fold_rows(|rows| {
            let (mut sum, mut terms) = (Twofold::default(), Terms::default());
            self.for_each_margin(point, rows, |row, weight, margins, _| {
                let block = Margins { labels: self.accurate_label(row), margins };
                terms.fill(block, |block, out| self.family.assess(block, out));
                sum += (weight * terms.value[0]).into();
            });
            sum.rounded()
        });
        parts.iter().sum()
    }

    /// The sum of the rows' shares of the gap at this multiple of the slopes.
    pub fn accurate_slacks(&self, point: &Point, scale: f64) -> f64 {
        let parts = self.fold_rows(|rows| {
            let (mut sum, mut slack) = (0.0, [0.0]);
            self.for_each_margin(point, rows, |row, weight, margins, _| {
                let block = Margins { labels: self.accurate_label(row), margins };
                self.family.dual_slacks(block, scale, &mut slack);
                sum += weight * slack[0];
            });
            sum
        });
        parts.iter().sum()
    }

    /// AᵀDA on these coordinates, in the lower triangle of a square stored by rows.
    pub fn dual_gram(&self, point: &Point, request: &GramColumns) -> Result<Vec<f64>> {
        let GramColumns { coordinates, metric, threshold } = request;
        let (columns, outputs) = (self.matrix.columns(), self.family.outputs());
        let (origins, mut slots) = (spread_out(&metric.origins, columns), vec![None; outputs * (columns + 1)]);
        (0_u32..).zip(coordinates).for_each(|(slot, &coordinate)| slots[coordinate] = Some(slot));
        let parts = self.fold_rows(|rows| {
            let mut gram = GramSum::new(coordinates.len(), self.matrix.is_dense() && outputs == 1);
            let mut duals = vec![DualCoordinate::default(); outputs];
            self.for_each_margin(point, rows, |row, weight, margins, _| {
                self.family.dual_coordinates(self.accurate_label(row)[0], margins, metric.boundary_rule, &mut duals);
                let own = self.own_class(row);
                for (output, &dual) in duals.iter().enumerate().filter(|&(output, _)| Some(output) != own) {
                    let is_held = |threshold| dual.slope.abs() > threshold || self.recession_sign(row, output) == 0.0;
                    let root = threshold.map_or_else(|| metric.root(weight, dual), |least| f64::from(is_held(least)));
                    if root == 0.0 {
                        continue;
                    }
                    // The sign of a vector is lost in its outer product, so the lower class may come first.
                    let sides = own.map_or([Some((output, root)), None], |own| {
                        [Some((own.min(output), root)), Some((own.max(output), -root))]
                    });
                    for (output, root) in sides.into_iter().flatten() {
                        self.matrix.for_each_in_row(row, |column, value| {
                            gram.push(slots[output * columns + column], root * (value - origins[column]));
                        });
                    }
                    sides
                        .into_iter()
                        .flatten()
                        .for_each(|(output, root)| gram.push(slots[outputs * columns + output], root));
                    gram.end_vector();
                }
            });
            gram.finish()
        });
        let mut all = vec![0.0; coordinates.len().pow(2)];
        for part in parts {
            simd::add_scaled(&mut all, 1.0, &part?);
        }
        Ok(all)
    }
}

/// A sum of outer products of vectors that arrive one entry at a time.
struct GramSum {
    width: usize,
    /// Whether every vector has every entry.
    is_dense: bool,
    /// The batch so far, as the rows of a sparse matrix.
    starts: Vec<usize>,
    indices: Vec<u32>,
    values: Vec<f64>,
    sum: Result<Vec<f64>>,
}

impl GramSum {
    fn new(width: usize, is_dense: bool) -> Self {
        Self {
            width,
            is_dense,
            starts: vec![0],
            indices: Vec::new(),
            values: Vec::new(),
            sum: Ok(vec![0.0; width * width]),
        }
    }

    /// Adds an entry, if it has a slot. A vector's slots must ascend.
    #[inline(always)]
    fn push(&mut self, slot: Option<u32>, value: f64) {
        if let Some(slot) = slot {
            self.indices.push(slot);
            self.values.push(value);
        }
    }

    fn end_vector(&mut self) {
        self.starts.push(self.values.len());
        if self.starts.len() > GRAM_BATCH {
            self.add_batch();
        }
    }

    fn add_batch(&mut self) {
        let (count, values) = (self.starts.len() - 1, f64::wrap(self.values[..].into()));
        let batch = match self.is_dense {
            true => Matrix::dense(count, self.width, values),
            false => Matrix::sparse(self.width, self.starts[..].into(), self.indices[..].into(), values),
        };
        match (batch, &mut self.sum) {
            (Ok(batch), Ok(sum)) => {
                let mut own = vec![0.0; sum.len()];
                let (rows, whole) = (Vec::from_iter(0..count as u32), ColumnBlocks::whole(self.width));
                batch.add_outer_products((&rows, &vec![1.0; count]), &whole, Precision::Double, &mut own);
                simd::add_scaled(sum, 1.0, &own);
            }
            (Err(error), sum) => *sum = Err(error),
            (_, Err(_)) => {}
        }
        self.starts.truncate(1);
        self.indices.clear();
        self.values.clear();
    }

    fn finish(mut self) -> Result<Vec<f64>> {
        self.add_batch();
        self.sum
    }
}
