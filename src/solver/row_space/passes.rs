//! The passes over the rows: the heavy columns' products, the loss, and the kernel of the light columns.

use rayon::prelude::*;

use super::split::Split;
use super::vector::Vector;
use crate::data::{ColumnMoments, Copier, Matrix, Precision, RowKernel, Slices};
use crate::parallel;
use crate::problem::LocalRows;
use crate::problem::family::{Family, HessianWeights, Margins, Terms, pick, weigh};
use crate::simd::{self, vectorized};

/// A point. In each field the outputs lie side by side, and the rows are in the order of [`Passes::order`].
pub struct Position {
    /// The heavy columns' coefficients, and then the intercepts.
    pub heavy: Vec<f64>,
    /// α, where the light columns' coefficients are Aᵀα.
    pub dual: Vec<f64>,
    pub margins: Vec<f64>,
    /// The mean loss there.
    pub loss: f64,
}

pub struct Passes<'a> {
    family: &'a dyn Family,
    has_intercept: bool,
    /// The problem's number for each row. Rows of about the same length stand together.
    pub order: Vec<u32>,
    parts: Vec<Part>,
    kernel: RowKernel,
}

/// One thread's run of the rows.
struct Part {
    /// Their heavy columns.
    matrix: Matrix<'static>,
    /// The same in slices, if there is one output and that suits them.
    slices: Option<Slices>,
    labels: Vec<f64>,
    weights: Vec<f64>,
}

