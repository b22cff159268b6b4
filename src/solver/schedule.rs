//! The paper's policy: a fixed step size, and a coin that moves the reference point.

use std::ops::ControlFlow::{self, Break, Continue};

use super::descent::{Parts, Pause, Policy};
use super::estimator::Batch;
use super::metric::Step;
use super::monitor::Monitor;
use super::sampler::Sampler;
use super::settings::Constants;
use super::stage::Stage;
use super::{Stop, goal::Goal};
use crate::Result;
use crate::backend::{Backend, Standing};
use crate::problem::Survey;

/// The steps have diverged once the objective is this many times the best seen.
const BLOW_UP: f64 = 1e3;
/// They also have after this many passes, and this many reference points, without a new best.
const PATIENCE: f64 = 50.0;

pub struct Schedule<B: Backend> {
    constants: Constants,
    coin: Sampler,
    goal: Goal,
    /// The reference point with the least objective, if that is not the present one.
    best_point: B::Vector,
    best: Standing,
    best_passes: f64,
    references_since_best: f64,
}

impl<B: Backend> Schedule<B> {
    pub fn new(stage: &Stage<B>, constants: Constants, coin: Sampler) -> Self {
        Self {
            constants,
            coin,
            goal: Goal::default(),
            best_point: stage.backend.zeros(stage.len()),
            best: Standing::default(),
            best_passes: 0.0,
            references_since_best: 0.0,
        }
    }

    /// Moves the reference point to the iterate or the one before, and keeps track of the best.
    fn refresh(&mut self, stage: &mut Stage<B>, previous: bool, monitor: &mut Monitor) -> Result<()> {
        let standing = stage.evaluate(previous, monitor)?;
        stage.accept(standing);
        self.references_since_best += 1.0;
        if standing.value <= self.best.value + Goal::rounding::<B>(self.best.value) {
            stage.backend.combine(&mut self.best_point, 0.0, &[(1.0, &stage.reference.point)]);
            (self.best, self.best_passes, self.references_since_best) = (standing, monitor.progress.passes, 0.0);
        }
        Ok(())
    }
}

impl<B: Backend> Policy<B> for Schedule<B> {
    fn begin(&mut self, parts: &mut Parts<B>, survey: &Survey, monitor: &mut Monitor) -> Result<()> {
        let stage = &mut parts.stage;
        stage.anchor(survey);
        stage.use_identity();
        stage.judge_anchor()?;
        stage.backend.combine(&mut self.best_point, 0.0, &[]);
        (self.best, self.best_passes, self.references_since_best) = (stage.standing, monitor.progress.passes, 0.0);
        self.goal = Goal::new(stage, monitor.plan.tolerance);
        parts.curvature.iter_mut().for_each(|curvature| curvature.restart());
        (parts.step_size, parts.estimator.batch) = (self.constants.step_size, Batch::Uniform(self.constants.batch));
        Ok(())
    }

    fn review(&mut self, parts: &mut Parts<B>, step: Step, monitor: &mut Monitor) -> Result<ControlFlow<Pause>> {
        if !step.descent.is_finite() {
            return Ok(Break(Pause::Stopped(Stop::Diverged)));
        }
        if !self.coin.flip(self.constants.refresh) {
            return Ok(Continue(()));
        }
        // w_(k+1) = x_k, and the iterate is already x_(k+1).
        let stage = &mut parts.stage;
        self.refresh(stage, true, monitor)?;
        let objective = stage.objective(&stage.standing);
        let idle = self.references_since_best.min(monitor.progress.passes - self.best_passes);
        if !objective.is_finite() || objective > BLOW_UP * stage.objective(&self.best) || idle > PATIENCE {
            return Ok(Break(Pause::Stopped(Stop::Diverged)));
        }
        Ok(if self.goal.is_met(stage, monitor) { Break(Pause::Solved) } else { Continue(()) })
    }

    fn finish(&mut self, parts: &mut Parts<B>, pause: Pause, monitor: &mut Monitor) -> Result<()> {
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
