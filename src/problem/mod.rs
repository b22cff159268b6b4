//! The problem: mean loss plus penalty, and the duality gap that proves an answer.

mod columns;
mod custom;
mod hinge;
pub mod loss;
mod penalty;
mod residuals;
mod survey;

pub use columns::Columns;
pub use custom::{FiniteSum, Separable};
pub use hinge::{Hinge, Prox, jacobian};
pub use penalty::Penalty;
pub use survey::{Point, Survey};

use loss::{RowLoss, of_output};
use residuals::Residuals;

use crate::data::Matrix;
use crate::{Error, Result};

/// Minimise (1/n) Σ wᵢ loss(yᵢ, aᵢ·x + b) + Σ hⱼ(xⱼ), with an x and a b for each of the loss's outputs.
#[derive(Clone, Copy)]
pub struct Task<'a> {
    pub matrix: &'a Matrix<'a>,
    pub loss: &'a dyn RowLoss,
    /// In the form that the loss takes.
    pub labels: &'a [f64],
    /// Their mean is 1. None at all stand for ones.
    pub weights: &'a [f64],
    pub has_intercept: bool,
    /// Whether the penalty applies to the coefficients of columns with a standard deviation of 1.
    pub standardizes: bool,
    /// What multiplies each column's penalty. None at all stand for ones.
    pub factors: &'a [f64],
}

#[cfg(any(test, feature = "cli"))]
impl<'a> Task<'a> {
    /// With labels of ±1.
    pub fn logistic(matrix: &'a Matrix<'a>, labels: &'a [f64], has_intercept: bool) -> Self {
        Self { matrix, loss: &loss::Logistic, labels, weights: &[], has_intercept, standardizes: false, factors: &[] }
    }
}

/// A task, measured.
pub struct Problem<'a> {
    task: Task<'a>,
    pub columns: Columns,
    pub units: Units,
    /// What multiplies `l1` and `l2` for each column. None at all stand for ones.
    scales: Vec<[f64; 2]>,
    pub has_unpenalised: bool,
}

/// The typical sizes of a loss and of its curvature. They are 1 for classes, and else depend on the
/// labels' units.
#[derive(Clone, Copy)]
pub struct Units {
    pub loss: f64,
    pub curvature: f64,
}

impl<'a> std::ops::Deref for Problem<'a> {
    type Target = Task<'a>;

    fn deref(&self) -> &Task<'a> {
        &self.task
    }
}

impl<'a> Problem<'a> {
    /// Sets the problem up and surveys x = 0, in one pass, or in two if it standardizes. `penalty` is
    /// told the λ_max that the gradient there gives.
    pub fn new(task: Task<'a>, mut penalty: impl FnMut(f64) -> Penalty) -> Result<(Self, Survey)> {
        let (matrix, outputs) = (task.matrix, task.loss.outputs());
        let (point, residuals, units) = task.null_model();
        let sums = matrix.column_moments(&of_output(&residuals.slopes, 0, outputs), &[]);
        if let Some(column) = sums.iter().position(|[_, squares]| !squares.is_finite()) {
            return Err(Error::Data(format!(
                "a column (number {column} among those in use, counted from 0) holds NaN, infinity or a number \
                 beyond 1e150; remove or rescale such values"
            )));
        } else if !residuals.mean_loss.is_finite() {
            return Err(Error::Data("the labels are so large that the loss overflows; rescale them".into()));
        }
        let rows = matrix.rows() as f64;
        let columns = Columns::new(matrix, sums.iter().map(|[_, squares]| (squares / rows).sqrt()).collect());
        // The products move to the front of the sums' own memory, because fresh pages are slow.
        let mut products = sums.into_flattened();
        (0..matrix.columns()).for_each(|column| products[column] = products[2 * column]);
        products.truncate(matrix.columns());
        products.extend(
            (1..outputs).flat_map(|output| matrix.transposed_times(&of_output(&residuals.slopes, output, outputs))),
        );

        let deviations = if task.standardizes { columns.deviations(matrix, task.weights) } else { Vec::new() };
        let scale = |column: usize| {
            let [factor, deviation] = [task.factors, &deviations].map(|each| each.get(column).map_or(1.0, |&own| own));
            [factor * deviation, factor * deviation * deviation]
        };
        let scales = (0..task.factors.len().max(deviations.len())).map(scale).collect();
        let problem = Self { task, columns, units, scales, has_unpenalised: task.factors.contains(&0.0) };
        problem.remove_offsets(&residuals, &mut products);
        let l1_max = problem.l1_max(&products, penalty(0.0));
        let survey = problem.assess(point, residuals, products, penalty(l1_max), true);
        Ok((problem, survey))
    }

    pub fn outputs(&self) -> usize {
        self.loss.outputs()
    }

    /// One column's share of `penalty`. An infinite `l1` holds every penalised column at 0.
    #[inline(always)]
    pub fn penalty_of(&self, penalty: Penalty, column: usize) -> Penalty {
        match self.scales.get(column) {
            None => penalty,
            Some([0.0, _]) => Penalty { l1: 0.0, l2: 0.0, ..penalty },
            Some(_) if penalty.l1 == f64::INFINITY => Penalty::NONE.within(0.0, 0.0),
            Some([of_l1, of_l2]) => Penalty { l1: penalty.l1 * of_l1, l2: penalty.l2 * of_l2, ..penalty },
        }
    }

    /// Whether the penalty grows in every direction, so that there is a dual point to prove a gap with.
    pub fn is_confined(&self, penalty: Penalty) -> bool {
        penalty.is_boxed() || (!self.has_unpenalised && (penalty.l1 > 0.0 || penalty.l2 > 0.0))
    }

    /// The least `l1` at which these products leave every penalised coefficient at 0.
    pub fn l1_max(&self, products: &[f64], bounds: Penalty) -> f64 {
        let needed = |(column, &product): (usize, &f64)| match self.scales.get(column) {
            None => bounds.pull(product),
            Some([0.0, _]) => 0.0,
            Some([scale, _]) => bounds.pull(product) / scale,
        };
        let each =
            products.chunks(self.matrix.columns().max(1)).flat_map(|products| products.iter().enumerate().map(needed));
        each.fold(0.0, f64::max) / self.matrix.rows() as f64
    }
}
