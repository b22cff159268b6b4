//! A named method's step size, where none is given.
//!
//! The curvature L of a batch is measured, and the metric is L times the identity until it has a
//! correction pair. So every η here is a pure number, whatever the data's units.

use super::estimator::SKETCH;
use super::report::Monitor;
use super::sampler::Sampler;
use super::settings::{Constants, Gradient};
use super::stage::Stage;
use super::sum::Sum;
use crate::Result;
use crate::backend::Backend;

/// Batches whose curvature is measured. The largest counts.
const DRAWS: usize = 3;
/// The power method stops after this many products, or once its estimate grows by less than this.
const PRODUCTS: usize = 20;
const SETTLED: f64 = 0.02;
/// It approaches from below, so its estimate is raised by this factor.
const MARGIN: f64 = 1.1;

/// The share of a stable η that is taken where a batch's noise limits it.
const NOISY: f64 = 0.5;
/// The most η under correction pairs. Longer steps leave the averages that the pairs come from too
/// little time to settle.
const QUASI_NEWTON: f64 = 0.1;

/// Returns η and L.
pub fn choose<S: Sum>(
    stage: &mut Stage<S>,
    anchor: &S::Anchor,
    constants: Constants,
    sampler: &mut Sampler,
    monitor: &mut Monitor,
) -> Result<(f64, f64)> {
    let (terms, mut largest) = (stage.sum.terms(), 0.0_f64);
    for _ in 0..if constants.batch < terms { DRAWS } else { 1 } {
        largest = largest.max(largest_eigenvalue(stage, constants.batch, sampler, monitor)?);
    }
    let curvature = Some(MARGIN * largest * stage.sum.stiffening(anchor)).filter(|curvature| curvature.is_normal());
    let curvature = curvature.unwrap_or(1.0);
    // B⁻¹ gives every direction an equal share of a batch's noise, and B is at least the ridge.
    let directions = terms.min(stage.len()) as f64 / constants.batch as f64;
    let step_size = match constants.gradient {
        Gradient::Accelerated => 1.0,
        Gradient::Sega => QUASI_NEWTON / SKETCH as f64,
        _ if constants.has_pairs => {
            QUASI_NEWTON.min(NOISY * (1.0 / (1.0 + directions)).max(stage.sum.least_curvature() / curvature))
        }
        _ => NOISY,
    };
    log::debug!("a step of {step_size:.3e} under a curvature of {curvature:.3e}");
    Ok((step_size, curvature))
}

/// Of one batch's Hessian at the iterate, in the user's own units.
fn largest_eigenvalue<S: Sum>(
    stage: &mut Stage<S>,
    size: usize,
    sampler: &mut Sampler,
    monitor: &mut Monitor,
) -> Result<f64> {
    let units: Vec<f64> = stage.sum.identity().into_iter().map(f64::sqrt).collect();
    let (mut direction, batch, mut estimate) = (sampler.direction(stage.len()), sampler.uniform(size), 0.0);
    let norm = |vector: &[f64]| crate::simd::dot(vector, vector).sqrt();
    for _ in 0..PRODUCTS {
        let length = norm(&direction);
        direction.iter_mut().zip(&units).for_each(|(entry, unit)| *entry /= length * unit);
        stage.backend.write(&mut stage.s, &direction);
        stage.sum.hessian_product(batch, &stage.point, &stage.s, &mut stage.y);
        monitor.count(stage.passes(size));
        [direction] = stage.backend.read([&stage.y])?;
        direction.iter_mut().zip(&units).for_each(|(entry, unit)| *entry /= unit);
        let last = std::mem::replace(&mut estimate, norm(&direction));
        if !estimate.is_normal() || estimate <= (1.0 + SETTLED) * last {
            break;
        }
    }
    Ok(estimate)
}
