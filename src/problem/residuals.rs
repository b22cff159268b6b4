//! The loss at given margins, and the intercepts that make it least.

use faer::linalg::solvers::Solve;
use faer::{Col, Mat, MatRef};

use super::family::add_offsets;
use super::point::Point;
use super::rows::{RowSum, SUMS};
use super::task::Task;
use crate::{Result, simd};

/// Newton's error is the square of its step, so after one this short it is below the rounding. That
/// is checked, because rows that are all but fitted may have crossed a kink.
const LAST_STEP: f64 = 1e-8;
/// How far several intercepts may move before their Hessian is measured again.
const SAME_HESSIAN: f64 = 1e-3;
/// Steps on the intercepts after which only an overflow can be to blame.
const MOST_STEPS: usize = 2000;

/// The rows' losses at a point. Here θ is a slope without its row's weight w.
#[derive(Default)]
pub struct Residuals {
    /// wθ for each margin, if the point keeps those of every row and the task keeps slopes.
    pub slopes: Vec<f64>,
    pub mean_loss: f64,
    /// What `mean_loss` would be without far outliers. For a robust loss, that is the loss if each
    /// residual beyond the quadratic zone were at the harmonic mean of them all.
    pub typical_loss: f64,
    /// The mean over the outputs too.
    pub mean_curvature: f64,
    /// The root of the mean of (wθ)² over the margins.
    pub size: f64,
    /// √(Σ wθ² / n).
    pub slope_norm: f64,
    /// Σ |wθ|, and the mean curvature: for each of several targets, and else over all margins.
    pub absolutes: Vec<f64>,
    curvatures: Vec<f64>,
    /// The mean size of a margin, where each counts by its curvature.
    typical_margin: f64,
    /// Σ wθ for each output.
    pub totals: Vec<f64>,
}

/// The typical sizes of a loss and of its curvature. They are 1 for classes, and else depend on the
/// labels' units.
#[derive(Clone, Copy)]
pub struct Units {
    pub loss: f64,
    pub curvature: f64,
}

