//! The cost model: what the default method's choices cost, in passes over the working set. They are counted from its
//! shape and never timed, so a fit is the same on every run.

use super::tuning::curvature::{HESSIAN_ROWS, ROUGH};
use super::tuning::rounds::BATCH_ROWS;
use crate::backend::{MAX_DENSE, Subproblems};
use crate::solver::objective::{Objective, Restricted};

/// Rough processor cycles for an entry of a gradient pass, in dense and in sparse storage.
const ENTRY: (f64, f64) = (1.0, 2.0);
/// The same for one product in a Hessian.
const PRODUCT: (f64, f64) = (0.15, 1.2);
/// Cycles for a row's loss.
const ROW: f64 = 10.0;
/// Cycles for a coordinate's share of a step.
const COORDINATE: f64 = 200.0;
/// Cycles for a Cholesky solve of size k, over k³.
const CUBE: f64 = 0.04;
/// So few cycles count as none. A small problem then takes the same steps however it is stored, and
/// whether its rows are weighted or repeated.
const TRIFLE: f64 = 1e5;

/// The passes, and the round trips, that a change of the working set takes: an evaluation, and a new copy.
const CHANGE_PASSES: f64 = 3.0;
const CHANGE_TRIPS: f64 = 6.0;
/// Sending this many numbers from each block takes as long as a round trip does without them.
const NUMBERS_PER_TRIP: f64 = 300_000.0;

/// Passes that finding every row's curvature costs.
const CURVATURES: f64 = 0.2;
/// Dense subproblems that follow one Hessian, typically.
const SOLVES: f64 = 4.0;

pub struct Costs {
    rows: usize,
    /// The curvature of every row, for each pair of outputs.
    curvatures: f64,
    /// A Hessian from all rows.
    products: f64,
    /// A subproblem under a dense metric. Infinite if the working set is too wide for one.
    solve: f64,
    /// The rows that a Hessian is estimated from.
    sample: usize,
}

impl Costs {
    pub fn new<B: Subproblems>(restricted: &Restricted<B>) -> Self {
        let (problem, width) = (restricted.problem, restricted.coordinates() as f64);
        let by_storage = |(dense, sparse): (f64, f64)| if problem.shape.is_dense { dense } else { sparse };
        let (rows, outputs, trip) = (problem.rows(), problem.outputs(), by_storage(ENTRY) * problem.shape.latency);
        let sweep = by_storage(ENTRY) * restricted.extent.entries as f64 + ROW * rows as f64;
        let pass = outputs as f64 * sweep + COORDINATE * width + trip;
        let pairs = (outputs * (outputs - 1) / 2).max(1) as f64;
        let products = by_storage(PRODUCT) * restricted.extent.entry_pairs as f64;
        let transport = trip * (1.0 + (restricted.run() as f64).powi(2) / NUMBERS_PER_TRIP);
        // A sample that takes less time than its round trip is a false economy.
        let sample = (HESSIAN_ROWS * restricted.run().max(1))
            .max((rows as f64 * (trip / products.max(1.0)).min(ROUGH as f64)) as usize);
        let in_passes = |cycles: f64| if cycles < TRIFLE { 0.0 } else { cycles / pass };
        Self {
            rows,
            curvatures: pairs * (CURVATURES + transport / pass),
            products: pairs * in_passes(products),
            solve: if restricted.coordinates() <= MAX_DENSE { in_passes(CUBE * width.powi(3)) } else { f64::INFINITY },
            sample: if restricted.capabilities.samples_hessians && products >= TRIFLE { sample } else { ROUGH * rows },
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
pub fn memory<B: Subproblems>(restricted: &Restricted<B>) -> usize {
    match (restricted.extent.entries + restricted.problem.shape.latency as usize) / restricted.run().max(1) {
        ..20 => 5,
        20..200 => 10,
        200.. => 20,
    }
}

/// What a change of the working set costs, in passes over the present one.
pub fn change<B: Subproblems>(restricted: &Restricted<B>) -> f64 {
    let (whole, trip) = (restricted.problem.shape.entries as f64, restricted.problem.shape.latency);
    (CHANGE_PASSES * whole + CHANGE_TRIPS * trip) / (restricted.extent.entries as f64 + trip)
}
