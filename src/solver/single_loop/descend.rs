//! The loop itself, its parts, and the policy that steers it.

use std::ops::ControlFlow::{self, Break, Continue};
use std::time::Instant;

use crate::Result;
use crate::solver::estimator::{Estimator, SampledCurvature};
use crate::solver::metric::Metric;
use crate::solver::objective::{Objective, State};
use crate::solver::report::{Monitor, Stop};
use crate::solver::subproblem::Step;

/// Why the loop hands back to the host. Its result is the state's reference point.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pause {
    /// The working set is solved to the tolerance, or as far as rounding allows from this anchor.
    Solved,
    /// The working set is solved well enough to ask which columns it lacks.
    Outgrown,
    /// The steps were too long, and are to start again from the best point.
    Unstable,
    /// The whole fit is to end.
    Stopped(Stop),
}

/// What the loop is made of.
pub struct Parts<'a, O: Objective> {
    pub state: State<'a, O>,
    pub estimator: Estimator<O>,
    pub metric: Metric<O::Device>,
    /// None where the policy makes its own correction pairs.
    pub curvature: Option<SampledCurvature<O>>,
    /// The step size η.
    pub step_size: f64,
}

/// Decides when the reference point moves and when to stop, and may adjust the loop's parts.
pub trait Policy<O: Objective> {
    /// Anchors the state at a point that the host knows.
    fn begin(&mut self, parts: &mut Parts<O>, anchor: &O::Anchor, monitor: &mut Monitor) -> Result<()>;
    /// Looks at the step just taken.
    fn review(&mut self, parts: &mut Parts<O>, step: Step, monitor: &mut Monitor) -> Result<ControlFlow<Pause>>;
    /// Leaves the best point so far as the reference point.
    fn finish(&mut self, parts: &mut Parts<O>, pause: Pause, monitor: &mut Monitor) -> Result<()>;
}

/// Runs the loop from this anchor until its policy or a limit pauses it.
pub fn descend<O: Objective>(
    parts: &mut Parts<O>,
    policy: &mut dyn Policy<O>,
    anchor: &O::Anchor,
    monitor: &mut Monitor,
) -> Result<Pause> {
    policy.begin(parts, anchor, monitor)?;
    let pause = loop {
        let Parts { state, estimator, metric, curvature, step_size } = parts;
        if let Some(curvature) = curvature
            && curvature.next_pair(state, monitor)?
        {
            metric.push(state.backend, &state.s, &state.y)?;
        }
        estimator.estimate(state, monitor)?;
        let step = take_step(state, metric, *step_size, monitor)?;
        match (policy.review(parts, step, monitor)?, monitor.limit()) {
            (Break(pause), _) => break pause,
            (Continue(()), Some(stop)) => break Pause::Stopped(stop),
            (Continue(()), None) => {}
        }
        if parts.state.objective.checkpoint_cost().is_some_and(|passes| monitor.is_checkpoint_due(passes)) {
            monitor.checkpoint = parts.state.objective.checkpoint(anchor, &parts.state.reference.point)?;
        }
    };
    policy.finish(parts, pause, monitor)?;
    Ok(pause)
}

/// Moves the iterate to the solution of its subproblem.
fn take_step<O: Objective>(
    state: &mut State<O>,
    metric: &mut Metric<O::Device>,
    step_size: f64,
    monitor: &mut Monitor,
) -> Result<Step> {
    let (backend, started) = (state.backend, Instant::now());
    let (subproblem, out) = state.subproblem();
    let step = monitor.watching(|watch| metric.solve(backend, &subproblem, step_size, out, watch))?;
    state.advance();
    monitor.inner.record(step.iterations, started.elapsed().as_secs_f64());
    monitor.progress.iterations += 1;
    Ok(step)
}
