//! All that the host knows about one point, in f64: objective, gradient and duality gap.
//!
//! The slopes of the loss at x are a dual point θ. The gap between the objective and the dual
//! value at a multiple s θ is a sum of terms that are each ≥ 0, one for each row and each column,
//! and it is computed in that form so that nothing large cancels.

use rayon::prelude::*;

use super::{Penalty, Problem, logistic};
use crate::Result;
use crate::simd::{self, vectorized};

/// Rows whose terms are added up at a time.
const CHUNK: usize = 512;
/// The fewest chunks that repay another thread.
const SHARE: usize = 8;

/// Coefficients and their margins.
#[derive(Clone)]
pub struct Point {
    pub coefficients: Vec<f64>,
    pub intercept: f64,
    /// aᵢ·x + b.
    pub margins: Vec<f64>,
}

/// A point, judged.
pub struct Survey {
    pub point: Point,
    /// The slope of each row's loss.
    pub slopes: Vec<f64>,
    /// Aᵀ times `slopes`.
    pub products: Vec<f64>,
    /// The zeros whose gradients exceed `l1` by no more than their rounding error, and that error.
    dormant: Vec<(usize, f64)>,
    pub objective: f64,
    pub mean_curvature: f64,
    /// A bound on objective − optimum, if there is a penalty to give one.
    pub gap: Option<f64>,
    /// Without a penalty: the largest entry of the gradient, each over its column's spread.
    pub steepness: f64,
    /// Margins and products are good to f64. If not, the survey can guide but proves nothing.
    pub exact: bool,
}

/// What one column brings to the gap.
#[derive(Clone, Copy)]
struct Term {
    x: f64,
    gradient: f64,
    /// How much of `gradient` was put down to rounding. The gap pays for it.
    nudge: f64,
    /// What is left of the least subgradient after that.
    residual: f64,
}

/// The loss at given margins.
pub(super) struct Residuals {
    pub slopes: Vec<f64>,
    mean_loss: f64,
    mean_curvature: f64,
}

impl Residuals {
    pub fn new(labels: &[f64], margins: &[f64]) -> Self {
        let mut slopes = vec![0.0; labels.len()];
        let add_chunk = |((slopes, labels), margins): ((&mut [f64], &[f64]), &[f64])| {
            let (mut losses, mut curvatures) = ([0.0; CHUNK], [0.0; CHUNK]);
            vectorized!({
                let outputs = slopes.iter_mut().zip(&mut losses).zip(&mut curvatures);
                for (((slope, loss), curvature), (&label, &margin)) in outputs.zip(labels.iter().zip(margins)) {
                    let terms = logistic::terms(label, margin);
                    (*slope, *loss, *curvature) = (terms.slope, terms.value, terms.curvature);
                }
                (simd::sum(&losses), simd::sum(&curvatures))
            })
        };
        let chunks = slopes.par_chunks_mut(CHUNK).zip(labels.par_chunks(CHUNK)).zip(margins.par_chunks(CHUNK));
        let (losses, curvatures): (Vec<f64>, Vec<f64>) = chunks.with_min_len(SHARE).map(add_chunk).unzip();
        let (loss, curvature) = (simd::sum(&losses), simd::sum(&curvatures));
        let rows = labels.len() as f64;
        Self { slopes, mean_loss: loss / rows, mean_curvature: curvature / rows }
    }

    fn mean_slope(&self) -> f64 {
        vectorized!(simd::sum(&self.slopes)) / self.slopes.len() as f64
    }
}

impl Survey {
    /// A bound on (objective − optimum) / objective. The optimum is positive, so 1 is always one.
    pub fn relative_gap(&self) -> Option<f64> {
        self.gap.map(|gap| (gap / self.objective).min(1.0))
    }

    /// What to add to `l1` for this column, so that rounding alone does not move it off 0: it may be
    /// constant, or `l1` may be λ_max.
    #[inline]
    pub fn allowance(&self, column: usize) -> f64 {
        self.dormant.binary_search_by_key(&column, |zero| zero.0).map_or(0.0, |place| self.dormant[place].1)
    }

    /// The gradient of the mean loss in one coefficient.
    #[inline]
    pub fn gradient(&self, column: usize) -> f64 {
        self.products[column] / self.slopes.len() as f64
    }
}

