//! The problem: mean loss plus penalty, and the duality gap that proves an answer.

mod certificate;
mod columns;
mod custom;
pub mod family;
mod hinge;
mod outliers;
mod penalty;
mod residuals;
mod survey;
mod sweep;
mod weighing;

pub use certificate::{Accurate, AccurateSums, MOST_COORDINATES, Refinement, Separation};
pub use columns::{ColumnSample, Columns, products_about};
pub use custom::{FiniteSum, Separable};
pub use family::distinct;
pub use hinge::{Prox, ShiftedPenalty, jacobian};
pub use penalty::Penalty;
pub use survey::{Evaluation, Point};
pub use sweep::{Elsewhere, RowSum};
pub use weighing::{Coding, Fold, Sample, WeightScale};

use std::sync::OnceLock;

use columns::Deviations;
use family::Family;
use outliers::OutlyingColumn;
use residuals::Residuals;

use crate::data::Matrix;
use crate::{Error, Result};

/// Minimise (1/n) Σ wᵢ loss(yᵢ, aᵢ·x + b) + Σ hⱼ(xⱼ), with an x and a b for each of the loss's outputs.
#[derive(Clone, Copy)]
pub struct Task<'a> {
    pub matrix: &'a Matrix<'a>,
    pub loss: &'a dyn Family,
    /// In the form that the loss takes.
    pub labels: &'a [f64],
    /// Their mean is 1. None at all stand for ones.
    pub weights: &'a [f64],
    /// The label of every row with weight, if they are known to have the same.
    pub only_label: Option<f64>,
    pub has_intercept: bool,
    /// Whether the penalty applies to the coefficients of columns with a standard deviation of 1.
    pub standardizes: bool,
    /// What multiplies each column's penalty. None at all stand for ones.
    pub factors: &'a [f64],
    /// The number by which the user knows each column. None at all stand for the columns' own.
    pub originals: &'a [u32],
    /// The rows, if they are on other machines. Then `matrix` has none, and nothing here has a number for each.
    pub elsewhere: Option<&'a dyn Elsewhere>,
}

impl<'a> Task<'a> {
    /// Rows without weights, under a plain penalty.
    pub fn new(matrix: &'a Matrix<'a>, loss: &'a dyn Family, labels: &'a [f64], has_intercept: bool) -> Self {
        Self {
            matrix,
            loss,
            labels,
            weights: &[],
            only_label: None,
            has_intercept,
            standardizes: false,
            factors: &[],
            originals: &[],
            elsewhere: None,
        }
    }

    /// With labels of ±1.
    #[cfg(any(test, feature = "cli"))]
    pub fn logistic(matrix: &'a Matrix<'a>, labels: &'a [f64], has_intercept: bool) -> Self {
        Self::new(matrix, &family::Logistic, labels, has_intercept)
    }

    /// The number by which the user knows a column.
    pub fn original(&self, column: usize) -> usize {
        self.originals.get(column).map_or(column, |&original| original as usize)
    }

    /// n, wherever the rows are.
    pub fn rows(&self) -> usize {
        self.elsewhere.map_or(self.matrix.rows(), Elsewhere::rows)
    }

    /// The most additions that a row's term goes through in a sum over the rows.
    pub fn additions(&self) -> usize {
        let (within, between) = self.elsewhere.map_or((self.matrix.rows(), 0), Elsewhere::additions);
        within + between
    }

    pub fn entries(&self) -> usize {
        self.elsewhere.map_or(self.matrix.entries(), Elsewhere::entries)
    }

    /// What any sweep costs apart from its arithmetic, in entries.
    pub fn latency(&self) -> f64 {
        self.elsewhere.map_or(0.0, Elsewhere::latency)
    }
}

/// The scales of a column whose coefficient is held at 0.
const HELD: [f64; 2] = [f64::INFINITY; 2];

