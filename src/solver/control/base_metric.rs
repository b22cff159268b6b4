//! What the default method makes of a linear model's curvature: the Hessian or its diagonal as the base metric, the
//! moment to measure it again, and the moment to change the working set.

use std::ops::ControlFlow::{self, Break, Continue};

use super::controller::{BaseMetric, Round};
use super::costs::{self, Costs};
use super::tuning::barrier;
use super::tuning::curvature::{
    BUDGET_ON_PATH, DIAGONAL_ROUNDS, EASY_PASSES, FLEETING, FLOOR, SLOW, SLOW_ON_PATH, STALE_DIAGONAL, STALE_HESSIAN,
};
use super::tuning::rounds::{LAST_PROMISE, NEWTON_ROUNDS};
use super::tuning::working_set::{LEVELLED_OFF, MOVED};
use crate::Result;
use crate::backend::Subproblems;
use crate::problem::{Evaluation, ShiftedPenalty, Units};
use crate::solver::metric::{DenseMetric, Metric};
use crate::solver::objective::{Objective, Restricted, State};
use crate::solver::report::Monitor;
use crate::solver::settings::{Ingredient, Plan};
use crate::solver::single_loop::{self, Pause, StoppingRule};

type Parts<'a, 'b, B> = single_loop::Parts<'a, Restricted<'b, B>>;

pub struct MeasuredBase {
    costs: Costs,
    /// The penalties as seen from the anchor, while a dense metric may need them.
    penalties: Option<Vec<ShiftedPenalty>>,
    /// The rounds on this working set so far.
    rounds: usize,
    /// The first round from this anchor with this kind of metric.
    first_round: usize,
    /// What the last good round gained.
    last_gain: f64,
    /// The round and the objective at which the curvature was last measured.
    measured: Option<(usize, f64)>,
    /// τ, the weight of the barrier in the Hessian.
    barrier: f64,
    /// Whether the anchor's plain certificate is too coarse to prove the tolerance.
    needs_refinement: bool,
    /// On a path, the changes of point and gradient under the penalty before the last.
    stride: Option<[Vec<f64>; 2]>,
}

impl MeasuredBase {
    pub fn new<B: Subproblems>(restricted: &Restricted<B>, plan: Plan) -> Self {
        let costs = Costs::new(restricted);
        let penalties = (costs.switch().is_finite() && plan.uses(Ingredient::Hessian)).then(Vec::new);
        Self {
            costs,
            penalties,
            rounds: 0,
            first_round: 0,
            last_gain: 0.0,
            measured: None,
            barrier: 0.0,
            needs_refinement: false,
            stride: None,
        }
    }

    /// Whether the dense metric costs no more than L-BFGS has, or is sure to.
    fn affords_hessian(&self) -> bool {
        self.penalties.is_some() && self.costs.switch() <= EASY_PASSES + self.rounds as f64
    }

