//! Making each correction pair conjugate to the one before.
//!
//! On a quadratic, L-BFGS with exact line searches is the method of conjugate gradients, whatever its memory. Unit steps
//! lose that, because each pair then spoils the secant condition of the last. But a combination of pairs is a pair too,
//! so a multiple of the last, (s′, y′), can be added to the new one, (s, y), such that sᵀy′ + s′ᵀy = 0. That restores
//! the faster rate without a line search. The idea is Vlček and Lukšan's.

/// Two pairs are from about the same quadratic if sᵀy′ and s′ᵀy differ by less than this, once both have sᵀy = 1. A
/// larger limit corrects more pairs, and carries stale curvature further.
const ASYMMETRY: f64 = 0.1;
/// The least share of its curvature that a corrected pair must keep. With less it would be mostly the pairs' errors.
const LEAST_KEPT: f64 = 0.05;

/// The multiple of the `old` pair to add to the `new` one, given each one's sᵀy and the two mixed products. There is
/// none unless both pairs seem to be from one quadratic.
pub fn conjugating_weight(old: f64, new: f64, [one_way, other_way]: [f64; 2]) -> Option<f64> {
    let (mixed, unit) = (one_way.midpoint(other_way), old.sqrt() * new.sqrt());
    let is_sound = (one_way - other_way).abs() < ASYMMETRY * unit && (mixed / unit).powi(2) < 1.0 - LEAST_KEPT;
    is_sound.then(|| -mixed / old)
}
