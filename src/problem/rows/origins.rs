//! Columns that lie far from 0, such as timestamps: finding them from a few rows, and sums about their origins.

use serde::{Deserialize, Serialize};

use crate::data::Matrix;

/// Rows read to estimate the mean and the spread of a fully stored column.
const SAMPLED_ROWS: usize = 64;
/// A column gets an origin if its mean is this many spreads from 0. Nearer, rounding loses little.
const FAR: f64 = 4.0;

/// What a few rows show of the columns that every row stores.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ColumnSample {
    /// Every stored value is 1.
    pub all_ones: bool,
    /// The rows that were read.
    count: usize,
    /// In ascending order, each with its mean and its sum of squares about that.
    full: Vec<(u32, f64, f64)>,
}

/// A column whose mean is far from 0 beside its spread.
pub struct Far {
    pub column: u32,
    pub mean: f64,
    pub spread: f64,
}

impl ColumnSample {
    /// Reads only rows with weight. No weights at all stand for ones.
    pub fn new(matrix: &Matrix, weights: &[f64]) -> Self {
        let counted: Vec<usize> = (0..weights.len()).filter(|&row| weights[row] > 0.0).collect();
        let rows = if weights.is_empty() { matrix.rows() } else { counted.len() };
        let (all_ones, count) = (matrix.is_all_ones(), rows.min(SAMPLED_ROWS));
        let full = if all_ones { Vec::new() } else { matrix.full_columns() };
        let row_of = |draw: usize| counted.get(draw * rows / count).map_or(draw * rows / count, |&row| row);
        // For each column: its first value, the sums of the deviations from it and of their squares, and the largest.
        let mut moments = vec![[0.0; 4]; full.len()];
        for draw in (0..count).filter(|_| !full.is_empty()) {
            matrix.for_each_match(row_of(draw), &full, |place, value| {
                let [first, sum, squares, widest] = if draw == 0 { [value, 0.0, 0.0, 0.0] } else { moments[place] };
                let deviation = value - first;
                moments[place] = [first, sum + deviation, squares + deviation.powi(2), widest.max(deviation.abs())];
            });
        }
        let describe = |(column, [first, sum, squares, widest]): (u32, [f64; 4])| {
            let mean = sum / count.max(1) as f64;
            let scatter = (squares - sum * mean).max(0.0);
            // One value alone may have made that scatter.
            let is_suspect = 2.0 * widest * widest > scatter && count > 2;
            let values = || (0..count).map(|draw| matrix.entry(row_of(draw), column as usize)).collect();
            let (mean, scatter) = is_suspect.then(values).and_then(without_outliers).unwrap_or((first + mean, scatter));
            (column, mean, scatter)
        };
        Self { all_ones, count, full: full.into_iter().zip(moments).map(describe).collect() }
    }

    /// The columns that get an origin.
    pub fn far(&self) -> impl Iterator<Item = Far> {
        let describe = |&(column, mean, scatter): &(u32, f64, f64)| Far {
            column,
            mean,
            spread: (scatter / self.count as f64).sqrt(),
        };
        self.full.iter().map(describe).filter(|far| far.mean.abs() > FAR * far.spread)
    }

    /// The index and the origin of each column that gets one.
    pub fn origins(&self) -> Vec<(u32, f64)> {
        self.far().map(|far| (far.column, far.mean)).collect()
    }

    /// The sample of the rows of both.
    pub fn merge(self, other: Self) -> Self {
        let count = self.count + other.count;
        let share = other.count as f64 / count.max(1) as f64;
        let both = |&(column, mean, scatter): &(u32, f64, f64)| {
            let (_, theirs, more) = other.full[other.full.binary_search_by_key(&column, |full| full.0).ok()?];
            let between = (theirs - mean).powi(2) * self.count as f64 * share;
            Some((column, mean + share * (theirs - mean), scatter + more + between))
        };
        Self { all_ones: self.all_ones && other.all_ones, count, full: self.full.iter().filter_map(both).collect() }
    }
}

/// If some of these values are outliers: their median, and the sum of squares about it if those were like the rest.
fn without_outliers(mut values: Vec<f64>) -> Option<(f64, f64)> {
    /// An outlier is this many times as far from the median as most values are.
    const OUTLYING: f64 = 1e3;
    let middle = |values: &mut [f64]| *values.select_nth_unstable_by(values.len() / 2, f64::total_cmp).1;
    let (count, median) = (values.len(), middle(&mut values));
    let limit = OUTLYING * middle(&mut Vec::from_iter(values.iter().map(|value| (value - median).abs())));
    values.retain(|value| (value - median).abs() <= limit);
    let squares: f64 = values.iter().map(|value| (value - median).powi(2)).sum();
    (limit > 0.0 && values.len() < count).then(|| (median, squares * count as f64 / values.len() as f64))
}

/// Each column's weighted sum and sum of squares. The columns in `centres` are first moved by the
/// number beside them.
pub fn moments_about(matrix: &Matrix, weights: &[f64], centres: &[(u32, f64)]) -> Vec<[f64; 2]> {
    let ones = vec![1.0; if weights.is_empty() { matrix.rows() } else { 0 }];
    let weights = if weights.is_empty() { &ones } else { weights };
    let (mut moments, moved) = (matrix.column_moments(weights, weights), Vec::from_iter(centres.iter().map(|c| c.0)));
    moved.iter().for_each(|&column| moments[column as usize] = [0.0; 2]);
    let mut values = vec![0.0; moved.len()];
    for (row, &weight) in weights.iter().enumerate().filter(|&(_, &weight)| weight > 0.0 && !moved.is_empty()) {
        values.fill(0.0);
        matrix.for_each_match(row, &moved, |place, value| values[place] = value);
        for (value, &(column, centre)) in values.iter().zip(centres) {
            let (deviation, [sum, squares]) = (value - centre, &mut moments[column as usize]);
            (*sum, *squares) = (*sum + weight * deviation, *squares + weight * deviation * deviation);
        }
    }
    moments
}

/// A x for each output's run of `x`, side by side, with columns moved as in [`moments_about`]. Every row
/// must store those.
pub fn products_about(matrix: &Matrix, mut x: Vec<f64>, outputs: usize, centres: &[(u32, f64)]) -> Vec<f64> {
    let (moved, columns) = (Vec::from_iter(centres.iter().map(|centre| centre.0)), matrix.columns());
    let places = moved.iter().flat_map(|&column| (0..outputs).map(move |output| output * columns + column as usize));
    let theirs: Vec<f64> = places.map(|place| std::mem::take(&mut x[place])).collect();
    let mut products = matrix.affine(&x, &vec![0.0; outputs]);
    for (row, products) in products.chunks_mut(outputs).enumerate().filter(|_| !moved.is_empty()) {
        matrix.for_each_match(row, &moved, |place, value| {
            products
                .iter_mut()
                .zip(&theirs[place * outputs..])
                .for_each(|(sum, x)| *sum += (value - centres[place].1) * x);
        });
    }
    products
}
