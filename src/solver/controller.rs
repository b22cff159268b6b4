//! The policy of the default method. It sets the batch, the step size and the metric from measured
//! progress, and moves the reference point only where the objective has fallen enough.
//!
//! A round is one step from the reference point with its exact gradient, then on tall data a few
//! variance-reduced steps, then a full pass that judges the result and gives a correction pair.

use std::ops::ControlFlow::{self, Break, Continue};

use super::Ingredient;
use super::costs::{self, Costs};
use super::descent::{Parts, Pause, Policy};
use super::estimator::Batch;
use super::goal::Goal;
use super::metric::{Dense, Metric, Step};
use super::monitor::Monitor;
use super::stage::Stage;
use crate::Result;
use crate::backend::Backend;
use crate::problem::{Hinge, Survey};

/// Steps in a round with minibatches.
const ROUND: usize = 4;
/// A round must gain this share of what its first step promised; a perfect model gains a half. A
/// smaller share would let in steps that overshoot to where the loss has no curvature left.
const SUFFICIENT: f64 = 0.1;
/// A round that gains this share had a faithful model. One with minibatches that gains less doubles them.
const FAITHFUL: f64 = 0.4;
/// Below this step size only rounding can be why the objective does not fall.
const LEAST_STEP_SIZE: f64 = 1e-12;

/// The passes that L-BFGS takes even on easy data. The dense metric takes over once it costs no
/// more than these and the passes made so far, so it never more than doubles the work.
const EASY_PASSES: f64 = 12.0;
/// The share by which the objective falls before a Hessian, or its diagonal, is out of date.
const STALE_HESSIAN: f64 = 0.05;
const STALE_DIAGONAL: f64 = 0.3;
/// If it has fallen by this share, the next Hessian will not last either, and a rough one will do.
const FLEETING: f64 = 0.2;
/// Rounds after which a diagonal is out of date anyway.
const DIAGONAL_ROUNDS: usize = 30;
/// A round under the dense metric is slow if it leaves more than this share of the residual.
const SLOW: f64 = 0.05;
/// Each row adds this multiple of the objective to its curvature in the diagonal. Without it, a rare
/// feature whose rows are all fitted has no curvature, and takes steps without end.
const CURVATURE_FLOOR: f64 = 0.03;

/// A Hessian cannot see rows that are fitted well, and on separable data a step may throw them far
/// across the boundary. So after a wild step each row adds τ / (1 + margin²) to its curvature, as a
/// barrier would. These are the factors on τ after a wild step and after a faithful one.
const BARRIER_UP: f64 = 4.0;
const BARRIER_DOWN: f64 = 10.0;
/// Newton's method seldom needs this many rounds from one anchor, unless it is chasing rounding.
const NEWTON_ROUNDS: usize = 20;

/// A working set is outgrown when two rounds add less than this share to its gain,
const LEVELLED_OFF: f64 = 0.01;
/// if that gain is this share of the objective, so that the other columns' gradients have moved,
const MOVED: f64 = 1e-3;
/// and once it has had as many passes as a survey and a new copy would cost.
const CHANGE_PASSES: f64 = 3.0;

pub struct Controller {
    costs: Costs,
    goal: Goal,
    batch: Option<usize>,
    /// The anchor's hinges, while a dense metric may need them.
    hinges: Option<Vec<Hinge>>,
    rounds: usize,
    /// The first round from this anchor with this kind of metric.
    first_round: usize,
    /// The steps of this round so far, and the descent of the first.
    steps: usize,
    promise: f64,
    /// What the last good round gained.
    last_gain: f64,
    /// The round and the objective at which the curvature was last measured.
    measured: Option<(usize, f64)>,
    /// τ, the weight of the barrier in the Hessian.
    barrier: f64,
}

impl Controller {
    pub fn new<B: Backend>(stage: &Stage<B>, monitor: &Monitor) -> Self {
        let costs = Costs::new(stage);
        Self {
            hinges: (costs.switch().is_finite() && monitor.plan.uses(Ingredient::Hessian)).then(Vec::new),
            costs,
            goal: Goal::default(),
            batch: costs::first_batch(stage).filter(|_| monitor.plan.uses(Ingredient::Batches)),
            rounds: 0,
            first_round: 0,
            steps: 0,
            promise: 0.0,
            last_gain: 0.0,
            measured: None,
            barrier: 0.0,
        }
    }

