//! The choice of columns to work on: the support, and the zeros that most want to leave 0.

use crate::knob;
use crate::problem::{Problem, Survey};

/// The columns for the next stage, or None if `present` holds every column that violates the
/// optimality conditions.
pub fn choose(problem: &Problem, survey: &Survey, present: Option<&[u32]>) -> Option<Vec<u32>> {
    let (columns, l1) = (problem.matrix.columns(), problem.penalty.l1);
    if present.is_some_and(|present| present.len() == columns) {
        return None;
    }
    let near = knob("NEAR", 0.8) * l1;
    // A zero's score is how far its gradient is past `l1`, in units of its column's spread. Its
    // square is in proportion to the decrease that the coordinate promises.
    let (mut chosen, mut candidates) = (Vec::new(), Vec::new());
    let limit = l1 * survey.slopes.len() as f64;
    for (column, (&x, product)) in survey.point.coefficients.iter().zip(&survey.products).enumerate() {
        if x != 0.0 {
            chosen.push(column as u32);
        } else if product.abs() > near * survey.slopes.len() as f64 {
            let score = (product.abs() - limit) / problem.columns.spread(column, problem.has_intercept);
            candidates.push((score as f32, column as u32));
        }
    }
    let violators = || candidates.iter().filter(|(score, _)| *score > 0.0);
    if present.is_some_and(|present| violators().all(|(_, column)| present.binary_search(column).is_ok())) {
        return None;
    }
    // For scores that fall off exponentially this is about a sixth of the violators, with most of
    // their promise; for a few large ones it is those few.
    let (squares, fourths) = violators().map(|&(score, _)| f64::from(score).powi(2)).fold((0.0, 0.0), |(a, b), s| (a + s, b + s * s));
    let effective = squares * squares / fourths;
    let count = (knob("EFF", 1.3) * effective).max(problem.matrix.entries() as f64 / knob("FREE", 150.0)).max(knob("GROW", 1.0) * chosen.len() as f64).max(knob("MINADD", 256.0)) as usize;
    log::debug!("support {} violators {} candidates {} effective {effective:.0} count {count}", chosen.len(), violators().count(), candidates.len());
    if count < candidates.len() {
        candidates.select_nth_unstable_by(count, |a, b| b.0.total_cmp(&a.0));
        candidates.truncate(count);
    }
    chosen.extend(candidates.iter().map(|&(_, column)| column));
    if chosen.len() as f64 > knob("ALL", 0.5) * columns as f64 {
        return Some((0..columns as u32).collect());
    }
    chosen.sort_unstable();
    Some(chosen)
}
pub fn choose_unless_done(problem: &Problem, survey: &Survey, present: Option<&[u32]>, tol: f64) -> Option<Vec<u32>> {
    if survey.exact && problem.error(survey) <= tol { None } else { choose(problem, survey, present) }
}
