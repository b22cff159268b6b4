//! Two semismooth Newton methods for the L-BFGS subproblem. They share one pass over the pairs and
//! one 2m × 2m system, N − Uᵀ diag(mask) U / σ.
//!
//! **The fast start.** For B = σI − U N⁻¹ Uᵀ the solution is z(c) = prox(−(v − Uc) / σ), where c
//! solves Uᵀz(c) = Nc. Newton's method on these 2m unknowns takes one pass an iteration, but N is
//! indefinite and it can cycle.
//!
//! **Algorithm 3** minimises the smooth, convex dual Λ(λ) with an exact line search, so it cannot.
//! Its iterate is kept as p = B_α⁻¹(λ − v), with c = N⁻¹Uᵀp. That is an affine change of variables,
//! which leaves Newton's iterates as they are and spares the product with B_α⁻¹. It starts from
//! the multiplier that is optimal under the base metric σI, whose prox already has most of the solution's zeros.

use faer::Col;
use faer::linalg::solvers::{PartialPivLu, Solve};

use super::compact::Compact;
use super::inner::InnerSolver;
use super::tuning::{FAST_ITERATIONS, FLAT, LOOSE, NEWTON_ITERATIONS};
use crate::Result;
use crate::backend::{ProxSums, Split, Subproblems};

/// How far z(c) is from the solution.
struct Mismatch {
    /// Uᵀz − Nc.
    mismatch: Col<f64>,
    /// The length of a subgradient r of the subproblem at z. The prox is nonexpansive, so this
    /// bounds the paper's residual.
    residual: f64,
    /// rᵀB⁻¹r / 2, which bounds how far the model is above its least value.
    excess: f64,
    /// The model's decrease at z, or from a start that need not be feasible just zᵀBz / 2.
    scale: f64,
}

impl Mismatch {
    fn is_within(&self, share: f64) -> bool {
        self.excess <= share * share * self.scale
    }
}

/// Where Algorithm 3 begins.
struct DualStart {
    /// c = N⁻¹Uᵀp₀.
    coefficients: Col<f64>,
    /// How the back end's first pass forms p₀.
    split: Split,
    /// ‖z₀‖, or 0 if it is not known. Rounding is relative to it, however near the solution the start is.
    step_length: f64,
}