impl Task<'_> {
    /// The loss at a point's margins, as they are stored.
    pub fn residuals(&self, point: &Point) -> Result<Residuals> {
        let (slopes, mut sums) = if self.keeps_slopes {
            self.source.slopes(point)?
        } else {
            (Vec::new(), self.sum(RowSum::Residuals, point)?)
        };
        let (mut totals, rows) = (sums.split_off(SUMS), self.rows() as f64);
        let mut by_target = totals.split_off(self.outputs());
        let [losses, curvatures, squares, norm, absolute_total, sizes, nearness] =
            std::array::from_fn(|place| sums[place]);
        let (mean_loss, margins) = (losses / rows, rows * self.family.outputs() as f64);
        let own_curvatures = Vec::from_iter(by_target.drain(by_target.len() / 2..).map(|sum| sum / rows));
        let (absolutes, own_curvatures) = if by_target.is_empty() {
            (vec![absolute_total], vec![curvatures / margins])
        } else {
            (by_target, own_curvatures)
        };
        Ok(Residuals {
            slopes,
            mean_loss,
            typical_loss: if self.family.properties().is_robust {
                mean_loss.min(0.5 * norm / nearness)
            } else {
                mean_loss
            },
            mean_curvature: curvatures / margins,
            size: (squares / margins).sqrt(),
            slope_norm: (norm / rows).sqrt(),
            absolutes,
            curvatures: own_curvatures,
            typical_margin: sizes / curvatures,
            totals,
        })
    }

    /// x = 0 with its best intercepts, given the [`RowSum::Labels`] if there are any to fit.
    pub fn null_model(&self, label_sums: &[f64], mean_offset: f64) -> Result<(Point, Residuals)> {
        let (outputs, rows) = (self.family.outputs(), self.rows());
        // The mean of equal labels may be rounded, and then no relative gap could be proven.
        let mean = |sum: &f64| self.only_label.unwrap_or(sum / rows as f64);
        let intercept =
            |output: usize| label_sums.get(output).map_or(0.0, |sum| self.family.link(mean(sum)) - mean_offset);
        let intercepts: Vec<f64> = (0..outputs).map(intercept).collect();
        let (coefficients, margins) = (vec![0.0; outputs * self.features()], self.null_margins(&intercepts));
        let mut point = Point { coefficients, intercepts, margins, ..Point::default() };
        let residuals = self.residuals(&point)?;
        let units = self.units(&residuals);
        let residuals = self.fit_intercepts(&mut point, residuals, units)?;
        // Without offsets each margin is its intercept, whatever way that took.
        Ok((Point { summed: if self.shape.has_offsets { point.summed } else { 0.0 }, ..point }, residuals))
    }

    /// The margins that a point with these intercepts and no coefficients keeps.
    pub fn null_margins(&self, intercepts: &[f64]) -> Vec<f64> {
        let mut margins = intercepts.repeat(self.shape.kept_rows());
        add_offsets(&mut margins, self.source.offsets());
        margins
    }

    /// The units that these residuals show. A parabola with their loss and their slope has that curvature.
    pub fn units(&self, residuals: &Residuals) -> Units {
        let loss = residuals.typical_loss;
        // Cox's loss is mostly the logarithms of the sizes of its risk sets, and no parabola's height.
        let has_risk_sets = self.family.properties().has_risk_sets;
        let curvature = if has_risk_sets { residuals.mean_curvature } else { 0.5 * residuals.size.powi(2) / loss };
        let units = Units { loss, curvature };
        let has_units = !self.family.properties().classifies && units.loss.is_normal() && units.curvature.is_normal();
        if has_units { units } else { Units { loss: 1.0, curvature: 1.0 } }
    }

    /// A dual point needs slopes that add up to 0, which is to say optimal intercepts. Newton's
    /// method finds them on the stored margins, whose `residuals` are given. The certificate does not
    /// rely on its success, and pays for whatever the slopes still add up to.
    pub fn fit_intercepts(&self, point: &mut Point, mut residuals: Residuals, units: Units) -> Result<Residuals> {
        let unit = (units.loss / units.curvature).sqrt();
        let bracket = Bracket { low: f64::NEG_INFINITY, high: f64::INFINITY, reach: 2.0 * unit };
        let mut brackets = vec![bracket; self.outputs()];
        let is_balanced = |Residuals { totals, absolutes, .. }: &Residuals| {
            let rounding = f64::EPSILON * (8.0 + (self.rows() as f64).sqrt());
            totals.iter().zip(absolutes.iter().cycle()).all(|(total, absolute)| total.abs() <= rounding * absolute)
        };
        let (mut class_pairs, mut moved) = (Vec::new(), f64::INFINITY);
        for _ in (0..MOST_STEPS).take_while(|_| self.has_intercept && !self.family.properties().has_risk_sets) {
            let (steps, is_newtons) = if self.family.is_softmax() {
                // Over so short a way the Hessian has hardly changed.
                if moved > SAME_HESSIAN {
                    (class_pairs, moved) = (self.sum(RowSum::ClassPairs, point)?, 0.0);
                }
                (self.damped_step(&class_pairs, &residuals), true)
            } else {
                let (Residuals { totals, curvatures, .. }, rows) = (&residuals, self.rows() as f64);
                let step = |(own, bracket): (usize, &mut Bracket)| {
                    bracket.step(point.intercepts[own], totals[own] / rows, curvatures[own])
                };
                let (steps, are_newtons): (Vec<_>, Vec<_>) = brackets.iter_mut().enumerate().map(step).unzip();
                (steps, !are_newtons.contains(&false))
            };
            let longest = steps.iter().fold(0.0, |most, step| step.abs().max(most));
            let is_found =
                residuals.mean_loss == 0.0 || (longest <= 4.0 * f64::EPSILON * unit && is_balanced(&residuals));
            if is_found || !residuals.mean_loss.is_finite() {
                break;
            }
            let before = point.intercepts.clone();
            moved += longest;
            simd::add_scaled(&mut point.intercepts, 1.0, &steps);
            match steps[..] {
                [step] => point.margins.iter_mut().for_each(|margin| *margin += step),
                _ => simd::add_to_rows(&mut point.margins, &steps),
            }
            // The old slopes go before the new ones are made.
            (point.summed, residuals.slopes) = (point.summed + longest, Vec::new());
            residuals = self.residuals(point)?;
            let is_lost = point.intercepts == before || longest <= 2.0 * f64::EPSILON * residuals.typical_margin;
            if is_lost || (is_newtons && longest < LAST_STEP * unit && is_balanced(&residuals)) {
                break;
            }
        }
        Ok(residuals)
    }

    /// Newton's step on several intercepts. The multinomial loss's curvature changes by at most e^R
    /// along a step of range R, so the share log(1 + R) / R of it always descends.
    fn damped_step(&self, class_pairs: &[f64], residuals: &Residuals) -> Vec<f64> {
        let classes = self.family.outputs();
        let pairs = MatRef::from_column_major_slice(class_pairs, classes, classes);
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
        step.iter().map(|step| if range.is_normal() { step * range.ln_1p() / range } else { 0.0 }).collect()
    }
}

/// Where one intercept's optimum lies.
#[derive(Clone, Copy)]
struct Bracket {
    low: f64,
    high: f64,
    /// The longest step to take, which doubles each time.
    reach: f64,
}

impl Bracket {
    /// The next step from the intercept `at`, and whether it is Newton's.
    fn step(&mut self, at: f64, slope: f64, curvature: f64) -> (f64, bool) {
        if slope > 0.0 {
            self.high = at
        } else {
            self.low = at
        }
        let (Self { low, high, reach }, newton) = (*self, -slope / curvature);
        let bold = newton.clamp(-reach, reach);
        let step = match () {
            () if slope == 0.0 || newton.is_nan() => 0.0,
            () if at + bold == at || (low < at + bold && at + bold < high) => bold,
            () => low.midpoint(high) - at,
        };
        self.reach *= 2.0;
        (step, step == newton)
    }
}
