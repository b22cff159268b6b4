//! Two semismooth Newton methods for the L-BFGS subproblem. They share one pass over the pairs and
//! one 2m × 2m system, N − Uᵀ diag(mask) U / σ.
//!
//! **The fast start.** For B = σI − U N⁻¹ Uᵀ the solution is z(c) = prox(−(v − Uc) / σ), where c
//! solves Uᵀz(c) = Nc. Newton's method on these 2m unknowns takes one pass an iteration, but N is
//! indefinite and it can cycle.
//!
//! **Algorithm 3** minimises the smooth, convex dual Λ(λ) with an exact line search, so it cannot.
//! Its iterate is kept as p = B_α⁻¹(λ − v), with c = N⁻¹Uᵀp. That is an affine change of variables,
//! which leaves Newton's iterates as they are and spares the product with B_α⁻¹.

use faer::linalg::solvers::{PartialPivLu, Solve};
use faer::{Col, Mat};

use super::compact::Compact;
use crate::Result;
use crate::backend::{Backend, ProxSums, Split, Subproblem};
use crate::solver::Inner;

/// Iterations of the fast start before Algorithm 3 takes over.
const FAST_ITERATIONS: usize = 8;
/// Iterations of Algorithm 3, and of its line search, after which only rounding can be to blame.
const MOST_ITERATIONS: usize = 60;
/// A line search ends when the derivative is down to this share of its first value.
const FLAT: f64 = 1e-4;
/// Any solution must come within the square of this share of the model's least value.
const LOOSE: f64 = 0.1;

/// How well a subproblem must be solved.
#[derive(Clone, Copy, Debug)]
pub struct Accuracy {
    /// A bound on the paper's residual ‖x − prox(x − Bx − g)‖, where rounding allows it.
    pub residual: f64,
}

impl Accuracy {
    /// The paper's stopping rule.
    pub const PAPER: Self = Self { residual: 1e-8 };
    /// Within a hundredth of the model's decrease, which is more than the model itself is worth.
    pub const INEXACT: Self = Self { residual: f64::INFINITY };

    /// The same rule for the subproblem divided by η.
    pub(super) fn over(self, step_size: f64) -> Self {
        Self { residual: self.residual / step_size }
    }
}

pub struct Newton<'a, B: Backend> {
    backend: &'a B,
    pairs: &'a mut B::Pairs,
    masked_gram: &'a mut Mat<f64>,
    subproblem: &'a Subproblem<'a, B>,
    metric: &'a Compact,
    out: &'a mut B::Vector,
    /// Newton steps taken.
    pub iterations: usize,
}

/// How far z(c) is from the solution.
struct Error {
    /// Uᵀz − Nc.
    mismatch: Col<f64>,
    /// The length of a subgradient r of the subproblem at z. The prox is nonexpansive, so this
    /// bounds the paper's residual.
    residual: f64,
    /// rᵀB⁻¹r / 2, which bounds how far the model is above its least value.
    excess: f64,
    /// The model's value at z.
    model: f64,
}

impl<'a, B: Backend> Newton<'a, B> {
    pub fn new(
        backend: &'a B,
        pairs: &'a mut B::Pairs,
        masked_gram: &'a mut Mat<f64>,
        subproblem: &'a Subproblem<'a, B>,
        metric: &'a Compact,
        out: &'a mut B::Vector,
    ) -> Self {
        Self { backend, pairs, masked_gram, subproblem, metric, out, iterations: 0 }
    }

    /// Writes the solution and returns its descent, or None if the metric is unusable.
    pub fn solve(&mut self, inner: Inner, accuracy: Accuracy) -> Result<Option<f64>> {
        let zero = Col::zeros(self.metric.size());
        if self.metric.size() == 0 {
            return Ok(Some(self.prox(Split::Whole, &zero)?.descent));
        }
        if inner == Inner::Ssn
            && let Some(descent) = self.fast(zero, accuracy)?
        {
            return Ok(Some(descent));
        }
        let Some(coefficients) = self.dual(accuracy)? else { return Ok(None) };
        // At the solution every split of σ gives the same z. The whole of σ magnifies rounding least.
        let sums = self.prox(Split::Whole, &coefficients)?;
        let error = self.error(&sums, &coefficients, &self.factors());
        Ok((error.model <= 0.0 && sums.descent <= 0.0).then_some(sums.descent))
    }

    fn prox(&mut self, split: Split, coefficients: &Col<f64>) -> Result<ProxSums> {
        let (sigma, coefficients) = (self.metric.sigma, self.metric.export(coefficients));
        let sums = self.backend.prox(self.pairs, self.subproblem, sigma, split, &coefficients, self.out)?;
        *self.masked_gram += self.metric.import_matrix(&sums.gram_change);
        Ok(sums)
    }

    /// Factors of N, and of the Woodbury system for B⁻¹.
    fn factors(&self) -> [PartialPivLu<f64>; 2] {
        [self.metric.middle.partial_piv_lu(), self.metric.woodbury(&self.metric.gram)]
    }

