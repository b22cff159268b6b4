//! The loss at given margins, and the intercepts that make it least.

use faer::linalg::solvers::Solve;
use faer::{Col, Mat, MatRef};

use super::{Point, Sweep, Task, Units};
use crate::{Result, simd};

/// Newton's error is the square of its step, so after one this short it is below the rounding. That
/// is checked, because rows that are all but fitted may have crossed a kink.
const LAST_STEP: f64 = 1e-8;
/// Steps on the intercepts after which only an overflow can be to blame.
const MOST_STEPS: usize = 2000;

#[derive(Default)]
pub struct Residuals {
    /// The weighted slope of each row's loss in each of its margins, for the rows that are here.
    pub slopes: Vec<f64>,
    pub mean_loss: f64,
    /// The mean over the outputs too.
    pub mean_curvature: f64,
    /// The root of the mean square slope.
    pub size: f64,
    /// The sum of each output's slopes.
    pub totals: Vec<f64>,
}

impl Task<'_> {
    pub fn residuals(&self, point: &Point) -> Result<Residuals> {
        let (slopes, mut sums) = match self.elsewhere {
            Some(elsewhere) => (Vec::new(), elsewhere.sum(Sweep::Residuals, point)?),
            None => self.slopes(&point.margins),
        };
        let (totals, rows, margins) =
            (sums.split_off(3), self.rows() as f64, (self.rows() * self.loss.outputs()) as f64);
        let (mean_loss, mean_curvature, size) = (sums[0] / rows, sums[1] / margins, (sums[2] / margins).sqrt());
        Ok(Residuals { slopes, mean_loss, mean_curvature, size, totals })
    }

    /// x = 0 with its best intercepts, and the units that its residuals show.
    pub(super) fn null_model(&self) -> Result<(Point, Residuals, Units)> {
        let (outputs, rows) = (self.loss.outputs(), self.rows());
        let sums =
            if self.has_intercept { self.sum(Sweep::Labels, &Point::default(), &[])? } else { vec![0.0; outputs] };
        let intercept = |sum: f64| if self.has_intercept { self.loss.link(sum / rows as f64) } else { 0.0 };
        let intercepts: Vec<f64> = sums.into_iter().map(intercept).collect();
        let coefficients = vec![0.0; outputs * self.matrix.columns()];
        let mut point =
            Point { coefficients, margins: intercepts.repeat(self.elsewhere.map_or(rows, |_| 1)), intercepts };
        let residuals = self.residuals(&point)?;
        // A parabola with this loss and this slope has this curvature.
        let units = Units { loss: residuals.mean_loss, curvature: 0.5 * residuals.size.powi(2) / residuals.mean_loss };
        let has_units = !self.loss.traits().classifies && units.loss.is_normal() && units.curvature.is_normal();
        let units = if has_units { units } else { Units { loss: 1.0, curvature: 1.0 } };
        let residuals = self.fit_intercepts(&mut point, residuals, units)?;
        Ok((point, residuals, units))
    }

    /// A dual point needs slopes that add up to 0, which is to say optimal intercepts. Newton's
    /// method finds them on the stored margins, whose `residuals` are given.
    pub(super) fn fit_intercepts(
        &self,
        point: &mut Point,
        mut residuals: Residuals,
        units: Units,
    ) -> Result<Residuals> {
        let unit = (units.loss / units.curvature).sqrt();
        let mut bracket = Bracket { low: f64::NEG_INFINITY, high: f64::INFINITY, reach: 2.0 * unit };
        for _ in (0..MOST_STEPS).take_while(|_| self.has_intercept) {
            let (steps, is_newtons) = match point.intercepts[..] {
                [_] => bracket.step(residuals.totals[0] / self.rows() as f64, residuals.mean_curvature),
                _ => (self.damped_step(point, &residuals)?, true),
            };
            let longest = steps.iter().fold(0.0, |most, step| step.abs().max(most));
            if longest <= 4.0 * f64::EPSILON * unit.max(point.margins[0].abs()) || !residuals.mean_loss.is_finite() {
                break;
            }
            simd::add_scaled(&mut point.intercepts, 1.0, &steps);
            match steps[..] {
                [step] => point.margins.iter_mut().for_each(|margin| *margin += step),
                _ => point.margins.chunks_mut(steps.len()).for_each(|margins| simd::add_scaled(margins, 1.0, &steps)),
            }
            residuals = self.residuals(point)?;
            let is_balanced = |total: &f64| total.abs() <= LAST_STEP * residuals.size * self.rows() as f64;
            if is_newtons && longest < LAST_STEP * unit && residuals.totals.iter().all(is_balanced) {
                break;
            }
        }
        Ok(residuals)
    }

    /// Newton's step on several intercepts. The multinomial loss's curvature changes by at most e^R
    /// along a step of range R, so the share log(1 + R) / R of it always descends.
    fn damped_step(&self, point: &Point, residuals: &Residuals) -> Result<Vec<f64>> {
        let (classes, sums) = (self.loss.outputs(), self.sum(Sweep::ClassPairs, point, &[])?);
        let pairs = MatRef::from_column_major_slice(&sums, classes, classes);
        // Adding one number to every intercept changes nothing, so the likeliest class's stays.
        let own = Col::from_fn(classes, |k| (0..classes).filter(|&l| l != k).map(|l| pairs[(k, l)]).sum::<f64>());
        let fixed = (0..classes).max_by(|&k, &l| own[k].total_cmp(&own[l])).unwrap_or(0);
        let entry = |k: usize, l: usize| match () {
            () if k == fixed || l == fixed => f64::from(k == l),
            () if k == l => own[k] * (1.0 + 1e-12),
            () => -pairs[(k, l)],
        };
        let pull = Col::from_fn(classes, |k| if k == fixed { 0.0 } else { -residuals.totals[k] });
        let step = Mat::from_fn(classes, classes, entry).partial_piv_lu().solve(pull);
        let range = step.max().unwrap_or(0.0) - step.min().unwrap_or(0.0);
        Ok(step.iter().map(|step| if range.is_normal() { step * range.ln_1p() / range } else { 0.0 }).collect())
    }
}

/// Where one intercept's optimum lies, as moves from its present value.
#[derive(Clone, Copy)]
struct Bracket {
    low: f64,
    high: f64,
    /// The longest step to take, which doubles each time.
    reach: f64,
}

impl Bracket {
    /// The next step, and whether it is Newton's.
    fn step(&mut self, slope: f64, curvature: f64) -> (Vec<f64>, bool) {
        if slope > 0.0 {
            self.high = 0.0
        } else {
            self.low = 0.0
        }
        let (Self { low, high, reach }, newton) = (*self, -slope / curvature);
        let bold = newton.clamp(-reach, reach);
        let step = match () {
            () if slope == 0.0 || newton.is_nan() => 0.0,
            () if low < bold && bold < high => bold,
            () => low.midpoint(high),
        };
        *self = Self { low: low - step, high: high - step, reach: 2.0 * reach };
        (vec![step], step == newton)
    }
}
