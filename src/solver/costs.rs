//! What the default method's choices cost on a stage, in passes over that stage. They are counted
//! from its shape and never timed, so a fit is the same on every run.

use super::linear::Linear;
use super::sum::Sum;
use crate::backend::{Backend, MAX_DENSE};

// Rough processor cycles: for an entry of a gradient pass and a product in a Hessian, dense and
// sparse; for a row's loss; for a coordinate's share of a step; and for k³ in a Cholesky solve.
const ENTRY: (f64, f64) = (1.0, 2.0);
const PRODUCT: (f64, f64) = (0.15, 1.2);
const ROW: f64 = 10.0;
const COORDINATE: f64 = 200.0;
const CUBE: f64 = 0.04;

/// A coordinate costs a step about as much as this many entries do.
pub const ENTRIES_PER_COORDINATE: f64 = 150.0;

/// Rows for each coordinate in the first sampled Hessian. Its relative error is about 1 / √this.
const HESSIAN_ROWS: usize = 24;
/// How many times fewer rows a rough Hessian gets.
const ROUGH: usize = 4;
/// Passes that finding every row's curvature costs.
const CURVATURES: f64 = 0.2;
/// Dense subproblems that follow one Hessian, typically.
const SOLVES: f64 = 4.0;
/// Rows for each coordinate in a minibatch. With fewer, its noise undoes what its steps gain.
const BATCH_ROWS: usize = 64;

pub struct Costs {
    rows: usize,
    /// The curvature of every row, for each pair of outputs.
    curvatures: f64,
    /// A Hessian from all rows.
    products: f64,
    /// A subproblem under a dense metric. Infinite if the stage is too wide for one.
    solve: f64,
    /// The rows that a Hessian is estimated from.
    sample: usize,
}

impl Costs {
    pub fn new<B: Backend>(stage: &Linear<B>) -> Self {
        let (matrix, width) = (stage.problem.matrix, stage.coordinates() as f64);
        let by_storage = |(dense, sparse): (f64, f64)| if matrix.is_dense() { dense } else { sparse };
        let outputs = stage.problem.outputs();
        let sweep = by_storage(ENTRY) * stage.extent.entries as f64 + ROW * matrix.rows() as f64;
        let (pass, pairs) = (outputs as f64 * sweep + COORDINATE * width, (outputs * (outputs - 1) / 2).max(1) as f64);
        Self {
            rows: matrix.rows(),
            curvatures: CURVATURES * pairs,
            products: pairs * by_storage(PRODUCT) * stage.extent.entry_pairs as f64 / pass,
            solve: if stage.coordinates() <= MAX_DENSE { CUBE * width.powi(3) / pass } else { f64::INFINITY },
            sample: if B::IS_HOST { HESSIAN_ROWS * stage.run().max(1) } else { ROUGH * matrix.rows() },
        }
    }

    /// The rows to ask of the next Hessian. A sample of half of them would save too little.
    pub fn sample(&self, is_rough: bool) -> usize {
        let sample = if is_rough { self.sample / ROUGH } else { self.sample };
        if 2 * sample < self.rows { sample } else { self.rows }
    }

    pub fn double_sample(&mut self) {
        self.sample = 2 * self.sample(false);
    }

    /// The next Hessian, with the curvature of every row that it starts from.
    pub fn hessian(&self) -> f64 {
        self.curvatures + self.products * self.sample(false) as f64 / self.rows as f64
    }

    /// A change to the dense metric.
    pub fn switch(&self) -> f64 {
        self.hessian() + SOLVES * self.solve
    }
}

/// The size of the first minibatches, if the data is tall enough for any.
pub fn first_batch(rows: usize, coordinates: usize) -> Option<usize> {
    worthwhile_batch((rows / 32).max(BATCH_ROWS * coordinates).max(1), rows)
}

/// `batch`, unless a few such batches would cost as much as the full gradient.
pub fn worthwhile_batch(batch: usize, rows: usize) -> Option<usize> {
    (8 * batch < rows).then_some(batch)
}

/// The correction pairs to keep: as many as cost a step less than its pass over the entries.
pub fn memory<B: Backend>(stage: &Linear<B>) -> usize {
    match stage.extent.entries / stage.run().max(1) {
        ..20 => 5,
        20..200 => 10,
        200.. => 20,
    }
}

/// What a step on this stage costs, in passes over the whole matrix.
pub fn step<B: Backend>(stage: &Linear<B>) -> f64 {
    (stage.extent.entries as f64 + ENTRIES_PER_COORDINATE * stage.run() as f64) / stage.problem.matrix.entries() as f64
}