/// What one thread reads and writes of a step.
struct Share<'a> {
    from: [&'a [f64]; 2],
    step: [&'a [f32]; 2],
    to: [&'a mut [f64]; 2],
    gradient: &'a mut [f32],
}

impl<'a> Passes<'a> {
    pub fn new(rows: LocalRows<'a>, split: &Split, has_intercept: bool) -> Self {
        let (LocalRows { matrix, family, labels, weights, .. }, copier) =
            (rows, Copier::new(rows.matrix, &split.heavy));
        let copy = |run: std::ops::Range<usize>| {
            let mut matrix = copier.matrix(run.clone(), Precision::Single);
            let order = Vec::from_iter(matrix.sort_rows().into_iter().map(|row| run.start as u32 + row));
            let [labels, weights] = [labels, weights].map(|all| pick(all, 1, order.iter().map(|&row| row as usize)));
            let slices = if family.outputs() == 1 { matrix.sliced() } else { None };
            (Part { matrix, slices, labels, weights }, order)
        };
        let runs = matrix.split_rows(parallel::parts(matrix.entries()));
        let (parts, orders): (Vec<_>, Vec<_>) = runs.into_par_iter().map(copy).unzip();
        let order = orders.concat();
        // A row without weight takes no part in any gradient, and may hold any number.
        let counted = Vec::from_iter(order.iter().map(|&row| (weights.get(row as usize) != Some(&0.0)).then_some(row)));
        let kernel = RowKernel::new(matrix, &counted, &split.light, family.outputs());
        Self { family, has_intercept, order, parts, kernel }
    }

    fn lengths(&self) -> impl Iterator<Item = usize> {
        self.parts.iter().map(|part| part.labels.len() * self.family.outputs())
    }

    /// Writes the point `from` + `step` and its gradient under this ridge. Returns the change of the objective.
    pub fn step(
        &mut self,
        from: &Position,
        step: &Vector,
        ridge: f64,
        to: &mut Position,
        gradient: &mut Vector,
    ) -> f64 {
        let (outputs, weight) = (self.family.outputs(), 1.0 / self.order.len() as f64);
        let [duals, margins] = [&mut to.dual, &mut to.margins].map(|all| parallel::split(all, self.lengths()));
        let (gradients, mut first) = (parallel::split(&mut gradient.dual, self.lengths()), 0);
        let share = |(((dual, margins), gradient), length): (_, usize)| {
            let own = first..first + length;
            first = own.end;
            let (from, step) = ([&from.dual, &from.margins], [&step.dual, &step.image]);
            Share {
                from: from.map(|all| &all[own.clone()]),
                step: step.map(|all| &all[own.clone()]),
                to: [dual, margins],
                gradient,
            }
        };
        let shares: Vec<Share> = duals.into_iter().zip(margins).zip(gradients).zip(self.lengths()).map(share).collect();
        let sweep = |(part, share): (&Part, Share)| part.sweep(self.family, &step.heavy, [weight, ridge], share);
        let sums: Vec<_> = self.parts.par_iter().zip(shares).map(sweep).collect();

        let (penalised, mut growth) = (step.heavy.len() - outputs, sums.iter().map(|sums| sums.1[1]).sum::<f64>());
        to.heavy.copy_from_slice(&from.heavy);
        vectorized!({
            simd::add_scaled(&mut to.heavy, 1.0, &step.heavy);
            growth += simd::dot(&step.heavy[..penalised], &from.heavy) + simd::dot(&step.heavy[..penalised], &to.heavy);
            gradient.heavy.fill(0.0);
            simd::add_scaled(&mut gradient.heavy[..penalised], ridge, &to.heavy);
            let free = if self.has_intercept { step.heavy.len() } else { penalised };
            sums.iter().for_each(|sums| simd::add_scaled(&mut gradient.heavy[..free], weight, &sums.0));
        });
        self.kernel.multiply(&gradient.dual, &mut gradient.image);
        to.loss = weight * sums.iter().map(|sums| sums.1[0]).sum::<f64>();
        to.loss - from.loss + 0.5 * ridge * growth
    }

    /// Each thread's moments of the heavy columns, under the curvatures at these margins plus `floor`.
    pub fn moments(&self, margins: &[f64], floor: f64) -> Vec<ColumnMoments> {
        let outputs = self.family.outputs();
        let firsts = Vec::from_iter(self.lengths().scan(0, |end, length| Some(std::mem::replace(end, *end + length))));
        let sweep = |(Part { matrix, labels, weights, .. }, first): (&Part, usize)| {
            let (mut sums, margins) = (ColumnMoments::new(matrix.columns(), outputs), &margins[first..]);
            matrix.for_each_block(0..matrix.rows(), |first, block| {
                let rows = first..first + block.len();
                let block =
                    Margins { labels: &labels[rows.clone()], margins: &margins[first * outputs..rows.end * outputs] };
                let mut curvatures = self.family.curvatures(block, HessianWeights::Diagonal { floor });
                weigh(&mut curvatures, weights.get(rows.clone()).unwrap_or_default());
                sums.add(matrix, rows, &curvatures);
            });
            sums
        };
        self.parts.par_iter().zip(firsts).map(sweep).collect()
    }
}

impl Part {
    /// Takes its share of a step. Returns the products of the slopes with the heavy columns and with the intercept's, and
    /// then the sum of the losses and the growth of the light coefficients' squares.
    fn sweep(
        &self,
        family: &dyn Family,
        heavy: &[f64],
        [weight, ridge]: [f64; 2],
        share: Share,
    ) -> (Vec<f64>, [f64; 2]) {
        let Share { from: [old_dual, old_margins], step: [dual_step, image], to: [dual, margins], gradient } = share;
        let (outputs, mut sums, mut terms) = (family.outputs(), vec![0.0; heavy.len()], Terms::default());
        let (intercepts, mut loss, mut growth) =
            (heavy[heavy.len() - outputs..].repeat(self.matrix.block_length(1)), 0.0, 0.0);
        self.matrix.for_each_block(0..self.matrix.rows(), |first, block| {
            let (rows, span) = (first..first + block.len(), first * outputs..(first + block.len()) * outputs);
            let (margins, dual, image) = (&mut margins[span.clone()], &mut dual[span.clone()], &image[span.clone()]);
            match &self.slices {
                Some(slices) => slices.dots(first, heavy, margins),
                None => self.matrix.block_dots(block, heavy, outputs, margins),
            }
            vectorized!({
                let moves = old_margins[span.clone()].iter().zip(image).zip(&intercepts);
                margins
                    .iter_mut()
                    .zip(moves)
                    .for_each(|(new, ((old, &light), common))| *new += old + (f64::from(light) + common));
                let moves = old_dual[span.clone()].iter().zip(&dual_step[span.clone()]);
                dual.iter_mut().zip(moves).for_each(|(new, (old, &step))| *new = old + f64::from(step));
                growth += simd::dot(image, dual) + simd::dot(image, &old_dual[span.clone()]);
            });
            terms.fill(Margins { labels: &self.labels[rows.clone()], margins }, |block, out| family.assess(block, out));
            let (weights, (columns, totals)) =
                (self.weights.get(rows).unwrap_or_default(), sums.split_at_mut(heavy.len() - outputs));
            vectorized!({
                weigh(&mut terms.value, weights);
                weigh(&mut terms.slope, weights);
                loss += simd::sum(&terms.value);
                simd::add_rows(totals, &terms.slope);
                for ((gradient, slope), dual) in gradient[span].iter_mut().zip(&terms.slope).zip(&*dual) {
                    *gradient = (weight * slope + ridge * dual) as f32;
                }
            });
            match &self.slices {
                Some(slices) => slices.add_rows(first, &terms.slope, columns),
                None => self.matrix.block_add_rows(block, &terms.slope, outputs, columns),
            }
        });
        (sums, [loss, growth])
    }
}
