//! The problem: a task with the statistics of its columns, and the penalty on each of them.

use std::sync::OnceLock;

use super::columns::{Columns, OutlyingColumn};
use super::penalty::{BlockPenalty, Penalty};
use super::residuals::Units;
use super::task::Task;

/// The scales of a column whose coefficient is held at 0.
pub const HELD: [f64; 2] = [f64::INFINITY; 2];

/// A task whose columns have been measured, so that each has its own share of the penalty.
pub struct Problem<'a> {
    pub(super) task: Task<'a>,
    pub columns: Columns,
    pub units: Units,
    /// What multiplies `l1` and `l2` for each column. None at all stand for ones, and [`HELD`] holds a column at 0.
    pub(super) scales: Vec<[f64; 2]>,
    /// Each column's standard deviation, if the task standardizes and has groups.
    pub(super) deviations: Vec<f64>,
    /// Whether some column has a penalty factor of 0, and whether its group has no weight either.
    pub has_unpenalised: bool,
    pub(super) has_spared: bool,
    /// The root mean square of the rows' offsets.
    pub(super) offset_size: f64,
    /// The [`RowSum::Labels`](super::RowSum::Labels), if there is an intercept.
    pub(super) label_sums: Vec<f64>,
    /// The columns with outliers in ascending order, once they have been looked for.
    pub(super) outliers: OnceLock<Vec<OutlyingColumn>>,
}

impl<'a> std::ops::Deref for Problem<'a> {
    type Target = Task<'a>;

    fn deref(&self) -> &Task<'a> {
        &self.task
    }
}

impl<'a> Problem<'a> {
    /// One column's share of `penalty`. An infinite `l1` holds every penalised column at 0.
    #[inline(always)]
    pub fn penalty_of(&self, penalty: Penalty, column: usize) -> Penalty {
        match self.scales.get(column) {
            None => penalty,
            Some(&HELD) => Penalty::NONE.within(0.0, 0.0),
            Some([0.0, _]) if self.spares(column) => Penalty { l1: 0.0, l2: 0.0, group_l1: 0.0, ..penalty },
            Some(_) if penalty.l1 == f64::INFINITY => Penalty::NONE.within(0.0, 0.0),
            Some([of_l1, of_l2]) => Penalty { l1: penalty.l1 * of_l1, l2: penalty.l2 * of_l2, ..penalty },
        }
    }

    /// What multiplies `l1` in each column, unless that is 1 in all.
    pub fn l1_scales(&self) -> Option<Vec<f64>> {
        (!self.scales.is_empty()).then(|| self.scales.iter().map(|&[of_l1, _]| of_l1).collect())
    }

    /// Whether the penalty grows in every direction, so that there is a dual point to prove a gap with.
    pub fn is_confined(&self, penalty: Penalty) -> bool {
        let has_free = if penalty.group_l1 > 0.0 { self.has_spared } else { self.has_unpenalised };
        if has_free { penalty.is_boxed() } else { penalty.is_confining() }
    }

    /// The number of coefficients that have neither a penalty nor a box.
    pub fn free_coefficients(&self, penalty: Penalty) -> usize {
        let columns = (0..self.features()).filter(|&column| self.columns.sizes[column] > 0.0);
        self.outputs() * columns.filter(|&column| !self.penalty_of(penalty, column).is_confining()).count()
    }

    /// The least `l1` at which these products leave every penalised coefficient at 0.
    pub(super) fn l1_max(&self, products: &[f64], bounds: Penalty) -> f64 {
        let needed = |(column, &product): (usize, &f64)| match self.scales.get(column) {
            None => bounds.dual_norm(product),
            Some([0.0, _]) => 0.0,
            Some([scale, _]) => bounds.dual_norm(product) / scale,
        };
        let each = products.chunks(self.features().max(1)).flat_map(|products| products.iter().enumerate().map(needed));
        each.fold(0.0, f64::max) / self.rows() as f64
    }
}
