//! The choice of columns to work on: the support, and the zeros that most want to leave 0.

use super::costs::ENTRIES_PER_COORDINATE;
use crate::problem::{Evaluation, Problem};

/// A zero whose gradient is this share of `l1` may fill a spare place. It may well enter later.
const NEAR: f64 = 0.8;
/// Zeros to add, in multiples of the effective number of violators: the least, and the most. Too
/// few cost another evaluation and copy; too many make every step dearer.
const MULTIPLES: (f64, f64) = (1.3, 4.0);
/// So few columns that leaving some of them out saves nothing.
const FEW: usize = 256;

/// The columns for the next stage, or None if `present` already holds every column that violates
/// the optimality conditions.
pub fn choose(problem: &Problem, evaluation: &Evaluation, present: Option<&[u32]>) -> Option<Vec<u32>> {
    let columns = problem.matrix.columns();
    if present.is_some_and(|present| present.len() == columns) {
        return None;
    }
    // A zero's score is how far its gradient is past `l1`, over its column's spread. The square of
    // that is in proportion to the decrease that the coordinate promises, whatever its units.
    let (mut chosen, mut candidates) = (Vec::new(), Vec::new());
    let (rows, outputs) = (problem.rows() as f64, problem.outputs());
    let slope = (problem.units.loss * problem.units.curvature).sqrt();
    let mut near =
        problem.support_and(&evaluation.point.coefficients, &evaluation.products, evaluation.penalty, NEAR, 0.0);
    if outputs > 1 {
        near.iter_mut().for_each(|place| *place %= columns as u32);
        near.sort_unstable();
        near.dedup();
    }
    for column in near.into_iter().map(|column| column as usize) {
        let (penalty, mut is_used, mut strongest) = (problem.penalty_of(evaluation.penalty, column), false, (0.0, 0));
        // Each output has a coefficient in this column, and they come and go together.
        for place in (0..outputs).map(|output| output * columns + column) {
            let pull = penalty.pull(evaluation.products[place]);
            is_used |= evaluation.point.coefficients[place] != 0.0;
            strongest = if pull > strongest.0 { (pull, place) } else { strongest };
        }
        if is_used {
            chosen.push(column as u32);
        } else {
            let excess = strongest.0 - (penalty.l1 + evaluation.allowance(strongest.1)) * rows;
            let score = excess / problem.columns.spread(column, problem.has_intercept) / slope;
            candidates.push((score as f32, column as u32));
        }
    }
    let violators = || candidates.iter().filter(|(score, _)| *score > 0.0);
    if present.is_some_and(|present| violators().all(|(_, column)| present.binary_search(column).is_ok())) {
        return None;
    }

    // (Σ p)² / Σ p² counts equal promises in full, and a long tail of small ones hardly at all.
    let promises = violators().map(|&(score, _)| f64::from(score).powi(2));
    let (sum, squares) =
        promises.fold((0.0, 0.0), |(sum, squares), promise| (sum + promise, squares + promise * promise));
    let effective = sum * sum / squares;
    let affordable = (problem.entries() as f64 + problem.latency()) / ENTRIES_PER_COORDINATE;
    let wanted = (MULTIPLES.0 * effective).max(affordable.min(MULTIPLES.1 * effective)) as usize;
    let count = wanted.max(chosen.len()).min(room(problem, evaluation, &candidates)).max(FEW);
    if count < candidates.len() {
        candidates.select_nth_unstable_by(count, |a, b| b.0.total_cmp(&a.0));
        candidates.truncate(count);
    }
    chosen.extend(candidates.iter().map(|&(_, column)| column));
    // Without an L1 term no coefficient rests at 0.
    if 2 * chosen.len() > columns || evaluation.penalty.l1 == 0.0 {
        return Some((0..columns as u32).collect());
    }
    chosen.sort_unstable();
    Some(chosen)
}

/// How many of the candidates could be off 0 together. Without a ridge that is one for each row, and
/// more would only make the stage singular. A column that its ridge holds back counts for less.
fn room(problem: &Problem, evaluation: &Evaluation, candidates: &[(f32, u32)]) -> usize {
    let typical = evaluation.residuals.mean_curvature.max(0.25 * problem.units.curvature);
    let freedom = |&(_, column): &(f32, u32)| {
        let curvature = typical * problem.columns.spread(column as usize, problem.has_intercept).powi(2);
        (curvature / (curvature + problem.penalty_of(evaluation.penalty, column as usize).l2)).powi(2)
    };
    let sample = candidates.iter().step_by(candidates.len() / FEW + 1);
    ((problem.rows() * sample.len()) as f64 / sample.map(freedom).sum::<f64>()) as usize
}
