//! What the default method makes of a linear model: the Hessian or its diagonal under the correction
//! pairs, and the moment to change the working set.

use std::ops::ControlFlow::{self, Break, Continue};

use super::controller::{Gauge, Round};
use super::costs::{self, Costs};
use super::descent::{self, Pause};
use super::goal::Goal;
use super::linear::Linear;
use super::metric::{Dense, Metric};
use super::report::Monitor;
use super::stage::Stage;
use super::sum::Sum;
use super::{Ingredient, Plan};
use crate::Result;
use crate::backend::Backend;
use crate::problem::{Evaluation, ShiftedPenalty, Units};

type Parts<'a, 'b, B> = descent::Parts<'a, Linear<'b, B>>;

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
/// The same on a path, where a better Hessian serves many fits, and the share of the work that new
/// ones may take there.
const SLOW_ON_PATH: (f64, f64) = (1e-3, 0.4);
/// Each row adds this multiple of the objective to its curvature in the diagonal. Without it, a rare
/// feature whose rows are all fitted has no curvature, and takes steps without end.
const CURVATURE_FLOOR: f64 = 0.03;

/// A Hessian cannot see rows that are fitted well, and on separable data a step may throw them far
/// across the boundary. So after a wild step each row adds τ times the loss's reserve to its curvature,
/// as a barrier would. These are the factors on τ after a wild step and after a faithful one.
const BARRIER_UP: f64 = 4.0;
const BARRIER_DOWN: f64 = 10.0;
/// Newton's method seldom needs this many rounds from one anchor, unless it is chasing rounding.
const NEWTON_ROUNDS: usize = 20;
/// The least τ where columns have outliers. It holds a coefficient still that is at a hair's breadth from
/// throwing such a row across the boundary, and is too slight to slow any other.
const LEAST_BARRIER: f64 = 1e-12;
/// Where the proof will come from a projection, a step that promises this share of the tolerance is the last.
const LAST_PROMISE: f64 = 1e-4;

/// A working set is outgrown when two rounds add less than this share to its gain,
const LEVELLED_OFF: f64 = 0.01;
/// if that gain is this share of the objective, so that the other columns' gradients have moved.
const MOVED: f64 = 1e-3;

pub struct LinearGauge {
    costs: Costs,
    /// The anchor's hinges, while a dense metric may need them.
    hinges: Option<Vec<ShiftedPenalty>>,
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
    is_blurred: bool,
    /// On a path, the changes of point and gradient under the penalty before the last.
    stride: Option<[Vec<f64>; 2]>,
}

impl LinearGauge {
    pub fn new<B: Backend>(linear: &Linear<B>, plan: Plan) -> Self {
        let costs = Costs::new(linear);
        let hinges = (costs.switch().is_finite() && plan.uses(Ingredient::Hessian)).then(Vec::new);
        Self {
            costs,
            hinges,
            rounds: 0,
            first_round: 0,
            last_gain: 0.0,
            measured: None,
            barrier: 0.0,
            is_blurred: false,
            stride: None,
        }
    }

    fn affords_hessian(&self) -> bool {
        self.hinges.is_some() && self.costs.switch() <= EASY_PASSES + self.rounds as f64
    }

