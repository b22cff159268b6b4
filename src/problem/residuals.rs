//! The loss at given margins, and the intercepts that make it least.

use faer::linalg::solvers::Solve;
use faer::{Col, Mat, MatRef};
use rayon::prelude::*;

use super::loss::{Block, Softmax, Terms, of_output, weigh};
use super::{Point, Task, Units};
use crate::simd::{self, vectorized};

/// Margins whose terms are added up at a time.
const CHUNK: usize = 1024;
/// The fewest chunks that repay another thread.
const SHARE: usize = 4;
/// Newton's error is the square of its step, so after one this short it is below the rounding.
const LAST_STEP: f64 = 1e-8;
/// Steps on the intercepts after which only an overflow can be to blame.
const MOST_STEPS: usize = 2000;

#[derive(Default)]
pub struct Residuals {
    /// The weighted slope of each row's loss in each of its margins.
    pub slopes: Vec<f64>,
    pub mean_loss: f64,
    /// The mean over the outputs too.
    pub mean_curvature: f64,
}

impl Residuals {
    /// The sum of one output's slopes.
    pub fn total(&self, output: usize, outputs: usize) -> f64 {
        vectorized!(simd::sum(&of_output(&self.slopes, output, outputs)))
    }

    /// The root of the mean square slope.
    pub fn size(&self) -> f64 {
        (vectorized!(simd::dot(&self.slopes, &self.slopes)) / self.slopes.len() as f64).sqrt()
    }
}

