//! The cost model: what the default method's choices cost, in passes over the working set. They are counted from its
//! shape and never timed, so a fit is the same on every run.

use super::tuning::blocks;
use super::tuning::curvature::{HESSIAN_ROWS, ROUGH};
use super::tuning::rounds::BATCH_ROWS;
use crate::backend::{MAX_DENSE, Subproblems};
use crate::solver::objective::{Objective, Restricted};

/// Rough processor cycles for an entry of a gradient pass, in dense and in sparse storage.
const ENTRY: (f64, f64) = (1.0, 2.0);
/// What each further output adds to that, as a share. The entry has been read already.
const FURTHER_OUTPUT: f64 = 0.3;
/// Cycles for one product in a Hessian.
const PRODUCT: (f64, f64) = (0.15, 1.2);
/// Cycles for a margin's loss.
const ROW: f64 = 10.0;
/// Cycles for a coordinate's share of a step.
const COORDINATE: f64 = 200.0;
/// Cycles for the Cholesky factors that follow one measurement of a block of size k, over k³.
const CUBE: f64 = 0.08;
/// Cycles that each entry of a block adds to a step.
const SQUARE: f64 = 4.0;
/// Cycles that each coordinate adds to a step when the metric is on the host.
const HOSTED: f64 = 100.0;
/// So few cycles count as none. A small problem then takes the same steps however it is stored, and
/// whether its rows are weighted or repeated.
const TRIFLE: f64 = 1e5;

/// The passes, and the round trips, that a change of the working set takes: an evaluation, and a new copy.
const CHANGE_PASSES: f64 = 3.0;
const CHANGE_TRIPS: f64 = 6.0;
/// Sending this many numbers from each block takes as long as a round trip does without them.
const NUMBERS_PER_TRIP: f64 = 300_000.0;

/// Passes that finding every row's curvature costs, if its margins have been kept.
const CURVATURES: f64 = 0.2;
/// The entries of dense blocks that any problem has room for, and the entries of its matrix that earn one more. Each
/// takes up to 32 bytes: in the moments, in the block, in its factor, and as it is kept for the next working set.
const ROOM: (usize, usize) = (5 << 20, 3);

/// The sizes of the dense blocks that a measurement would make.
#[derive(Clone, Copy)]
pub struct Extents {
    /// The measurements, each with its own weights for the rows.
    pub parts: usize,
    /// In each of those, the columns of one block, the columns of them all, and the columns that are known already.
    pub size: usize,
    pub columns: usize,
    pub known: usize,
    /// The blocks that are factored, and the coordinates in each.
    pub factors: (usize, usize),
    /// Whether they are the whole Hessian, and whether a rough estimate will do.
    pub is_whole: bool,
    pub is_rough: bool,
}

pub struct Costs {
    /// The cycles of a pass and its step, and of a round trip.
    pub pass: f64,
    trip: f64,
    rows: usize,
    width: usize,
    coordinates: usize,
    is_dense: bool,
    /// The cycles of a whole Hessian's products from all rows.
    products: f64,
    curvatures: f64,
    /// The most entries of all blocks together.
    room: usize,
    /// The rows for each column of a block that its Hessian is estimated from, unless it must take them all.
    sampling: Option<usize>,
}

impl Costs {
    pub fn new<B: Subproblems>(restricted: &Restricted<B>) -> Self {
        let (problem, shape) = (restricted.problem, restricted.problem.shape);
        let by_storage = |(dense, sparse): (f64, f64)| if shape.is_dense { dense } else { sparse };
        let (outputs, trip) = (problem.outputs() as f64, by_storage(ENTRY) * shape.latency);
        let entries = by_storage(ENTRY) * (1.0 + FURTHER_OUTPUT * (outputs - 1.0)) * restricted.extent.entries as f64;
        let entries =
            if restricted.extent.is_in_f32 && restricted.capabilities.reaches_f64() { 0.6 * entries } else { entries };
        let products = by_storage(PRODUCT) * restricted.extent.entry_pairs as f64;
        Self {
            pass: entries + ROW * outputs * shape.rows as f64 + COORDINATE * restricted.coordinates() as f64 + trip,
            trip,
            rows: shape.rows,
            width: restricted.selection.columns.len(),
            coordinates: restricted.coordinates(),
            is_dense: shape.is_dense,
            products,
            curvatures: if restricted.margins() == 0 { 1.0 } else { CURVATURES },
            room: ROOM.0 + shape.entries / ROOM.1,
            sampling: (products >= TRIFLE).then_some(HESSIAN_ROWS),
        }
    }

