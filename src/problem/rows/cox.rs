//! Rows under Cox's loss. Their risk sets give the sums that depend on the margins.

use rayon::prelude::*;

use super::dual_sums::{Accurate, AccurateSums, ColumnSum, GramColumns, scramble, spread_out};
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

    /// The margins from sums in double-double arithmetic, and bounds on their errors.
    fn accurate_margins(&self, point: &Point) -> [Vec<f64>; 2] {
        let [mut margins, mut errors] = [(); 2].map(|()| vec![0.0; self.rows.labels.len()]);
        let rows = margins.par_chunks_mut(1).zip(errors.par_chunks_mut(1)).enumerate().with_min_len(4096);
        rows.for_each(|(row, (margin, error))| self.rows.accurate_margins(point, row, margin, error));
        [margins, errors]
    }

    /// Visits the entries of each row that has weight, about their columns' origins.
    fn for_each_centred(&self, origins: &[(u32, f64)], mut visit: impl FnMut(usize, usize, f64)) {
        let (matrix, mut cells) = (self.rows.matrix, vec![0.0; self.rows.matrix.columns()]);
        let spread = spread_out(origins, matrix.columns());
        for row in (0..matrix.rows()).filter(|&row| self.risk_sets.weights[row] > 0.0) {
            matrix.for_each_in_row(row, |column, value| {
                if spread[column] != 0.0 {
                    cells[column] = value;
                } else if value != 0.0 {
                    visit(row, column, value);
                }
            });
            for (column, origin) in origins.iter().filter(|own| own.1 != 0.0).map(|own| (own.0 as usize, own.1)) {
                visit(row, column, std::mem::take(&mut cells[column]) - origin);
            }
        }
    }

    /// The lower triangle of AᵀDA, and then the diagonal that it has under D's own diagonal, which its rounding goes by.
    fn dual_gram(&self, point: &Point, GramColumns { coordinates, metric: request, .. }: &GramColumns) -> Vec<f64> {
        let ([margins, _], size) = (self.accurate_margins(point), coordinates.len());
        let (metric, mut columns) =
            (self.risk_sets.hazards(&margins).dual_metric(request.budget), vec![Vec::new(); size]);
        self.for_each_centred(&request.origins, |row, column, value| {
            coordinates.binary_search(&column).into_iter().for_each(|slot| columns[slot].push((row, value)));
        });
        let mut gram = vec![0.0; size * size];
        gram.par_chunks_mut(size.max(1)).enumerate().for_each(|(slot, line)| {
            let mut dense = vec![0.0; margins.len()];
            columns[slot].iter().for_each(|&(row, value)| dense[row] = value);
            let image = metric.times(&dense);
            for (entry, other) in line.iter_mut().zip(&columns[..=slot]) {
                *entry = other.iter().map(|&(row, value)| value * image[row]).sum();
            }
        });
        let square =
            |own: &Vec<(usize, f64)>| own.iter().map(|&(row, value)| metric.diagonal[row] * value * value).sum::<f64>();
        gram.extend(columns.iter().map(square));
        gram
    }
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
            RowSum::AccurateLoss | RowSum::AccurateSlacks(_) => {
                let [margins, _] = self.accurate_margins(point);
                let hazards = self.risk_sets.hazards(&margins);
                Ok(vec![if let RowSum::AccurateSlacks(scale) = sum {
                    hazards.dual_slack(scale)
                } else {
                    hazards.loss(&margins)
                }])
            }
            RowSum::DualGram(request) => Ok(self.dual_gram(point, &request)),
            // No fit is exact, since any row's loss can fall for ever.
            RowSum::RecedingRows => Ok(vec![self.rows.labels.len() as f64]),
            _ => Err(Error::Setting("Cox's loss cannot be taken row by row".into())),
        }
    }

    /// Only the margins are in double-double arithmetic. A slope's rounding goes by its row's expected and observed events.
    fn accurate_sums(&self, point: &Point, request: &Accurate) -> Result<AccurateSums> {
        let ([margins, errors], observed) = (self.accurate_margins(point), &self.risk_sets.observed);
        let hazards = self.risk_sets.hazards(&margins);
        let (expected, metric) = (hazards.expected(), hazards.dual_metric(request.budget));
        let mut columns = vec![ColumnSum::default(); self.rows.matrix.columns()];
        self.for_each_centred(&request.origins, |row, column, value| {
            columns[column] += ColumnSum {
                product: (value * (expected[row] - observed[row])).into(),
                absolute: value.abs() * (expected[row] + observed[row]),
                squares: metric.diagonal[row] * value * value,
                fingerprint: scramble(value.to_bits() ^ scramble(row as u64)),
            };
        });
        let (loss, rounding) = (hazards.loss(&margins).into(), hazards.rounding(&margins, &errors));
        Ok(AccurateSums { columns, loss, rounding, squared_length: 0.0 })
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
