//! The sums over coordinates that measure how far a point is from optimal. `shaders/optimality.wgsl` is their twin.

use rayon::prelude::*;

use crate::backend::subproblems::Optimality;
use crate::parallel;
use crate::problem::ShiftedPenalty;
use crate::simd::{self, vectorized};

/// Coordinates whose terms are added up at a time.
const CHUNK: usize = 256;

pub fn measure(penalties: &[ShiftedPenalty], point: &[f64], gradient: &[f64], diagonal: &[f64]) -> Optimality {
    let length = point.len().div_ceil(parallel::parts(4 * point.len())).max(1);
    let measure_part = |(part, penalties): (usize, &[ShiftedPenalty])| {
        let mut total = Optimality::default();
        for (first, penalties) in (part * length..).step_by(CHUNK).zip(penalties.chunks(CHUNK)) {
            total = merge(
                total,
                vectorized!(measure_chunk(penalties, &point[first..], &gradient[first..], &diagonal[first..])),
            );
        }
        total
    };
    let parts: Vec<Optimality> = penalties.par_chunks(length).enumerate().map(measure_part).collect();
    parts.into_iter().fold(Optimality::default(), merge)
}

#[inline(always)]
fn measure_chunk(penalties: &[ShiftedPenalty], point: &[f64], gradient: &[f64], diagonal: &[f64]) -> Optimality {
    let length = penalties.len().min(CHUNK);
    let (point, gradient, diagonal) = (&point[..length], &gradient[..length], &diagonal[..length]);
    let mut terms = [[0.0; CHUNK]; 5];
    // The bits of numbers ≥ 0 sort as the numbers do, and a maximum of integers vectorises.
    let mut excess = 0;
    for place in 0..length {
        let (penalty, at, slope) = (penalties[place], point[place], gradient[place]);
        let (residual, l1) = (penalty.residual(at, slope), 0.5 * (penalty.right - penalty.left));
        terms[0][place] = penalty.rise(0.0, at) + 0.5 * penalty.ridge * at * at;
        terms[1][place] = residual * residual / diagonal[place];
        let way = if residual < 0.0 { penalty.high - at } else { at - penalty.low };
        let by_ridge = 0.5 * residual.abs() / penalty.ridge;
        let reach = if by_ridge < way { by_ridge } else { way };
        terms[2][place] = if reach < f64::INFINITY { residual.abs() * reach } else { 0.0 };
        terms[3][place] = if l1 > 0.0 { residual * (at - penalty.kink) } else { 0.0 };
        terms[4][place] = l1 * (at - penalty.kink).abs();
        let is_bounded = (at <= penalty.low) | (at >= penalty.high);
        let beyond = if is_bounded { residual } else { penalty.residual(penalty.kink, slope) }.abs();
        excess = excess.max((if l1 > 0.0 { beyond / l1 } else { 0.0 }).to_bits());
    }
    Optimality {
        value: simd::sum(&terms[0]),
        residual: simd::sum(&terms[1]),
        ridge_gap: simd::sum(&terms[2]),
        alignment: simd::sum(&terms[3]),
        l1_term: simd::sum(&terms[4]),
        excess: f64::from_bits(excess),
    }
}

pub fn merge(a: Optimality, b: Optimality) -> Optimality {
    Optimality {
        value: a.value + b.value,
        residual: a.residual + b.residual,
        ridge_gap: a.ridge_gap + b.ridge_gap,
        alignment: a.alignment + b.alignment,
        l1_term: a.l1_term + b.l1_term,
        excess: a.excess.max(b.excess),
    }
}