    /// Rebuilds the metric's base from the curvature at the reference point.
    fn measure<B: Subproblems>(&mut self, parts: &mut Parts<B>, monitor: &mut Monitor) -> Result<()> {
        let Parts { state, metric, .. } = parts;
        let (objective, Units { loss, curvature }) = (state.scale(), state.objective.problem.units);
        let is_fleeting = match self.measured.replace((self.rounds, objective)) {
            Some((_, last)) => objective < (1.0 - FLEETING) * last,
            None => monitor.progress.iterations == 0,
        };
        let started = monitor.seconds();
        let State { backend, objective: restricted, reference, scratch: means, diagonal, .. } = state;
        match metric {
            Metric::Lbfgs(_) if !self.affords_hessian() && !monitor.plan.uses(Ingredient::Diagonal) => {
                state.use_identity();
            }
            Metric::Lbfgs(lbfgs) if !self.affords_hessian() => {
                let floor = FLOOR * curvature * objective / loss;
                restricted.rows.hessian_diagonal(backend, reference, floor, means, diagonal)?;
                monitor.count(restricted.share());
                lbfgs.rescale();
            }
            _ => {
                let sample = self.costs.sample(is_fleeting && !restricted.problem.family.properties().is_quadratic);
                let has_walls =
                    restricted.problem.has_outliers() && restricted.problem.family.properties().is_one_sided;
                let least = if has_walls { barrier::LEAST * objective / loss } else { 0.0 };
                let barrier = self.barrier.max(least);
                let mut dense =
                    DenseMetric::new(self.penalties.clone().unwrap_or_default(), restricted.problem.outputs());
                for outputs in dense.pairs() {
                    let moments = restricted.rows.hessian(backend, reference, outputs, barrier, sample)?;
                    monitor.count(moments.entries_read as f64 / restricted.problem.shape.entries.max(1) as f64);
                    dense.add(outputs, &moments, &restricted.shift, restricted.epsilon());
                }
                dense.complete(restricted.epsilon());
                backend.write(diagonal, &dense.diagonal());
                if matches!(std::mem::replace(metric, Metric::Dense(dense)), Metric::Lbfgs(_)) {
                    self.first_round = self.rounds;
                }
            }
        }
        monitor.timed.curvature += monitor.seconds() - started;
        Ok(())
    }

    /// Whether to measure the curvature again, after a round that left this share of the residual.
    fn is_due<B: Subproblems>(
        &mut self,
        Parts { state, metric, .. }: &Parts<B>,
        contraction: f64,
        rule: &StoppingRule,
        is_on_path: bool,
    ) -> bool {
        let (round, objective) = self.measured.unwrap_or_default();
        let is_quadratic = state.objective.problem.family.properties().is_quadratic;
        let (age, fall) = (self.rounds - round, if is_quadratic { 0.0 } else { 1.0 - state.scale() / objective });
        if matches!(metric, Metric::Lbfgs(_)) {
            return self.affords_hessian() || fall > STALE_DIAGONAL || (age >= DIAGONAL_ROUNDS && !is_quadratic);
        }
        // A new Hessian must not cost much more than the rounds since the last, or those still to go.
        let rounds = (age as f64).min(rule.rounds_left(state, contraction) - 1.0);
        let (slow, budget) =
            if is_on_path { (SLOW_ON_PATH, BUDGET_ON_PATH * age as f64) } else { (SLOW, 2.0 * rounds) };
        let due = (fall > STALE_HESSIAN || contraction > slow) && self.costs.hessian() <= budget;
        if due && fall <= STALE_HESSIAN {
            // The curvature has hardly changed, so the sample is to blame.
            self.costs.double_sample();
        }
        due
    }

    /// Whether more would be gained by asking which columns the working set lacks.
    fn is_outgrown<B: Subproblems>(&self, state: &State<Restricted<B>>, gain: f64) -> bool {
        let total_gain = -state.optimality.value;
        // It must also have had as much work as the change would cost.
        !state.objective.is_whole()
            && gain + self.last_gain <= LEVELLED_OFF * total_gain
            && total_gain > MOVED * state.scale()
            && self.rounds as f64 >= costs::change(&state.objective)
    }
}

/// Centres the columns on their means under the curvatures that the diagonal was just measured with,
/// and corrects the diagonal to match. There must be an intercept.
fn centre_on_diagonal<B: Subproblems>(state: &mut State<Restricted<B>>) -> Result<()> {
    let epsilon = state.objective.epsilon();
    let ([mut sums, mut diagonal], run) =
        (state.backend.read([&state.scratch, &state.diagonal])?, state.objective.run());
    for (sums, diagonal) in sums.chunks_mut(run).zip(diagonal.chunks_mut(run)) {
        let total = sums[run - 1].max(f64::MIN_POSITIVE);
        for (entry, sum) in diagonal.iter_mut().zip(&mut sums[..run - 1]) {
            (*entry, *sum) = ((*entry - *sum * *sum / total).max(64.0 * epsilon * *entry), *sum / total);
        }
    }
    state.backend.write(&mut state.diagonal, &diagonal);
    state.objective.centre(&sums);
    Ok(())
}