impl<B: Subproblems> InnerSolver<'_, B> {
    /// Algorithm 3 alone. Returns the descent, or None if the metric is unusable.
    pub fn dual_newton(&mut self) -> Result<Option<f64>> {
        let Some(coefficients) = self.dual()? else { return Ok(None) };
        // At the solution every split of σ gives the same z. The whole of σ magnifies rounding least.
        let sums = self.prox(Split::Whole, &coefficients)?;
        let error = self.error(&sums, &coefficients, &self.factors());
        let is_sound =
            if self.accuracy.descends { error.scale >= 0.0 && sums.descent <= 0.0 } else { error.is_within(LOOSE) };
        Ok(is_sound.then_some(sums.descent))
    }

    /// Factors of N, and of the Woodbury system for B⁻¹.
    fn factors(&self) -> [PartialPivLu<f64>; 2] {
        [self.metric.middle.partial_piv_lu(), self.metric.woodbury(&self.metric.gram)]
    }

    fn error(&self, sums: &ProxSums, coefficients: &Col<f64>, [middle, whole]: &[PartialPivLu<f64>; 2]) -> Mismatch {
        let Compact { sigma, gram, .. } = self.metric;
        let projection = self.metric.import(&sums.projection);
        let mismatch = &projection - &self.metric.middle * coefficients;
        // r = −U N⁻¹ mismatch, and B⁻¹ U N⁻¹ = U (N − UᵀU / σ)⁻¹ / σ.
        let weights = middle.solve(&mismatch);
        let gram_weights = gram * &weights;
        let quadratic = 0.5 * (sigma * sums.distance - projection.transpose() * (coefficients + &weights));
        Mismatch {
            residual: (gram_weights.transpose() * &weights).abs().sqrt(),
            excess: (gram_weights.transpose() * whole.solve(&mismatch)).abs() / (2.0 * sigma),
            scale: if self.accuracy.descends { -sums.descent - quadratic } else { quadratic },
            mismatch,
        }
    }

    /// The first c of the fast start. Where an inexact solution will do, it is Newton's on the face that the last
    /// solve ended on, and then one pass usually confirms it. Else it is 0.
    fn first_coefficients(&mut self) -> Col<f64> {
        let residual = self.residual.take().filter(|_| self.accuracy.residual == f64::INFINITY);
        let newton = residual.map(|residual| self.solve_on_mask(&(self.metric.import(&residual) / -self.metric.sigma)));
        let newton = newton.filter(|newton| newton.is_all_finite());
        self.iterations += usize::from(newton.is_some());
        newton.unwrap_or_else(|| Col::zeros(self.metric.size()))
    }

    /// The fast start. Returns the descent, or None if it does not get there.
    pub fn fast_newton(&mut self) -> Result<Option<f64>> {
        let (mut coefficients, accuracy) = (self.first_coefficients(), self.accuracy);
        // The relative error in z that this back end's sums can vouch for.
        let attainable = B::EPSILON.sqrt();
        let (factors, mut least, mut setbacks) = (self.factors(), f64::INFINITY, 0);
        for iteration in 0..=FAST_ITERATIONS {
            let sums = self.prox(Split::Whole, &coefficients)?;
            let error = self.error(&sums, &coefficients, &factors);
            // A Newton step that stays on one linear piece lands on the solution.
            let exact = iteration > 0 && sums.changes == 0.0;
            if (sums.descent <= 0.0 || !accuracy.descends)
                && error.is_within(LOOSE)
                && (exact || error.residual <= accuracy.residual || error.is_within(attainable))
            {
                return Ok(Some(sums.descent));
            }
            setbacks += usize::from(error.excess >= least);
            least = least.min(error.excess);
            if setbacks > 1 || iteration == FAST_ITERATIONS {
                break;
            }
            coefficients += self.solve_on_mask(&error.mismatch);
            if !coefficients.is_all_finite() {
                break;
            }
            self.iterations += 1;
        }
        Ok(None)
    }

    /// Algorithm 3's first iterate.
    ///
    /// Unless the subproblem has a start of its own, let z₀ be the step under σI and s = −v − σz₀ its subgradient
    /// of ψ. Then λ₀ = −αz₀ − s = v + (σ − α) z₀, at which the prox under α gives z₀ again. By Woodbury's identity
    /// p₀ = z₀ + U c / (σ − α), where (N − UᵀU / (σ − α)) c = Uᵀz₀.
    fn dual_start(&mut self, alpha: f64) -> Result<DualStart> {
        let Compact { sigma, middle, gram, .. } = self.metric;
        if let Some(projection) = self.go_to_start(alpha)? {
            let coefficients = middle.partial_piv_lu().solve(projection);
            return Ok(DualStart { coefficients, split: Split::Advance { alpha, length: 1.0 }, step_length: 0.0 });
        }
        let base = self.prox(Split::Start { alpha: *sigma }, &Col::zeros(self.metric.size()))?;
        let system = self.metric.woodbury(&(gram * (sigma / (sigma - alpha))));
        Ok(DualStart {
            coefficients: system.solve(self.metric.import(&base.projection)),
            split: Split::Multiplier { alpha },
            step_length: base.distance.sqrt(),
        })
    }

    /// Algorithm 3. Returns c.
    fn dual(&mut self) -> Result<Option<Col<f64>>> {
        let Some((least, largest)) = self.metric.spectrum() else { return Ok(None) };
        let (sigma, alpha) = (self.metric.sigma, 0.5 * least);
        let DualStart { mut coefficients, mut split, step_length } = self.dual_start(alpha)?;
        if !coefficients.is_all_finite() {
            return Ok(None);
        }
        let mut first_distance = None;
        for iteration in 0..NEWTON_ITERATIONS {
            let sums = self.prox(split, &coefficients)?;
            // ∇Λ = p − z, and B_α (z − p) is a subgradient of the subproblem at z.
            let distance = sums.distance.sqrt();
            let first = *first_distance.get_or_insert(distance.max(step_length));
            if self.is_solved(distance, first, (alpha, largest)) || (iteration > 0 && sums.changes == 0.0) {
                break;
            }
            let change = self.solve_on_mask(&self.metric.import(&sums.projection));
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
        for _ in 0..NEWTON_ITERATIONS {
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