    fn affords_hessian(&self) -> bool {
        self.hinges.is_some() && self.costs.switch() <= EASY_PASSES + self.rounds as f64
    }

    /// Rebuilds the metric's base from the curvature at the reference point.
    fn measure_curvature<B: Backend>(&mut self, parts: &mut Parts<B>, monitor: &mut Monitor) -> Result<()> {
        let Parts { stage, metric, .. } = parts;
        let objective = stage.objective(&stage.standing);
        let is_fleeting = match self.measured.replace((self.rounds, objective)) {
            Some((_, last)) => objective < (1.0 - FLEETING) * last,
            None => monitor.progress.iterations == 0,
        };
        match metric {
            Metric::Lbfgs(_) if !self.affords_hessian() && !monitor.plan.uses(Ingredient::Diagonal) => {
                stage.use_identity();
            }
            Metric::Lbfgs(lbfgs) if !self.affords_hessian() => {
                stage.measure_diagonal(CURVATURE_FLOOR * objective, monitor);
                lbfgs.rescale();
            }
            _ => {
                let moments = stage.backend.hessian(
                    &mut stage.data,
                    &stage.reference.margins,
                    self.barrier,
                    self.costs.sample(is_fleeting),
                )?;
                monitor.count(moments.entries_read as f64 / stage.problem.matrix.entries().max(1) as f64);
                let dense = Dense::new(&moments, &stage.shift, self.hinges.clone().unwrap_or_default(), B::EPSILON);
                stage.backend.write(&mut stage.diagonal, &dense.diagonal());
                if matches!(std::mem::replace(metric, Metric::Dense(dense)), Metric::Lbfgs(_)) {
                    self.first_round = self.rounds;
                }
            }
        }
        Ok(())
    }

    /// Whether to measure the curvature again, after a round that left this share of the residual.
    fn is_due<B: Backend>(&mut self, Parts { stage, metric, .. }: &Parts<B>, contraction: f64) -> bool {
        let (round, objective) = self.measured.unwrap_or_default();
        let (age, fall) = (self.rounds - round, 1.0 - stage.objective(&stage.standing) / objective);
        if matches!(metric, Metric::Lbfgs(_)) {
            return self.affords_hessian() || fall > STALE_DIAGONAL || age >= DIAGONAL_ROUNDS;
        }
        // A new Hessian must not cost much more than the rounds since the last, or those still to go.
        let rounds = (age as f64).min(self.goal.rounds_left(stage, contraction) - 1.0);
        let due = (fall > STALE_HESSIAN || contraction > SLOW) && self.costs.hessian() <= 2.0 * rounds;
        if due && fall <= STALE_HESSIAN {
            // The curvature has hardly changed, so the sample is to blame.
            self.costs.double_sample();
        }
        due
    }

    fn is_outgrown<B: Backend>(&self, stage: &Stage<B>, gain: f64) -> bool {
        let total_gain = -stage.standing.value;
        !stage.is_whole()
            && gain + self.last_gain <= LEVELLED_OFF * total_gain
            && total_gain > MOVED * stage.objective(&stage.standing)
            && self.rounds as f64 * stage.passes(stage.problem.matrix.rows()) >= CHANGE_PASSES
    }

    /// Makes the next step shorter, after one that gained only this much.
    fn shorten<B: Backend>(
        &mut self,
        parts: &mut Parts<B>,
        gain: f64,
        monitor: &mut Monitor,
    ) -> Result<ControlFlow<Pause>> {
        let Parts { stage, metric, step_size, .. } = parts;
        if self.promise < B::EPSILON.sqrt() * -stage.standing.value || *step_size < LEAST_STEP_SIZE {
            // So far from the anchor, so small a step may have been lost in rounding.
            return Ok(Break(Pause::Solved));
        }
        if matches!(metric, Metric::Dense(_)) && gain < -self.promise && self.barrier < 1.0 {
            self.barrier = (BARRIER_UP * self.barrier).max(self.promise.min(stage.objective(&stage.standing)));
            self.measure_curvature(parts, monitor)?;
        } else {
            // Twice the minimum of the parabola along the step, as the new pair shortens it too.
            let share = self.promise / (self.promise - gain);
            *step_size *= if share > 0.1 { share.min(0.5) } else { 0.1 };
        }
        Ok(Continue(()))
    }