    fn error(&self, sums: &ProxSums, coefficients: &Col<f64>, [middle, whole]: &[PartialPivLu<f64>; 2]) -> Error {
        let Compact { sigma, gram, .. } = self.metric;
        let projection = self.metric.import(&sums.projection);
        let mismatch = &projection - &self.metric.middle * coefficients;
        // r = −U N⁻¹ mismatch, and B⁻¹ U N⁻¹ = U (N − UᵀU / σ)⁻¹ / σ.
        let weights = middle.solve(&mismatch);
        let pulled = gram * &weights;
        Error {
            residual: (pulled.transpose() * &weights).abs().sqrt(),
            excess: (pulled.transpose() * whole.solve(&mismatch)).abs() / (2.0 * sigma),
            model: sums.descent + 0.5 * (sigma * sums.distance - projection.transpose() * (coefficients + &weights)),
            mismatch,
        }
    }

    fn fast(&mut self, mut coefficients: Col<f64>, accuracy: Accuracy) -> Result<Option<f64>> {
        // The relative error in z that this back end's sums can vouch for.
        let attainable = B::EPSILON.sqrt();
        let (factors, mut least, mut setbacks) = (self.factors(), f64::INFINITY, 0);
        for iteration in 0..=FAST_ITERATIONS {
            let sums = self.prox(Split::Whole, &coefficients)?;
            let error = self.error(&sums, &coefficients, &factors);
            let within = |share: f64| error.excess <= share * share * -error.model;
            // A Newton step that stays on one linear piece lands on the solution.
            let exact = iteration > 0 && sums.changes == 0.0;
            if sums.descent <= 0.0
                && within(LOOSE)
                && (exact || error.residual <= accuracy.residual || within(attainable))
            {
                return Ok(Some(sums.descent));
            }
            setbacks += usize::from(error.excess >= least);
            least = least.min(error.excess);
            if setbacks > 1 || iteration == FAST_ITERATIONS {
                break;
            }
            coefficients += self.metric.woodbury(self.masked_gram).solve(&error.mismatch);
            if !coefficients.is_all_finite() {
                break;
            }
            self.iterations += 1;
        }
        Ok(None)
    }

    /// Algorithm 3 from p = 0. Returns c.
    fn dual(&mut self, accuracy: Accuracy) -> Result<Option<Col<f64>>> {
        let Some((least, largest)) = self.metric.spectrum() else { return Ok(None) };
        let (sigma, alpha) = (self.metric.sigma, 0.5 * least);
        let (mut coefficients, mut split) = (Col::zeros(self.metric.size()), Split::Start { alpha });
        let mut first_distance = None;
        for iteration in 0..MOST_ITERATIONS {
            let sums = self.prox(split, &coefficients)?;
            // ∇Λ = p − z, and B_α (z − p) is a subgradient of the subproblem at z.
            let distance = sums.distance.sqrt();
            let share = distance / *first_distance.get_or_insert(distance);
            let solved = largest * distance <= accuracy.residual && share * largest <= LOOSE * alpha;
            if solved || share <= 8.0 * B::EPSILON || (iteration > 0 && sums.changes == 0.0) {
                break;
            }
            let change = self.metric.woodbury(self.masked_gram).solve(self.metric.import(&sums.projection));
            if !change.is_all_finite() {
                return Ok(None);
            }
            self.backend.dual_direction(
                self.pairs,
                self.subproblem.diagonal,
                sigma,
                alpha,
                &self.metric.export(&change),
            );
            let Some(length) = self.line_search(alpha)? else { break };
            coefficients += change * length;
            split = Split::Advance { alpha, length };
            self.iterations += 1;
        }
        Ok(Some(coefficients))
    }

    /// The paper's Newton iteration on R′(ρ) from ρ = 1, kept inside a bracket of the root. None if
    /// the direction does not descend, which only rounding can cause.
    fn line_search(&self, alpha: f64) -> Result<Option<f64>> {
        let derivatives = |length| self.backend.dual_derivatives(self.pairs, self.subproblem, alpha, length);
        let [start, _] = derivatives(0.0)?;
        if start >= 0.0 || start.is_nan() {
            return Ok(None);
        }
        let (mut low, mut high, mut length) = (0.0, f64::INFINITY, 1.0);
        for _ in 0..MOST_ITERATIONS {
            let [first, second] = derivatives(length)?;
            if first < 0.0 {
                low = length
            } else {
                high = length
            }
            let newton = length - first / second;
            if first.abs() <= -FLAT * start || high - low <= 16.0 * B::EPSILON * length {
                // On the last linear piece one more step is exact, and needs no pass.
                return Ok(Some(if (low..=high).contains(&newton) { newton } else { length }));
            }
            length = if low < newton && newton < high { newton } else { low.midpoint(high.min(4.0 * length)) };
        }
        Ok(Some(low))
    }
}
