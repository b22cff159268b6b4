//! The Hessian's diagonal, and the whole of it for few columns.

use std::ops::Range;

use rayon::prelude::*;

use super::part::{Part, RowValues};
use crate::backend::rows::Moments;
use crate::problem::family::{HessianWeights, Margins, of_output, pick, weigh};
use crate::simd::{self, vectorized};

/// Rows in one rank-k update of a Hessian.
const BLOCK: usize = 256;
/// A row's chance of being sampled goes by its curvature plus this share of the mean curvature.
/// The share keeps the rows of a rare feature in the sample after their curvature has faded.
const HEDGE: f64 = 0.25;

/// The columns' means and mean squares with their `shift`, under the curvatures at these margins plus `floor`. One
/// thread takes `share` parts.
pub fn diagonal(
    parts: &[Part],
    share: usize,
    margins: &[f64],
    floor: f64,
    shift: &[f64],
    [means, squares]: [&mut [f64]; 2],
) {
    let (outputs, weight) = (parts[0].outputs(), 1.0 / parts[parts.len() - 1].rows.end as f64);
    let sweep = |part: &Part| {
        let blank = |_| (bytemuck::zeroed_vec::<[f64; 2]>(part.matrix.columns()), 0.0);
        let mut sums: Vec<_> = (0..outputs).map(blank).collect();
        part.matrix.for_each_block(0..part.rows.len(), |first, block| {
            let curvatures = curvatures(part, first..first + block.len(), margins, HessianWeights::Diagonal { floor });
            for (output, (moments, total)) in sums.iter_mut().enumerate() {
                let curvatures = of_output(&curvatures, output, outputs);
                *total += simd::sum(&curvatures);
                part.matrix.add_moments(block, &curvatures, &curvatures, moments);
            }
        });
        sums
    };
    let (parts, run): (Vec<_>, _) = (parts.par_iter().with_min_len(share).map(sweep).collect(), means.len() / outputs);
    for output in 0..outputs {
        let total = weight * parts.iter().map(|sums| sums[output].1).sum::<f64>();
        for (column, place) in (output * run..(output + 1) * run).enumerate() {
            let stored = parts.iter().filter_map(|sums| sums[output].0.get(column));
            let [first, second] = stored.fold([0.0; 2], |[a, b], [c, d]| [a + weight * c, b + weight * d]);
            let shift = shift[place];
            means[place] = first + total * shift;
            squares[place] = (second + shift * (first + means[place])).max(64.0 * f64::EPSILON * second);
        }
    }
}

/// The Hessian's parts from about `sample` rows. `rarities` has 1 over each column's mean square.
///
/// A uniform sample would miss rare features, whose curvature would then be 0. Here a row's
/// chance is in proportion to its curvature and its leverage, and its weight makes up for that.
pub fn moments(
    parts: &mut [Part],
    share: usize,
    rarities: &[f64],
    margins: &[f64],
    kind: HessianWeights,
    sample: usize,
) -> Moments {
    let (rows, width) = (parts[parts.len() - 1].rows.end, parts[0].matrix.columns());
    let mut entries_read = 0;
    if sample < rows && parts[0].leverages.len() != parts[0].rows.len() {
        let measure = |part: &mut Part| {
            part.leverages = part.matrix.weighted_squares(rarities);
            // A row with little weight may be far larger than the columns' sizes, and must not take the whole sample.
            let weights = part.leverages.iter_mut().zip(&part.anchor.weights);
            weights.for_each(|(leverage, &weight)| *leverage = leverage.min(f64::from(weight > 0.0) * rows as f64));
        };
        parts.par_iter_mut().with_min_len(share).for_each(measure);
        entries_read += parts.iter().map(|part| part.matrix.entries()).sum::<usize>();
    }
    let sweep = |part: &Part| {
        let mut weights = curvatures(part, 0..part.rows.len(), margins, kind);
        let chosen = if sample < rows {
            thin(&mut weights, &part.leverages, sample as f64 * part.rows.len() as f64 / rows as f64)
        } else {
            (0..weights.len() as u32).collect()
        };
        let (mut second, mut first) = (vec![0.0; width * width], vec![0.0; width]);
        for (block, weights) in chosen.chunks(BLOCK).zip(weights.chunks(BLOCK)) {
            part.matrix.add_rows(block, weights, &mut first);
            part.matrix.add_outer_products(block, weights, &mut second);
        }
        let entries_read = chosen.iter().map(|&row| part.matrix.row_length(row as usize)).sum();
        Moments { second, first, total: simd::sum(&weights), entries_read }
    };
    let mut parts: Vec<Moments> = parts.par_iter().with_min_len(share).map(sweep).collect();
    let mut all = parts.remove(0);
    for part in parts {
        simd::add_scaled(&mut all.second, 1.0, &part.second);
        simd::add_scaled(&mut all.first, 1.0, &part.first);
        (all.total, entries_read) = (all.total + part.total, entries_read + part.entries_read);
    }
    let weight = 1.0 / rows as f64;
    all.second.iter_mut().chain(&mut all.first).for_each(|sum| *sum *= weight);
    Moments { total: all.total * weight, entries_read: all.entries_read + entries_read, ..all }
}

/// The weighted curvatures of a run of the part's rows, at the anchor plus `moves`.
fn curvatures(part: &Part, rows: Range<usize>, moves: &[f64], kind: HessianWeights) -> Vec<f64> {
    let (outputs, RowValues { labels, weights, margins }) = (part.outputs(), &part.anchor);
    let mut moved =
        pick(&moves[outputs * part.rows.start..], outputs, part.order[rows.clone()].iter().map(|&row| row as usize));
    vectorized!(simd::add_scaled(&mut moved, 1.0, &margins[outputs * rows.start..]));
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
