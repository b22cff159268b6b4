//! One thread's rows of a local problem, and the steps of a sweep over a block of them.

use std::ops::Range;

use crate::data::Matrix;
use crate::problem::Problem;
use crate::problem::family::{Family, Margins, Terms, of_output, pick, weigh};
use crate::simd::{self, vectorized};

pub struct Part<'a> {
    pub rows: Range<usize>,
    pub matrix: Matrix<'a>,
    pub loss: &'a dyn Family,
    /// For each row of `matrix`, its number counted from the first of `rows`.
    pub order: Vec<u32>,
    /// The inverse of `order`, once a batch has needed it.
    pub places: Vec<u32>,
    /// The rows of `matrix` at the anchor, and what the loss has prepared there.
    pub anchor: Rows,
    pub prepared: Terms<Vec<f64>>,
    /// Σ rᵢ aᵢ over these rows for each output, and Σ rᵢ. All 0 between sweeps.
    pub sums: Vec<Vec<f64>>,
    pub totals: Vec<f64>,
    /// Σⱼ aᵢⱼ² · rarityⱼ for each row, once a Hessian has been sampled.
    pub leverages: Vec<f64>,
}

/// Rows as a loss sees them. `weights` is empty if all are 1.
pub struct Rows {
    pub labels: Vec<f64>,
    pub weights: Vec<f64>,
    pub margins: Vec<f64>,
}

/// A vector of coordinates, with shift · x for each output.
pub struct Direction<'a> {
    x: &'a [f64],
    common: Vec<f64>,
}

impl<'a> Direction<'a> {
    pub fn new(x: &'a [f64], shift: &[f64], outputs: usize) -> Self {
        let length = x.len() / outputs;
        let common = |output: usize| {
            vectorized!(simd::dot(&shift[output * length..][..length], &x[output * length..][..length]))
        };
        Self { x, common: (0..outputs).map(common).collect() }
    }
}

impl Rows {
    pub fn block(&self) -> Margins<'_> {
        Margins { labels: &self.labels, margins: &self.margins }
    }

    /// Turns steps of the margins into the weighted changes of the slopes.
    pub fn change(&self, loss: &dyn Family, steps: &mut [f64]) {
        let mut prepared = Terms::default();
        prepared.fill(self.block(), |block, out| loss.prepare(block, out));
        loss.change(self.block(), prepared.from(0, 1), steps, &mut vec![0.0; self.labels.len()]);
        weigh(steps, &self.weights);
    }
}

impl<'a> Part<'a> {
    pub fn new(problem: &Problem<'a>, rows: Range<usize>, matrix: Matrix<'a>, order: Vec<u32>) -> Self {
        let own = |numbers| pick(numbers, 1, order.iter().map(|&row| rows.start + row as usize));
        let anchor = Rows { labels: own(problem.labels), weights: own(problem.weights), margins: Vec::new() };
        let sums = (0..problem.outputs()).map(|_| vec![0.0; matrix.columns()]).collect();
        let (loss, totals, (places, prepared, leverages)) =
            (problem.loss, vec![0.0; problem.outputs()], Default::default());
        Self { rows, matrix, loss, order, places, anchor, prepared, sums, totals, leverages }
    }

    pub fn outputs(&self) -> usize {
        self.totals.len()
    }

    /// The number that a row of `matrix` has in the whole problem.
    pub fn number(&self, row: usize) -> usize {
        self.rows.start + self.order[row] as usize
    }

    pub fn set_anchor(&mut self, margins: &[f64]) {
        self.anchor.margins = pick(margins, self.outputs(), (0..self.order.len()).map(|row| self.number(row)));
        self.prepared.fill(self.anchor.block(), |block, out| self.loss.prepare(block, out));
    }

    /// These rows of `matrix`, with their margins at the anchor plus any `moves`.
    pub fn pick(&self, block: &[u32], moves: &[f64]) -> Rows {
        let (Rows { labels, weights, margins }, rows) = (&self.anchor, || block.iter().map(|&row| row as usize));
        let mut margins = pick(margins, self.outputs(), rows());
        simd::add_scaled(&mut margins, 1.0, &pick(moves, self.outputs(), rows().map(|row| self.number(row))));
        Rows { labels: pick(labels, 1, rows()), weights: pick(weights, 1, rows()), margins }
    }

    /// out = āᵢ · x for each output of each of these rows.
    pub fn multiply(&self, block: &[u32], Direction { x, common }: &Direction, out: &mut [f64]) {
        if let [common] = common[..] {
            self.matrix.dots(block, x, out);
            return out.iter_mut().for_each(|product| *product += common);
        }
        let (outputs, mut products) = (common.len(), vec![0.0; block.len()]);
        for (output, shared) in common.iter().enumerate() {
            self.matrix.dots(block, &x[output * (x.len() / outputs)..], &mut products);
            out[output..].iter_mut().step_by(outputs).zip(&products).for_each(|(out, product)| *out = product + shared);
        }
    }

    /// Adds these rows to the sums, with a weight rᵢ for each output.
    pub fn add(&mut self, block: &[u32], responses: &[f64]) {
        for output in 0..self.outputs() {
            let responses = of_output(responses, output, self.outputs());
            self.totals[output] += vectorized!(simd::sum(&responses));
            self.matrix.add_rows(block, &responses, &mut self.sums[output]);
        }
    }
}
