//! Where each column lies and how much it varies, so that no choice depends on the data's units.

use serde::{Deserialize, Serialize};

use super::{Point, Sweep, Task};
use crate::Result;
use crate::data::{Matrix, Selection};

/// Rows read to estimate the mean and the spread of a fully stored column.
const SAMPLED_ROWS: usize = 64;
/// A column gets an offset if its mean is this many spreads from 0. Nearer, rounding loses little.
const FAR: f64 = 4.0;
/// A column is rescaled if its size is beyond this factor from 1, where f32 squares could overflow.
const EXTREME: f64 = (1 << 20) as f64;

/// Statistics of the columns.
pub struct Columns {
    /// Root mean square.
    pub sizes: Vec<f64>,
    /// The columns that lie far from 0, in ascending order. Each is stored in every row.
    far: Vec<Far>,
    pub all_ones: bool,
}

struct Far {
    column: u32,
    mean: f64,
    spread: f64,
}

/// What a few rows show of the columns that every row stores.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Glance {
    /// Every stored value is 1.
    all_ones: bool,
    /// The rows that were read.
    count: usize,
    /// In ascending order, each with its mean and its sum of squares about that.
    full: Vec<(u32, f64, f64)>,
}

impl Columns {
    /// From each column's sum of squares.
    pub fn new(glance: &Glance, mut sizes: Vec<f64>, rows: usize) -> Self {
        sizes.iter_mut().for_each(|size| *size = (*size / rows as f64).sqrt());
        Self { sizes, far: glance.far().collect(), all_ones: glance.all_ones }
    }

    /// The index and the offset of each column that has one.
    pub fn offsets(&self) -> impl Iterator<Item = (usize, f64)> {
        self.far.iter().map(|far| (far.column as usize, far.mean))
    }

    fn far(&self, column: usize) -> Option<&Far> {
        self.far.binary_search_by_key(&column, |far| far.column as usize).ok().map(|place| &self.far[place])
    }

    /// The root mean square of a column, about its offset if `centred`.
    #[inline]
    pub fn spread(&self, column: usize, centred: bool) -> f64 {
        match self.far(column) {
            Some(far) if centred && far.spread > 0.0 => far.spread,
            _ => self.sizes[column],
        }
    }

    /// Each column's weighted standard deviation, or 1 if it is constant.
    pub fn deviations(&self, task: &Task) -> Result<Vec<f64>> {
        /// A variance below this share of the mean square is rounding.
        const CONSTANT: f64 = 1e-13;
        // Far from 0 the moments would cancel, so there they are taken about the offset.
        let centres = self.far.iter().map(|far| (far.column, far.mean)).collect();
        let deviation = |moments: &[f64; 2]| {
            let [mean, square] = moments.map(|sum| sum / task.rows() as f64);
            if square - mean * mean > CONSTANT * square { (square - mean * mean).sqrt() } else { 1.0 }
        };
        Ok(task.sum(Sweep::Moments(centres), &Point::default(), &[])?.as_chunks().0.iter().map(deviation).collect())
    }

    /// [`Self::select`] for every column.
    pub fn all(&self) -> Selection {
        self.select((0..self.sizes.len() as u32).collect(), true, |_| 0.0)
    }

    /// These columns without their offsets and, if extreme, scaled by a power of 2, which is exact.
    pub fn select(&self, columns: Vec<u32>, centred: bool, l2: impl Fn(usize) -> f64) -> Selection {
        let offsets = columns.iter().map(|&column| self.far(column as usize).map_or(0.0, |far| far.mean)).collect();
        let factor = |&column: &u32| {
            let size = self.spread(column as usize, centred).max(l2(column as usize).sqrt());
            let extreme = size > EXTREME || (size > 0.0 && size < 1.0 / EXTREME);
            if extreme { 2.0_f64.powi(-size.log2().round() as i32) } else { 1.0 }
        };
        Selection { factors: columns.iter().map(factor).collect(), columns, offsets }
    }
}

impl Glance {
    pub fn new(matrix: &Matrix) -> Self {
        let (all_ones, count) = (matrix.is_all_ones(), matrix.rows().min(SAMPLED_ROWS));
        let full = if all_ones || count == 0 { Vec::new() } else { full_columns(matrix) };
        // For each column: its first value, and the sums of the deviations from it and of their squares.
        let mut moments = vec![[0.0; 3]; full.len()];
        for draw in (0..count).filter(|_| !full.is_empty()) {
            for_each_match(matrix, draw * matrix.rows() / count, &full, |place, value| {
                let [first, sum, squares] = if draw == 0 { [value, 0.0, 0.0] } else { moments[place] };
                moments[place] = [first, sum + (value - first), squares + (value - first).powi(2)];
            });
        }
        let describe = |(column, [first, sum, squares]): (u32, [f64; 3])| {
            (column, first + sum / count as f64, (squares - sum * sum / count as f64).max(0.0))
        };
        Self { all_ones, count, full: full.into_iter().zip(moments).map(describe).collect() }
    }

