//! The policy of the default method. It sets the batch and the step size from measured progress,
//! and moves the reference point only where the objective has fallen enough.
//!
//! A round is one step from the reference point with its exact gradient, then on tall data a few
//! variance-reduced steps, then a full pass that judges the result and gives a correction pair.

use std::ops::ControlFlow::{self, Break, Continue};

use super::costs;
use super::tuning::rounds::{FAITHFUL, LEAST_STEP_SIZE, STEPS, SUFFICIENT};
use crate::Result;
use crate::solver::estimator::Batch;
use crate::solver::objective::{Objective, State};
use crate::solver::report::Monitor;
use crate::solver::settings::{Ingredient, Plan};
use crate::solver::single_loop::{Parts, Pause, Policy, StoppingRule};
use crate::solver::subproblem::Step;

/// How a round went.
#[derive(Clone, Copy)]
pub struct Round {
    /// By how much it lowered the objective.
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

/// The factor on the step size after a step that gained too little of its promise. It aims at twice the minimum of the
/// parabola along that step, as the new correction pair shortens the next one too.
pub fn shorter_step(promise: f64, gain: f64) -> f64 {
    let share = promise / (promise - gain);
    if share > 0.1 { share.min(0.5) } else { 0.1 }
}

/// The base metric, which lies under the correction pairs, and how it is kept up to date. The defaults suit a sum of which nothing
/// more is known.
pub trait BaseMetric<O: Objective> {
    /// Anchors the state, and sets its diagonal.
    fn begin(&mut self, parts: &mut Parts<O>, anchor: &O::Anchor, _: &mut Monitor) -> Result<()> {
        parts.state.anchor(anchor)?;
        parts.state.use_identity();
        Ok(())
    }

    /// Hears of a round that was undone, with its account if the metric is to blame. Returns true if
    /// it has stiffened the metric, so that the step need not be shortened.
    fn after_failure(&mut self, _: &mut Parts<O>, _: Option<Round>, _: &mut Monitor) -> Result<bool> {
        Ok(false)
    }

    /// Hears of a round that stands, with the stopping rule unless that is met.
    fn after_success(
        &mut self,
        _: &mut Parts<O>,
        _: Round,
        _: Option<&StoppingRule>,
        _: &mut Monitor,
    ) -> Result<ControlFlow<Pause>> {
        Ok(Continue(()))
    }
}

/// The identity in the user's own units.
pub struct Identity;

impl<O: Objective> BaseMetric<O> for Identity {}

pub struct Controller<G> {
    base: G,
    rule: StoppingRule,
    /// The rows in a minibatch, for as long as minibatches pay.
    batch: Option<usize>,
    /// The steps of this round so far, and the descent of the first.
    steps: usize,
    promise: f64,
}

impl<G> Controller<G> {
    pub fn new<O: Objective>(state: &mut State<O>, base: G, plan: Plan) -> Self {
        let batch = costs::first_batch(state.objective.terms(), state.len())
            .filter(|_| plan.uses(Ingredient::Batches) && state.objective.minibatches().is_some());
        Self { base, rule: StoppingRule::default(), batch, steps: 0, promise: 0.0 }
    }

    /// Judges the iterate with a full pass, and either moves the reference point there or goes back.
    fn end_round<O: Objective>(&mut self, parts: &mut Parts<O>, monitor: &mut Monitor) -> Result<ControlFlow<Pause>>
    where
        G: BaseMetric<O>,
    {
        let (state, sampled) = (&mut parts.state, std::mem::take(&mut self.steps) > 1);
        state.try_out(false, monitor)?;
        // A step that failed has measured the curvature too, just where the metric was wrong.
        if monitor.plan.uses(Ingredient::Pairs) {
            state.form_secant_pair();
            parts.metric.push(state.backend, &state.s, &state.y)?;
        }
        let measured = parts.metric.look_ahead(state.backend, &state.subproblem_at_trial(), &state.trial)?;
        let (optimality, promise) = (measured.map_or_else(|| state.measure_trial(), Ok)?, self.promise);
        let gain = state.optimality.value - optimality.value;
        let round = Round { gain, promise, contraction: optimality.residual / state.optimality.residual };
        let gains = |share: f64| gain >= share * promise - state.rounding(state.optimality.value);
        log::debug!("gained {:.3} of the promise, residual {:.2e}", gain / promise, optimality.residual);
        if sampled && !gains(FAITHFUL) {
            self.batch = self.batch.and_then(|batch| costs::worthwhile_batch(2 * batch, state.objective.terms()));
        }
        if gains(SUFFICIENT) {
            state.accept(optimality);
            parts.step_size = (10.0 * parts.step_size).min(1.0);
            let rule = (!self.rule.is_met(state, monitor)).then_some(&self.rule);
            let verdict = self.base.after_success(parts, round, rule, monitor)?;
            return Ok(if rule.is_none() { Break(Pause::Solved) } else { verdict });
        }
        state.retreat();
        parts.metric.change_course();
        // So far from the anchor, so small a step may have been lost in rounding.
        let is_lost =
            promise < state.objective.epsilon().sqrt() * -state.optimality.value || parts.step_size < LEAST_STEP_SIZE;
        let blamed = (!sampled && !is_lost).then_some(round);
        if !self.base.after_failure(parts, blamed, monitor)? && blamed.is_some() {
            parts.step_size *= shorter_step(promise, gain);
        }
        Ok(if is_lost && !sampled { Break(Pause::Solved) } else { Continue(()) })
    }
}

impl<O: Objective, G: BaseMetric<O>> Policy<O> for Controller<G> {
    fn begin(&mut self, parts: &mut Parts<O>, anchor: &O::Anchor, monitor: &mut Monitor) -> Result<()> {
        self.base.begin(parts, anchor, monitor)?;
        parts.state.measure_anchor()?;
        parts.metric.change_course();
        // So near the solution, a minibatch adds more noise than the metric leaves error.
        self.batch = self.batch.filter(|_| !monitor.is_on_path);
        (self.rule, self.steps) = (StoppingRule::new(&parts.state, monitor), 0);
        (parts.step_size, parts.estimator.batch) = (1.0, Batch::None);
        Ok(())
    }

    fn review(&mut self, parts: &mut Parts<O>, step: Step, monitor: &mut Monitor) -> Result<ControlFlow<Pause>> {
        if self.steps == 0 {
            self.promise = -step.descent;
        }
        self.steps += 1;
        parts.estimator.batch = self.batch.filter(|_| self.steps < STEPS).map_or(Batch::None, Batch::Stratified);
        if parts.estimator.batch == Batch::None { self.end_round(parts, monitor) } else { Ok(Continue(())) }
    }

    /// The reference point is always the best so far.
    fn finish(&mut self, _: &mut Parts<O>, _: Pause, _: &mut Monitor) -> Result<()> {
        Ok(())
    }
}
