//! One thread's rows of a restricted problem, and the steps of a pass over a block of them.

use std::borrow::Cow;
use std::ops::Range;

use crate::backend::vectors::FullPass;
use crate::data::{Matrix, Slices, pages, transpose};
use crate::problem::LocalRows;
use crate::problem::family::{Family, Margins, Terms, pick, prepared, weigh};
use crate::simd::{self, vectorized};

/// A run of the problem's rows. `matrix` has their selected columns, with the rows in an order of its own.
pub struct Part<'a> {
    pub rows: Range<usize>,
    pub matrix: Matrix<'a>,
    /// Its copy in slices, once that is expected to pay.
    pub slices: Option<Slices>,
    pub loss: &'a dyn Family,
    /// Whether its products may be taken in f32 arithmetic, where that is faster.
    may_round: bool,
    /// For each row of `matrix`, its number counted from the first of `rows`.
    pub order: Vec<u32>,
    /// The inverse of `order`, once a batch has needed it.
    pub places: Vec<u32>,
    /// The rows of `matrix` at the anchor, and what the loss has prepared there.
    pub anchor: RowValues,
    pub prepared: Terms<Vec<f64>>,
    /// Where memory is short, the anchor's margins are kept here instead, and nothing is prepared ahead of a pass.
    rounded_margins: Vec<f32>,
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
    /// The same in f32, if there are several outputs.
    rounded: Vec<f32>,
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
        let (common, x) = ((0..outputs).map(common).collect(), transpose(x, outputs));
        Self { rounded: x[..if outputs > 1 { x.len() } else { 0 }].iter().map(|&x| x as f32).collect(), x, common }
    }
}

/// How far the margins have moved from the anchor.
pub enum Moves<'a> {
    /// For all rows of the problem. None at all stand for zeros.
    Kept(&'a [f64]),
    /// By the rows' products with this.
    Of(Operand<'a>),
}

impl<'a> Moves<'a> {
    pub fn new(at: &'a FullPass<Vec<f64>>, shift: &[f64], outputs: usize) -> Self {
        if at.margins.is_empty() { Self::Of(Operand::new(&at.point, shift, outputs)) } else { Self::Kept(&at.margins) }
    }
}

impl RowValues {
    pub fn block(&self) -> Margins<'_> {
        Margins { labels: &self.labels, margins: &self.margins }
    }

    /// Turns steps of the margins into the weighted changes of the slopes.
    pub fn change(&self, loss: &dyn Family, steps: &mut [f64]) {
        loss.change(self.block(), prepared(loss, self.block()).from(0, 1), steps, &mut vec![0.0; self.labels.len()]);
        weigh(steps, &self.weights);
    }
}

impl<'a> Part<'a> {
    pub fn new(
        problem: &LocalRows<'a>,
        rows: Range<usize>,
        matrix: Matrix<'a>,
        order: Vec<u32>,
        may_round: bool,
    ) -> Self {
        let own = |numbers| pick(numbers, 1, order.iter().map(|&row| rows.start + row as usize));
        let anchor = RowValues { labels: own(problem.labels), weights: own(problem.weights), margins: Vec::new() };
        let sums = vec![0.0; problem.family.outputs() * matrix.columns()];
        let (loss, totals, (places, prepared, rounded_margins, leverages)) =
            (problem.family, vec![0.0; problem.family.outputs()], Default::default());
        Self {
            rows,
            matrix,
            slices: None,
            loss,
            may_round,
            order,
            places,
            anchor,
            prepared,
            rounded_margins,
            sums,
            totals,
            leverages,
        }
    }

    pub fn outputs(&self) -> usize {
        self.totals.len()
    }

    /// The number that a row of `matrix` has in the whole problem.
    pub fn number(&self, row: usize) -> usize {
        self.rows.start + self.order[row] as usize
    }

    /// Takes its rows' margins from those of all rows. If it `is_lean` and may round, they take a quarter of the memory.
    pub fn set_anchor(&mut self, margins: &[f64], is_lean: bool) {
        self.forget_anchor();
        let (outputs, numbers) = (self.outputs(), self.order.iter().map(|&row| self.rows.start + row as usize));
        if is_lean && self.may_round {
            self.rounded_margins.reserve_exact(outputs * self.order.len());
            for row in numbers {
                self.rounded_margins.extend(margins[row * outputs..][..outputs].iter().map(|&margin| margin as f32));
            }
        } else {
            self.anchor.margins = pick(margins, outputs, numbers);
            self.prepared = prepared(self.loss, self.anchor.block());
        }
    }

    pub fn forget_anchor(&mut self) {
        pages::release(std::mem::take(&mut self.rounded_margins));
        (self.anchor.margins, self.prepared) = Default::default();
    }