    fn far(&self) -> impl Iterator<Item = Far> {
        let describe = |&(column, mean, scatter): &(u32, f64, f64)| Far {
            column,
            mean,
            spread: (scatter / self.count as f64).sqrt(),
        };
        self.full.iter().map(describe).filter(|far| far.mean.abs() > FAR * far.spread)
    }

    /// As [`Columns::offsets`].
    pub fn offsets(&self) -> Vec<(u32, f64)> {
        self.far().map(|far| (far.column, far.mean)).collect()
    }

    /// The glance at the rows of both.
    pub fn merge(self, other: Self) -> Self {
        if self.count == 0 || other.count == 0 {
            return if self.count == 0 { other } else { self };
        }
        let count = self.count + other.count;
        let share = other.count as f64 / count as f64;
        let both = |&(column, mean, scatter): &(u32, f64, f64)| {
            let (_, theirs, more) = other.full[other.full.binary_search_by_key(&column, |full| full.0).ok()?];
            let between = (theirs - mean).powi(2) * self.count as f64 * share;
            Some((column, mean + share * (theirs - mean), scatter + more + between))
        };
        Self { all_ones: self.all_ones && other.all_ones, count, full: self.full.iter().filter_map(both).collect() }
    }
}

/// Each column's weighted sum and sum of squares. The columns in `centres`, which every row must
/// store, are first moved by the number beside them.
pub fn moments_about(matrix: &Matrix, weights: &[f64], centres: &[(u32, f64)]) -> Vec<[f64; 2]> {
    let ones = vec![1.0; if weights.is_empty() { matrix.rows() } else { 0 }];
    let weights = if weights.is_empty() { &ones } else { weights };
    let (mut moments, moved) = (matrix.column_moments(weights, weights), Vec::from_iter(centres.iter().map(|c| c.0)));
    moved.iter().for_each(|&column| moments[column as usize] = [0.0; 2]);
    for (row, &weight) in weights.iter().enumerate().filter(|&(_, &weight)| weight > 0.0 && !moved.is_empty()) {
        for_each_match(matrix, row, &moved, |place, value| {
            let (deviation, [sum, squares]) = (value - centres[place].1, &mut moments[moved[place] as usize]);
            (*sum, *squares) = (*sum + weight * deviation, *squares + weight * deviation * deviation);
        });
    }
    moments
}

/// A x for each output's run of `x`, side by side, with columns moved as in [`moments_about`].
pub fn products_about(matrix: &Matrix, mut x: Vec<f64>, outputs: usize, centres: &[(u32, f64)]) -> Vec<f64> {
    let (moved, columns) = (Vec::from_iter(centres.iter().map(|centre| centre.0)), matrix.columns());
    let places = moved.iter().flat_map(|&column| (0..outputs).map(move |output| output * columns + column as usize));
    let theirs: Vec<f64> = places.map(|place| std::mem::take(&mut x[place])).collect();
    let mut products = matrix.affine(&x, &vec![0.0; outputs]);
    for (row, products) in products.chunks_mut(outputs).enumerate().filter(|_| !moved.is_empty()) {
        for_each_match(matrix, row, &moved, |place, value| {
            products
                .iter_mut()
                .zip(&theirs[place * outputs..])
                .for_each(|(sum, x)| *sum += (value - centres[place].1) * x);
        });
    }
    products
}

/// The columns that every row stores. In most sparse data a few rows show that there is none.
fn full_columns(matrix: &Matrix) -> Vec<u32> {
    let mut full = Vec::new();
    matrix.for_each_in_row(0, |column, _| full.push(column as u32));
    let mut still = Vec::new();
    for row in (1..matrix.rows()).filter(|&row| matrix.row_length(row) < matrix.columns()) {
        if full.is_empty() {
            break;
        }
        for_each_match(matrix, row, &full, |place, _| still.push(full[place]));
        std::mem::swap(&mut full, &mut still);
        still.clear();
    }
    full
}

/// Calls `visit` with the place in `wanted` and the value of each entry of a row that is wanted.
fn for_each_match(matrix: &Matrix, row: usize, wanted: &[u32], mut visit: impl FnMut(usize, f64)) {
    let mut place = 0;
    matrix.for_each_in_row(row, |column, value| {
        while wanted.get(place).is_some_and(|&next| (next as usize) < column) {
            place += 1;
        }
        if wanted.get(place) == Some(&(column as u32)) {
            visit(place, value);
        }
    });
}
