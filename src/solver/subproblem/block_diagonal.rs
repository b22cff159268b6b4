//! A matrix M on the host that is dense within some blocks of coordinates and diagonal elsewhere, and the prox under it.

use std::sync::Arc;

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par};
use rayon::prelude::*;

use super::active_set::Quadratic;
use super::cholesky::{Breakdown, Factor};
use crate::problem::ShiftedPenalty;
use crate::simd::{self, vectorized};
use crate::solver::report::Watch;

pub struct BlockDiagonal {
    pub blocks: Vec<DenseBlock>,
    /// The diagonal outside the blocks, and 0 within them.
    loose: Vec<f64>,
}

pub struct DenseBlock {
    /// Its coordinates.
    pub places: Vec<usize>,
    /// Both triangles. Targets under the squared loss share theirs.
    pub(super) matrix: Arc<Mat<f64>>,
    factor: Factor,
    /// The share that is next added to the diagonal if the matrix cannot be factored.
    damping: f64,
}

/// A point of the model slopes · p + pᵀMp / (2 step size) + ψ(point + p).
pub struct Iterate<'a> {
    pub penalties: &'a [ShiftedPenalty],
    pub step_size: f64,
    pub point: Vec<f64>,
    pub slopes: Vec<f64>,
    pub watch: Watch<'a>,
}

impl DenseBlock {
    /// The matrix's entries are good to the relative `epsilon`.
    pub fn new(places: Vec<usize>, matrix: Mat<f64>, epsilon: f64) -> Self {
        Self { places, matrix: matrix.into(), factor: Factor::default(), damping: 16.0 * epsilon }
    }

    /// The same matrix on the coordinates that are this much further on.
    pub fn moved(&self, distance: usize) -> Self {
        let places = self.places.iter().map(|place| place + distance).collect();
        Self { places, matrix: Arc::clone(&self.matrix), factor: Factor::default(), damping: self.damping }
    }

    fn gather<T: Copy>(&self, all: &[T]) -> Vec<T> {
        self.places.iter().map(|&place| all[place]).collect()
    }

    /// The matrix times the block's part of x.
    fn times(&self, x: &[f64]) -> Vec<f64> {
        let (x, mut out) = (self.gather(x), vec![0.0; self.places.len()]);
        vectorized!(for (column, out) in out.iter_mut().enumerate() {
            *out = simd::dot(self.matrix.col_as_slice(column), &x);
        });
        out
    }

    /// Adds weight · x xᵀ.
    pub fn add_outer_product(&mut self, weight: f64, x: &[f64]) {
        let (x, matrix) = (self.gather(x), Arc::make_mut(&mut self.matrix));
        vectorized!(for (column, entry) in x.iter().enumerate() {
            simd::add_scaled(matrix.col_as_slice_mut(column), weight * entry, &x);
        });
        self.factor.clear();
    }

    /// Does `work` on the block's part of the model. Also returns the point and the slopes that it leaves there.
    fn restrict<R>(&mut self, at: &Iterate, work: impl FnOnce(&mut Quadratic) -> R) -> (R, [Vec<f64>; 2]) {
        let (penalties, mut point, mut slopes) =
            (&self.gather(at.penalties), self.gather(&at.point), self.gather(&at.slopes));
        let (Self { matrix, factor, .. }, &Iterate { step_size, watch, .. }) = (self, at);
        let result = work(&mut Quadratic {
            matrix,
            factor,
            step_size,
            penalties,
            point: &mut point,
            slopes: &mut slopes,
            watch,
        });
        (result, [point, slopes])
    }

    /// Stiffens the matrix if rounding has made it indefinite. Enough damping mends any finite one.
    fn mend<R>(&mut self, outcome: Result<R, Breakdown>) -> Result<R, Breakdown> {
        if let Err(Breakdown::Indefinite) = outcome {
            for entry in Arc::make_mut(&mut self.matrix).diagonal_mut().column_vector_mut().iter_mut() {
                *entry = entry.abs() * (1.0 + self.damping);
            }
            self.damping *= 30.0;
            self.factor.clear();
        }
        outcome
    }
}

impl BlockDiagonal {
    /// `diagonal` has an entry for every coordinate, of which those in the blocks are not used.
    pub fn new(blocks: Vec<DenseBlock>, diagonal: &[f64]) -> Self {
        let mut loose = diagonal.to_vec();
        blocks.iter().flat_map(|block| &block.places).for_each(|&place| loose[place] = 0.0);
        Self { blocks, loose }
    }

    /// Whether it is one block of all coordinates.
    pub fn is_whole(&self) -> bool {
        matches!(&self.blocks[..], [only] if only.places.len() == self.loose.len())
    }

