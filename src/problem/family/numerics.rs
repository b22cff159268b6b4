//! Formulas that several losses share, arranged so that they keep their digits and vectorise.

/// eˣ − 1 − x, the Bregman divergence of the exponential from 0 to x, without cancellation near 0. The exponential
/// stops growing at x = 300, so that it cannot overflow.
#[inline(always)]
pub fn exp_excess(x: f64) -> f64 {
    let decay = crate::simd::exp_negative(-x.abs().min(300.0));
    let series = x * x * (1.0 / 2.0 + x * (1.0 / 6.0 + x * (1.0 / 24.0 + x * (1.0 / 120.0 + x / 720.0))));
    if x.abs() < 1e-2 { series } else { (if x > 0.0 { 1.0 / decay } else { decay }) - 1.0 - x }
}

/// The change of slope and the Bregman divergence over `step`, for a piecewise quadratic loss whose second derivative
/// is 1 between the steps `low` and `high`, and 0 elsewhere.
#[inline(always)]
pub fn ramp(step: f64, low: f64, high: f64) -> (f64, f64) {
    let (entry, exit) = (high.min(0.0).max(low), step.min(high).max(low));
    (exit - entry, (exit - entry) * (step - 0.5 * (entry + exit)))
}
