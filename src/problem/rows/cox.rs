//! Rows under Cox's loss. Their risk sets give the sums that depend on the margins.

use super::dual_sums::{Accurate, AccurateSums};
use super::exact::{ExactRows, RowSum, Shape};
use super::local::{LocalRows, SUMS};
use super::origins::ColumnSample;
use crate::data::Matrix;
use crate::problem::family::Family;
use crate::problem::point::Point;
use crate::problem::survival::RiskSets;
use crate::{Error, Result, simd};

pub struct CoxRows<'a> {
    pub rows: LocalRows<'a>,
    pub risk_sets: &'a RiskSets,
}

impl CoxRows<'_> {
    /// As [`LocalRows::slopes_at`].
    ///
    /// A slope is a difference of expected and observed events, and its rounding goes by their sum. So that takes its place
    /// in the norm by which the certificate bounds the errors of the gradient.
    fn slopes_at(&self, margins: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let hazards = self.risk_sets.hazards(margins);
        let (mut slopes, mut sums) = (hazards.expected(), vec![0.0; SUMS + 1]);
        let [loss, curvatures, squares, norm, absolute, sizes, _, total] = &mut sums[..] else { return (slopes, sums) };
        *loss = hazards.loss(margins);
        let rows = self.risk_sets.observed.iter().zip(&self.risk_sets.weights).zip(margins);
        for (slope, ((observed, &weight), margin)) in slopes.iter_mut().zip(rows).filter(|(_, row)| *row.0.1 > 0.0) {
            *curvatures += *slope;
            *norm += (*slope + observed).powi(2) / weight;
            *sizes += *slope * margin.abs();
            *slope -= observed;
            *absolute += slope.abs();
        }
        (*squares, *total) = (simd::dot(&slopes, &slopes), simd::sum(&slopes));
        (slopes, sums)
    }
}

/// The refined certificate needs a dual variable that each row can move by itself.
fn is_not_separable<T>() -> Result<T> {
    Err(Error::Setting("Cox's loss is not a sum over the rows, so it has no refined certificate".into()))
}

impl ExactRows for CoxRows<'_> {
    fn family(&self) -> &dyn Family {
        self.rows.family
    }

    fn shape(&self) -> Shape {
        self.rows.shape()
    }

    fn column_sample(&self) -> ColumnSample {
        self.rows.column_sample()
    }

    fn margins(&self, point: &Point) -> Vec<f64> {
        self.rows.margins(point)
    }

    fn slopes(&self, point: &Point) -> Result<(Vec<f64>, Vec<f64>)> {
        Ok(self.slopes_at(&point.margins))
    }

    fn sum(&self, sum: RowSum, point: &Point, slopes: &[f64]) -> Result<Vec<f64>> {
        match sum {
            RowSum::Labels | RowSum::Offsets | RowSum::Moments(_) | RowSum::Logarithms => {
                self.rows.sum(sum, point, &[])
            }
            RowSum::Products | RowSum::ProductsAndSquares if !slopes.is_empty() => self.rows.sum(sum, point, slopes),
            RowSum::DualSlacks(scale) => Ok(vec![self.risk_sets.hazards(&point.margins).dual_slack(scale)]),
            RowSum::AccurateLoss => {
                let mut margins = vec![0.0; self.rows.labels.len()];
                for (row, margin) in margins.chunks_mut(1).enumerate() {
                    self.rows.accurate_margins(point, row, margin, &mut [0.0]);
                }
                Ok(vec![self.risk_sets.hazards(&margins).loss(&margins)])
            }
            _ => is_not_separable(),
        }
    }

    fn accurate_sums(&self, _: &Point, _: &Accurate) -> Result<AccurateSums> {
        is_not_separable()
    }

    fn matrix(&self) -> Option<&Matrix<'_>> {
        Some(self.rows.matrix)
    }

    fn offsets(&self) -> &[f64] {
        self.rows.offsets
    }

    fn risk_sets(&self) -> Option<&RiskSets> {
        Some(self.risk_sets)
    }
}
