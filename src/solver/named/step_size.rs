//! A named method's step size, where none is given.
//!
//! The curvature L of a batch is measured, and the metric is L times the identity until it has a
//! correction pair. So every η here is a pure number, whatever the data's units.

use super::tuning::{DRAWS, MARGIN, NOISY, PRODUCTS, QUASI_NEWTON, SETTLED};
use crate::Result;
use crate::backend::Vectors;
use crate::solver::estimator::{SKETCH, Sampler};
use crate::solver::objective::{Objective, State, minibatches};
use crate::solver::report::Monitor;
use crate::solver::settings::{Constants, Gradient};

/// Returns η and L.
pub fn choose<O: Objective>(
    state: &mut State<O>,
    anchor: &O::Anchor,
    constants: Constants,
    sampler: &mut Sampler,
    monitor: &mut Monitor,
) -> Result<(f64, f64)> {
    let (terms, mut largest) = (state.objective.terms(), 0.0_f64);
    for _ in 0..if constants.batch < terms { DRAWS } else { 1 } {
        largest = largest.max(largest_eigenvalue(state, constants.batch, sampler, monitor)?);
    }
    let curvature =
        Some(MARGIN * largest * state.objective.curvature_growth(anchor)).filter(|curvature| curvature.is_normal());
    let curvature = curvature.unwrap_or(1.0);
    // B⁻¹ gives every direction an equal share of a batch's noise, and B is at least the ridge.
    let directions = terms.min(state.len()) as f64 / constants.batch as f64;
    let step_size = match constants.gradient {
        Gradient::Accelerated => 1.0,
        Gradient::Sega => QUASI_NEWTON / SKETCH as f64,
        _ if constants.has_pairs => {
            QUASI_NEWTON.min(NOISY * (1.0 / (1.0 + directions)).max(state.objective.least_curvature() / curvature))
        }
        _ => NOISY,
    };
    log::debug!("a step of {step_size:.3e} under a curvature of {curvature:.3e}");
    Ok((step_size, curvature))
}

/// The largest eigenvalue of one batch's Hessian at the iterate, in the user's own units.
fn largest_eigenvalue<O: Objective>(
    state: &mut State<O>,
    size: usize,
    sampler: &mut Sampler,
    monitor: &mut Monitor,
) -> Result<f64> {
    let units: Vec<f64> = state.objective.identity().into_iter().map(f64::sqrt).collect();
    let (mut direction, batch, mut estimate) = (sampler.direction(state.len()), sampler.uniform(size), 0.0);
    let norm = |vector: &[f64]| crate::simd::dot(vector, vector).sqrt();
    for _ in 0..PRODUCTS {
        let length = norm(&direction);
        direction.iter_mut().zip(&units).for_each(|(entry, unit)| *entry /= length * unit);
        state.backend.write(&mut state.s, &direction);
        minibatches(&mut state.objective)?.hessian_product(state.backend, batch, &state.point, &state.s, &mut state.y);
        monitor.count(state.passes(size));
        [direction] = state.backend.read([&state.y])?;
        direction.iter_mut().zip(&units).for_each(|(entry, unit)| *entry /= unit);
        let last = std::mem::replace(&mut estimate, norm(&direction));
        if !estimate.is_normal() || estimate <= (1.0 + SETTLED) * last {
            break;
        }
    }
    Ok(estimate)
}
