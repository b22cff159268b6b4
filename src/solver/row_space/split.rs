//! Whether a problem suits the space of the rows, and which of its columns are heavy.

use super::tuning::{EXTREME, HEAVY, LEAST_ENTRIES, LIGHT_PER_ROW};
use crate::data::Selection;
use crate::problem::{Evaluation, Problem};

/// The columns, each scaled so that all have the ridge `l2`.
pub struct Split {
    /// The heavy columns with their scales.
    pub heavy: Selection,
    /// Each light column's scale, and 0 for a heavy one.
    pub light: Vec<f32>,
    /// The mean square of a light column, averaged in proportion to itself.
    pub light_square: f64,
}

pub fn is_tame(size: f64) -> bool {
    (1.0 / EXTREME..EXTREME).contains(&size)
}

impl Split {
    /// None unless the anchor is x = 0, `l2` alone holds every column, and the numbers are tame enough for f32.
    pub fn new(problem: &Problem, anchor: &Evaluation) -> Option<Self> {
        let (penalty, shape) = (anchor.penalty, problem.shape);
        let is_suited = !shape.is_dense
            && (problem.outputs() == 1 || problem.family.is_softmax())
            && problem.groups.is_none()
            && shape.entries >= LEAST_ENTRIES
            && shape.columns >= LIGHT_PER_ROW * shape.rows
            && is_tame(penalty.l2.sqrt())
            && is_tame(problem.units.loss)
            && is_tame(problem.columns.largest_magnitude)
            && (0..shape.columns).all(|column| problem.penalty_of(penalty, column).is_ridge())
            && anchor.point.coefficients.iter().all(|&x| x == 0.0);
        if !is_suited {
            return None;
        }
        let scale = |column: usize| (penalty.l2 / problem.penalty_of(penalty, column).l2).sqrt();
        let squares = Vec::from_iter((0..shape.columns).map(|j| (problem.columns.sizes[j] * scale(j)).powi(2)));
        // The limit depends on which columns it leaves light, and a few rounds settle that well enough.
        let below = |limit: f64| squares.iter().map(move |&square| if square <= limit { square } else { 0.0 });
        let limit = (0..3).fold(f64::INFINITY, |limit, _| HEAVY * below(limit).sum::<f64>() / shape.rows as f64);
        let columns = Vec::from_iter((0..shape.columns as u32).filter(|&column| squares[column as usize] > limit));
        let light_square = below(limit).map(|square| square * square).sum::<f64>() / below(limit).sum::<f64>();
        let light = (0..shape.columns).map(|j| if squares[j] <= limit { scale(j) as f32 } else { 0.0 }).collect();
        let factors = columns.iter().map(|&column| scale(column as usize)).collect();
        let is_wide = shape.columns - columns.len() >= LIGHT_PER_ROW * shape.rows && is_tame(light_square.sqrt());
        is_wide.then(|| Self {
            heavy: Selection { origins: vec![0.0; columns.len()], columns, factors },
            light,
            light_square,
        })
    }
}
