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

/// The change of a `rate` e^z over `step`, and its Bregman divergence.
#[inline(always)]
pub fn exponential_change(rate: f64, new_rate: f64, step: f64) -> (f64, f64) {
    let rise = if step.abs() < 1.0 { rate * exp_excess(step) } else { new_rate - rate * (1.0 + step) };
    (rise + rate * step, rise)
}

/// The Kullback–Leibler divergence of a Poisson law with the rate `rate` + `shift` from one with `rate`, which is at most
/// shift² / rate. It is infinite if the rate has underflowed.
#[inline(always)]
pub fn divergence(rate: f64, shift: f64) -> f64 {
    let finite = (rate + shift) * crate::simd::ln_1p((shift / rate).max(f64::EPSILON - 1.0)) - shift;
    match () {
        () if shift == 0.0 => 0.0,
        () if shift.abs() < 1e300 * rate => finite,
        () => f64::INFINITY,
    }
}
