//! The policy of the default method. It sets the batch and the step size from measured progress,
//! and moves the reference point only where the objective has fallen enough.
//!
//! A round is one step from the reference point with its exact gradient, then on tall data a few
//! variance-reduced steps, then a full pass that judges the result and gives a correction pair.

use std::ops::ControlFlow::{self, Break, Continue};

use super::costs;
use super::descent::{Parts, Pause, Policy};
use super::estimator::Batch;
use super::goal::Goal;
use super::metric::Step;
use super::report::Monitor;
use super::stage::Stage;
use super::sum::Sum;
use super::{Ingredient, Plan};
use crate::Result;

/// Steps in a round with minibatches.
const ROUND: usize = 4;
/// A round must gain this share of what its first step promised; a perfect model gains a half. A
/// smaller share would let in steps that overshoot to where the loss has no curvature left.
const SUFFICIENT: f64 = 0.1;
/// A round that gains this share had a faithful model. One with minibatches that gains less doubles them.
const FAITHFUL: f64 = 0.4;
/// Below this step size only rounding can be why the objective does not fall.
const LEAST_STEP_SIZE: f64 = 1e-12;

/// How a round went.
#[derive(Clone, Copy)]
pub struct Round {
    pub gain: f64,
    /// The descent of its first step.
    pub promise: f64,
    /// The share of the residual that it left.
    pub contraction: f64,
}

impl Round {
    pub fn is_faithful(self) -> bool {
        self.gain >= FAITHFUL * self.promise
    }

    /// Whether it gained about what a parabola would. More means that the curvature is falling away.
    pub fn is_quadratic(self) -> bool {
        self.is_faithful() && self.gain <= (1.0 - FAITHFUL) * self.promise
    }
}

/// Keeps the metric under the correction pairs up to date. The defaults suit a sum of which nothing
/// more is known.
pub trait Gauge<S: Sum> {
    /// Anchors the stage, and sets its diagonal.
    fn begin(&mut self, parts: &mut Parts<S>, anchor: &S::Anchor, _: &mut Monitor) -> Result<()> {
        parts.stage.anchor(anchor);
        parts.stage.use_identity();
        Ok(())
    }

    /// Hears of a round that was undone, with its account if the metric is to blame. Returns true if
    /// it has stiffened the metric, so that the step need not be shortened.
    fn after_failure(&mut self, _: &mut Parts<S>, _: Option<Round>, _: &mut Monitor) -> Result<bool> {
        Ok(false)
    }

    /// Hears of a round that stands, with the goal unless that is met.
    fn after_success(
        &mut self,
        _: &mut Parts<S>,
        _: Round,
        _: Option<&Goal>,
        _: &mut Monitor,
    ) -> Result<ControlFlow<Pause>> {
        Ok(Continue(()))
    }
}

impl<S: Sum> Gauge<S> for () {}

pub struct Controller<G> {
    gauge: G,
    goal: Goal,
    batch: Option<usize>,
    /// The steps of this round so far, and the descent of the first.
    steps: usize,
    promise: f64,
}

impl<G> Controller<G> {
    pub fn new<S: Sum>(stage: &Stage<S>, gauge: G, plan: Plan) -> Self {
        let batch = costs::first_batch(stage.sum.terms(), stage.len())
            .filter(|_| plan.uses(Ingredient::Batches) && stage.sum.takes_batches());
        Self { gauge, goal: Goal::default(), batch, steps: 0, promise: 0.0 }
    }

    /// Judges the iterate with a full pass, and either moves the reference point there or goes back.
    fn end_round<S: Sum>(&mut self, parts: &mut Parts<S>, monitor: &mut Monitor) -> Result<ControlFlow<Pause>>
    where
        G: Gauge<S>,
    {
        let (stage, sampled) = (&mut parts.stage, std::mem::take(&mut self.steps) > 1);
        let (optimality, promise) = (stage.evaluate(false, monitor)?, self.promise);
        // A step that failed has measured the curvature too, just where the metric was wrong.
        if monitor.plan.uses(Ingredient::Pairs) {
            stage.form_secant_pair();
            parts.metric.push(stage)?;
        }
        let gain = stage.optimality.value - optimality.value;
        let round = Round { gain, promise, contraction: optimality.residual / stage.optimality.residual };
        let gains = |share: f64| gain >= share * promise - stage.rounding(stage.optimality.value);
        log::debug!("gained {:.3} of the promise, residual {:.2e}", gain / promise, optimality.residual);
        if sampled && !gains(FAITHFUL) {
            self.batch = self.batch.and_then(|batch| costs::worthwhile_batch(2 * batch, stage.sum.terms()));
        }
        if gains(SUFFICIENT) {
            stage.accept(optimality);
            parts.step_size = (10.0 * parts.step_size).min(1.0);
            let goal = (!self.goal.is_met(stage, monitor)).then_some(&self.goal);
            let verdict = self.gauge.after_success(parts, round, goal, monitor)?;
            return Ok(if goal.is_none() { Break(Pause::Solved) } else { verdict });
        }
        stage.retreat();
        // So far from the anchor, so small a step may have been lost in rounding.
        let is_lost =
            promise < Stage::<S>::EPSILON.sqrt() * -stage.optimality.value || parts.step_size < LEAST_STEP_SIZE;
        let blamed = (!sampled && !is_lost).then_some(round);
        if !self.gauge.after_failure(parts, blamed, monitor)? && blamed.is_some() {
            // Twice the minimum of the parabola along the step, as the new pair shortens it too.
            let share = promise / (promise - gain);
            parts.step_size *= if share > 0.1 { share.min(0.5) } else { 0.1 };
        }
        Ok(if is_lost && !sampled { Break(Pause::Solved) } else { Continue(()) })
    }
}

impl<S: Sum, G: Gauge<S>> Policy<S> for Controller<G> {
    fn begin(&mut self, parts: &mut Parts<S>, anchor: &S::Anchor, monitor: &mut Monitor) -> Result<()> {
        self.gauge.begin(parts, anchor, monitor)?;
        parts.stage.judge_anchor()?;
        // So near the solution, a minibatch adds more noise than the metric leaves error.
        self.batch = self.batch.filter(|_| !monitor.is_on_path);
        (self.goal, self.steps) = (Goal::new(&parts.stage, monitor), 0);
        (parts.step_size, parts.estimator.batch) = (1.0, Batch::None);
        Ok(())
    }

    fn review(&mut self, parts: &mut Parts<S>, step: Step, monitor: &mut Monitor) -> Result<ControlFlow<Pause>> {
        if self.steps == 0 {
            self.promise = -step.descent;
        }
        self.steps += 1;
        parts.estimator.batch = self.batch.filter(|_| self.steps < ROUND).map_or(Batch::None, Batch::Stratified);
        if parts.estimator.batch == Batch::None { self.end_round(parts, monitor) } else { Ok(Continue(())) }
    }

    /// The reference point is always the best so far.
    fn finish(&mut self, _: &mut Parts<S>, _: Pause, _: &mut Monitor) -> Result<()> {
        Ok(())
    }
}
