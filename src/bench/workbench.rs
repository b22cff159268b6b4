//! The operations to be timed, on any back end, and the inputs that all of them share.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::measurement::least_seconds;
use crate::backend::{
    Anchor, FullPass, HessianPart, MAX_DENSE, Psi, RestrictedRows, Restriction, Rows, Split, Subproblem, Subproblems,
};
use crate::data::Matrix;
use crate::problem::{Columns, Point, ShiftedPenalty};
use crate::{Error, Result};

/// The paper's l, b and b_H.
pub const MEMORY: usize = 10;
pub const BATCH: usize = 128;
pub const HESSIAN_BATCH: usize = 600;
/// The most products in a Hessian that is timed, so that a software driver is not kept for long.
const MOST_PRODUCTS: f64 = 2e8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Operation {
    Gradient,
    Minibatch,
    HessianProduct,
    Diagonal,
    Hessian,
    Gram,
    Prox,
}

impl Operation {
    pub fn suited_to(matrix: &Matrix) -> impl Iterator<Item = Self> {
        let is_narrow = matrix.columns() <= MAX_DENSE && Self::Hessian.needs(matrix).1 <= 2.0 * MOST_PRODUCTS;
        let family = [Self::Gradient, Self::Minibatch, Self::HessianProduct, Self::Diagonal];
        let of_pairs = [Self::Gram, Self::Prox].into_iter().take(if matrix.is_dense() { 0 } else { 2 });
        family.into_iter().chain(is_narrow.then_some(Self::Hessian)).chain(of_pairs)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Gradient => "full gradient",
            Self::Minibatch => "minibatch gradient",
            Self::HessianProduct => "Hessian-vector product",
            Self::Diagonal => "Hessian's diagonal",
            Self::Hessian => "whole Hessian",
            Self::Gram => "outer-product sums",
            Self::Prox => "prox and projection",
        }
    }

    /// The bytes and the flops of the formula, with every array read or written once in f32.
    pub fn needs(self, matrix: &Matrix) -> (f64, f64) {
        let (rows, columns, width) = (matrix.rows() as f64, matrix.columns() as f64, 2.0 * MEMORY as f64);
        let (length, entry) = (matrix.entries() as f64 / rows, if matrix.is_dense() { 4.0 } else { 8.0 });
        let sweep = |rows: f64, vectors: f64, flops: f64| {
            (rows * (length * entry + 8.0) + 4.0 * vectors * columns, flops * rows * length)
        };
        match self {
            Self::Gradient => sweep(rows, 2.0, 4.0),
            Self::Minibatch => sweep(BATCH as f64, 2.0, 4.0),
            Self::HessianProduct => sweep(HESSIAN_BATCH as f64, 3.0, 6.0),
            Self::Diagonal => sweep(rows, 2.0, 4.0),
            Self::Hessian => sweep(rows, columns / 2.0, length + 1.0),
            Self::Gram => (4.0 * (width + 10.0) * columns, 10.0 * width * columns),
            Self::Prox => (4.0 * (width + 10.0) * columns, 4.0 * width * columns),
        }
    }
}

/// Random numbers of ordinary sizes. The anchor's margins are all 0, and there is no shift or ridge.
pub struct Inputs {
    pub point: Vec<f64>,
    pub step: Vec<f64>,
    pub diagonal: Vec<f64>,
    pub penalties: Vec<ShiftedPenalty>,
    /// s and y of each pair in turn.
    pub pairs: Vec<Vec<f64>>,
    pub coefficients: Vec<f64>,
    pub batch: Vec<u32>,
}

impl Inputs {
    pub fn new(matrix: &Matrix) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(0);
        let (columns, reach) = (matrix.columns(), (matrix.rows() as f64 / matrix.entries() as f64).sqrt());
        let mut draw = |length, low, high| (0..length).map(|_| random.random_range(low..high)).collect::<Vec<f64>>();
        Self {
            point: draw(columns, -reach, reach),
            step: draw(columns, -reach, reach),
            diagonal: draw(columns, 0.5, 2.0),
            penalties: vec![ShiftedPenalty { left: -0.1, right: 0.1, ..ShiftedPenalty::FREE }; columns],
            pairs: (0..2 * MEMORY).map(|_| draw(columns, -1.0, 1.0)).collect(),
            coefficients: draw(2 * MEMORY, -0.1, 0.1),
            batch: (0..HESSIAN_BATCH).map(|place| (place * matrix.rows() / HESSIAN_BATCH) as u32).collect(),
        }
    }
}

