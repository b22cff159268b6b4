//! The single loop: Algorithm 1, for every method and every back end.

use std::ops::ControlFlow::{self, Break, Continue};

use super::curvature::SampledCurvature;
use super::estimator::Estimator;
use super::metric::Metric;
use super::monitor::Monitor;
use super::stage::Stage;
use super::{Stop, metric::Step};
use crate::Result;
use crate::backend::Backend;
use crate::problem::Survey;

/// Why the loop hands back to the host. Its result is the stage's reference point.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pause {
    /// The working set is solved to the tolerance, or as far as rounding allows from this anchor.
    Solved,
    /// The working set is solved well enough to ask which columns it lacks.
    Outgrown,
    Stopped(Stop),
}

/// What the loop is made of.
pub struct Parts<'a, B: Backend> {
    pub stage: Stage<'a, B>,
    pub estimator: Estimator,
    pub metric: Metric<B>,
    /// None where the policy makes its own correction pairs.
    pub curvature: Option<SampledCurvature<B>>,
    /// η.
    pub step_size: f64,
}

/// Decides when the reference point moves and when to stop, and may adjust the loop's parts.
pub trait Policy<B: Backend> {
    /// Anchors the stage at a surveyed point.
    fn begin(&mut self, parts: &mut Parts<B>, survey: &Survey, monitor: &mut Monitor) -> Result<()>;
    /// Looks at the step just taken.
    fn review(&mut self, parts: &mut Parts<B>, step: Step, monitor: &mut Monitor) -> Result<ControlFlow<Pause>>;
    /// Leaves the best point so far as the reference point.
    fn finish(&mut self, parts: &mut Parts<B>, pause: Pause, monitor: &mut Monitor) -> Result<()>;
}

pub fn descend<B: Backend>(
    parts: &mut Parts<B>,
    policy: &mut dyn Policy<B>,
    survey: &Survey,
    monitor: &mut Monitor,
) -> Result<Pause> {
    policy.begin(parts, survey, monitor)?;
    let pause = loop {
        let Parts { stage, estimator, metric, curvature, step_size } = parts;
        if let Some(curvature) = curvature
            && curvature.next_pair(stage, monitor)
        {
            metric.push(stage)?;
        }
        estimator.estimate(stage, monitor);
        let step = metric.step(stage, *step_size, monitor)?;
        monitor.progress.iterations += 1;
        match (policy.review(parts, step, monitor)?, monitor.limit()) {
            (Break(pause), _) => break pause,
            (Continue(()), Some(stop)) => break Pause::Stopped(stop),
            (Continue(()), None) => {}
        }
        if !B::IS_HOST && monitor.is_checkpoint_due() {
            monitor.checkpoint = Some(parts.stage.checkpoint(&survey.point)?);
        }
    };
    policy.finish(parts, pause, monitor)?;
    Ok(pause)
}
