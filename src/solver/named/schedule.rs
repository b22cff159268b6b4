//! The policy of the named methods: a set step size, and a coin or a count that moves the reference
//! point. Methods whose gradient needs no such point use it only to judge their progress.

use std::ops::ControlFlow::{self, Break, Continue};

use super::step_size;
use super::tuning::{BLOW_UP, HALF_LIFE, MOST_RETREATS, PATIENCE, RETREAT};
use crate::Result;
use crate::backend::Vectors;
use crate::solver::estimator::{Batch, Sampler};
use crate::solver::metric::Metric;
use crate::solver::objective::{Objective, State, Vector};
use crate::solver::report::{Monitor, Stop};
use crate::solver::settings::{Constants, Gradient};
use crate::solver::single_loop::{Parts, Pause, Policy, StoppingRule};
use crate::solver::subproblem::Step;

pub struct Schedule<O: Objective> {
    constants: Constants,
    coin: Sampler,
    rule: StoppingRule,
    /// η, once it is known, and how often it may still be shortened.
    step_size: Option<f64>,
    retreats: usize,
    /// k, the steps so far.
    steps: u64,
    /// The reference point with the least objective, and its value.
    best_point: Vector<O>,
    best: f64,
    best_passes: f64,
    references_since_best: f64,
    /// How far above the best a value may be before the steps count as diverged.
    ceiling: f64,
}

impl<O: Objective> Schedule<O> {
    pub fn new(state: &State<O>, constants: Constants, coin: Sampler) -> Self {
        Self {
            constants,
            coin,
            rule: StoppingRule::default(),
            step_size: constants.step_size,
            retreats: if constants.step_size.is_none() { MOST_RETREATS } else { 0 },
            steps: 0,
            best_point: state.backend.zeros(state.len()),
            best: 0.0,
            best_passes: 0.0,
            references_since_best: 0.0,
            ceiling: 0.0,
        }
    }

    /// η_k: for plain minibatches O(1 / k), and else constant.
    fn present_step_size(&self, state: &State<O>) -> f64 {
        let half_life = HALF_LIFE.max(state.objective.terms() as f64 / self.constants.batch as f64);
        let decay = if self.constants.gradient == Gradient::Plain { self.steps as f64 / half_life } else { 0.0 };
        self.step_size.unwrap_or_default() / (1.0 + decay)
    }

    /// Moves the reference point to the iterate or the one before, and keeps track of the best.
    fn refresh(&mut self, state: &mut State<O>, previous: bool, monitor: &mut Monitor) -> Result<()> {
        state.try_out(previous, monitor)?;
        let optimality = state.measure_trial()?;
        state.accept(optimality);
        self.references_since_best += 1.0;
        if optimality.value <= self.best + state.rounding(self.best) {
            self.keep(state, monitor);
        }
        Ok(())
    }

    /// Takes the reference point as the best so far.
    fn keep(&mut self, state: &State<O>, monitor: &Monitor) {
        state.backend.combine(&mut self.best_point, 0.0, &[(1.0, &state.reference.point)]);
        (self.best, self.best_passes, self.references_since_best) =
            (state.optimality.value, monitor.progress.passes, 0.0);
    }

    /// Shortens a measured step size and asks for a restart, or gives up.
    fn diverged(&mut self, parts: &mut Parts<O>) -> ControlFlow<Pause> {
        let (Some(left), Metric::Lbfgs(lbfgs)) = (self.retreats.checked_sub(1), &mut parts.metric) else {
            return Break(Pause::Stopped(Stop::Diverged));
        };
        lbfgs.clear();
        (self.retreats, self.step_size) = (left, self.step_size.map(|step_size| step_size / RETREAT));
        Break(Pause::Unstable)
    }
}

impl<O: Objective> Policy<O> for Schedule<O> {
    fn begin(&mut self, parts: &mut Parts<O>, anchor: &O::Anchor, monitor: &mut Monitor) -> Result<()> {
        let state = &mut parts.state;
        state.anchor(anchor)?;
        state.use_identity();
        state.measure_anchor()?;
        if let (None, Metric::Lbfgs(lbfgs)) = (self.step_size, &mut parts.metric) {
            let (step_size, curvature) = step_size::choose(state, anchor, self.constants, &mut self.coin, monitor)?;
            (self.step_size, lbfgs.bare_curvature) = (Some(step_size), curvature);
        }
        self.keep(state, monitor);
        // An objective may be 0 by chance, but then its gradient is not.
        let scale = Some(state.value().abs()).filter(|&size| size > 0.0).unwrap_or(state.optimality.residual);
        (self.rule, self.ceiling) = (StoppingRule::new(state, monitor), BLOW_UP * scale);
        parts.curvature.iter_mut().for_each(|curvature| curvature.restart());
        parts.estimator.restart(self.constants.gradient, state, anchor, monitor)?;
        (parts.step_size, parts.estimator.batch) =
            (self.present_step_size(state), Batch::Uniform(self.constants.batch));
        Ok(())
    }

    fn review(&mut self, parts: &mut Parts<O>, step: Step, monitor: &mut Monitor) -> Result<ControlFlow<Pause>> {
        if !step.descent.is_finite() {
            return Ok(self.diverged(parts));
        }
        let (Constants { gradient, refresh, .. }, state) = (self.constants, &mut parts.state);
        self.steps += 1;
        parts.step_size = self.present_step_size(state);
        let is_loopless = gradient == Gradient::Loopless;
        if !if is_loopless {
            self.coin.flip(refresh)
        } else {
            self.steps.is_multiple_of(refresh.recip().round() as u64)
        } {
            return Ok(Continue(()));
        }
        // The loopless method has w_(k+1) = x_k, and the iterate is already x_(k+1).
        self.refresh(state, is_loopless, monitor)?;
        // Plain minibatches wander for long stretches, also while they converge.
        let idle = self.references_since_best.min(monitor.progress.passes - self.best_passes);
        let is_bounded = state.optimality.value - self.best <= self.ceiling + state.baseline.noise;
        if !is_bounded || (idle > PATIENCE && gradient != Gradient::Plain) {
            return Ok(self.diverged(parts));
        }
        Ok(if self.rule.is_met(state, monitor) { Break(Pause::Solved) } else { Continue(()) })
    }

    fn finish(&mut self, parts: &mut Parts<O>, pause: Pause, monitor: &mut Monitor) -> Result<()> {
        let state = &mut parts.state;
        if pause == Pause::Solved {
            return Ok(());
        }
        // The iterate may be far ahead of the last reference point.
        self.refresh(state, false, monitor)?;
        if self.references_since_best > 0.0 {
            state.backend.combine(&mut state.point, 0.0, &[(1.0, &self.best_point)]);
            self.refresh(state, false, monitor)?;
        }
        Ok(())
    }
}
