//! The Hessian's diagonal, and blocks of it.

use std::ops::Range;

use rayon::prelude::*;

use super::part::{Moves, Part, RowValues};
use crate::backend::rows::{HessianPart, Moments};
use crate::data::{ColumnBlocks, ColumnMoments, Precision};
use crate::parallel;
use crate::problem::family::{HessianWeights, Margins, of_output, weigh};
use crate::simd::{self, vectorized};

/// The most sums of a Hessian of which each thread keeps a copy. The threads share out the lines of a larger one.
const PRIVATE_SUMS: usize = 1 << 20;
/// From this many products, a Hessian that is only estimated is worth adding up in f32.
const ROUGH_FROM: usize = 100_000_000;
/// Margins whose curvatures are found at a time.
const CHUNK: usize = 8192;
/// A row's chance of being sampled goes by its curvature plus this share of the mean curvature.
/// The share keeps the rows of a rare feature in the sample after their curvature has faded.
const HEDGE: f64 = 0.25;

/// The columns' means and mean squares with their `shift`, under the curvatures at this point plus `floor`. One
/// thread takes `share` parts.
pub fn diagonal(
    parts: &[Part],
    share: usize,
    at: &Moves,
    floor: f64,
    shift: &[f64],
    [means, squares]: [&mut [f64]; 2],
) {
    let (outputs, weight) = (parts[0].outputs(), 1.0 / parts[parts.len() - 1].rows.end as f64);
    let sweep = |part: &Part| {
        let mut sums = ColumnMoments::new(part.matrix.columns(), outputs);
        part.matrix.for_each_block_for(outputs, 0..part.rows.len(), |first, block| {
            let rows = first..first + block.len();
            sums.add(&part.matrix, rows.clone(), &curvatures(part, rows, at, HessianWeights::Diagonal { floor }));
        });
        sums
    };
    let (parts, run): (Vec<_>, _) = (parts.par_iter().with_min_len(share).map(sweep).collect(), means.len() / outputs);
    for output in 0..outputs {
        let total = weight * parts.iter().map(|sums| sums.totals[output]).sum::<f64>();
        for (column, place) in (output * run..(output + 1) * run).enumerate() {
            let [first, second] = ColumnMoments::total(&parts, column, output, weight);
            let shift = shift[place];
            means[place] = first + total * shift;
            squares[place] = (second + shift * (first + means[place])).max(64.0 * f64::EPSILON * second);
        }
    }
}

/// Gives each row its leverage, unless it has one, and returns the entries that it read. `rarities` has 1 over each
/// column's mean square.
pub fn measure_leverages(parts: &mut [Part], share: usize, rarities: &[f64]) -> usize {
    let rows = parts[parts.len() - 1].rows.end;
    let measure = |part: &mut Part| {
        if part.leverages.len() == part.rows.len() {
            return 0;
        }
        part.leverages = part.matrix.weighted_squares(rarities);
        // A row with little weight may be far larger than the columns' sizes, and must not take the whole sample.
        let weights = part.leverages.iter_mut().zip(&part.anchor.weights);
        weights.for_each(|(leverage, &weight)| *leverage = leverage.min(f64::from(weight > 0.0) * rows as f64));
        part.matrix.entries()
    };
    parts.par_iter_mut().with_min_len(share).map(measure).sum()
}

/// Some of a part's rows, each with its curvature over its chance of being drawn.
struct Draw<'a> {
    part: &'a Part<'a>,
    rows: Vec<u32>,
    weights: Vec<f64>,
    /// Σ weightᵢ aᵢ.
    first: Vec<f64>,
}