    /// Rebuilds the metric's base from the curvature at the reference point.
    fn measure<B: Backend>(&mut self, parts: &mut Parts<B>, monitor: &mut Monitor) -> Result<()> {
        let Parts { stage, metric, .. } = parts;
        let (objective, Units { loss, curvature }) = (stage.scale(), stage.sum.problem.units);
        let is_fleeting = match self.measured.replace((self.rounds, objective)) {
            Some((_, last)) => objective < (1.0 - FLEETING) * last,
            None => monitor.progress.iterations == 0,
        };
        let started = monitor.seconds();
        let Stage { backend, sum, reference, s: means, diagonal, .. } = stage;
        match metric {
            Metric::Lbfgs(_) if !self.affords_hessian() && !monitor.plan.uses(Ingredient::Diagonal) => {
                stage.use_identity();
            }
            Metric::Lbfgs(lbfgs) if !self.affords_hessian() => {
                backend.hessian_diagonal(
                    &mut sum.data,
                    &reference.margins,
                    CURVATURE_FLOOR * curvature * objective / loss,
                    means,
                    diagonal,
                );
                monitor.count(sum.share());
                lbfgs.rescale();
            }
            _ => {
                let sample = self.costs.sample(is_fleeting && !sum.problem.loss.properties().is_quadratic);
                let is_walled = sum.problem.has_outliers() && sum.problem.loss.properties().is_one_sided;
                let least = if is_walled { LEAST_BARRIER * objective / loss } else { 0.0 };
                let barrier = self.barrier.max(least);
                let mut dense = Dense::new(self.hinges.clone().unwrap_or_default(), sum.problem.outputs());
                for outputs in dense.pairs() {
                    let moments = backend.hessian(&mut sum.data, &reference.margins, outputs, barrier, sample)?;
                    monitor.count(moments.entries_read as f64 / sum.problem.entries().max(1) as f64);
                    dense.add(outputs, &moments, &sum.shift, B::EPSILON);
                }
                dense.complete(B::EPSILON);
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
    fn is_due<B: Backend>(
        &mut self,
        Parts { stage, metric, .. }: &Parts<B>,
        contraction: f64,
        goal: &Goal,
        is_on_path: bool,
    ) -> bool {
        let (round, objective) = self.measured.unwrap_or_default();
        let is_quadratic = stage.sum.problem.loss.properties().is_quadratic;
        let (age, fall) = (self.rounds - round, if is_quadratic { 0.0 } else { 1.0 - stage.scale() / objective });
        if matches!(metric, Metric::Lbfgs(_)) {
            return self.affords_hessian() || fall > STALE_DIAGONAL || (age >= DIAGONAL_ROUNDS && !is_quadratic);
        }
        // A new Hessian must not cost much more than the rounds since the last, or those still to go.
        let rounds = (age as f64).min(goal.rounds_left(stage, contraction) - 1.0);
        let (slow, budget) =
            if is_on_path { (SLOW_ON_PATH.0, SLOW_ON_PATH.1 * age as f64) } else { (SLOW, 2.0 * rounds) };
        let due = (fall > STALE_HESSIAN || contraction > slow) && self.costs.hessian() <= budget;
        if due && fall <= STALE_HESSIAN {
            // The curvature has hardly changed, so the sample is to blame.
            self.costs.double_sample();
        }
        due
    }

    fn is_outgrown<B: Backend>(&self, stage: &Stage<Linear<B>>, gain: f64) -> bool {
        let total_gain = -stage.optimality.value;
        // It must also have had as much work as the change would cost.
        !stage.sum.is_whole()
            && gain + self.last_gain <= LEVELLED_OFF * total_gain
            && total_gain > MOVED * stage.scale()
            && self.rounds as f64 >= costs::change(&stage.sum)
    }
}

/// Centres the columns on their means under the curvatures that the diagonal was just measured with,
/// and corrects the diagonal to match. There must be an intercept.
fn centre_on_diagonal<B: Backend>(stage: &mut Stage<Linear<B>>) -> Result<()> {
    let ([mut sums, mut diagonal], run) = (stage.backend.read([&stage.s, &stage.diagonal])?, stage.sum.run());
    for (sums, diagonal) in sums.chunks_mut(run).zip(diagonal.chunks_mut(run)) {
        let total = sums[run - 1].max(f64::MIN_POSITIVE);
        for (entry, sum) in diagonal.iter_mut().zip(&mut sums[..run - 1]) {
            (*entry, *sum) = ((*entry - *sum * *sum / total).max(64.0 * B::EPSILON * *entry), *sum / total);
        }
    }
    stage.backend.write(&mut stage.diagonal, &diagonal);
    stage.sum.centre(&sums);
    Ok(())
}

impl<'a, B: Backend> Gauge<Linear<'a, B>> for LinearGauge {
    fn begin(&mut self, parts: &mut Parts<'_, 'a, B>, evaluation: &Evaluation, monitor: &mut Monitor) -> Result<()> {
        let (stage, is_new) = (&mut parts.stage, self.measured.is_none());
        let has_intercept = stage.sum.problem.has_intercept;
        if is_new && has_intercept {
            stage.sum.centre(&stage.sum.shift.clone());
        }
        if let (Metric::Dense(dense), true) = (&mut parts.metric, monitor.is_on_path) {
            // The last two strides, extrapolated, are a correction pair for the one to come. It makes
            // the first step a predictor of the second order.
            let last = stage.backend.read([&stage.reference.point, &stage.reference.gradient])?;
            if let Some(before) = self.stride.replace(last.clone()) {
                let [s, y] =
                    [0, 1].map(|side| Vec::from_iter(last[side].iter().zip(&before[side]).map(|(a, b)| 2.0 * a - b)));
                dense.push(&s, &y);
            }
        }
        stage.anchor(evaluation);
        if let Some(hinges) = &mut self.hinges {
            *hinges = stage.sum.hinges(evaluation);
            if let Metric::Dense(dense) = &mut parts.metric {
                dense.hinges.clone_from(hinges);
            }
        }
        self.is_blurred = evaluation.certificate.resolution > monitor.plan.tolerance;
        // A search along a column with outliers may have changed its curvature beyond recognition.
        if is_new || stage.sum.problem.has_outliers() {
            self.measure(parts, monitor)?;
            // A diagonal cannot tie the columns to the intercept, so it needs them centred exactly.
            if has_intercept && matches!(parts.metric, Metric::Lbfgs(_)) && monitor.plan.uses(Ingredient::Diagonal) {
                centre_on_diagonal(&mut parts.stage)?;
                parts.stage.anchor(evaluation);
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
        self.barrier =
            (BARRIER_UP * self.barrier).max(wild.promise.min(parts.stage.scale()) / parts.stage.sum.problem.units.loss);
        self.measure(parts, monitor).map(|()| true)
    }

    fn after_success(
        &mut self,
        parts: &mut Parts<'_, 'a, B>,
        round: Round,
        goal: Option<&Goal>,
        monitor: &mut Monitor,
    ) -> Result<ControlFlow<Pause>> {
        self.rounds += 1;
        if round.is_faithful() {
            self.barrier /= BARRIER_DOWN;
        }
        let is_last = self.is_blurred
            && round.is_quadratic()
            && round.promise <= LAST_PROMISE * monitor.plan.tolerance * parts.stage.scale();
        let is_overdue =
            matches!(parts.metric, Metric::Dense(_)) && (is_last || self.rounds >= self.first_round + NEWTON_ROUNDS);
        let Some(goal) = goal.filter(|_| !is_overdue) else { return Ok(Break(Pause::Solved)) };
        if self.is_outgrown(&parts.stage, round.gain) {
            return Ok(Break(Pause::Outgrown));
        } else if self.is_due(parts, round.contraction, goal, monitor.is_on_path) {
            self.measure(parts, monitor)?;
        }
        self.last_gain = round.gain;
        Ok(Continue(()))
    }
}
