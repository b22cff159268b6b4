//! The duality gap of a dual point that is known only to within its rounding.
//!
//! With g = Aᵀθ / n for slopes θ that add up to 0, the gap at a multiple sθ is
//!
//! ```text
//! Σⱼ [h(xⱼ) + h*(−s gⱼ) + s gⱼ xⱼ]  +  (1/n) Σᵢ [loss(zᵢ) + loss*(s θᵢ) − s θᵢ zᵢ].
//! ```
//!
//! The first sum is over the penalty's blocks. Each term is at least 0, so nothing large cancels. Each gⱼ is known to
//! within a radius, and its term is taken at the worst: rounding can only widen the gap.

use std::ops::Range;

use crate::problem::definition::Problem;
use crate::problem::penalty::{BlockPenalty, Term};
use crate::problem::point::Point;
use crate::problem::residuals::Residuals;
use crate::problem::rows::RowSum;
use crate::simd::{self, vectorized};
use crate::{Result, parallel};

/// How far from optimal a point can be.
#[derive(Clone, Copy, Debug, Default)]
pub struct Certificate {
    /// A bound on objective − optimum, if every coefficient is penalised or boxed.
    pub gap: Option<f64>,
    /// What the tolerance bounds: the relative gap, or without one the relative size of the gradient.
    pub error: f64,
    /// An estimate of the least `error` that sums of this precision could show, even at the optimum.
    pub resolution: f64,
    /// Whether a small `error` settles the matter. A small gradient is only a reason to look closer.
    pub is_proof: bool,
}

/// What it costs the rows to move from the computed slopes to the dual point.
#[derive(Clone, Copy, Default)]
pub struct RowCosts {
    /// Some slopes were shrunk, by at most this share.
    pub shrinkage: f64,
    /// The slopes were mixed with another point of the conjugate's domain, which had this weight.
    pub admixture: f64,
    /// What that other point adds to the gap.
    pub charge: f64,
    /// A bound on the mean rise of the loss above its tangent, between the computed and the true margins.
    pub rounding: f64,
    /// What the true penalty exceeds that of the terms by, if those are of a [minorant](crate::problem::minorant).
    pub remainder: f64,
}

/// A move of the slopes that makes each output's add up to 0. It moves gⱼ by at most
/// `of_products` · mean |θᵢ aᵢⱼ| + `of_column` · rms(aⱼ).
#[derive(Default)]
pub struct Balancing {
    pub of_products: f64,
    pub of_column: f64,
    pub costs: RowCosts,
}

/// A bound on the error of a sum of this many products in f64, in any order, as a share of the sum of
/// their absolute values.
pub fn summation_error(terms: usize) -> f64 {
    0.5 * f64::EPSILON * (terms + 8) as f64
}

impl Certificate {
    /// That of an exact fit without a gap.
    pub const EXACT: Self = Self { gap: None, error: 0.0, resolution: 0.0, is_proof: true };
    /// The bound that holds at any point: its error is at most the whole objective.
    pub const NONE: Self = Self { gap: None, error: 1.0, resolution: 1.0, is_proof: true };

    /// The one that shows more.
    pub fn or(self, other: Self) -> Self {
        if other.error < self.error { other } else { self }
    }
}