/// A task, measured.
pub struct Problem<'a> {
    task: Task<'a>,
    pub columns: Columns,
    pub units: Units,
    /// What multiplies `l1` and `l2` for each column. None at all stand for ones, and [`HELD`] holds a column at 0.
    scales: Vec<[f64; 2]>,
    pub has_unpenalised: bool,
    /// The [`RowSum::Labels`], if there is an intercept.
    label_sums: Vec<f64>,
    outliers: OnceLock<Vec<OutlyingColumn>>,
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
    /// Sets the problem up and surveys x = 0, which takes [`Columns::passes`]. `penalty` is told the λ_max
    /// that the gradient there gives.
    pub fn new(task: Task<'a>, mut penalty: impl FnMut(f64) -> Penalty) -> Result<(Self, Evaluation)> {
        let label_sums =
            if task.has_intercept { task.sum(RowSum::Labels, &Point::default(), &[])? } else { Vec::new() };
        let (point, residuals) = task.null_model(&label_sums)?;
        let mut products = task.sum(RowSum::ProductsAndSquares, &point, &residuals.slopes)?;
        let squares = products.split_off(point.coefficients.len());
        if let Some(column) = squares.iter().position(|squares| !squares.is_finite()) {
            let column = task.original(column);
            return Err(Error::Data(format!(
                "column {column} (counted from 0) holds NaN, infinity or a number beyond 1e150; remove or rescale \
                 such values"
            )));
        } else if !residuals.mean_loss.is_finite() {
            return Err(Error::Data("the labels are so large that the loss overflows; rescale them".into()));
        }
        let column_sample =
            task.elsewhere.map_or_else(|| ColumnSample::new(task.matrix, task.weights), Elsewhere::column_sample);
        let mut columns = Columns::new(&column_sample, squares, task.rows());
        let (has_unpenalised, probe) = (task.factors.contains(&0.0), penalty(1.0));
        let has_no_penalty = probe.l1 == 0.0 && probe.l2 == 0.0;
        let Deviations { each, constant } = columns.deviations(&task, has_unpenalised || has_no_penalty)?;
        let scale = |column: usize| {
            let [factor, deviation] = [task.factors, &each].map(|each| each.get(column).map_or(1.0, |&own| own));
            [factor * deviation, factor * deviation * deviation]
        };
        let mut scales: Vec<_> = (0..task.factors.len().max(each.len())).map(scale).collect();
        // The intercept does all that a constant column could, and only a penalty in the data's own units
        // would keep the fit from using that column's rounding.
        for column in constant {
            if task.standardizes || has_no_penalty || task.factors.get(column) == Some(&0.0) {
                scales.resize(task.matrix.columns(), [1.0; 2]);
                scales[column] = HELD;
            }
        }
        let (units, outliers) = (task.units(&residuals), OnceLock::new());
        let problem = Self { task, columns, units, scales, has_unpenalised, label_sums, outliers };
        problem.remove_offsets(&residuals, &mut products);
        let l1_max = problem.l1_max(&products, probe);
        let evaluation = problem.assess(point, residuals, products, penalty(l1_max), true)?;
        Ok((problem, evaluation))
    }

    /// As much as a back end needs to load some of the task's columns. It takes a pass.
    pub fn unsurveyed(task: Task<'a>) -> Self {
        let sums = task.matrix.column_moments(&vec![0.0; task.rows()], task.weights);
        let squares = sums.iter().map(|sums| sums[1]).collect();
        let columns = Columns::new(&ColumnSample::new(task.matrix, task.weights), squares, task.rows());
        let (units, (scales, label_sums, outliers)) = (Units { loss: 1.0, curvature: 1.0 }, Default::default());
        Self { task, columns, units, scales, has_unpenalised: false, label_sums, outliers }
    }

    pub fn outputs(&self) -> usize {
        self.loss.outputs()
    }

    /// One column's share of `penalty`. An infinite `l1` holds every penalised column at 0.
    #[inline(always)]
    pub fn penalty_of(&self, penalty: Penalty, column: usize) -> Penalty {
        match self.scales.get(column) {
            None => penalty,
            Some(&HELD) => Penalty::NONE.within(0.0, 0.0),
            Some([0.0, _]) => Penalty { l1: 0.0, l2: 0.0, ..penalty },
            Some(_) if penalty.l1 == f64::INFINITY => Penalty::NONE.within(0.0, 0.0),
            Some([of_l1, of_l2]) => Penalty { l1: penalty.l1 * of_l1, l2: penalty.l2 * of_l2, ..penalty },
        }
    }

    /// Whether the penalty grows in every direction, so that there is a dual point to prove a gap with.
    pub fn is_confined(&self, penalty: Penalty) -> bool {
        if self.has_unpenalised { penalty.is_boxed() } else { penalty.is_confining() }
    }

    /// The number of coefficients that have neither a penalty nor a box.
    pub fn free_coefficients(&self, penalty: Penalty) -> usize {
        let columns = (0..self.matrix.columns()).filter(|&column| self.columns.sizes[column] > 0.0);
        self.outputs() * columns.filter(|&column| !self.penalty_of(penalty, column).is_confining()).count()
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
        each.fold(0.0, f64::max) / self.rows() as f64
    }
}