    /// The anchor's margins in a run of the rows of `matrix`.
    pub fn margins(&self, rows: Range<usize>) -> Cow<'_, [f64]> {
        let span = self.outputs() * rows.start..self.outputs() * rows.end;
        match self.rounded_margins.get(span.clone()) {
            Some(rounded) => rounded.iter().copied().map(f64::from).collect(),
            None => self.anchor.margins[span].into(),
        }
    }

    /// The moves of these rows of `matrix`.
    pub fn moves(&self, rows: impl ExactSizeIterator<Item = u32>, at: &Moves) -> Vec<f64> {
        match at {
            Moves::Kept(moves) => pick(moves, self.outputs(), rows.map(|row| self.number(row as usize))),
            Moves::Of(point) => {
                let mut moves = vec![0.0; self.outputs() * rows.len()];
                self.multiply(&Vec::from_iter(rows), point, &mut moves);
                moves
            }
        }
    }

    /// These rows of `matrix`, with their margins at a point.
    pub fn pick(&self, block: &[u32], at: &Moves) -> RowValues {
        let (RowValues { labels, weights, margins }, rows) = (&self.anchor, || block.iter().map(|&row| row as usize));
        let mut margins = pick(margins, self.outputs(), rows());
        if margins.is_empty() {
            rows().for_each(|row| margins.extend_from_slice(&self.margins(row..row + 1)));
        }
        simd::add_scaled(&mut margins, 1.0, &self.moves(block.iter().copied(), at));
        RowValues { labels: pick(labels, 1, rows()), weights: pick(weights, 1, rows()), margins }
    }

    /// Adds the rows' changes of slope at this point to the sums, and returns the sum of their Bregman divergences. It
    /// writes the moves of their `margins`, unless there is no room for them.
    pub fn sweep(&mut self, point: &Operand, margins: &mut [f64]) -> f64 {
        let (outputs, length, rows) = (self.outputs(), self.matrix.block_length(self.outputs()), self.rows.len());
        let (mut block, mut steps, mut rises) = (Vec::new(), vec![0.0; outputs * length], vec![0.0; length]);
        let mut rise = 0.0;
        for span in (0..rows).step_by(length).map(|first| first..rows.min(first + length)) {
            let (steps, rises) = (&mut steps[..outputs * span.len()], &mut rises[..span.len()]);
            block.clear();
            block.extend(span.start as u32..span.end as u32);
            self.multiply_run(&block, point, steps, margins);
            let anchor = Margins { labels: &self.anchor.labels[span.clone()], margins: &self.margins(span.clone()) };
            if self.rounded_margins.is_empty() {
                self.loss.change(anchor, self.prepared.from(span.start, outputs), steps, rises);
            } else {
                self.loss.change(anchor, prepared(self.loss, anchor).from(0, outputs), steps, rises);
            }
            let weights = self.anchor.weights.get(span.clone()).unwrap_or_default();
            rise += vectorized!({
                weigh(steps, weights);
                weigh(rises, weights);
                simd::sum(rises)
            });
            self.add_run(&block, steps);
        }
        rise
    }

    /// The first half of a [`Self::sweep`] with one output: it only writes the moves of the margins.
    pub fn find_margins(&self, point: &Operand, margins: &mut [f64]) {
        for block in Vec::from_iter(0..self.rows.len() as u32).chunks(self.matrix.block_length(1)) {
            self.multiply_run(block, point, &mut vec![0.0; block.len()], margins);
        }
    }

    /// The second half, given a multiplier for each row of the whole problem.
    pub fn add_all(&mut self, multipliers: &[f64]) {
        for block in Vec::from_iter(0..self.rows.len() as u32).chunks(self.matrix.block_length(1)) {
            self.add_run(block, &pick(multipliers, 1, block.iter().map(|&row| self.number(row as usize))));
        }
    }

    /// [`Self::multiply`] for consecutive rows. It also writes the products among the `margins`, unless there are none.
    fn multiply_run(&self, block: &[u32], point: &Operand, steps: &mut [f64], margins: &mut [f64]) {
        let (first, outputs) = (block[0] as usize, self.outputs());
        match &self.slices {
            Some(slices) => {
                slices.dots(first, &point.x, steps);
                steps.iter_mut().for_each(|step| *step += point.common[0]);
            }
            None => self.multiply(block, point, steps),
        }
        let order = if margins.is_empty() { &[] } else { &self.order[first..][..block.len()] };
        if outputs == 1 {
            steps.iter().zip(order).for_each(|(&step, &row)| margins[row as usize] = step);
        } else {
            let rows = steps.chunks(outputs).zip(order);
            rows.for_each(|(steps, &row)| margins[outputs * row as usize..][..outputs].copy_from_slice(steps));
        }
    }

    /// [`Self::add`] for consecutive rows.
    fn add_run(&mut self, block: &[u32], multipliers: &[f64]) {
        match &self.slices {
            Some(slices) => {
                self.totals[0] += vectorized!(simd::sum(multipliers));
                slices.add_rows(block[0] as usize, multipliers, &mut self.sums);
            }
            None => self.add(block, multipliers),
        }
    }

    /// out = āᵢ · x for each output of each of these rows.
    pub fn multiply(&self, block: &[u32], Operand { x, rounded, common }: &Operand, out: &mut [f64]) {
        match self.matrix.in_single_precision(common.len()).filter(|_| self.may_round) {
            Some(matrix) => matrix.block_dots(block, rounded, out),
            None => self.matrix.block_dots(block, x, common.len(), out),
        }
        match common[..] {
            [common] => out.iter_mut().for_each(|product| *product += common),
            _ => vectorized!(out.chunks_mut(common.len()).for_each(|products| simd::add_scaled(products, 1.0, common))),
        }
    }

    /// Adds these rows to the sums, with a multiplier rᵢ for each output.
    pub fn add(&mut self, block: &[u32], multipliers: &[f64]) {
        vectorized!(simd::add_rows(&mut self.totals, multipliers));
        match self.matrix.in_single_precision(self.totals.len()).filter(|_| self.may_round) {
            Some(matrix) => matrix.block_add_rows(block, multipliers, &mut self.sums),
            None => self.matrix.block_add_rows(block, multipliers, self.totals.len(), &mut self.sums),
        }
    }
}
