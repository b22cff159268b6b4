//! Where each column lies and how much it varies, so that no choice depends on the data's units.

use super::point::Point;
use super::rows::{ColumnSample, Far, LocalRows, RowSum};
use super::task::Task;
use crate::Result;
use crate::data::Selection;

/// A column is rescaled if its size is beyond this factor from 1, where f32 squares could overflow.
const EXTREME: f64 = (1 << 20) as f64;

/// A column is constant up to rounding if its standard deviation is below this share of its mean.
const CONSTANT: f64 = 16.0 * f64::EPSILON;
/// A variance below this share of the mean square has lost digits, and is taken again about the mean.
const CANCELLED: f64 = 1e-3;

/// Statistics of the columns. Rows count by their weights.
pub struct Columns {
    /// Root mean square.
    pub sizes: Vec<f64>,
    /// The columns that lie far from 0, in ascending order. Each is stored in every row.
    far: Vec<Far>,
    pub all_ones: bool,
    /// The largest [`Self::magnitude`].
    pub largest_magnitude: f64,
    /// The passes that it took to measure them.
    pub passes: f64,
}

/// A column with a few values far beyond its others.
pub struct OutlyingColumn {
    pub column: usize,
    /// The root mean square that the column would have if each nonzero value were their geometric mean.
    pub ordinary_size: f64,
}

/// What [`Columns::deviations`] finds.
#[derive(Default)]
pub struct Deviations {
    /// If the task standardizes, each column's standard deviation, or 1 if it is constant.
    pub each: Vec<f64>,
    /// If there is an intercept, the columns that were found constant up to rounding.
    pub constant: Vec<usize>,
}

impl Columns {
    /// From each column's sum of squares.
    pub fn new(column_sample: &ColumnSample, mut sizes: Vec<f64>, rows: usize) -> Self {
        sizes.iter_mut().for_each(|size| *size = (*size / rows as f64).sqrt());
        let far: Vec<Far> = column_sample.far().collect();
        let largest_magnitude = sizes.iter().fold(0.0, |most, &size| if size > most { size } else { most })
            + far.iter().map(|far| far.mean.abs()).fold(0.0, f64::max);
        Self { sizes, far, all_ones: column_sample.all_ones, largest_magnitude, passes: 1.0 }
    }

    /// Measures the columns of these rows, in one pass.
    pub fn of(rows: &LocalRows) -> Self {
        let sums = rows.matrix.column_moments(&vec![0.0; rows.matrix.rows()], rows.weights);
        let squares = sums.iter().map(|&[_, squares]| squares).collect();
        Self::new(&ColumnSample::new(rows.matrix, rows.weights), squares, rows.matrix.rows())
    }

    /// A bound on the root mean square of what a sum over a column adds up, whether about its origin or not.
    #[inline]
    pub fn magnitude(&self, column: usize) -> f64 {
        self.sizes[column] + self.origin(column).abs()
    }

    /// A column's origin, or 0 if it has none.
    #[inline]
    pub fn origin(&self, column: usize) -> f64 {
        self.far(column).map_or(0.0, |far| far.mean)
    }

    /// The index and the origin of each column that has one.
    pub fn origins(&self) -> impl Iterator<Item = (usize, f64)> {
        self.far.iter().map(|far| (far.column as usize, far.mean))
    }

    fn far(&self, column: usize) -> Option<&Far> {
        self.far.binary_search_by_key(&column, |far| far.column as usize).ok().map(|place| &self.far[place])
    }

    /// The root mean square of a column, about its origin if `centred`.
    #[inline]
    pub fn spread(&self, column: usize, centred: bool) -> f64 {
        match self.far(column) {
            Some(far) if centred && far.spread > 0.0 => far.spread.min(self.sizes[column]),
            _ => self.sizes[column],
        }
    }

    /// Measures the columns' variation, if the task standardizes, or if it leaves some coefficient free and some
    /// column may be constant.
    pub fn deviations(&mut self, task: &Task, has_free: bool) -> Result<Deviations> {
        let looks_constant = |far: &Far| far.spread <= 4.0 * CONSTANT * far.mean.abs();
        let may_be_constant =
            self.far.iter().any(looks_constant) || (self.all_ones && self.largest_magnitude > 1.0 - CANCELLED);
        let is_needed = task.standardizes || (has_free && task.has_intercept && may_be_constant);
        if !is_needed {
            return Ok(Deviations::default());
        }
        // Each column's mean and variance, and its mean square about its centre.
        let mut measure = |centres: &[(u32, f64)]| -> Result<Vec<[f64; 3]>> {
            let sums = task.sum(RowSum::Moments(centres.into()), &Point::default())?;
            let describe = |sums: &[f64; 2]| {
                let [mean, square] = sums.map(|sum| sum / task.rows() as f64);
                [mean, (square - mean * mean).max(0.0), square]
            };
            let mut moments: Vec<_> = sums.as_chunks().0.iter().map(describe).collect();
            centres.iter().for_each(|&(column, centre)| moments[column as usize][0] += centre);
            self.passes += 1.0;
            Ok(moments)
        };
        let mut moments = measure(&Vec::from_iter(self.far.iter().map(|far| (far.column, far.mean))))?;
        if moments.iter().any(|&[_, variance, square]| variance < CANCELLED * square) {
            let is_far = |&(_, &[mean, variance, _]): &(u32, &[f64; 3])| variance < CANCELLED * mean * mean;
            let centres: Vec<_> =
                (0..).zip(&moments).filter(is_far).map(|(column, moments)| (column, moments[0])).collect();
            moments = measure(&centres)?;
        }
        let is_constant = |&[mean, variance, _]: &[f64; 3]| variance.sqrt() <= CONSTANT * mean.abs();
        for far in self.far.iter_mut().filter(|far| !is_constant(&moments[far.column as usize])) {
            far.spread = moments[far.column as usize][1].sqrt();
        }
        let deviation = |moments: &[f64; 3]| if is_constant(moments) { 1.0 } else { moments[1].sqrt() };
        let constant =
            moments.iter().enumerate().filter(|(_, own)| task.has_intercept && own[0] != 0.0 && is_constant(own));
        Ok(Deviations {
            each: moments.iter().filter(|_| task.standardizes).map(deviation).collect(),
            constant: constant.map(|(column, _)| column).collect(),
        })
    }

    /// [`Self::select`] for every column.
    pub fn all(&self) -> Selection {
        self.select((0..self.sizes.len() as u32).collect(), |column| self.spread(column, true))
    }

    /// [`Self::all`], unless that would leave every column as it is.
    pub fn all_unless_plain(&self) -> Option<Selection> {
        let is_plain = self.far.is_empty() && !self.sizes.iter().fold(false, |any, &size| any | is_extreme(size));
        (!is_plain).then(|| self.all())
    }

    /// These columns without their origins. One whose `size` is extreme is scaled by a power of 2, which is exact.
    pub fn select(&self, columns: Vec<u32>, size: impl Fn(usize) -> f64) -> Selection {
        let origins = columns.iter().map(|&column| self.origin(column as usize)).collect();
        let factor = |&column: &u32| {
            let size = size(column as usize);
            if is_extreme(size) { 2.0_f64.powi(-size.log2().round() as i32) } else { 1.0 }
        };
        Selection { factors: columns.iter().map(factor).collect(), columns, origins }
    }
}

fn is_extreme(size: f64) -> bool {
    (size > EXTREME) | ((size > 0.0) & (size < 1.0 / EXTREME))
}