    /// Whether damping has failed to mend some block, whose entries cannot all be finite then.
    pub fn is_beyond_repair(&self) -> bool {
        self.blocks.iter().any(|block| block.damping > 1e8)
    }

    /// For each coordinate of the last face, the share of its curvature that those before it in its block leave.
    pub fn pivot_shares(&self) -> impl Iterator<Item = f64> {
        self.blocks.iter().flat_map(|block| block.factor.pivot_shares(&block.matrix))
    }

    pub fn diagonal(&self) -> Vec<f64> {
        let mut diagonal = self.loose.clone();
        for DenseBlock { places, matrix, .. } in &self.blocks {
            places.iter().enumerate().for_each(|(slot, &place)| diagonal[place] = matrix[(slot, slot)]);
        }
        diagonal
    }

    /// M x.
    pub fn times(&self, x: &[f64]) -> Vec<f64> {
        let mut out = Vec::from_iter(self.loose.iter().zip(x).map(|(entry, x)| entry * x));
        let products: Vec<_> = self.blocks.par_iter().map(|block| block.times(x)).collect();
        for (block, products) in self.blocks.iter().zip(products) {
            block.places.iter().zip(products).for_each(|(&place, product)| out[place] = product);
        }
        out
    }

    /// Moves the iterate to its model's minimum, and returns the most faces that a block took. `earlier` is the decrease
    /// so far. After a breakdown the iterate is still feasible, and its model no higher.
    pub fn minimise(&mut self, at: &mut Iterate, earlier: f64) -> Result<usize, Breakdown> {
        let coordinates = at.point.iter_mut().zip(&mut at.slopes).zip(at.penalties).zip(&self.loose);
        vectorized!(for (((point, slope), penalty), &entry) in coordinates {
            let prox = penalty.prox(*point, *slope, at.step_size / entry);
            (*point, *slope) =
                if entry > 0.0 { (prox.point, *slope + prox.step * entry / at.step_size) } else { (*point, *slope) };
        });
        let (share, start) = (earlier / self.blocks.len() as f64, &*at);
        let solve = |block: &mut DenseBlock| {
            let (outcome, end) = block.restrict(start, |model| model.minimise(share));
            (block.mend(outcome), end)
        };
        let (ends, mut faces): (Vec<_>, _) = (self.blocks.par_iter_mut().map(solve).collect(), Ok(0));
        for (block, (outcome, [point, slopes])) in self.blocks.iter().zip(ends) {
            for (slot, &place) in block.places.iter().enumerate() {
                (at.point[place], at.slopes[place]) = (point[slot], slopes[slot]);
            }
            faces = faces.and_then(|most| outcome.map(|own| own.max(most)));
        }
        faces
    }

    /// Xᵀ M⁻¹ X on the iterate's face, for the X with these columns.
    pub fn inverse_form(&mut self, at: &Iterate, columns: &[&[f64]]) -> Result<Mat<f64>, Breakdown> {
        /// Loose coordinates whose outer products are added up at a time, and that one thread takes at a time.
        const CHUNK: usize = 256;
        const RUN: usize = 8 * CHUNK;
        let of_block = |block: &mut DenseBlock| {
            let (outcome, _) = block.restrict(at, |model| model.follow_face());
            block.mend(outcome)?;
            Ok(block.factor.inverse_form(columns.len(), |slot, column| columns[column][block.places[slot]]))
        };
        let is_free = |&place: &usize| self.loose[place] > 0.0 && !at.penalties[place].pins(at.point[place]);
        let free = Vec::from_iter((0..self.loose.len()).filter(is_free));
        let of_loose = |free: &[usize]| {
            let (mut x, mut form) =
                (vec![0.0; CHUNK.min(free.len()) * columns.len()], Mat::zeros(columns.len(), columns.len()));
            for free in free.chunks(CHUNK) {
                let roots = Vec::from_iter(free.iter().map(|&place| self.loose[place].sqrt().recip()));
                for (x, column) in x.chunks_mut(free.len()).zip(columns) {
                    x.iter_mut().zip(free).zip(&roots).for_each(|((x, &place), root)| *x = column[place] * root);
                }
                let x = MatRef::from_column_major_slice(&x[..free.len() * columns.len()], free.len(), columns.len());
                matmul(&mut form, Accum::Add, x.transpose(), x, 1.0, Par::Seq);
            }
            Ok(form)
        };
        let loose = free.par_chunks(RUN).map(of_loose);
        let forms: Vec<Result<Mat<f64>, Breakdown>> = self.blocks.par_iter_mut().map(of_block).chain(loose).collect();
        forms.into_iter().try_fold(Mat::zeros(columns.len(), columns.len()), |sum, form| Ok(sum + form?))
    }
}
