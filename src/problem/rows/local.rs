//! Rows that are in this process, and the loops over them that the sums share.

use std::ops::Range;

use faer::{Mat, MatRef};
use rayon::prelude::*;

use crate::data::Matrix;
use crate::problem::family::{Family, Margins, Softmax, Terms, weigh};
use crate::simd::{self, vectorized};

/// Margins whose terms are added up at a time.
const CHUNK: usize = 1024;
/// The fewest rows in a chunk, which repay a product of their probabilities.
const LEAST_ROWS: usize = 128;
/// The fewest chunks that repay another thread.
const SHARE: usize = 4;
/// The number of sums that describe the loss at a point. With θ a slope and w its row's weight, they are those of
/// the losses, the curvatures, (wθ)², wθ², |wθ|, curvature times |margin|, and a robust loss's nearness to a parabola.
pub const SUMS: usize = 7;

/// A matrix in this process, with its rows' labels and weights under a family.
#[derive(Clone, Copy)]
pub struct LocalRows<'a> {
    pub matrix: &'a Matrix<'a>,
    pub family: &'a dyn Family,
    /// Coded as the family takes them.
    pub labels: &'a [f64],
    /// Their mean over all rows of the problem is 1. None at all stand for ones.
    pub weights: &'a [f64],
    /// What is added to each row's margins. None at all stand for zeros.
    pub offsets: &'a [f64],
}

impl<'a> LocalRows<'a> {
    /// Rows without weights, and with labels of ±1.
    #[cfg(any(test, feature = "cli"))]
    pub fn logistic(matrix: &'a Matrix<'a>, labels: &'a [f64]) -> Self {
        Self { matrix, family: &crate::problem::family::Logistic, labels, weights: &[], offsets: &[] }
    }
}

