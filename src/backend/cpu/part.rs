//! One thread's rows of a restricted problem, and the steps of a pass over a block of them.

use std::borrow::Cow;
use std::ops::Range;

use crate::data::{Matrix, transpose};
use crate::problem::LocalRows;
use crate::problem::family::{Family, Margins, Terms, of_output, pick, weigh};
use crate::simd::{self, vectorized};

/// A run of the problem's rows. `matrix` has their selected columns, with the rows in an order of its own.
pub struct Part<'a> {
    pub rows: Range<usize>,
    pub matrix: Matrix<'a>,
    pub loss: &'a dyn Family,
    /// For each row of `matrix`, its number counted from the first of `rows`.
    pub order: Vec<u32>,
    /// The inverse of `order`, once a batch has needed it.
    pub places: Vec<u32>,
    /// The rows of `matrix` at the anchor, and what the loss has prepared there.
    pub anchor: RowValues,
    pub prepared: Terms<Vec<f64>>,
    /// Σ rᵢ aᵢ over these rows with a column's outputs side by side, and each output's Σ rᵢ. All are 0 between passes.
    pub sums: Vec<f64>,
    pub totals: Vec<f64>,
    /// Σⱼ aᵢⱼ² · rarityⱼ for each row, once a Hessian has been sampled.
    pub leverages: Vec<f64>,
}

/// What a loss needs to know of some rows. `weights` is empty if all are 1.
pub struct RowValues {
    pub labels: Vec<f64>,
    pub weights: Vec<f64>,
    pub margins: Vec<f64>,
}

/// A block of vectors, ready to multiply the rows by.
pub struct Operand<'a> {
    /// A column's numbers for all outputs lie side by side, so that one reading of the matrix serves them all.
    x: Cow<'a, [f64]>,
    /// shift · x for each output, which is part of every row's product.
    common: Vec<f64>,
}

impl<'a> Operand<'a> {
    /// From one output's coordinates after another's.
    pub fn new(x: &'a [f64], shift: &[f64], outputs: usize) -> Self {
        let length = x.len() / outputs;
        let common = |output: usize| {
            vectorized!(simd::dot(&shift[output * length..][..length], &x[output * length..][..length]))
        };
        Self { x: transpose(x, outputs), common: (0..outputs).map(common).collect() }
    }
}

impl RowValues {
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
    pub fn new(problem: &LocalRows<'a>, rows: Range<usize>, matrix: Matrix<'a>, order: Vec<u32>) -> Self {
        let own = |numbers| pick(numbers, 1, order.iter().map(|&row| rows.start + row as usize));
        let anchor = RowValues { labels: own(problem.labels), weights: own(problem.weights), margins: Vec::new() };
        let sums = vec![0.0; problem.family.outputs() * matrix.columns()];
        let (loss, totals, (places, prepared, leverages)) =
            (problem.family, vec![0.0; problem.family.outputs()], Default::default());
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
    pub fn pick(&self, block: &[u32], moves: &[f64]) -> RowValues {
        let (RowValues { labels, weights, margins }, rows) = (&self.anchor, || block.iter().map(|&row| row as usize));
        let mut margins = pick(margins, self.outputs(), rows());
        simd::add_scaled(&mut margins, 1.0, &pick(moves, self.outputs(), rows().map(|row| self.number(row))));
        RowValues { labels: pick(labels, 1, rows()), weights: pick(weights, 1, rows()), margins }
    }

    /// out = āᵢ · x for each output of each of these rows.
    pub fn multiply(&self, block: &[u32], Operand { x, common }: &Operand, out: &mut [f64]) {
        self.matrix.block_dots(block, x, common.len(), out);
        match common[..] {
            [common] => out.iter_mut().for_each(|product| *product += common),
            _ => out.chunks_mut(common.len()).for_each(|products| simd::add_scaled(products, 1.0, common)),
        }
    }

    /// Adds these rows to the sums, with a multiplier rᵢ for each output.
    pub fn add(&mut self, block: &[u32], multipliers: &[f64]) {
        for output in 0..self.outputs() {
            self.totals[output] += vectorized!(simd::sum(&of_output(multipliers, output, self.totals.len())));
        }
        self.matrix.block_add_rows(block, multipliers, self.totals.len(), &mut self.sums);
    }
}
