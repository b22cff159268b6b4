//! The built-in penalty: an elastic net within bounds.

use std::hint::select_unpredictable;

use super::block::{BlockPenalty, Term};
use super::shifted::ShiftedPenalty;
use crate::{Error, Result};

/// h(x) = l1 ‖x‖₁ + (l2 / 2) ‖x‖², and infinite outside a box.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Penalty {
    pub(crate) l1: f64,
    pub(crate) l2: f64,
    pub(crate) lower: f64,
    pub(crate) upper: f64,
    /// The weight of the groups' norms. It is no part of h, and says only that they hold the coordinates too.
    pub(crate) group_l1: f64,
}

impl Penalty {
    /// h = 0.
    pub const NONE: Self = Self::elastic_net(0.0, 0.0);

    /// With these weights, and no bounds.
    pub const fn elastic_net(l1: f64, l2: f64) -> Self {
        Self { l1, l2, lower: f64::NEG_INFINITY, upper: f64::INFINITY, group_l1: 0.0 }
    }

    /// Keeps each coordinate between these bounds. They must allow 0, and may be infinite.
    pub const fn within(self, lower: f64, upper: f64) -> Self {
        Self { lower, upper, ..self }
    }

    pub(crate) fn validate(self) -> Result<()> {
        let is_weight = |value: f64| (0.0..f64::INFINITY).contains(&value);
        let checks = [
            ("the penalty l1", self.l1, is_weight(self.l1), "finite and not negative"),
            ("the penalty l2", self.l2, is_weight(self.l2), "finite and not negative"),
            ("the penalty group-l1", self.group_l1, is_weight(self.group_l1), "finite and not negative"),
            ("the lower bound", self.lower, self.lower <= 0.0, "at most 0"),
            ("the upper bound", self.upper, self.upper >= 0.0, "at least 0"),
        ];
        let fault = checks.into_iter().find(|&(_, _, holds, _)| !holds);
        fault.map_or(Ok(()), |(name, value, _, range)| {
            Err(Error::Setting(format!("{name} must be {range}, not {value}")))
        })
    }

    pub(crate) fn is_boxed(self) -> bool {
        self.lower.is_finite() && self.upper.is_finite()
    }

    /// Whether it is an L2 term and nothing else.
    #[inline(always)]
    pub(crate) fn is_ridge(self) -> bool {
        self.l2 > 0.0 && self == Self::elastic_net(0.0, self.l2)
    }

    /// Whether it grows in every direction.
    pub(crate) fn is_confining(self) -> bool {
        self.l1 > 0.0 || self.l2 > 0.0 || self.group_l1 > 0.0 || self.is_boxed()
    }

    /// How far from 0 a coordinate may go against this gradient.
    #[inline(always)]
    pub(crate) fn distance_to_bound(self, gradient: f64) -> f64 {
        select_unpredictable(gradient < 0.0, self.upper, -self.lower)
    }

    /// h(x) + h*(−gradient) + gradient · x: by how much gradient · x + h(x) could fall. It is taken as a
    /// difference from the best x, which is exactly 0 for a coordinate that is pressed against a bound.
    #[inline(always)]
    fn gap_at(self, x: f64, gradient: f64) -> f64 {
        let excess = gradient.abs() - self.l1;
        let reach = self.distance_to_bound(gradient).min(excess / self.l2).copysign(-gradient);
        let best = select_unpredictable(excess <= 0.0, 0.0, reach);
        let smooth = (x - best) * (gradient + 0.5 * self.l2 * (x + best));
        let gap = (smooth + self.l1 * (x.abs() - best.abs())).max(0.0);
        select_unpredictable(best.is_infinite() | gradient.is_nan(), f64::INFINITY, gap)
    }

    /// The gradient of the loss that is nearest to this one, of those that make a coordinate at `x` optimal.
    pub(crate) fn optimal_gradient(self, x: f64, gradient: f64) -> f64 {
        let (left, right) = (if x > 0.0 { self.l1 } else { -self.l1 }, if x < 0.0 { -self.l1 } else { self.l1 });
        let least = if x < self.upper { -(right + self.l2 * x) } else { f64::NEG_INFINITY };
        gradient.max(least).min(if x > self.lower { -(left + self.l2 * x) } else { f64::INFINITY })
    }

    /// The penalty as a function of a move from `x`, tilted by the loss's `gradient` there. A move of 1 changes the
    /// coefficient by `factor`.
    pub(crate) fn shifted(self, x: f64, gradient: f64, factor: f64) -> ShiftedPenalty {
        let smooth = gradient + self.l2 * x;
        ShiftedPenalty {
            kink: -x / factor,
            left: (smooth - self.l1) * factor,
            right: (smooth + self.l1) * factor,
            ridge: self.l2 * factor * factor,
            low: (self.lower - x) / factor,
            high: (self.upper - x) / factor,
        }
    }