    /// The rows to ask of the next measurement of these blocks. A sample of half of them would save too little.
    pub fn sample(&self, Extents { size, is_whole, is_rough, .. }: Extents) -> usize {
        // A sample for a few sparse columns would miss the rows of most of them.
        let Some(sampling) = self.sampling.filter(|_| is_whole || self.is_dense) else { return self.rows };
        // A sample that takes less time than its round trip is a false economy.
        let least = (self.rows as f64 * (self.trip / self.products).min(ROUGH as f64)) as usize;
        let sample = (sampling * size.max(1)).max(least * sampling / HESSIAN_ROWS) / if is_rough { ROUGH } else { 1 };
        let sample = if is_whole { sample } else { (sample as f64 * blocks::SAMPLE) as usize };
        let sample = if is_whole { sample } else { sample.max(blocks::LEAST_SAMPLE) };
        if 2 * sample < self.rows { sample } else { self.rows }
    }

    pub fn double_sample(&mut self) {
        self.sampling = self.sampling.map(|sampling| (2 * sampling).min(ROUGH * self.rows));
    }

    /// A measurement of these blocks with their factors. It is infinite if they would take too much memory.
    pub fn measurement(&self, extents: Extents) -> f64 {
        let Extents { parts, size, columns, known, factors: (blocks, order), .. } = extents;
        if blocks * order * order > self.room {
            return f64::INFINITY;
        }
        let in_passes = |cycles: f64| if cycles < TRIFLE { 0.0 } else { cycles / self.pass };
        let sums = (size * columns - known * known) as f64;
        // A sparse row's entries may all be in one block.
        let share = if self.is_dense { sums / (self.width as f64).powi(2).max(1.0) } else { 1.0 };
        let sampled = self.sample(extents) as f64 / self.rows as f64;
        // A sample of dense rows is multiplied in f32.
        let products =
            in_passes(share * self.products) * sampled * if self.is_dense && sampled < 1.0 { 0.5 } else { 1.0 };
        let transport = self.trip * (1.0 + sums / NUMBERS_PER_TRIP) / self.pass;
        parts as f64 * (self.curvatures + transport + products)
            + in_passes(blocks as f64 * CUBE * (order as f64).powi(3))
    }

    /// What these blocks add to each step.
    pub fn step(&self, Extents { factors: (blocks, order), .. }: Extents) -> f64 {
        (SQUARE * (blocks * order * order) as f64 + HOSTED * self.coordinates as f64) / self.pass
    }
}

/// Whether the whole Hessian would be megabytes from each block of a cluster. That loads its network and its memory, which
/// is worth it only where convergence has shown itself to be slow.
pub fn sends_megabytes<B: Subproblems>(restricted: &Restricted<B>) -> bool {
    restricted.problem.shape.latency > 0.0 && restricted.coordinates() > MAX_DENSE
}

/// Whether a step's time goes to its pass, so that blocks on the host could repay the work that they add there.
pub fn suits_blocks<B: Subproblems>(restricted: &Restricted<B>) -> bool {
    /// The fewest entries in all, and in an average column.
    const LEAST: (usize, usize) = (100_000, 30);
    restricted.extent.entries >= LEAST.0.max(LEAST.1 * restricted.run())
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
    let further = FURTHER_OUTPUT * (restricted.problem.outputs() - 1) as f64;
    let pass = (1.0 + further) * restricted.extent.entries as f64 + restricted.problem.shape.latency;
    match pass as usize / restricted.coordinates().max(1) {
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