impl LocalRows<'_> {
    /// The sign in which one output's loss falls for ever in this row, or 0.
    pub fn recession_sign(&self, row: usize, output: usize) -> f64 {
        self.family.recession_sign(self.family.label_of(self.labels[row], output))
    }

    /// Gives each thread a run of the rows with weight to fold into a value, and returns those in order.
    pub fn fold_rows<T: Send>(&self, fold: impl Fn(&mut dyn Iterator<Item = (usize, f64)>) -> T + Sync) -> Vec<T> {
        let (entries, columns) = (self.matrix.entries(), self.matrix.columns());
        let parts = crate::parallel::parts(8 * entries).min(entries / (4 * columns).max(1)).max(1);
        let with_weight = |row: usize| (row, self.weights.get(row).map_or(1.0, |&weight| weight));
        let runs = self.matrix.split_rows(parts).into_par_iter();
        runs.map(|run| fold(&mut run.map(with_weight).filter(|&(_, weight)| weight > 0.0))).collect()
    }

    /// This many sums, to which `add` adds each row with weight. It is given the row's number and weight.
    pub fn add_rows(&self, length: usize, add: impl Fn(usize, f64, &mut [f64]) + Sync) -> Vec<f64> {
        let mut parts = self.fold_rows(|rows| {
            let mut sums = vec![0.0; length];
            rows.for_each(|(row, weight)| add(row, weight, &mut sums));
            sums
        });
        let mut all = parts.remove(0);
        parts.iter().for_each(|part| simd::add_scaled(&mut all, 1.0, part));
        all
    }

    /// Each margin's weighted slope. Also the [`SUMS`], and after those each output's sum of slopes. Several
    /// targets then have each one's sum of |wθ|, and of curvatures.
    pub fn slopes_at(&self, margins: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let (mut slopes, outputs) = (vec![0.0; margins.len()], self.family.outputs());
        let is_robust = self.family.properties().is_robust;
        let by_output = if outputs > 1 && !self.family.is_softmax() { 3 * outputs } else { outputs };
        let add_chunk = |((block, weights), slope): ((Margins, &[f64]), &mut [f64])| {
            let (value, curvature) = (&mut [0.0; CHUNK][..block.labels.len()], &mut vec![0.0; slope.len()][..]);
            self.family.assess(block, Terms { value, slope, curvature });
            let mut totals = vec![0.0; if outputs > 1 { by_output } else { 0 }];
            vectorized!({
                let sums = chunk_sums(Terms { value, slope, curvature }, block.margins, weights, is_robust);
                if outputs > 1 {
                    simd::add_rows(&mut totals[..outputs], slope);
                }
                if by_output > outputs {
                    simd::add_rows(&mut totals[2 * outputs..], curvature);
                    curvature.iter_mut().zip(&*slope).for_each(|(size, slope)| *size = slope.abs());
                    simd::add_rows(&mut totals[outputs..2 * outputs], curvature);
                }
                (sums, totals)
            })
        };
        let chunks = self.chunks(margins).zip(slopes.par_chunks_mut(self.chunk_rows() * outputs));
        let mut sums = vec![0.0; SUMS + by_output];
        for (own, totals) in chunks.map(add_chunk).collect::<Vec<_>>() {
            simd::add_scaled(&mut sums, 1.0, &own);
            simd::add_scaled(&mut sums[SUMS..], 1.0, &totals);
        }
        if outputs == 1 {
            sums[SUMS] = vectorized!(simd::sum(&slopes));
        }
        (slopes, sums)
    }

    /// Adds up what `sum` makes of some rows and of their [`Self::slopes_at`]. Bulky margins are taken in a few pieces, so
    /// that not all of their slopes are held at once.
    pub fn by_pieces(&self, margins: &[f64], sum: impl Fn(Range<usize>, Vec<f64>, Vec<f64>) -> Vec<f64>) -> Vec<f64> {
        const PIECES: usize = 6;
        let (outputs, rows) = (self.family.outputs(), self.labels.len());
        let length =
            if margins.len() > self.matrix.entries().max(1 << 20) { rows.div_ceil(PIECES) } else { rows.max(1) };
        let of_piece = |first: usize| {
            let own = first..rows.min(first + length);
            let (labels, weights) = (&self.labels[own.clone()], self.weights.get(own.clone()).unwrap_or_default());
            let (slopes, sums) =
                Self { labels, weights, ..*self }.slopes_at(&margins[first * outputs..own.end * outputs]);
            sum(own, slopes, sums)
        };
        let mut total = of_piece(0);
        (length..rows).step_by(length).for_each(|first| simd::add_scaled(&mut total, 1.0, &of_piece(first)));
        total
    }

    fn chunk_rows(&self) -> usize {
        CHUNK.div_ceil(self.family.outputs()).max(LEAST_ROWS)
    }

    /// The rows in chunks, each with its weights.
    fn chunks<'a>(&'a self, margins: &'a [f64]) -> impl IndexedParallelIterator<Item = (Margins<'a>, &'a [f64])> {
        let rows = self.chunk_rows();
        let chunks = self.labels.par_chunks(rows).zip(margins.par_chunks(rows * self.family.outputs())).enumerate();
        chunks.with_min_len(SHARE).map(move |(chunk, (labels, margins))| {
            (
                Margins { labels, margins },
                self.weights.get(chunk * rows..chunk * rows + labels.len()).unwrap_or_default(),
            )
        })
    }

    /// The weighted sum of a number that `fill` gives for each row.
    pub fn total(&self, margins: &[f64], fill: impl Fn(Margins, &mut [f64]) + Sync) -> Vec<f64> {
        let add_chunk = |(block, weights): (Margins, &[f64])| {
            let numbers = &mut [0.0; CHUNK][..block.labels.len()];
            fill(block, numbers);
            weigh(numbers, weights);
            vectorized!(simd::sum(numbers))
        };
        vec![simd::sum(&self.chunks(margins).map(add_chunk).collect::<Vec<_>>())]
    }

    /// The weighted sum of the outer products of the rows' class probabilities.
    pub fn class_pairs(&self, margins: &[f64]) -> Vec<f64> {
        let classes = self.family.outputs();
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
            let some = LocalRows {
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

/// Weighs the terms of some rows, and adds up their [`SUMS`].
#[inline(always)]
fn chunk_sums(terms: Terms<&mut [f64]>, margins: &[f64], weights: &[f64], is_robust: bool) -> [f64; SUMS] {
    let Terms { value, slope, curvature } = terms;
    let weighted_sum = |mut numbers: Vec<f64>| {
        weigh(&mut numbers, weights);
        simd::sum(&numbers)
    };
    // This is 1 in the quadratic zone, and falls with the inverse of the residual beyond it.
    let nearness = |(slope, value): (&f64, &f64)| (0.5 * slope * slope / value).min(1.0);
    let nearness = if is_robust { weighted_sum(slope.iter().zip(&*value).map(nearness).collect()) } else { 0.0 };
    let norm = (!weights.is_empty()).then(|| weighted_sum(slope.iter().map(|slope| slope * slope).collect()));
    weigh(value, weights);
    weigh(slope, weights);
    weigh(curvature, weights);
    let (squares, absolute) = (simd::dot(slope, slope), simd::sum_products(slope, slope, |slope, _| slope.abs()));
    let sizes = simd::sum_products(curvature, margins, |curvature, margin| curvature * margin.abs().min(f64::MAX));
    [simd::sum(value), simd::sum(curvature), squares, norm.unwrap_or(squares), absolute, sizes, nearness]
}
