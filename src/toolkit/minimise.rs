//! The loop on a user's own finite sum.

use std::ops::ControlFlow;
use std::time::Instant;

use crate::problem::{FiniteSum, Penalty, Separable};
use crate::solver::{self, BackendChoice, Minimum, Monitor, Observer, Plan, Progress, Settings};
use crate::{Error, Result};

/// Minimises f + h on the CPU, by any [`Method`](crate::Method), until [`Minimum::residual`] is within
/// the tolerance. There is no duality gap. A run that stops short is not an error.
///
/// `penalty` takes the place of the settings' own, and there is no intercept. The run starts at
/// [`Settings::start`], or by the prox if h is infinite there.
///
/// ```
/// /// The mean of (x − aᵢ)² / 2.
/// struct Distances(Vec<f64>);
///
/// impl proxqn::FiniteSum for Distances {
///     fn terms(&self) -> usize { self.0.len() }
///     fn dimension(&self) -> usize { 1 }
///     fn evaluate(&self, batch: &[usize], x: &[f64], gradient: &mut [f64]) -> f64 {
///         let misses = batch.iter().map(|&term| x[0] - self.0[term]);
///         gradient[0] += misses.clone().sum::<f64>();
///         misses.map(|miss| miss * miss / 2.0).sum()
///     }
/// }
///
/// let penalty = proxqn::Penalty::elastic_net(0.5, 0.0);
/// let minimum = proxqn::minimise(&Distances(vec![1.0, 2.0, 6.0]), &penalty, &Default::default())?;
/// assert!(minimum.converged && (minimum.point[0] - 2.5).abs() < 1e-6);
/// # Ok::<(), proxqn::Error>(())
/// ```
pub fn minimise(sum: &dyn FiniteSum, penalty: &dyn Separable, settings: &Settings) -> Result<Minimum> {
    minimise_observed(sum, penalty, settings, |_| ControlFlow::Continue(()))
}

/// [`minimise`], with an observer that sees each reference point and may stop the run.
pub fn minimise_observed(
    sum: &dyn FiniteSum,
    penalty: &dyn Separable,
    settings: &Settings,
    mut observer: impl FnMut(&Progress) -> ControlFlow<()> + Send,
) -> Result<Minimum> {
    run(sum, penalty, settings, &mut observer)
}

fn run(sum: &dyn FiniteSum, penalty: &dyn Separable, settings: &Settings, observer: Observer) -> Result<Minimum> {
    let plan = Plan::without_penalty(settings)?;
    if plan.backend == BackendChoice::Gpu || plan.adapter.is_some() {
        return Err(Error::Setting("a `FiniteSum` is Rust code, so it runs on the CPU; name no GPU".into()));
    }
    let (terms, dimension) = (sum.terms(), sum.dimension());
    if !(1..=u32::MAX as usize).contains(&terms) || !(1..=u32::MAX as usize).contains(&dimension) {
        return Err(Error::Data(format!(
            "the sum has {terms} terms and {dimension} dimensions, but each must be from 1 to 2³² − 1"
        )));
    }
    penalty.built_in().map_or(Ok(()), Penalty::validate)?;
    plan.check_start(dimension)?;
    let mut start = vec![0.0; dimension];
    plan.start.iter().for_each(|&(coordinate, value)| start[coordinate] = value);
    for (coordinate, x) in start.iter_mut().enumerate().filter(|(j, x)| penalty.value(*j, **x).is_infinite()) {
        *x = penalty.prox(coordinate, *x, 1.0);
    }
    let mut monitor = Monitor::new(plan, Instant::now(), observer);
    plan.in_pool(|| solver::minimise(sum, penalty, start, &mut monitor))?
}