impl Problem<'_> {
    /// Bounds the move that the intercepts ask of the slopes. `totals` are the sums of each output's
    /// slopes, `absolutes` are as in [`Residuals`], and `error` is as [`summation_error`].
    pub fn balancing(&self, point: &Point, totals: &[f64], absolutes: &[f64], error: f64) -> Balancing {
        let absolute: f64 = absolutes.iter().sum();
        match () {
            () if !self.has_intercept || absolute == 0.0 => Balancing::default(),
            // Shrink each output's slopes of the sign that is in excess. They make up at least half of its absolute sum.
            () if !self.family.is_softmax() => {
                let shares = totals.iter().zip(absolutes).map(|(total, absolute)| total.abs() / absolute);
                let shrinkage = (2.0 * (shares.fold(0.0, f64::max) + error)).min(1.0);
                Balancing {
                    of_products: shrinkage,
                    of_column: 0.0,
                    costs: RowCosts { shrinkage, ..RowCosts::default() },
                }
            }
            // Mix in a point at which the rows of each class in excess give their probability to the others.
            // That takes a weight of the excess over the class's own weight. A class's absolute slopes add
            // up to twice what its rows give away plus the excess, so to under 3 times its weight.
            () => {
                let needed = |(total, &own): (&f64, &f64)| (total.abs() + error * absolute.min(3.0 * own)) / own;
                let weight = totals.iter().zip(&self.label_sums).map(needed).fold(0.0, f64::max);
                // A row's share of the gap at that point is a −log p, which is at most ln K plus its margins' range.
                let vertex = (totals.len() as f64).ln() + 2.0 * point.summed;
                let costs = RowCosts { admixture: weight, charge: weight * vertex, ..RowCosts::default() };
                Balancing { of_products: weight, of_column: weight, costs }
            }
        }
    }

    /// The certificate from the better of two dual points: the one that the terms describe, which `l2` or a
    /// box makes feasible, and the largest multiple of it that `l1` allows. There is a `term` for every
    /// block that is not 0 or whose gradient may reach past `l1`. `slacks` makes the sum that
    /// adds up the rows' shares at a multiple of the slopes.
    pub fn duality_gap<P: BlockPenalty>(
        &self,
        (count, term): (usize, impl Fn(usize) -> Term<P> + Sync),
        (point, residuals): (&Point, &Residuals),
        costs: RowCosts,
        slacks: fn(f64) -> RowSum,
    ) -> Result<Certificate> {
        let add_up = |run: Range<usize>| Totals::of_all(&Vec::from_iter(run.map(&term)));
        let Totals { penalty, unscaled, scale, resolution } =
            parallel::in_runs(count, add_up).into_iter().fold(Totals::NONE, Totals::merge);
        // How far short of 1 the multiple of the computed slopes falls. The rows' share of the gap is
        // convex in that, and the whole loss when it is 1.
        let shortfall = |scale: f64| match () {
            () if costs.admixture < 1.0 => ((1.0 - scale + costs.shrinkage) / (1.0 - costs.admixture)).min(1.0),
            () => f64::INFINITY,
        };
        let (mut columns, mut rows) = (unscaled, shortfall(1.0) * residuals.mean_loss);
        // Scaling costs about its share of the penalty, so it is not tried against a gap far below that.
        if 0.0 < scale && shortfall(scale) < 1.0 && scale < 1.0 && 0.01 * (1.0 - scale) * penalty <= columns + rows {
            let add_up = |run: Range<usize>| {
                let (terms, mut gaps) = (Vec::from_iter(run.clone().map(&term)), vec![0.0; run.len()]);
                vectorized!({
                    for (gap, &term) in gaps.iter_mut().zip(&terms) {
                        *gap = P::fenchel_gap(term, scale);
                    }
                    simd::sum(&gaps)
                })
            };
            let scaled: f64 = parallel::in_runs(count, add_up).into_iter().sum();
            let mut scaled_rows = shortfall(scale) * residuals.mean_loss;
            if scaled < columns && 8.0 * scaled_rows > scaled {
                let sum = self.sum(slacks(1.0 - shortfall(scale)), point)?[0];
                // `min` passes over a NaN, and `max` must not turn one into 0.
                scaled_rows = scaled_rows.min(if sum < 0.0 { 0.0 } else { sum / self.rows() as f64 });
            }
            if scaled + scaled_rows < columns + rows {
                (columns, rows) = (scaled, scaled_rows);
            }
        }

        let penalty = penalty + costs.remainder;
        let total =
            |rows: f64| columns + costs.remainder + costs.charge + (rows.sqrt() + costs.rounding.sqrt()).powi(2);
        let (objective, typical) = (residuals.mean_loss + penalty, residuals.typical_loss + penalty);
        // No loss is negative, so the objective is a gap too. `min` also puts it in the place of a NaN.
        let gap = (total(rows) + 4.0 * f64::EPSILON * objective).min(objective);
        if objective == 0.0 {
            return Ok(Certificate { gap: Some(0.0), ..Certificate::EXACT });
        }
        // Far outliers can make up nearly all of the objective, and must not excuse the fit to the other rows.
        let typical_share = if typical < objective { residuals.typical_loss / residuals.mean_loss } else { 1.0 };
        let error = (total(rows * typical_share) / typical).min(1.0).max(gap / objective);
        let unseen = resolution.gap(penalty, residuals.typical_loss) + costs.charge + costs.rounding;
        Ok(Certificate { gap: Some(gap), error, resolution: unseen / typical + costs.shrinkage, is_proof: true })
    }
}

/// What the blocks add up to.
#[derive(Clone, Copy)]
struct Totals {
    penalty: f64,
    /// Their shares of the gap at the dual point itself.
    unscaled: f64,
    /// The largest multiple of that point which all of them allow.
    scale: f64,
    resolution: Resolution,
}

impl Totals {
    const NONE: Self =
        Self { penalty: 0.0, unscaled: 0.0, scale: 1.0, resolution: Resolution { unscaled: 0.0, shrinkage: 0.0 } };

    /// Each block's are found first and added up afterwards, because only then does that loop vectorise.
    fn of_all<P: BlockPenalty>(terms: &[Term<P>]) -> Self {
        const CHUNK: usize = 64;
        let (mut each, mut total) = ([Self::NONE; CHUNK], Self::NONE);
        vectorized!(for terms in terms.chunks(CHUNK) {
            for (own, &term) in each.iter_mut().zip(terms) {
                *own = Self::of(term);
            }
            for &own in &each[..terms.len()] {
                total = total.merge(own);
            }
        });
        total
    }

    #[inline(always)]
    fn of<P: BlockPenalty>(term: Term<P>) -> Self {
        let (unscaled, shrinkage) = term.penalty.cost_of_error(term.radius);
        Self {
            penalty: term.penalty.value(term.x),
            unscaled: P::fenchel_gap(term, 1.0),
            scale: P::feasible_scale(term),
            resolution: Resolution { unscaled, shrinkage },
        }
    }

    #[inline(always)]
    fn merge(self, other: Self) -> Self {
        let (ours, theirs) = (self.resolution, other.resolution);
        Self {
            penalty: self.penalty + other.penalty,
            unscaled: self.unscaled + other.unscaled,
            scale: if other.scale < self.scale { other.scale } else { self.scale },
            resolution: Resolution {
                unscaled: ours.unscaled + theirs.unscaled,
                shrinkage: if theirs.shrinkage > ours.shrinkage { theirs.shrinkage } else { ours.shrinkage },
            },
        }
    }
}

/// What the widths of the intervals alone would make of the gap at the optimum.
#[derive(Clone, Copy)]
struct Resolution {
    /// The gap at the dual point itself.
    unscaled: f64,
    /// The largest ratio of a radius to its `l1`, by which the dual point would have to shrink.
    shrinkage: f64,
}

impl Resolution {
    fn gap(&self, penalty: f64, loss: f64) -> f64 {
        let shrinkage = self.shrinkage.min(1.0);
        self.unscaled.min(shrinkage * (penalty + shrinkage * loss))
    }
}