/// A part of the Hessian from about `sample` rows. If that is not all of them, the rows need their leverages, and a
/// large one may be added up in f32 unless it `is_precise`.
///
/// A uniform sample would miss rare features, whose curvature would then be 0. Here a row's
/// chance is in proportion to its curvature and its leverage, and its weight makes up for that.
pub fn moments<'a>(
    parts: &'a [Part<'a>],
    share: usize,
    at: &Moves,
    wanted: &HessianPart,
    sample: usize,
    is_precise: bool,
) -> Moments {
    let (rows, HessianPart { weights: kind, output, blocks }) = (parts[parts.len() - 1].rows.end, wanted);
    let draw = |part: &'a Part<'a>| {
        let (Part { matrix, leverages, .. }, mut weights) = (part, Vec::<f64>::with_capacity(part.rows.len()));
        let length = CHUNK.div_ceil(part.outputs());
        for span in (0..matrix.rows()).step_by(length).map(|first| first..matrix.rows().min(first + length)) {
            let each = curvatures(part, span.clone(), at, *kind);
            weights.extend_from_slice(&of_output(&each, *output, each.len() / span.len()));
        }
        let rows = if sample < rows {
            thin(&mut weights, leverages, sample as f64 * matrix.rows() as f64 / rows as f64)
        } else {
            (0..weights.len() as u32).collect()
        };
        let mut first = vec![0.0; matrix.columns()];
        matrix.add_rows(&rows, &weights, &mut first);
        Draw { part, rows, weights, first }
    };
    let draws: Vec<Draw> = parts.par_iter().with_min_len(share).map(draw).collect();
    let is_rough =
        !is_precise && sample < rows && parts[0].matrix.is_dense() && sample * blocks.products() >= ROUGH_FROM;
    let (precision, epsilon) =
        if is_rough { (Precision::Single, f32::EPSILON.into()) } else { (Precision::Double, f64::EPSILON) };
    let (mut second, mut first) = (second_moments(&draws, blocks, precision), vec![0.0; draws[0].first.len()]);
    draws.iter().for_each(|draw| simd::add_scaled(&mut first, 1.0, &draw.first));
    let (weight, total) = (1.0 / rows as f64, draws.iter().map(|draw| simd::sum(&draw.weights)).sum::<f64>());
    second.iter_mut().chain(&mut first).for_each(|sum| *sum *= weight);
    let lengths = draws.iter().flat_map(|draw| draw.rows.iter().map(|&row| draw.part.matrix.row_length(row as usize)));
    Moments { second, epsilon, first, total: total * weight, entries_read: lengths.sum() }
}

/// The lines of Σ weightᵢ aᵢ aᵢᵀ over the drawn rows.
fn second_moments(draws: &[Draw], blocks: &ColumnBlocks, precision: Precision) -> Vec<f64> {
    let add = |Draw { part, rows, weights, .. }: &Draw, blocks: &ColumnBlocks, out: &mut [f64]| {
        part.matrix.add_outer_products((rows, weights), blocks, precision, out);
    };
    let length = blocks.lines.len() * blocks.size;
    if length > PRIVATE_SUMS {
        let (mut sums, pieces) = (vec![0.0; length], blocks.split(rayon::current_num_threads()));
        let outs = parallel::split(&mut sums, pieces.iter().map(|piece| piece.lines.len() * piece.size));
        outs.into_par_iter().zip(&pieces).for_each(|(out, piece)| draws.iter().for_each(|draw| add(draw, piece, out)));
        return sums;
    }
    let own = |draw: &Draw| {
        let mut sums = vec![0.0; length];
        add(draw, blocks, &mut sums);
        sums
    };
    let share = draws.len().div_ceil(parallel::parts(draws[0].rows.len() * blocks.lines.len()));
    let mut sums: Vec<_> = draws.par_iter().with_min_len(share).map(own).collect();
    let mut total = sums.remove(0);
    sums.iter().for_each(|sums| simd::add_scaled(&mut total, 1.0, sums));
    total
}

/// The weighted curvatures of a run of the part's rows.
fn curvatures(part: &Part, rows: Range<usize>, at: &Moves, kind: HessianWeights) -> Vec<f64> {
    let RowValues { labels, weights, .. } = &part.anchor;
    let mut moved = part.moves(rows.start as u32..rows.end as u32, at);
    let margins = part.margins(rows.clone());
    vectorized!(simd::add_scaled(&mut moved, 1.0, &margins));
    let mut curvatures = part.loss.curvatures(Margins { labels: &labels[rows.clone()], margins: &moved }, kind);
    weigh(&mut curvatures, weights.get(rows).unwrap_or_default());
    curvatures
}

/// Draws up to about `count` rows by systematic sampling. `weights` goes in with every row's
/// curvature, and comes out with each drawn row's curvature over its chance.
fn thin(weights: &mut Vec<f64>, leverages: &[f64], count: f64) -> Vec<u32> {
    let mut chances = leverages.to_vec();
    vectorized!({
        // The 1 is the intercept's column, and gives an empty row its chance.
        let hedge = HEDGE * simd::sum(weights) / weights.len() as f64;
        chances.iter_mut().zip(&*weights).for_each(|(chance, weight)| *chance = (weight + hedge) * (*chance + 1.0));
        let rate = count / simd::sum(&chances).max(1e-290);
        chances.iter_mut().for_each(|chance| *chance = (rate * *chance).min(1.0));
    });
    // A row is drawn when the running sum of the chances, in fixed point, passes a whole number.
    const ONE: i64 = 1 << 30;
    let (mut chosen, mut credit) = (vec![0; weights.len() + 1], ONE / 2);
    for (row, chance) in (0..).zip(&chances) {
        chosen[(credit / ONE) as usize] = row;
        credit += (chance * ONE as f64) as i64;
    }
    chosen.truncate((credit / ONE) as usize);
    *weights = chosen.iter().map(|&row| weights[row as usize] / chances[row as usize]).collect();
    chosen
}