impl<'a, B: Subproblems> BaseMetric<Restricted<'a, B>> for MeasuredBase {
    fn begin(&mut self, parts: &mut Parts<'_, 'a, B>, evaluation: &Evaluation, monitor: &mut Monitor) -> Result<()> {
        let (state, is_new) = (&mut parts.state, self.measured.is_none());
        let has_intercept = state.objective.problem.has_intercept;
        if is_new && has_intercept {
            state.objective.centre(&state.objective.shift.clone());
        }
        if let (Metric::Dense(dense), true) = (&mut parts.metric, monitor.is_on_path) {
            // The last two strides, extrapolated, are a correction pair for the one to come. It makes
            // the first step a predictor of the second order.
            let last = state.backend.read([&state.reference.point, &state.reference.gradient])?;
            if let Some(before) = self.stride.replace(last.clone()) {
                let [s, y] =
                    [0, 1].map(|side| Vec::from_iter(last[side].iter().zip(&before[side]).map(|(a, b)| 2.0 * a - b)));
                dense.push(&s, &y);
            }
        }
        state.anchor(evaluation);
        if let Some(penalties) = &mut self.penalties {
            *penalties = state.objective.penalties(evaluation);
            if let Metric::Dense(dense) = &mut parts.metric {
                dense.penalties.clone_from(penalties);
            }
        }
        self.needs_refinement = evaluation.certificate.resolution > monitor.plan.tolerance;
        // A search along a column with outliers may have changed its curvature beyond recognition.
        if is_new || state.objective.problem.has_outliers() {
            self.measure(parts, monitor)?;
            // A diagonal cannot tie the columns to the intercept, so it needs them centred exactly.
            if has_intercept && matches!(parts.metric, Metric::Lbfgs(_)) && monitor.plan.uses(Ingredient::Diagonal) {
                centre_on_diagonal(&mut parts.state)?;
                parts.state.anchor(evaluation);
            }
        }
        self.first_round = self.rounds;
        Ok(())
    }

    fn after_failure(
        &mut self,
        parts: &mut Parts<'_, 'a, B>,
        round: Option<Round>,
        monitor: &mut Monitor,
    ) -> Result<bool> {
        self.rounds += 1;
        let can_stiffen = matches!(parts.metric, Metric::Dense(_)) && self.barrier < 1.0;
        let Some(wild) = round.filter(|round| can_stiffen && round.gain < -round.promise) else { return Ok(false) };
        self.barrier = (barrier::UP * self.barrier)
            .max(wild.promise.min(parts.state.scale()) / parts.state.objective.problem.units.loss);
        self.measure(parts, monitor).map(|()| true)
    }

    fn after_success(
        &mut self,
        parts: &mut Parts<'_, 'a, B>,
        round: Round,
        rule: Option<&StoppingRule>,
        monitor: &mut Monitor,
    ) -> Result<ControlFlow<Pause>> {
        self.rounds += 1;
        if round.is_faithful() {
            self.barrier /= barrier::DOWN;
        }
        let is_last = self.needs_refinement
            && round.is_quadratic()
            && round.promise <= LAST_PROMISE * monitor.plan.tolerance * parts.state.scale();
        let is_overdue =
            matches!(parts.metric, Metric::Dense(_)) && (is_last || self.rounds >= self.first_round + NEWTON_ROUNDS);
        let Some(rule) = rule.filter(|_| !is_overdue) else { return Ok(Break(Pause::Solved)) };
        if self.is_outgrown(&parts.state, round.gain) {
            return Ok(Break(Pause::Outgrown));
        } else if self.is_due(parts, round.contraction, rule, monitor.is_on_path) {
            self.measure(parts, monitor)?;
        }
        self.last_gain = round.gain;
        Ok(Continue(()))
    }
}
