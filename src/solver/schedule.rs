//! The policy of the named methods: a set step size, and a coin or a count that moves the reference
//! point. Methods whose gradient needs no such point use it only to judge their progress.

use std::ops::ControlFlow::{self, Break, Continue};

use super::descent::{Parts, Pause, Policy};
use super::estimator::Batch;
use super::goal::Goal;
use super::metric::{Metric, Step};
use super::report::Monitor;
use super::sampler::Sampler;
use super::settings::{Constants, Gradient};
use super::stage::Stage;
use super::sum::{Sum, Vector};
use super::{Stop, step_size};
use crate::Result;
use crate::backend::Backend;

/// The steps have diverged once the objective is this many times the anchor's above the best seen.
const BLOW_UP: f64 = 1e3;
/// They also have after this many passes, and this many reference points, without a new best.
const PATIENCE: f64 = 50.0;
/// A step size that was not given is divided by this when it diverges, this many times at most.
const RETREAT: (f64, usize) = (4.0, 8);
/// A decaying step size has halved after one pass of minibatches, but no sooner than this step.
const HALF_LIFE: f64 = 100.0;

pub struct Schedule<S: Sum> {
    constants: Constants,
    coin: Sampler,
    goal: Goal,
    /// η, once it is known, and how often it may still be shortened.
    step_size: Option<f64>,
    retreats: usize,
    /// k.
    steps: u64,
    /// The reference point with the least objective, and its value.
    best_point: Vector<S>,
    best: f64,
    best_passes: f64,
    references_since_best: f64,
    /// How far above that a value may be.
    ceiling: f64,
}

impl<S: Sum> Schedule<S> {
    pub fn new(stage: &Stage<S>, constants: Constants, coin: Sampler) -> Self {
        Self {
            constants,
            coin,
            goal: Goal::default(),
            step_size: constants.step_size,
            retreats: if constants.step_size.is_none() { RETREAT.1 } else { 0 },
            steps: 0,
            best_point: stage.backend.zeros(stage.len()),
            best: 0.0,
            best_passes: 0.0,
            references_since_best: 0.0,
            ceiling: 0.0,
        }
    }

    /// η_k: for plain minibatches O(1 / k), and else constant.
    fn present_step_size(&self, stage: &Stage<S>) -> f64 {
        let half_life = HALF_LIFE.max(stage.sum.terms() as f64 / self.constants.batch as f64);
        let decay = if self.constants.gradient == Gradient::Plain { self.steps as f64 / half_life } else { 0.0 };
        self.step_size.unwrap_or_default() / (1.0 + decay)
    }

    /// Moves the reference point to the iterate or the one before, and keeps track of the best.
    fn refresh(&mut self, stage: &mut Stage<S>, previous: bool, monitor: &mut Monitor) -> Result<()> {
        let optimality = stage.evaluate(previous, monitor)?;
        stage.accept(optimality);
        self.references_since_best += 1.0;
        if optimality.value <= self.best + stage.rounding(self.best) {
            self.keep(stage, monitor);
        }
        Ok(())
    }

    fn keep(&mut self, stage: &Stage<S>, monitor: &Monitor) {
        stage.backend.combine(&mut self.best_point, 0.0, &[(1.0, &stage.reference.point)]);
        (self.best, self.best_passes, self.references_since_best) =
            (stage.optimality.value, monitor.progress.passes, 0.0);
    }

    fn diverged(&mut self, parts: &mut Parts<S>) -> ControlFlow<Pause> {
        let (Some(left), Metric::Lbfgs(lbfgs)) = (self.retreats.checked_sub(1), &mut parts.metric) else {
            return Break(Pause::Stopped(Stop::Diverged));
        };
        lbfgs.clear();
        (self.retreats, self.step_size) = (left, self.step_size.map(|step_size| step_size / RETREAT.0));
        Break(Pause::Unstable)
    }
}

impl<S: Sum> Policy<S> for Schedule<S> {
    fn begin(&mut self, parts: &mut Parts<S>, anchor: &S::Anchor, monitor: &mut Monitor) -> Result<()> {
        let stage = &mut parts.stage;
        stage.anchor(anchor);
        stage.use_identity();
        stage.judge_anchor()?;
        if let (None, Metric::Lbfgs(lbfgs)) = (self.step_size, &mut parts.metric) {
            let (step_size, curvature) = step_size::choose(stage, anchor, self.constants, &mut self.coin, monitor)?;
            (self.step_size, lbfgs.bare_curvature) = (Some(step_size), curvature);
        }
        self.keep(stage, monitor);
        // An objective may be 0 by chance, but then its gradient is not.
        let scale = Some(stage.objective().abs()).filter(|&size| size > 0.0).unwrap_or(stage.optimality.residual);
        (self.goal, self.ceiling) = (Goal::new(stage, monitor), BLOW_UP * scale);
        parts.curvature.iter_mut().for_each(|curvature| curvature.restart());
        parts.estimator.restart(self.constants.gradient, stage, anchor, monitor)?;
        (parts.step_size, parts.estimator.batch) =
            (self.present_step_size(stage), Batch::Uniform(self.constants.batch));
        Ok(())
    }

    fn review(&mut self, parts: &mut Parts<S>, step: Step, monitor: &mut Monitor) -> Result<ControlFlow<Pause>> {
        if !step.descent.is_finite() {
            return Ok(self.diverged(parts));
        }
        let (Constants { gradient, refresh, .. }, stage) = (self.constants, &mut parts.stage);
        self.steps += 1;
        parts.step_size = self.present_step_size(stage);
        let is_loopless = gradient == Gradient::Loopless;
        if !if is_loopless {
            self.coin.flip(refresh)
        } else {
            self.steps.is_multiple_of(refresh.recip().round() as u64)
        } {
            return Ok(Continue(()));
        }
        // The loopless method has w_(k+1) = x_k, and the iterate is already x_(k+1).
        self.refresh(stage, is_loopless, monitor)?;
        // Plain minibatches wander for long stretches, also while they converge.
        let idle = self.references_since_best.min(monitor.progress.passes - self.best_passes);
        let is_bounded = stage.optimality.value - self.best <= self.ceiling + stage.noise;
        if !is_bounded || (idle > PATIENCE && gradient != Gradient::Plain) {
            return Ok(self.diverged(parts));
        }
        Ok(if self.goal.is_met(stage, monitor) { Break(Pause::Solved) } else { Continue(()) })
    }

    fn finish(&mut self, parts: &mut Parts<S>, pause: Pause, monitor: &mut Monitor) -> Result<()> {
        let stage = &mut parts.stage;
        if pause == Pause::Solved {
            return Ok(());
        }
        // The iterate may be far ahead of the last reference point.
        self.refresh(stage, false, monitor)?;
        if self.references_since_best > 0.0 {
            stage.backend.combine(&mut stage.point, 0.0, &[(1.0, &self.best_point)]);
            self.refresh(stage, false, monitor)?;
        }
        Ok(())
    }
}
