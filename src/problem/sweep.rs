//! Every sum over the rows that an evaluation needs. Sums add up, so the rows may be anywhere.

use faer::{Mat, MatRef};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::certificate::{Accurate, AccurateSums, GramColumns};
use super::columns::{ColumnSample, moments_about};
use super::family::{Margins, Softmax, Terms, of_output, values, weigh};
use super::outliers::Line;
use super::residuals::{SUMS, chunk_sums};
use super::{Point, Task};
use crate::Result;
use crate::simd::{self, vectorized};

/// Margins whose terms are added up at a time.
const CHUNK: usize = 1024;
/// The fewest chunks that repay another thread.
const SHARE: usize = 4;

/// What to add up. Rows count by their weights.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum RowSum {
    /// The labels, or with several outputs each class's rows.
    Labels,
    /// For each column, its entries and their squares. Those of the listed columns are first moved by
    /// the number beside them.
    Moments(Vec<(u32, f64)>),
    /// At a point: the [`SUMS`] numbers that make its [`Residuals`](super::Residuals), and each output's slopes.
    Residuals,
    /// Aᵀ times each output's slopes.
    Products,
    /// [`Self::Products`] and then each column's squares, in the same pass.
    ProductsAndSquares,
    /// The outer products of the classes' probabilities.
    ClassPairs,
    /// The rows whose own class does not have the better odds.
    Misses,
    /// The rows' shares of the gap at this multiple of the slopes.
    DualSlacks(f64),
    /// See [`Task::logarithms`].
    Logarithms,
    /// See [`Task::obstacles`].
    Obstacles,
    /// [`Self::DualSlacks`] at accurate margins.
    AccurateSlacks(f64),
    /// See [`Task::dual_gram`].
    DualGram(GramColumns),
    /// See [`Task::derivatives`].
    Line(Line),
    /// See [`Task::recession`]. The point is the direction, and these are the columns' offsets.
    Recession(Vec<(u32, f64)>),
}

impl RowSum {
    /// Whether it reads a point's margins. The others read its coefficients and intercepts, or nothing of it.
    pub fn reads_margins(&self) -> bool {
        matches!(
            self,
            Self::Residuals
                | Self::Products
                | Self::ProductsAndSquares
                | Self::ClassPairs
                | Self::Misses
                | Self::DualSlacks(_)
        )
    }
}

/// Rows that are on other machines.
///
/// Their margins are made anew at each point. So that a column of timestamps costs those no digits,
/// they are counted from the margins of one imaginary row, which has each column's offset. Those
/// are the only ones that a [`Point`] then has.
pub trait Elsewhere: Sync {
    fn rows(&self) -> usize;
    fn entries(&self) -> usize;
    /// The most additions that a row's term goes through: within its block, and then between blocks.
    fn additions(&self) -> (usize, usize);
    fn column_sample(&self) -> ColumnSample;
    /// What a question to them costs apart from its arithmetic, as the entries that could be read instead.
    fn latency(&self) -> f64;
    fn sum(&self, sweep: RowSum, point: &Point) -> Result<Vec<f64>>;
    /// As [`Task::column_sums`].
    fn column_sums(&self, request: Accurate, point: &Point) -> Result<AccurateSums>;
}