impl Problem<'_> {
    /// What the tolerance bounds: the relative gap, or without a penalty the relative steepness.
    pub fn error(&self, survey: &Survey) -> f64 {
        survey.relative_gap().unwrap_or(survey.steepness / survey.objective)
    }

    /// Whether the point proves that there is no optimum: nothing keeps the coefficients small,
    /// and they put every row on its own side.
    pub fn is_separated(&self, survey: &Survey) -> bool {
        let Point { coefficients, margins, .. } = &survey.point;
        !self.penalty.confines()
            && self.labels.iter().zip(margins).all(|(y, z)| y * z > 0.0)
            && coefficients.iter().all(|&x| x == 0.0 || self.penalty.room(-x).is_infinite())
    }

    /// The margins of these coefficients, in one pass.
    pub fn margins(&self, coefficients: &[f64], intercept: f64) -> Vec<f64> {
        let mut margins = self.matrix.times(coefficients);
        margins.iter_mut().for_each(|margin| *margin += intercept);
        margins
    }

    /// Gives `point` its best intercept and judges it. `multiply` turns slopes into Aᵀ times them.
    pub fn survey(
        &self,
        mut point: Point,
        exact: bool,
        multiply: impl FnOnce(&[f64]) -> Result<Vec<f64>>,
    ) -> Result<Survey> {
        let residuals = self.fit_intercept(&mut point);
        let products = multiply(&residuals.slopes)?;
        Ok(self.assess(point, residuals, products, exact))
    }

    /// A dual point needs slopes that add up to 0, which is to say an optimal intercept. Newton's
    /// method finds it on the stored margins, inside a bracket.
    fn fit_intercept(&self, point: &mut Point) -> Residuals {
        let mut residuals = Residuals::new(self.labels, &point.margins);
        if !self.has_intercept {
            return residuals;
        }
        // The bracket, as moves from the present intercept.
        let (mut low, mut high, mut reach) = (f64::NEG_INFINITY, f64::INFINITY, 2.0);
        loop {
            let slope = residuals.mean_slope();
            let newton = -slope / residuals.mean_curvature;
            if slope > 0.0 {
                high = 0.0
            } else {
                low = 0.0
            }
            if !newton.is_finite() || newton.abs().min(high - low) <= 4.0 * f64::EPSILON {
                break;
            }
            let bold = newton.clamp(-reach, reach);
            let step = if low < bold && bold < high { bold } else { low.midpoint(high) };
            (low, high, reach) = (low - step, high - step, 2.0 * reach);
            point.intercept += step;
            point.margins.iter_mut().for_each(|margin| *margin += step);
            residuals = Residuals::new(self.labels, &point.margins);
            // Newton's error is the square of its step, and this one's is below the rounding.
            if step == newton && step.abs() < 1e-8 {
                break;
            }
        }
        residuals
    }

    pub(super) fn assess(&self, point: Point, residuals: Residuals, mut products: Vec<f64>, exact: bool) -> Survey {
        let rows = self.labels.len() as f64;
        if self.has_intercept {
            // An offset would magnify what rounding left of the slopes' sum.
            let total = residuals.mean_slope() * rows;
            self.columns.offsets().for_each(|(column, offset)| products[column] -= offset * total);
        }
        let x = &point.coefficients;
        let objective = residuals.mean_loss + x.iter().map(|&x| self.penalty.at(x)).sum::<f64>();
        let noise = self.gradient_noise(&point, &residuals);

        // Only the support and the violators add to the gap.
        let (penalty, l1) = (self.penalty, self.penalty.l1);
        let (mut listed, mut count) = (vec![0; x.len() + 1], 0);
        for (column, (&x, product)) in (0_u32..).zip(x.iter().zip(&products)) {
            listed[count] = column;
            count += usize::from((x != 0.0) | (penalty.pull(*product) > l1 * rows));
        }
        let listed = || listed[..count].iter().map(|&column| column as usize);
        let is_dormant = |&(column, noise): &(usize, f64)| products[column].abs() <= (l1 + noise) * rows;
        let zeros = listed().filter(|&column| x[column] == 0.0);
        let dormant = zeros.map(|column| (column, noise(column))).filter(is_dormant).collect();
        // A column's gradient, moved toward optimality by at most its rounding error.
        let term = |column: usize| {
            let (x, gradient, noise) = (x[column], products[column] / rows, noise(column));
            let residual = penalty.seen_from(x, gradient, 1.0).residual(0.0, 0.0);
            let nudge = (-residual).max(-noise).min(noise);
            Term { x, gradient: gradient + nudge, nudge, residual: residual + nudge }
        };
        let gap = self.gap(listed().map(term), &point.margins).map(|gap| gap + 4.0 * f64::EPSILON * objective);
        let steep = |column| term(column).residual.abs() / self.columns.spread(column, self.has_intercept);
        let steepness = if gap.is_none() { listed().map(steep).fold(0.0, f64::max) } else { 0.0 };
        let Residuals { slopes, mean_curvature, .. } = residuals;
        Survey { point, slopes, products, dormant, objective, mean_curvature, gap, steepness, exact }
    }

    /// The smaller of the gaps at θ itself, which `l2` or a box makes feasible, and at the largest
    /// multiple of θ that `l1` allows.
    fn gap(&self, terms: impl Iterator<Item = Term> + Clone, margins: &[f64]) -> Option<f64> {
        let penalty @ Penalty { l1, l2, .. } = self.penalty;
        let slack = |Term { x, gradient, nudge, .. }: Term, scale: f64| {
            (penalty.at(x) + scale * gradient * x + penalty.conjugate(scale * gradient)).max(0.0) + (x * nudge).abs()
        };
        // A coefficient that is pressed against a bound puts no limit on the multiple.
        let steepness = |Term { x, gradient, .. }: Term| {
            let is_pressed = x * gradient < 0.0 && x.abs() >= penalty.room(gradient);
            if is_pressed { 0.0 } else { (gradient + l2 * x).abs() }
        };
        let (best, steepest) =
            terms.clone().fold((0.0, l1), |(sum, most), term| (sum + slack(term, 1.0), most.max(steepness(term))));
        if l1 == 0.0 || steepest == l1 {
            return penalty.confines().then_some(best);
        }
        let scale = (l1 / steepest).next_down();
        let scaled: f64 = terms.map(|term| slack(term, scale)).sum();
        let rows = if scaled < best { self.row_slack(margins, scale) } else { 0.0 };
        Some(best.min(scaled + rows))
    }

    fn row_slack(&self, margins: &[f64], scale: f64) -> f64 {
        let ln_scale = scale.ln();
        let add_chunk = |(labels, margins): (&[f64], &[f64])| {
            let mut slacks = [0.0; CHUNK];
            vectorized!({
                for (slack, (&label, &margin)) in slacks.iter_mut().zip(labels.iter().zip(margins)) {
                    *slack = logistic::dual_slack(logistic::terms(label, margin), scale, ln_scale);
                }
                simd::sum(&slacks)
            })
        };
        let chunks = self.labels.par_chunks(CHUNK).zip(margins.par_chunks(CHUNK)).with_min_len(SHARE);
        let total = simd::sum(&chunks.map(add_chunk).collect::<Vec<_>>());
        total.max(0.0) / margins.len() as f64
    }

    /// For each column, how far rounding alone can move its gradient: in the sum over the rows,
    /// and in the margins. For a column of timestamps this can exceed `l1` itself.
    fn gradient_noise(&self, point: &Point, residuals: &Residuals) -> impl Fn(usize) -> f64 + use<'_> {
        let rows = self.labels.len() as f64;
        let slope = (vectorized!(simd::dot(&residuals.slopes, &residuals.slopes)) / rows).sqrt();
        let terms = point.coefficients.iter().zip(&self.columns.sizes).map(|(x, size)| (x * size).powi(2));
        let margin = (terms.sum::<f64>() + point.intercept.powi(2)).sqrt();
        let of_sum = f64::EPSILON * (4.0 + rows.sqrt() / 4.0) * slope;
        let of_margins = f64::EPSILON * 2.0 * margin * residuals.mean_curvature;
        move |column| of_sum * self.columns.sizes[column] + of_margins * self.columns.spread(column, self.has_intercept)
    }
}