    /// Judges the iterate with a full pass, and either moves the reference point there or goes back.
    fn end_round<B: Backend>(&mut self, parts: &mut Parts<B>, monitor: &mut Monitor) -> Result<ControlFlow<Pause>> {
        let (stage, sampled) = (&mut parts.stage, std::mem::take(&mut self.steps) > 1);
        let standing = stage.evaluate(false, monitor)?;
        self.rounds += 1;
        // A step that failed has measured the curvature too, just where the metric was wrong.
        if monitor.plan.uses(Ingredient::Pairs) {
            stage.form_secant_pair();
            parts.metric.push(stage)?;
        }
        let gain = stage.standing.value - standing.value;
        let gains = |share: f64| gain >= share * self.promise - Goal::rounding::<B>(stage.standing.value);
        log::debug!(
            "gained {:.3} of the promise, residual {:.2e}, barrier {:.1e}",
            gain / self.promise,
            standing.residual,
            self.barrier
        );
        if sampled && !gains(FAITHFUL) {
            self.batch = self.batch.and_then(|batch| costs::worthwhile_batch(2 * batch, stage.problem.matrix.rows()));
        }
        if !gains(SUFFICIENT) {
            stage.retreat();
            return if sampled { Ok(Continue(())) } else { self.shorten(parts, gain, monitor) };
        }

        let contraction = standing.residual / stage.standing.residual;
        stage.accept(standing);
        if gain >= FAITHFUL * self.promise {
            self.barrier /= BARRIER_DOWN;
        }
        parts.step_size = (10.0 * parts.step_size).min(1.0);
        let is_overdue = matches!(parts.metric, Metric::Dense(_)) && self.rounds >= self.first_round + NEWTON_ROUNDS;
        if self.goal.is_met(stage, monitor) || is_overdue {
            return Ok(Break(Pause::Solved));
        } else if self.is_outgrown(stage, gain) {
            return Ok(Break(Pause::Outgrown));
        } else if self.is_due(parts, contraction) {
            self.measure_curvature(parts, monitor)?;
        }
        self.last_gain = gain;
        Ok(Continue(()))
    }
}

impl<B: Backend> Policy<B> for Controller {
    fn begin(&mut self, parts: &mut Parts<B>, survey: &Survey, monitor: &mut Monitor) -> Result<()> {
        let (stage, is_new) = (&mut parts.stage, self.measured.is_none());
        if is_new && stage.problem.has_intercept {
            stage.centre(stage.shift.clone());
        }
        stage.anchor(survey);
        if let Some(hinges) = &mut self.hinges {
            *hinges = stage.hinges(survey);
            if let Metric::Dense(dense) = &mut parts.metric {
                dense.hinges.clone_from(hinges);
            }
        }
        if is_new {
            self.measure_curvature(parts, monitor)?;
            // A diagonal cannot tie the columns to the intercept, so it needs them centred exactly.
            let is_diagonal = matches!(parts.metric, Metric::Lbfgs(_)) && monitor.plan.uses(Ingredient::Diagonal);
            if is_diagonal && parts.stage.problem.has_intercept {
                parts.stage.centre_on_diagonal()?;
                parts.stage.anchor(survey);
            }
        }
        parts.stage.judge_anchor()?;
        self.goal = Goal::new(&parts.stage, monitor.plan.tolerance);
        (self.steps, self.first_round) = (0, self.rounds);
        (parts.step_size, parts.estimator.batch) = (1.0, Batch::None);
        Ok(())
    }

    fn review(&mut self, parts: &mut Parts<B>, step: Step, monitor: &mut Monitor) -> Result<ControlFlow<Pause>> {
        if self.steps == 0 {
            self.promise = -step.descent;
        }
        self.steps += 1;
        parts.estimator.batch = self.batch.filter(|_| self.steps < ROUND).map_or(Batch::None, Batch::Stratified);
        if parts.estimator.batch == Batch::None { self.end_round(parts, monitor) } else { Ok(Continue(())) }
    }

    /// The reference point is always the best so far.
    fn finish(&mut self, _: &mut Parts<B>, _: Pause, _: &mut Monitor) -> Result<()> {
        Ok(())
    }
}