    /// The c nearest to 0 for which Σ h(xₖ − c) is least. It may sort `x`.
    pub(crate) fn best_centre(self, x: &mut [f64]) -> f64 {
        let (count, sum) = (x.len() as f64, x.iter().sum::<f64>());
        if self.is_ridge() || x.iter().all(|&x| x == 0.0) {
            return sum / count;
        }
        x.sort_unstable_by(f64::total_cmp);
        // Between the two numbers around place `below`, the sum is a parabola or a line.
        let within = |below: usize| {
            let slope = self.l1 * (2.0 * below as f64 - count) - self.l2 * sum;
            let end = x.get(below).copied().unwrap_or(f64::INFINITY);
            let centre = if slope == 0.0 { 0.0 } else { -slope / (self.l2 * count) };
            (centre <= end).then(|| centre.max(below.checked_sub(1).map_or(f64::NEG_INFINITY, |last| x[last])))
        };
        let free = if self.l1 + self.l2 > 0.0 { (0..=x.len()).find_map(within).unwrap_or(0.0) } else { sum / count };
        free.max(x[x.len() - 1] - self.upper).min(x[0] - self.lower)
    }

    /// x + change. A back end rests on a kink or a bound only to its own precision, `epsilon`.
    pub(crate) fn moved(self, x: f64, change: f64, epsilon: f64) -> f64 {
        let is_reached = |rest: &f64| (x - rest + change).abs() <= epsilon * change.abs();
        [0.0, self.lower, self.upper].into_iter().find(is_reached).unwrap_or((x + change).clamp(self.lower, self.upper))
    }
}

/// The elastic net is separable, so its blocks are single coordinates.
impl BlockPenalty for Penalty {
    type Vector = f64;

    #[inline(always)]
    fn value(self, x: f64) -> f64 {
        self.l1 * x.abs() + 0.5 * self.l2 * x * x
    }

    /// The gradient's absolute value, or 0 if a bound at 0 holds the coordinate there.
    #[inline(always)]
    fn dual_norm(self, gradient: f64) -> f64 {
        // Without a branch on the gradient's sign, which no processor can predict.
        let [up, down] = [self.upper > 0.0, self.lower < 0.0].map(f64::from);
        (-gradient * up).max(gradient * down).max(0.0)
    }

    fn violation(term: Term<Self>) -> f64 {
        term.at_worse_end(|gradient| term.penalty.shifted(term.x, gradient, 1.0).residual(0.0, 0.0).abs())
    }

    #[inline(always)]
    fn fenchel_gap(term: Term<Self>, scale: f64) -> f64 {
        let Term { penalty, x, gradient, radius } = term;
        if penalty.is_ridge() {
            // Every coefficient has a term then, so the closed form is worth having.
            let residual = (scale * gradient + penalty.l2 * x).abs() + scale * radius;
            // The division comes first, because the square alone could underflow.
            return 0.5 * residual * (residual / penalty.l2);
        }
        term.at_worse_end(|gradient| term.penalty.gap_at(term.x, scale * gradient))
    }

    /// A bound that the gradient presses the coefficient against allows any scale.
    #[inline(always)]
    fn feasible_scale(Term { penalty, x, gradient, radius }: Term<Self>) -> f64 {
        if penalty.is_ridge() {
            return 0.0;
        }
        let allowed = |gradient: f64| {
            let is_pressed = select_unpredictable(gradient < 0.0, x >= penalty.upper, x <= penalty.lower);
            let size = (gradient + penalty.l2 * x).abs();
            // The factor rounds the quotient down.
            select_unpredictable(is_pressed | (size <= penalty.l1), 1.0, penalty.l1 / size * (1.0 - f64::EPSILON))
        };
        allowed(gradient - radius).min(allowed(gradient + radius)).min(1.0)
    }

    #[inline(always)]
    fn cost_of_error(self, radius: f64) -> (f64, f64) {
        if radius > 0.0 && self.lower < self.upper {
            (radius * (0.5 * radius / self.l2).min(self.upper - self.lower), radius / self.l1.max(self.group_l1))
        } else {
            (0.0, 0.0)
        }
    }
}

impl Term<Penalty> {
    /// The largest value of a convex function of the gradient, which it takes at an end of the interval.
    #[inline(always)]
    fn at_worse_end(self, function: impl Fn(f64) -> f64) -> f64 {
        let (low, high) = (function(self.gradient - self.radius), function(self.gradient + self.radius));
        if low > high { low } else { high }
    }

    /// Whether the coefficient is off its kink and its bounds, so that just one gradient makes it optimal.
    pub fn is_smooth(self) -> bool {
        !self.penalty.shifted(self.x, 0.0, 1.0).pins(0.0)
    }

    /// The least subgradient of the objective in this coefficient, at the interval's centre.
    pub fn residual(self) -> f64 {
        self.penalty.shifted(self.x, self.gradient, 1.0).residual(0.0, 0.0)
    }
}
