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
/// So few cycles count as none. A small problem then takes the same steps however it is stored, and
/// whether its rows are weighted or repeated.
const TRIFLE: f64 = 1e5;

/// A coordinate costs a step about as much as this many entries do.
pub const ENTRIES_PER_COORDINATE: f64 = 150.0;

/// The passes and the round trips of an evaluation and a new copy, and the round trips of an evaluation.
const CHANGE: (f64, f64) = (3.0, 6.0);
const SURVEY_TRIPS: f64 = 4.0;
/// Sending this many numbers from each block takes as long as a round trip does without them.
const NUMBERS_PER_TRIP: f64 = 300_000.0;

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
        let (problem, width) = (stage.problem, stage.coordinates() as f64);
        let by_storage = |(dense, sparse): (f64, f64)| if problem.matrix.is_dense() { dense } else { sparse };
        let (rows, outputs, trip) = (problem.rows(), problem.outputs(), by_storage(ENTRY) * problem.latency());
        let sweep = by_storage(ENTRY) * stage.extent.entries as f64 + ROW * rows as f64;
        let pass = outputs as f64 * sweep + COORDINATE * width + trip;
        let pairs = (outputs * (outputs - 1) / 2).max(1) as f64;
        let products = by_storage(PRODUCT) * stage.extent.entry_pairs as f64;
        let transport = trip * (1.0 + (stage.run() as f64).powi(2) / NUMBERS_PER_TRIP);
        // A sample that takes less time than its round trip is a false economy.
        let sample = (HESSIAN_ROWS * stage.run().max(1))
            .max((rows as f64 * (trip / products.max(1.0)).min(ROUGH as f64)) as usize);
        let in_passes = |cycles: f64| if cycles < TRIFLE { 0.0 } else { cycles / pass };
        Self {
            rows,
            curvatures: pairs * (CURVATURES + transport / pass),
            products: pairs * in_passes(products),
            solve: if stage.coordinates() <= MAX_DENSE { in_passes(CUBE * width.powi(3)) } else { f64::INFINITY },
            sample: if B::IS_HOST && products >= TRIFLE { sample } else { ROUGH * rows },
        }
    }

    /// The rows to ask of the next Hessian. A sample of half of them would save too little.
    pub fn sample(&self, is_rough: bool) -> usize {
        let sample = if is_rough { self.sample / ROUGH } else { self.sample };
        if 2 * sample < self.rows { sample } else { self.rows }
    }

    pub fn double_sample(&mut self) {
        self.sample = self.sample.max(2 * self.sample(false));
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
    match (stage.extent.entries + stage.problem.latency() as usize) / stage.run().max(1) {
        ..20 => 5,
        20..200 => 10,
        200.. => 20,
    }
}

/// What a step on this stage costs, in surveys of the whole matrix.
pub fn step<B: Backend>(stage: &Linear<B>) -> f64 {
    let (problem, own) = (stage.problem, stage.extent.entries as f64 + ENTRIES_PER_COORDINATE * stage.run() as f64);
    (own + problem.latency()) / (problem.entries() as f64 + SURVEY_TRIPS * problem.latency())
}

/// What a change of the working set costs, in passes over this stage.
pub fn change<B: Backend>(stage: &Linear<B>) -> f64 {
    let (whole, trip) = (stage.problem.entries() as f64, stage.problem.latency());
    (CHANGE.0 * whole + CHANGE.1 * trip) / (stage.extent.entries as f64 + trip)
}
