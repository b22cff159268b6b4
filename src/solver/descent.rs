//! The single loop: Algorithm 1, for every method and every back end.

use std::ops::ControlFlow::{self, Break, Continue};

use super::controller::{Controller, Gauge};
use super::curvature::SampledCurvature;
use super::estimator::Estimator;
use super::metric::{Accuracy, Lbfgs, Metric};
use super::report::Monitor;
use super::sampler::Sampler;
use super::schedule::Schedule;
use super::stage::Stage;
use super::sum::Sum;
use super::{Stop, metric::Step};
use crate::Result;
use crate::backend::Backend;

/// Why the loop hands back to the host. Its result is the stage's reference point.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pause {
    /// The working set is solved to the tolerance, or as far as rounding allows from this anchor.
    Solved,
    /// The working set is solved well enough to ask which columns it lacks.
    Outgrown,
    /// The steps were too long, and are to start again from the best point.
    Unstable,
    Stopped(Stop),
}

/// What the loop is made of.
pub struct Parts<'a, S: Sum> {
    pub stage: Stage<'a, S>,
    pub estimator: Estimator<S>,
    pub metric: Metric<S::Backend>,
    /// None where the policy makes its own correction pairs.
    pub curvature: Option<SampledCurvature<S>>,
    /// η.
    pub step_size: f64,
}

/// The loop's parts, and the policy that runs it.
pub type Assembly<'a, S> = (Parts<'a, S>, Box<dyn Policy<S> + 'a>);

/// Puts the plan's method together. `memory` and `gauge` are for the default one.
pub fn assemble<'a, S: Sum + 'a>(
    stage: Stage<'a, S>,
    memory: usize,
    gauge: impl Gauge<S> + 'a,
    monitor: &Monitor,
) -> Assembly<'a, S> {
    let (plan, terms) = (monitor.plan, stage.sum.terms());
    let sampler = |stream| Sampler::new(plan.seed, 3 * monitor.progress.iterations + stream, terms);
    let (policy, curvature, accuracy): (Box<dyn Policy<S>>, _, _) = match plan.constants(terms) {
        None => (Box::new(Controller::new(&stage, gauge, plan)), None, Accuracy::INEXACT),
        Some(constants) => {
            let curvature = constants.has_pairs.then(|| SampledCurvature::new(&stage, constants, sampler(1)));
            (Box::new(Schedule::new(&stage, constants, sampler(2))), curvature, Accuracy::PAPER)
        }
    };
    let lbfgs = Lbfgs::new(stage.backend, stage.len(), plan.memory().unwrap_or(memory), plan.inner, accuracy);
    let (estimator, metric) = (Estimator::new(sampler(0)), Metric::Lbfgs(lbfgs));
    (Parts { stage, estimator, metric, curvature, step_size: 1.0 }, policy)
}

/// Decides when the reference point moves and when to stop, and may adjust the loop's parts.
pub trait Policy<S: Sum> {
    /// Anchors the stage at a point that the host knows.
    fn begin(&mut self, parts: &mut Parts<S>, anchor: &S::Anchor, monitor: &mut Monitor) -> Result<()>;
    /// Looks at the step just taken.
    fn review(&mut self, parts: &mut Parts<S>, step: Step, monitor: &mut Monitor) -> Result<ControlFlow<Pause>>;
    /// Leaves the best point so far as the reference point.
    fn finish(&mut self, parts: &mut Parts<S>, pause: Pause, monitor: &mut Monitor) -> Result<()>;
}

pub fn descend<S: Sum>(
    parts: &mut Parts<S>,
    policy: &mut dyn Policy<S>,
    anchor: &S::Anchor,
    monitor: &mut Monitor,
) -> Result<Pause> {
    policy.begin(parts, anchor, monitor)?;
    let pause = loop {
        let Parts { stage, estimator, metric, curvature, step_size } = parts;
        if let Some(curvature) = curvature
            && curvature.next_pair(stage, monitor)
        {
            metric.push(stage)?;
        }
        estimator.estimate(stage, monitor)?;
        let step = metric.step(stage, *step_size, monitor)?;
        monitor.progress.iterations += 1;
        match (policy.review(parts, step, monitor)?, monitor.limit()) {
            (Break(pause), _) => break pause,
            (Continue(()), Some(stop)) => break Pause::Stopped(stop),
            (Continue(()), None) => {}
        }
        if !S::Backend::IS_HOST && monitor.is_checkpoint_due() {
            monitor.checkpoint = parts.stage.sum.checkpoint(anchor, &parts.stage.reference.point)?;
        }
    };
    policy.finish(parts, pause, monitor)?;
    Ok(pause)
}
