//! From a task to a problem: one pass measures the columns and evaluates the null model.

use std::sync::OnceLock;

use super::columns::{Columns, Deviations};
use super::definition::{HELD, Problem};
use super::evaluation::Evaluation;
use super::extremes::Extremes;
use super::penalty::Penalty;
use super::point::Point;
use super::rows::RowSum;
use super::task::Task;
use crate::{Error, Result};

impl<'a> Problem<'a> {
    /// Sets the problem up and evaluates x = 0, which takes [`Columns::passes`].
    ///
    /// `form` has the bounds of the penalties to come, and is [`Penalty::NONE`] within them only if they all are.
    /// `penalty` gives the first one, once the gradient at 0 has shown λ_max.
    pub fn new(task: Task<'a>, form: Penalty, penalty: impl FnOnce(Extremes) -> Penalty) -> Result<(Self, Evaluation)> {
        let label_sums = if task.has_intercept { task.sum(RowSum::Labels, &Point::default())? } else { Vec::new() };
        let offsets = if task.shape.has_offsets { task.sum(RowSum::Offsets, &Point::default())? } else { vec![0.0; 2] };
        let (mean_offset, offset_size) = (offsets[0] / task.rows() as f64, (offsets[1] / task.rows() as f64).sqrt());
        if let Some(fault) = task.family.no_null_model_at_zero().filter(|_| label_sums.contains(&0.0)) {
            return Err(Error::Data(format!("in one of the targets, {fault}")));
        }
        let (point, residuals) = task.null_model(&label_sums, mean_offset)?;
        let mut products = task.source.sum(RowSum::ProductsAndSquares, &point, &residuals.slopes)?;
        let squares = products.split_off(point.coefficients.len());
        if let Some(column) = squares.iter().position(|squares| !squares.is_finite()) {
            let column = task.original(column);
            return Err(Error::Data(format!(
                "column {column} (counted from 0) holds NaN, infinity or a number beyond 1e150; remove or rescale \
                 such values"
            )));
        } else if !residuals.mean_loss.is_finite() {
            let numbers = match (task.source.risk_sets(), task.shape.has_offsets) {
                (Some(_), _) => "ratios of the weights, or the offsets,",
                (None, true) => "labels or the offsets",
                (None, false) => "labels",
            };
            return Err(Error::Data(format!("the {numbers} are so large that the loss overflows; rescale them")));
        }
        let mut columns = Columns::new(&task.source.column_sample(), squares, task.rows());
        let has_unpenalised = task.factors.contains(&0.0);
        let has_no_penalty = form.l1 == 0.0 && form.l2 == 0.0 && form.group_l1 == 0.0;
        let Deviations { each, constant } = columns.deviations(&task, has_unpenalised || has_no_penalty)?;
        let scale = |column: usize| {
            let [factor, deviation] = [task.factors, &each].map(|each| each.get(column).map_or(1.0, |&own| own));
            [factor * deviation, factor * deviation * deviation]
        };
        let mut scales: Vec<_> = (0..task.factors.len().max(each.len())).map(scale).collect();
        // The intercept does all that a constant column could, and only a penalty in the data's own units
        // would keep the fit from using that column's rounding.
        for column in constant {
            if task.standardizes || has_no_penalty || task.spares(column) {
                scales.resize(task.features(), [1.0; 2]);
                scales[column] = HELD;
            }
        }
        // So do the strata's baselines for a column that is constant within each.
        let strata = task.source.risk_sets().zip(task.source.matrix()).filter(|_| has_unpenalised || has_no_penalty);
        for column in strata.into_iter().flat_map(|(sets, matrix)| sets.constant_columns(matrix)) {
            scales.resize(task.features(), [1.0; 2]);
            scales[column] = HELD;
        }
        let (units, outliers) = (task.units(&residuals), OnceLock::new());
        let has_spared = (0..task.factors.len()).any(|column| task.spares(column));
        let deviations = if task.groups.is_some() { each } else { Vec::new() };
        let problem = Self {
            task,
            columns,
            units,
            scales,
            deviations,
            has_unpenalised,
            has_spared,
            offset_size,
            label_sums,
            outliers,
        };
        problem.remove_origins(&point, &residuals, &mut products);
        let extremes = problem.extremes(&residuals, &products, form);
        let evaluation = problem.certify(point, residuals, products, penalty(extremes), true)?;
        Ok((problem, evaluation))
    }
}
