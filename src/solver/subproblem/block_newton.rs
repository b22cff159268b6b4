//! The subproblem under correction pairs over a block-diagonal matrix M, by a semismooth Newton method.
//!
//! With U = [MS Y], the metric is σM − U N⁻¹ Uᵀ. As over a diagonal, the solution is the prox z(c) under σM of the
//! gradient v − Uc, where c solves Uᵀz(c) = Nc. That prox's Jacobian is M⁻¹ on its face.

use faer::linalg::solvers::Solve;
use faer::{Col, Mat};
use rayon::prelude::*;

use super::block_diagonal::{BlockDiagonal, Iterate};
use super::cholesky::Breakdown;
use super::compact::Compact;
use super::inner::Step;
use super::tuning::{FAST_ITERATIONS, LOOSE, MOST_STIFFENING};
use crate::parallel;
use crate::simd::{self, vectorized};

/// A step s, the gradient's change y along it, and M s.
pub struct Secant {
    pub s: Vec<f64>,
    pub y: Vec<f64>,
    pub image: Vec<f64>,
    /// sᵀMs′ and sᵀy′ with each older pair, from the newest of those on, beginning with this pair itself.
    pub products: Vec<[f64; 2]>,
}

/// Each column's product with x.
pub fn dots(columns: &[&[f64]], x: &[f64]) -> Vec<f64> {
    let share = columns.len().div_ceil(parallel::parts(columns.len() * x.len() / 4)).max(1);
    columns.par_iter().with_min_len(share).map(|column| vectorized!(simd::dot(column, x))).collect()
}

/// out −= Σ weight · column.
fn subtract(out: &mut [f64], columns: &[&[f64]], weights: &[f64]) {
    /// Numbers that stay in the cache from one column to the next.
    const CHUNK: usize = 2048;
    out.par_chunks_mut(CHUNK).enumerate().for_each(|(chunk, out)| {
        vectorized!(for (column, weight) in columns.iter().zip(weights) {
            simd::add_scaled(out, -weight, &column[chunk * CHUNK..]);
        });
    });
}

/// The columns of U.
pub fn columns(pairs: &[Secant]) -> Vec<&[f64]> {
    pairs.iter().flat_map(|pair| [&pair.image[..], &pair.y[..]]).collect()
}

/// Moves the iterate, whose slopes are the gradient v, to a point that lowers the model. The descent is 0, and the point
/// is where it was, if none is found. Unless M `is_scaled` by the newest pair, it is taken as it is.
pub fn solve(base: &mut BlockDiagonal, pairs: &[Secant], is_scaled: bool, at: &mut Iterate) -> Result<Step, Breakdown> {
    let (start, gradient, penalties) = (at.point.clone(), at.slopes.clone(), at.penalties);
    let descent = |point: &[f64]| -> f64 {
        let moves = start.iter().zip(point).zip(&gradient).zip(penalties);
        moves.map(|(((&from, &to), slope), penalty)| slope * (to - from) + penalty.rise(from, to)).sum()
    };
    if pairs.is_empty() {
        let iterations = base.minimise(at, 0.0)?;
        return Ok(Step { descent: descent(&at.point), iterations });
    }

    // The first c is Newton's on the start's own face, since the prox at c = 0 could end on a face far from the solution's.
    let (columns, width) = (columns(pairs), 2 * pairs.len());
    let residual: Vec<f64> = (0..start.len()).map(|j| penalties[j].residual(start[j], gradient[j])).collect();
    let form = base.inverse_form(at, &[&columns[..], &[&residual]].concat())?;
    let metric = compact(pairs, is_scaled.then(|| form[(width - 1, width - 1)])).over(at.step_size);
    at.step_size = 1.0 / metric.sigma;
    let (middle, mut masked) = (metric.middle.partial_piv_lu(), metric.import_matrix(&form));
    let mut mismatch = -metric.import(form.col_as_slice(width)) / metric.sigma;
    let (mut coefficients, mut iterations) = (Col::<f64>::zeros(width), 0);
    let (mut least, mut best) = (0.0, (start.clone(), 0.0));
    for _ in 0..FAST_ITERATIONS {
        let change = metric.woodbury(&masked).solve(&mismatch);
        if !change.is_all_finite() {
            break;
        }
        subtract(&mut at.slopes, &columns, &metric.export(&change));
        coefficients += change;
        iterations += base.minimise(at, -least)?;

        let step: Vec<f64> = at.point.iter().zip(&start).map(|(to, from)| to - from).collect();
        let (projection, descent) = (metric.import(&dots(&columns, &step)), descent(&at.point));
        mismatch = &projection - &metric.middle * &coefficients;
        // The slopes are v − Uc + σMp, and the true model's are less by U times these weights.
        let weights = middle.solve(&mismatch);
        let curvature = simd::dot(&step, &at.slopes) - simd::dot(&step, &gradient) - projection.transpose() * &weights;
        if descent + 0.5 * curvature < least && curvature >= 0.0 {
            (least, best) = (descent + 0.5 * curvature, (at.point.clone(), descent));
        }
        // What one more Newton step would gain, if the face were the last one.
        let excess =
            (&masked * &weights).transpose() * metric.woodbury(&masked).solve(&mismatch) / (2.0 * metric.sigma);
        if least < 0.0 && excess.abs() <= LOOSE * LOOSE * -least {
            break;
        }
        masked = metric.import_matrix(&base.inverse_form(at, &columns)?);
    }
    at.point = best.0;
    Ok(Step { descent: best.1, iterations })
}

/// The compact form of the pairs. Given yᵀM⁻¹y on the face for the newest pair, σ is that over its sᵀy, and else 1.
fn compact(pairs: &[Secant], form: Option<f64>) -> Compact {
    let (width, [modelled, measured]) = (2 * pairs.len(), pairs[pairs.len() - 1].products[0]);
    let least = measured / modelled;
    let sigma = form.map_or(1.0, |form| (form / measured).max(least).min(MOST_STIFFENING * least));
    let mut sums = Mat::zeros(width, width);
    for (new, pair) in pairs.iter().enumerate() {
        for (old, products) in (0..=new).rev().zip(&pair.products) {
            for (side, &product) in products.iter().enumerate() {
                (sums[(2 * new, 2 * old + side)], sums[(2 * old + side, 2 * new)]) = (product, product);
            }
        }
    }
    sums[(width - 1, width - 1)] = sigma * measured;
    Compact::new(&sums, &Vec::from_iter(0..pairs.len()), 1.0)
}