impl Task<'_> {
    /// Sweeps all rows, wherever they are. `slopes` are the point's, for the sweeps that multiply by them.
    pub fn sum(&self, sweep: RowSum, point: &Point, slopes: &[f64]) -> Result<Vec<f64>> {
        if let Some(elsewhere) = self.elsewhere {
            return elsewhere.sum(sweep, point);
        }
        let (Task { matrix, loss, labels, weights, .. }, outputs) = (*self, self.loss.outputs());
        let after_first = |mut products: Vec<f64>| {
            (1..outputs)
                .for_each(|output| products.extend(matrix.transposed_times(&of_output(slopes, output, outputs))));
            products
        };
        Ok(match sweep {
            RowSum::Labels => {
                let mut sums = vec![0.0; outputs];
                for (&label, weight) in labels.iter().zip(weights.iter().chain(std::iter::repeat(&1.0))) {
                    if outputs == 1 { sums[0] += weight * label } else { sums[label as usize] += weight }
                }
                sums
            }
            RowSum::Moments(centres) => moments_about(matrix, weights, &centres).into_flattened(),
            RowSum::Residuals => self.slopes(&point.margins).1,
            RowSum::Products => after_first(matrix.transposed_times(&of_output(slopes, 0, outputs))),
            RowSum::ProductsAndSquares => {
                let sums = matrix.column_moments(&of_output(slopes, 0, outputs), weights);
                let squares: Vec<f64> = sums.iter().map(|&[_, squares]| squares).collect();
                // The products move to the front of the sums' own memory, because fresh pages are slow.
                let mut products = sums.into_flattened();
                (0..matrix.columns()).for_each(|column| products[column] = products[2 * column]);
                products.truncate(matrix.columns());
                products = after_first(products);
                products.extend(squares);
                products
            }
            RowSum::ClassPairs => self.class_pairs(&point.margins),
            RowSum::Misses => self.total(&point.margins, |block, misses| {
                let is_miss = |value| f64::from(value >= std::f64::consts::LN_2 - 1e-9);
                misses.iter_mut().zip(values(loss, block)).for_each(|(miss, value)| *miss = is_miss(value));
            }),
            RowSum::DualSlacks(scale) => self.total(&point.margins, |block, out| loss.dual_slacks(block, scale, out)),
            RowSum::Logarithms => self.logarithms(),
            RowSum::Obstacles => self.obstacles(),
            RowSum::AccurateSlacks(scale) => vec![self.accurate_slacks(point, scale)],
            RowSum::DualGram(request) => self.dual_gram(point, &request)?,
            RowSum::Line(line) => self.derivatives(point, &line),
            RowSum::Recession(offsets) => self.recession(point, &offsets),
        })
    }

    /// Gives each thread a run of the rows with weight to fold into a value, and returns those in order.
    pub(super) fn fold_rows<T: Send>(
        &self,
        fold: impl Fn(&mut dyn Iterator<Item = (usize, f64)>) -> T + Sync,
    ) -> Vec<T> {
        let (entries, columns) = (self.matrix.entries(), self.matrix.columns());
        let parts = crate::parallel::parts(8 * entries).min(entries / (4 * columns).max(1)).max(1);
        let with_weight = |row: usize| (row, self.weights.get(row).map_or(1.0, |&weight| weight));
        let runs = self.matrix.split_rows(parts).into_par_iter();
        runs.map(|run| fold(&mut run.map(with_weight).filter(|&(_, weight)| weight > 0.0))).collect()
    }

    /// This many sums, to which `add` adds each row with weight. It is given the row's number and weight.
    pub(super) fn add_rows(&self, length: usize, add: impl Fn(usize, f64, &mut [f64]) + Sync) -> Vec<f64> {
        let mut parts = self.fold_rows(|rows| {
            let mut sums = vec![0.0; length];
            rows.for_each(|(row, weight)| add(row, weight, &mut sums));
            sums
        });
        let mut all = parts.remove(0);
        parts.iter().for_each(|part| simd::add_scaled(&mut all, 1.0, part));
        all
    }

    /// The weighted slopes of the rows that are here, and their [`RowSum::Residuals`].
    pub fn slopes(&self, margins: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let (mut slopes, outputs) = (vec![0.0; margins.len()], self.loss.outputs());
        let is_robust = self.loss.properties().is_robust;
        let add_chunk = |((block, weights), slope): ((Margins, &[f64]), &mut [f64])| {
            let (value, curvature) = (&mut [0.0; CHUNK][..block.labels.len()], &mut vec![0.0; slope.len()][..]);
            self.loss.assess(block, Terms { value, slope, curvature });
            vectorized!(chunk_sums(Terms { value, slope, curvature }, block.margins, weights, is_robust))
        };
        let chunks = self.chunks(margins).zip(slopes.par_chunks_mut(self.chunk_rows() * outputs));
        let mut sums = vec![0.0; SUMS];
        chunks.map(add_chunk).collect::<Vec<_>>().iter().for_each(|chunk| simd::add_scaled(&mut sums, 1.0, chunk));
        sums.extend((0..outputs).map(|output| vectorized!(simd::sum(&of_output(&slopes, output, outputs)))));
        (slopes, sums)
    }

    fn chunk_rows(&self) -> usize {
        CHUNK.div_ceil(self.loss.outputs())
    }

    /// The rows in chunks, each with its weights.
    fn chunks<'a>(&'a self, margins: &'a [f64]) -> impl IndexedParallelIterator<Item = (Margins<'a>, &'a [f64])> {
        let rows = self.chunk_rows();
        let chunks = self.labels.par_chunks(rows).zip(margins.par_chunks(rows * self.loss.outputs())).enumerate();
        chunks.with_min_len(SHARE).map(move |(chunk, (labels, margins))| {
            (
                Margins { labels, margins },
                self.weights.get(chunk * rows..chunk * rows + labels.len()).unwrap_or_default(),
            )
        })
    }

    /// The weighted sum of a number that `fill` gives for each row.
    fn total(&self, margins: &[f64], fill: impl Fn(Margins, &mut [f64]) + Sync) -> Vec<f64> {
        let add_chunk = |(block, weights): (Margins, &[f64])| {
            let numbers = &mut [0.0; CHUNK][..block.labels.len()];
            fill(block, numbers);
            weigh(numbers, weights);
            vectorized!(simd::sum(numbers))
        };
        vec![simd::sum(&self.chunks(margins).map(add_chunk).collect::<Vec<_>>())]
    }

    fn class_pairs(&self, margins: &[f64]) -> Vec<f64> {
        let classes = self.loss.outputs();
        let add_chunk = |(block, weights): (Margins, &[f64])| {
            let probabilities = Softmax { classes }.probabilities(block.margins);
            let mut weighted = probabilities.clone();
            weigh(&mut weighted, weights);
            let [left, right] =
                [&weighted, &probabilities].map(|rows| MatRef::from_row_major_slice(rows, block.labels.len(), classes));
            left.transpose() * right
        };
        // With few classes the chunks' sums are small, and with many they are taken a few at a time.
        let rows = self.chunk_rows() * (CHUNK * CHUNK / (classes * classes)).max(2);
        let mut pairs = Mat::<f64>::zeros(classes, classes);
        for first in (0..self.labels.len()).step_by(rows) {
            let some = Task {
                labels: &self.labels[first..self.labels.len().min(first + rows)],
                weights: self.weights.get(first..).unwrap_or_default(),
                ..*self
            };
            some.chunks(&margins[first * classes..])
                .map(add_chunk)
                .collect::<Vec<_>>()
                .iter()
                .for_each(|sums| pairs += sums);
        }
        (0..classes).flat_map(|class| pairs.col_as_slice(class)).copied().collect()
    }
}
