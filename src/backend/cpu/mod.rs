//! The back end that runs on all cores, in f64.

mod data;
mod hessian;
mod pairs;
mod part;
mod psi;
mod standing;
mod tiles;

use std::ops::Range;

use faer::Mat;
use rayon::prelude::*;

use super::{Backend, Extent, FullPass, Local, Moments, Optimality, ProxSums, Psi, Split, Subproblem, Table};
use crate::data::Selection;
use crate::problem::{Problem, ShiftedPenalty};
use crate::{Result, parallel, simd};

/// The threads of the current rayon pool.
pub struct Cpu;

impl Backend for Cpu {
    type Vector = Vec<f64>;
    type Data<'a> = data::Data<'a>;
    type Hinges = Vec<ShiftedPenalty>;
    type Pairs = pairs::Pairs;

    const EPSILON: f64 = f64::EPSILON;
    const IS_HOST: bool = true;

    fn zeros(&self, length: usize) -> Vec<f64> {
        vec![0.0; length]
    }

    fn write(&self, out: &mut Vec<f64>, values: &[f64]) {
        out.copy_from_slice(values);
    }

    fn read<const N: usize>(&self, vectors: [&Vec<f64>; N]) -> Result<[Vec<f64>; N]> {
        Ok(vectors.map(Clone::clone))
    }

    fn combine_within(&self, places: Range<usize>, out: &mut Vec<f64>, keep: f64, terms: &[(f64, &Vec<f64>)]) {
        /// Numbers combined at a time, so that `out` stays in the cache from term to term.
        const CHUNK: usize = 2048;
        let end = places.end.min(out.len());
        let (first, out) = (places.start.min(end), &mut out[places.start.min(end)..end]);
        let share = out.len().div_ceil(CHUNK * parallel::parts(out.len()));
        out.par_chunks_mut(CHUNK).enumerate().with_min_len(share.max(1)).for_each(|(chunk, out)| {
            simd::vectorized!({
                if keep == 0.0 {
                    out.fill(0.0);
                } else if keep != 1.0 {
                    out.iter_mut().for_each(|out| *out *= keep);
                }
                for (weight, vector) in terms {
                    simd::add_scaled(out, *weight, &vector[first + chunk * CHUNK..]);
                }
            });
        });
    }

    fn scan(&self, problem: &Problem, r: &[f64]) -> Result<Vec<f64>> {
        Ok(problem.matrix.transposed_times(r))
    }

    fn load<'a>(
        &self,
        problem: &Problem<'a>,
        selection: &Selection,
        precise: bool,
    ) -> Result<(Self::Data<'a>, Extent)> {
        Ok(data::Data::new(problem, selection, precise))
    }

    fn set_local(&self, data: &mut Self::Data<'_>, local: &Local) {
        data.set_local(local);
    }

    fn hinges(&self, hinges: Vec<ShiftedPenalty>) -> Vec<ShiftedPenalty> {
        hinges
    }

    fn evaluate(
        &self,
        data: Option<&mut Self::Data<'_>>,
        at: &mut FullPass<Vec<f64>>,
        hinges: &Vec<ShiftedPenalty>,
        diagonal: &Vec<f64>,
    ) -> Result<Optimality> {
        let loss = data.map_or(0.0, |data| data.gradient(at));
        let optimality = standing::judge(hinges, &at.point, &at.gradient, diagonal);
        Ok(Optimality { value: optimality.value + loss, ..optimality })
    }

    fn gradient_change(
        &self,
        data: &mut Self::Data<'_>,
        rows: &[u32],
        margins: &Vec<f64>,
        step: &Vec<f64>,
        out: &mut Vec<f64>,
    ) {
        data.gradient_change(rows, margins, step, out);
    }

    fn tabled_gradient(
        &self,
        data: &mut Self::Data<'_>,
        rows: &[u32],
        point: &Vec<f64>,
        table: &mut Table<Vec<f64>>,
        out: &mut Vec<f64>,
    ) {
        data.tabled_gradient(rows, point, table, out);
    }

    fn hessian_product(
        &self,
        data: &mut Self::Data<'_>,
        rows: &[u32],
        point: &Vec<f64>,
        direction: &Vec<f64>,
        out: &mut Vec<f64>,
    ) {
        data.hessian_product(rows, point, direction, out);
    }

    fn hessian_diagonal(
        &self,
        data: &mut Self::Data<'_>,
        margins: &Vec<f64>,
        floor: f64,
        means: &mut Vec<f64>,
        out: &mut Vec<f64>,
    ) {
        data.hessian_diagonal(margins, floor, means, out);
    }

    fn hessian(
        &self,
        data: &mut Self::Data<'_>,
        margins: &Vec<f64>,
        outputs: (usize, usize),
        barrier: f64,
        sample: usize,
    ) -> Result<Moments> {
        Ok(data.hessian(margins, outputs, barrier, sample))
    }

    fn pairs(&self, length: usize, _memory: usize) -> Self::Pairs {
        pairs::Pairs::new(length)
    }

    fn store_pair(&self, pairs: &mut Self::Pairs, slot: usize, s: &Vec<f64>, y: &Vec<f64>) {
        pairs.store(slot, s, y);
    }

    fn gram(&self, pairs: &mut Self::Pairs, count: usize, diagonal: &Vec<f64>) -> Result<Mat<f64>> {
        Ok(pairs.gram(count, diagonal))
    }

    fn prox(
        &self,
        pairs: &mut Self::Pairs,
        subproblem: &Subproblem<Self>,
        sigma: f64,
        split: Split,
        coefficients: &[f64],
        out: &mut Vec<f64>,
    ) -> Result<ProxSums> {
        Ok(match subproblem.psi {
            Psi::Hinges(hinges) => pairs.prox(&hinges[..], subproblem, sigma, split, coefficients, out),
            Psi::Custom(penalty) => pairs.prox(psi::Custom::new(penalty), subproblem, sigma, split, coefficients, out),
        })
    }

    fn dual_direction(&self, pairs: &mut Self::Pairs, diagonal: &Vec<f64>, sigma: f64, alpha: f64, change: &[f64]) {
        pairs.dual_direction(diagonal, sigma, alpha, change);
    }

    fn dual_derivatives(
        &self,
        pairs: &Self::Pairs,
        subproblem: &Subproblem<Self>,
        alpha: f64,
        length: f64,
    ) -> Result<[f64; 2]> {
        Ok(match subproblem.psi {
            Psi::Hinges(hinges) => pairs.dual_derivatives(&hinges[..], subproblem, alpha, length),
            Psi::Custom(penalty) => pairs.dual_derivatives(psi::Custom::new(penalty), subproblem, alpha, length),
        })
    }
}