impl Task<'_> {
    fn chunk_rows(&self) -> usize {
        CHUNK.div_ceil(self.loss.outputs())
    }

    /// The rows in chunks, each with its weights.
    fn chunks<'a>(&'a self, margins: &'a [f64]) -> impl IndexedParallelIterator<Item = (Block<'a>, &'a [f64])> {
        let rows = self.chunk_rows();
        let chunks = self.labels.par_chunks(rows).zip(margins.par_chunks(rows * self.loss.outputs())).enumerate();
        chunks.with_min_len(SHARE).map(move |(chunk, (labels, margins))| {
            (Block { labels, margins }, self.weights.get(chunk * rows..chunk * rows + labels.len()).unwrap_or_default())
        })
    }

    /// The weighted mean of a number that `fill` gives for each row.
    pub fn mean_over_rows(&self, margins: &[f64], fill: impl Fn(Block, &mut [f64]) + Sync) -> f64 {
        let add_chunk = |(block, weights): (Block, &[f64])| {
            let numbers = &mut [0.0; CHUNK][..block.labels.len()];
            fill(block, numbers);
            weigh(numbers, weights);
            vectorized!(simd::sum(numbers))
        };
        simd::sum(&self.chunks(margins).map(add_chunk).collect::<Vec<_>>()) / self.labels.len() as f64
    }

    pub fn residuals(&self, margins: &[f64]) -> Residuals {
        let mut slopes = vec![0.0; margins.len()];
        let add_chunk = |((block, weights), slope): ((Block, &[f64]), &mut [f64])| {
            let (value, curvature) = (&mut [0.0; CHUNK][..block.labels.len()], &mut vec![0.0; slope.len()][..]);
            self.loss.assess(block, Terms { value, slope, curvature });
            vectorized!({
                weigh(value, weights);
                weigh(slope, weights);
                weigh(curvature, weights);
                (simd::sum(value), simd::sum(curvature))
            })
        };
        let chunks = self.chunks(margins).zip(slopes.par_chunks_mut(self.chunk_rows() * self.loss.outputs()));
        let (losses, curvatures): (Vec<f64>, Vec<f64>) = chunks.map(add_chunk).unzip();
        let (mean_loss, mean_curvature) =
            (simd::sum(&losses) / self.labels.len() as f64, simd::sum(&curvatures) / margins.len() as f64);
        Residuals { slopes, mean_loss, mean_curvature }
    }

    /// x = 0 with its best intercepts, and the units that its residuals show.
    pub(super) fn null_model(&self) -> (Point, Residuals, Units) {
        let (outputs, rows) = (self.loss.outputs(), self.labels.len());
        let mut means = vec![0.0; outputs];
        for (&label, weight) in self.labels.iter().zip(self.weights.iter().chain(std::iter::repeat(&1.0))) {
            if outputs == 1 { means[0] += weight * label } else { means[label as usize] += weight }
        }
        let intercept = |sum: f64| if self.has_intercept { self.loss.link(sum / rows as f64) } else { 0.0 };
        let intercepts: Vec<f64> = means.into_iter().map(intercept).collect();
        let coefficients = vec![0.0; outputs * self.matrix.columns()];
        let mut point = Point { coefficients, margins: intercepts.repeat(rows), intercepts };
        let residuals = self.residuals(&point.margins);
        // A parabola with this loss and this slope has this curvature.
        let units =
            Units { loss: residuals.mean_loss, curvature: 0.5 * residuals.size().powi(2) / residuals.mean_loss };
        let has_units = !self.loss.traits().classifies && units.loss.is_normal() && units.curvature.is_normal();
        let units = if has_units { units } else { Units { loss: 1.0, curvature: 1.0 } };
        let residuals = self.fit_intercepts(&mut point, residuals, units);
        (point, residuals, units)
    }

    /// A dual point needs slopes that add up to 0, which is to say optimal intercepts. Newton's
    /// method finds them on the stored margins, whose `residuals` are given.
    pub(super) fn fit_intercepts(&self, point: &mut Point, mut residuals: Residuals, units: Units) -> Residuals {
        let unit = (units.loss / units.curvature).sqrt();
        let mut bracket = Bracket { low: f64::NEG_INFINITY, high: f64::INFINITY, reach: 2.0 * unit };
        for _ in (0..MOST_STEPS).take_while(|_| self.has_intercept) {
            let (steps, is_newtons) = match point.intercepts[..] {
                [_] => bracket.step(&residuals),
                _ => (self.damped_step(&point.margins, &residuals), true),
            };
            let longest = steps.iter().fold(0.0, |most, step| step.abs().max(most));
            if longest <= 4.0 * f64::EPSILON * unit.max(point.intercepts[0].abs()) || !residuals.mean_loss.is_finite() {
                break;
            }
            simd::add_scaled(&mut point.intercepts, 1.0, &steps);
            match steps[..] {
                [step] => point.margins.iter_mut().for_each(|margin| *margin += step),
                _ => point.margins.chunks_mut(steps.len()).for_each(|margins| simd::add_scaled(margins, 1.0, &steps)),
            }
            residuals = self.residuals(&point.margins);
            if is_newtons && longest < LAST_STEP * unit {
                break;
            }
        }
        residuals
    }

    /// Newton's step on several intercepts. The multinomial loss's curvature changes by at most e^R
    /// along a step of range R, so the share log(1 + R) / R of it always descends.
    fn damped_step(&self, margins: &[f64], residuals: &Residuals) -> Vec<f64> {
        let classes = self.loss.outputs();
        let add_chunk = |(block, weights): (Block, &[f64])| {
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
        // Adding one number to every intercept changes nothing, so the likeliest class's stays.
        let own = Col::from_fn(classes, |k| (0..classes).filter(|&l| l != k).map(|l| pairs[(k, l)]).sum::<f64>());
        let fixed = (0..classes).max_by(|&k, &l| own[k].total_cmp(&own[l])).unwrap_or(0);
        let entry = |k: usize, l: usize| match () {
            () if k == fixed || l == fixed => f64::from(k == l),
            () if k == l => own[k] * (1.0 + 1e-12),
            () => -pairs[(k, l)],
        };
        let pull = Col::from_fn(classes, |k| if k == fixed { 0.0 } else { -residuals.total(k, classes) });
        let step = Mat::from_fn(classes, classes, entry).partial_piv_lu().solve(pull);
        let range = step.max().unwrap_or(0.0) - step.min().unwrap_or(0.0);
        step.iter().map(|step| if range.is_normal() { step * range.ln_1p() / range } else { 0.0 }).collect()
    }
}

/// Where one intercept's optimum lies, as moves from its present value.
#[derive(Clone, Copy)]
struct Bracket {
    low: f64,
    high: f64,
    /// The longest step to take, which doubles each time.
    reach: f64,
}

impl Bracket {
    /// The next step, and whether it is Newton's.
    fn step(&mut self, residuals: &Residuals) -> (Vec<f64>, bool) {
        let slope = residuals.total(0, 1) / residuals.slopes.len() as f64;
        if slope > 0.0 {
            self.high = 0.0
        } else {
            self.low = 0.0
        }
        let (Self { low, high, reach }, newton) = (*self, -slope / residuals.mean_curvature);
        let bold = newton.clamp(-reach, reach);
        let step = match () {
            () if slope == 0.0 || newton.is_nan() => 0.0,
            () if low < bold && bold < high => bold,
            () => low.midpoint(high),
        };
        *self = Self { low: low - step, high: high - step, reach: 2.0 * reach };
        (vec![step], step == newton)
    }
}