pub struct Workbench<'a, B: Subproblems> {
    backend: &'a B,
    inputs: &'a Inputs,
    rows: usize,
    data: Box<dyn RestrictedRows<B> + 'a>,
    penalties: B::Penalties,
    pairs: B::Pairs,
    at: FullPass<B::Vector>,
    /// The anchor itself.
    unmoved: FullPass<B::Vector>,
    step: B::Vector,
    diagonal: B::Vector,
    out: B::Vector,
    /// Reading this one number waits for the back end.
    signal: B::Vector,
}

impl<'a, B: Subproblems> Workbench<'a, B> {
    pub fn new(
        backend: &'a B,
        source: &dyn Rows<'a, B>,
        measured: &Columns,
        rows: usize,
        inputs: &'a Inputs,
    ) -> Result<Self> {
        let restriction = Restriction { selection: &measured.all(), has_intercept: false, is_precise: false };
        let (mut data, columns) = (source.restrict(backend, measured, restriction)?, inputs.point.len());
        let (point, zeros) = (Point { margins: vec![0.0; rows], ..Point::default() }, vec![0.0; columns]);
        data.set_anchor(backend, &Anchor { point: &point, shift: &zeros, ridge: &zeros });
        let mut pairs = backend.pairs(columns, MEMORY);
        for (slot, pair) in inputs.pairs.chunks(2).enumerate() {
            backend.store_pair(&mut pairs, slot, &backend.vector(&pair[0]), &backend.vector(&pair[1]));
        }
        let [step, diagonal, out] = [&inputs.step, &inputs.diagonal, &zeros].map(|values| backend.vector(values));
        let [mut at, unmoved] = [(); 2].map(|()| FullPass::new(backend, columns, rows));
        backend.write(&mut at.point, &inputs.point);
        let (penalties, signal) = (backend.penalties(inputs.penalties.clone()), backend.zeros(1));
        Ok(Self { backend, inputs, rows, data, penalties, pairs, at, unmoved, step, diagonal, out, signal })
    }

    /// The operation's least time, and its answer.
    pub fn measure(&mut self, operation: Operation) -> Result<(f64, Vec<f64>)> {
        let (seconds, sums) = least_seconds(|| self.run(operation))?;
        let vector = if operation == Operation::Gradient { &self.at.gradient } else { &self.out };
        let [vector] = self.backend.read([vector])?;
        Ok((seconds, sums.unwrap_or(vector)))
    }

    /// Runs an operation to its end. Returns its sums, if the host gets any.
    pub fn run(&mut self, operation: Operation) -> Result<Option<Vec<f64>>> {
        let Self { backend, inputs, rows, data, penalties, pairs, at, unmoved, step, diagonal, out, signal } = self;
        let (backend, lacking) = (*backend, || Error::Device("this back end has no minibatches".into()));
        match operation {
            Operation::Gradient => {
                data.full_pass(backend, at)?;
                return backend.optimality(at, penalties, diagonal).map(|_| None);
            }
            Operation::Minibatch => {
                data.minibatches().ok_or_else(lacking)?.gradient_change(
                    backend,
                    &inputs.batch[..BATCH],
                    unmoved,
                    step,
                    out,
                );
            }
            Operation::HessianProduct => {
                data.minibatches().ok_or_else(lacking)?.hessian_product(backend, &inputs.batch, &at.point, step, out);
            }
            Operation::Diagonal => data.hessian_diagonal(backend, unmoved, 0.0, &mut at.gradient, out)?,
            Operation::Hessian => {
                let whole = HessianPart::whole((0, 0), 0.0, inputs.point.len());
                return Ok(Some(data.hessian(backend, unmoved, &whole, *rows)?.second));
            }
            Operation::Gram | Operation::Prox => {
                let (psi, point) = (Psi::Shifted(penalties), &at.point);
                let subproblem = Subproblem { psi, start: None, diagonal, point, gradient: step };
                return Ok(Some(if operation == Operation::Gram {
                    let sums = backend.gram(pairs, MEMORY, 0..1, &subproblem)?.whole;
                    [sums.col_as_slice(0), sums.col_as_slice(1)].concat()
                } else {
                    backend.prox(pairs, &subproblem, 1.0, Split::Whole, &inputs.coefficients, out)?.projection
                }));
            }
        }
        backend.read([signal]).map(|_| None)
    }
}
