//! The inner products of the correction pairs, which the host keeps so that a new pair costs only its own.

use std::ops::Range;

use faer::Mat;

use crate::backend::GramSums;

/// Each has two rows and two columns for every slot that has been written: for its s and its y.
pub struct PairSums {
    /// UᵀU.
    pub whole: Mat<f64>,
    /// Uᵀ diag(mask) U for the back end's present mask.
    pub masked: Mat<f64>,
    /// [`GramSums::residual`], until the subproblem that it belongs to is solved.
    pub residual: Option<Vec<f64>>,
}

impl PairSums {
    pub fn new() -> Self {
        Self { whole: Mat::new(), masked: Mat::new(), residual: None }
    }

    /// Takes in the sums of these slots.
    pub fn renew(&mut self, slots: Range<usize>, GramSums { whole, masked, residual }: GramSums) {
        for (all, new) in [(&mut self.whole, whole), (&mut self.masked, masked)] {
            all.resize_with(new.nrows(), new.nrows(), |_, _| 0.0);
            all.get_mut(.., 2 * slots.start..2 * slots.end).copy_from(&new);
            for (a, b) in (2 * slots.start..2 * slots.end).flat_map(|a| (0..new.nrows()).map(move |b| (a, b))) {
                all[(a, b)] = all[(b, a)];
            }
        }
        self.residual = Some(residual);
    }

    /// The s of one slot times the y of another.
    pub fn mixed(&self, of_s: usize, of_y: usize) -> f64 {
        self.whole[(2 * of_s, 2 * of_y + 1)]
    }

    /// Follows [`Subproblems::add_pair`](crate::backend::Subproblems::add_pair).
    pub fn add_pair(&mut self, to: usize, weight: f64, from: usize) {
        for (to, from) in [(2 * to, 2 * from), (2 * to + 1, 2 * from + 1)] {
            for all in [&mut self.whole, &mut self.masked] {
                (0..all.nrows()).for_each(|row| all[(row, to)] += weight * all[(row, from)]);
                (0..all.nrows()).for_each(|column| all[(to, column)] += weight * all[(from, column)]);
            }
            self.residual.iter_mut().for_each(|residual| residual[to] += weight * residual[from]);
        }
    }
}
