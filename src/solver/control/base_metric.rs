//! What the default method makes of a linear model's curvature: how much of the Hessian is the base metric, the moment
//! to measure it again, and the moment to change the working set.

use std::cell::RefCell;
use std::ops::ControlFlow::{self, Break, Continue};
use std::rc::Rc;

use super::controller::{BaseMetric, Round};
use super::costs::{self, Costs, Extents};
use super::diagonal::{centre_on_diagonal, floor, measure_diagonal};
use super::forecast::Forecast;
use super::gram_cache::GramCache;
use super::measurement::Measurement;
use super::structure::{self, Candidates, Structure};
use super::tuning::curvature::{
    BUDGET_ON_PATH, DIAGONAL_ROUNDS, EASY_PASSES, FLEETING, PAIRS_ROUNDS, SLOW, SLOW_ON_PATH, STALE_DIAGONAL,
    STALE_HESSIAN, STALE_RIDGE,
};
use super::tuning::rounds::{LAST_PROMISE, NEWTON_ROUNDS};
use super::tuning::working_set::{LEVELLED_OFF, MOVED};
use super::tuning::{barrier, blocks};
use crate::backend::Subproblems;
use crate::problem::{Evaluation, ShiftedPenalty};
use crate::solver::metric::{BlockMetric, Classes, Metric};
use crate::solver::objective::{Restricted, State};
use crate::solver::report::Monitor;
use crate::solver::settings::{Ingredient, Plan};
use crate::solver::single_loop::{self, Pause, StoppingRule};
use crate::solver::subproblem::BlockDiagonal;
use crate::{Result, simd};

type Parts<'a, 'b, B> = single_loop::Parts<'a, Restricted<'b, B>>;

/// What one working set has learnt of the curvature, for the next.
#[derive(Default)]
pub struct Precedent {
    structure: Structure,
    /// The mean factor by which the other columns of its block inflate a column's variance.
    inflation: f64,
    gram: GramCache,
    /// The cycles that rounds have taken on all working sets, or on a path since the last anchor.
    work: f64,
}

pub struct MeasuredBase {
    costs: Costs,
    precedent: Rc<RefCell<Precedent>>,
    structure: Structure,
    /// The sizes of the blocks at the last measurement, or else of the whole Hessian.
    extents: Extents,
    /// The columns whose products with each other the precedent has.
    known: usize,
    /// The penalties as seen from the anchor, if a metric on the host may need them.
    penalties: Option<Vec<ShiftedPenalty>>,
    /// The rounds on this working set so far.
    rounds: usize,
    /// The first round from this anchor with this kind of metric.
    first_round: usize,
    forecast: Forecast,
    /// What the last good rounds gained, from the latest back.
    gains: [f64; blocks::WINDOW / 2],
    /// The round and the objective at which the curvature was last measured.
    measured: Option<(usize, f64)>,
    /// The `l2` that it was measured under, and that of the anchor.
    ridges: [f64; 2],
    /// τ, the weight of the barrier in the Hessian.
    barrier: f64,
    /// Whether the anchor's plain certificate is too coarse to prove the tolerance.
    needs_refinement: bool,
    /// On a path, the changes of point and gradient under the penalty before the last.
    stride: Option<[Vec<f64>; 2]>,
    /// The point and the gradient that the last run began at, unless that was the anchor.
    origin: Option<[Vec<f64>; 2]>,
}

impl MeasuredBase {
    pub fn new<B: Subproblems>(restricted: &Restricted<B>, precedent: Rc<RefCell<Precedent>>, plan: Plan) -> Self {
        let (costs, extents) = (Costs::new(restricted), structure::whole(restricted, 0));
        let fits_whole = costs.measurement(extents).is_finite();
        if !fits_whole {
            precedent.borrow_mut().gram = GramCache::default();
        }
        let known = if fits_whole { precedent.borrow().gram.unknown(restricted).lines.start } else { 0 };
        let has_blocks = plan.uses(Ingredient::Hessian) && (fits_whole || costs::suits_blocks(restricted));
        Self {
            costs,
            precedent,
            structure: Structure::Diagonal,
            extents,
            known,
            penalties: has_blocks.then(Vec::new),
            rounds: 0,
            first_round: 0,
            forecast: Forecast::default(),
            gains: Default::default(),
            measured: None,
            ridges: [0.0; 2],
            barrier: 0.0,
            needs_refinement: false,
            stride: None,
            origin: None,
        }
    }

    /// The richest structure up to `most` that costs no more than `budget` passes, if it is richer than the present one.
    /// Whatever `most` is, the whole Hessian is taken once it costs no more than L-BFGS has, or is sure to.
    fn affordable<B: Subproblems>(
        &self,
        state: &State<Restricted<B>>,
        budget: f64,
        most: Structure,
    ) -> Result<Option<Structure>> {
        let (Some(penalties), restricted) = (&self.penalties, &state.objective) else { return Ok(None) };
        let whole = self.costs.measurement(structure::whole(restricted, self.known));
        let spent = if costs::sends_megabytes(restricted) { 0.0 } else { EASY_PASSES + self.rounds as f64 };
        if whole <= spent.max(if most == Structure::Whole { budget } else { 0.0 }) {
            return Ok(Some(Structure::Whole));
        }
        // Blocks that were tried, and showed nothing that the diagonal lacks, are not tried again.
        let precedent = self.precedent.borrow();
        let is_futile = matches!(precedent.structure, Structure::Blocks(_)) && precedent.inflation < blocks::COLLINEAR;
        let is_slow_on_host = self.costs.step(Extents { factors: (0, 0), ..self.extents }) > blocks::STEP;
        if budget <= 0.0
            || is_slow_on_host
            || is_futile
            || !costs::suits_blocks(restricted)
            || restricted.problem.has_outliers()
            || restricted.problem.groups.is_some()
        {
            return Ok(None);
        }
        let candidates = Candidates::new(state, penalties)?;
        let is_affordable = |&size: &usize| {
            let extents = structure::extents(&candidates.blocks(size), self.is_rough(state, Structure::Blocks(size)));
            let is_richer = self.structure == Structure::Diagonal || extents.size > 2 * self.extents.size;
            // A single block for each class shortens a fit so much that it may make the steps dearer.
            let excess = (self.costs.step(extents) - blocks::STEP).max(0.0);
            let is_by_class = extents.parts > 1 && extents.factors.0 == extents.parts;
            let cost = self.costs.measurement(extents) + blocks::LEAST_LEFT * excess;
            is_richer && cost <= blocks::SHARE * budget && (excess == 0.0 || is_by_class)
        };
        let sizes =
            blocks::SIZES.into_iter().rev().filter(|&size| (self.structure..=most).contains(&Structure::Blocks(size)));
        Ok(sizes.into_iter().find(is_affordable).map(Structure::Blocks))
    }

    /// Whether the objective is falling so fast that the next measurement of this structure will not last.
    fn is_rough<B: Subproblems>(&self, state: &State<Restricted<B>>, structure: Structure) -> bool {
        let is_fleeting = match structure {
            Structure::Blocks(_) => self.gains.iter().sum::<f64>() > blocks::FLEETING * state.scale(),
            _ => self.measured.is_some_and(|(_, last)| state.scale() < (1.0 - FLEETING) * last),
        };
        is_fleeting && !state.objective.problem.family.properties().is_quadratic
    }

    /// Rebuilds the metric's base from the curvature at the reference point.
    fn measure<B: Subproblems>(&mut self, parts: &mut Parts<B>, monitor: &mut Monitor) -> Result<()> {
        let (objective, started) = (parts.state.scale(), monitor.seconds());
        let is_first = self.measured.is_none() && monitor.progress.iterations == 0;
        let is_rough = self.is_rough(&parts.state, self.structure)
            || (is_first && !parts.state.objective.problem.family.properties().is_quadratic);
        (self.measured, self.ridges[0]) = (Some((self.rounds, objective)), self.ridges[1]);
        match (self.structure, &mut parts.metric) {
            (Structure::Diagonal, Metric::Lbfgs(lbfgs)) => {
                measure_diagonal(&mut parts.state, monitor)?;
                lbfgs.rescale();
            }
            (Structure::Blocks(size), _) => self.measure_blocks(parts, size, is_rough, monitor)?,
            _ => self.measure_whole(parts, is_rough, monitor)?,
        }
        monitor.timed.curvature += monitor.seconds() - started;
        log::debug!("measured {:?} in {:.1e} s", self.structure, monitor.seconds() - started);
        Ok(())
    }

    fn measure_whole<B: Subproblems>(
        &mut self,
        parts: &mut Parts<B>,
        is_rough: bool,
        monitor: &mut Monitor,
    ) -> Result<()> {
        let (Parts { state, metric, .. }, penalties) = (parts, self.penalties.clone().unwrap_or_default());
        let (problem, properties) = (state.objective.problem, state.objective.problem.family.properties());
        let has_walls = problem.has_outliers() && properties.is_one_sided;
        let barrier =
            self.barrier.max(if has_walls { barrier::LEAST * state.scale() / problem.units.loss } else { 0.0 });
        self.extents = structure::whole(&state.objective, 0);
        let sample = self.costs.sample(Extents { is_rough, ..self.extents });
        let is_exact = properties.is_quadratic && sample == problem.rows() && barrier == 0.0;
        let mut precedent = self.precedent.borrow_mut();
        let cache = (is_exact && !state.objective.is_whole()).then_some(&mut precedent.gram);
        let Some(blocks) = Measurement { state, penalties: &penalties, sample, monitor }.whole(barrier, cache)? else {
            state.use_identity();
            return Ok(());
        };
        let mut whole = BlockMetric::new(BlockDiagonal::new(blocks, &vec![0.0; penalties.len()]), penalties);
        whole.is_exact = is_exact && state.objective.capabilities.reaches_f64();
        whole.conjugates = monitor.plan.uses(Ingredient::Conjugation);
        if let Some((groups, _)) = &state.objective.groups {
            // Its factor is still a good preconditioner.
            let earlier = if let Metric::Blocks(old) = metric { old.descent.take() } else { None };
            whole.descent.insert(earlier.unwrap_or_default()).groups.clone_from(groups);
        }
        state.backend.write(&mut state.diagonal, &whole.base.diagonal());
        *metric = Metric::Blocks(whole);
        Ok(())
    }

    fn measure_blocks<B: Subproblems>(
        &mut self,
        Parts { state, metric, .. }: &mut Parts<B>,
        size: usize,
        is_rough: bool,
        monitor: &mut Monitor,
    ) -> Result<()> {
        let (problem, penalties) = (state.objective.problem, self.penalties.clone().unwrap_or_default());
        let outputs = Candidates::new(state, &penalties)?.blocks(size);
        // Only an output's single block of all columns leaves nothing to the diagonal, not even the intercept.
        if outputs.iter().any(|blocks| blocks.size < state.objective.selection.columns.len()) {
            measure_diagonal(state, monitor)?;
        }
        self.extents = structure::extents(&outputs, is_rough);
        let (sample, floor) = (self.costs.sample(self.extents), blocks::FLOOR * floor(problem.units, state.scale()));
        self.extents.is_rough = false;
        let Some(dense) = Measurement { state, penalties: &penalties, sample, monitor }.blocks(&outputs, floor)? else {
            return Ok(());
        };
        let [diagonal] = state.backend.read([&state.diagonal])?;
        let mut blocks = BlockMetric::new(BlockDiagonal::new(dense, &diagonal), penalties);
        blocks.is_scaled = blocks.base.blocks.len() > outputs.len();
        let shift = if problem.has_intercept { state.objective.shift.clone() } else { Vec::new() };
        blocks.classes = problem.family.is_softmax().then_some(Classes { count: problem.outputs(), shift });
        if let Metric::Blocks(old) = metric {
            old.take_pairs().into_iter().for_each(|[s, y]| blocks.push(s, y));
        }
        blocks.conjugates = monitor.plan.uses(Ingredient::Conjugation);
        *metric = Metric::Blocks(blocks);
        Ok(())
    }

    /// Whether to measure the curvature again, after a round that left this share of the residual. It may choose a
    /// richer structure for that.
    fn is_due<B: Subproblems>(
        &mut self,
        state: &State<Restricted<B>>,
        contraction: f64,
        rule: &StoppingRule,
        is_on_path: bool,
    ) -> Result<bool> {
        let (round, objective) = self.measured.unwrap_or_default();
        let is_quadratic = state.objective.problem.family.properties().is_quadratic;
        let (age, fall) = (self.rounds - round, if is_quadratic { 0.0 } else { 1.0 - state.scale() / objective });
        let is_rough = self.structure != Structure::Whole && self.is_rough(state, self.structure);
        let cost = self.costs.measurement(Extents { is_rough, ..self.extents });
        if self.structure == Structure::Whole {
            // A new Hessian must not cost much more than the rounds since the last, or those still to go.
            let rounds = (age as f64).min(rule.rounds_left(state, contraction) - 1.0);
            let (slow, budget) =
                if is_on_path { (SLOW_ON_PATH, BUDGET_ON_PATH * age as f64) } else { (SLOW, 2.0 * rounds) };
            // Cox's base is too stiff however new it is, so the pairs must be given time to mend that.
            let has_risk_sets = state.objective.problem.family.properties().has_risk_sets;
            let is_slow = contraction > slow && (!has_risk_sets || age >= PAIRS_ROUNDS);
            let due = (fall > STALE_HESSIAN || is_slow) && cost <= budget * (1.0 + self.costs.step(self.extents));
            if due && fall <= STALE_HESSIAN {
                // The curvature has hardly changed, so the sample is to blame.
                self.costs.double_sample();
            }
            return Ok(due);
        }
        let left = self.forecast.contraction().map(|contraction| rule.rounds_left(state, contraction));
        let slow = left.filter(|&left| left >= blocks::LEAST_LEFT && self.forecast.is_due());
        let budget = slow.map_or(0.0, |left| left.min(blocks::BUDGET * self.precedent.borrow().work / self.costs.pass));
        if let Some(richer) = self.affordable(state, budget, Structure::Whole)? {
            log::debug!("{left:.0?} rounds are forecast");
            (self.structure, self.first_round, self.forecast) = (richer, self.rounds, Forecast::default());
            return Ok(true);
        }
        Ok(match self.structure {
            Structure::Diagonal => fall > STALE_DIAGONAL || (age >= DIAGONAL_ROUNDS && !is_quadratic),
            _ => {
                let is_stale = fall > blocks::STALE;
                is_stale && age as f64 >= (blocks::LEAST_AGE * cost).max(2.0) && left.is_none_or(|left| left > cost)
            }
        })
    }

    /// Notes how collinear the columns have turned out to be.
    fn set_precedent(&self, metric: &BlockMetric) {
        /// A column that others make up exactly counts as no more inflated than this.
        const MOST: f64 = 100.0;
        let add = |(sum, count): (f64, f64), share: f64| (sum + share.recip().min(MOST), count + 1.0);
        let ((sum, count), mut precedent) =
            (metric.base.pivot_shares().fold((0.0, 0.0), add), self.precedent.borrow_mut());
        // The solver of groups keeps no pivots. That they have needed the whole Hessian is evidence enough.
        let inflation = if metric.descent.is_some() { blocks::OF_GROUPS } else { sum / count.max(1.0) };
        (precedent.structure, precedent.inflation) = (self.structure, inflation);
    }

    /// Measures the curvature on a new working set, with the structure that the last one has shown to be needed.
    fn measure_first<B: Subproblems>(
        &mut self,
        parts: &mut Parts<B>,
        anchor: &Evaluation,
        monitor: &mut Monitor,
    ) -> Result<()> {
        let Precedent { structure, inflation, .. } = *self.precedent.borrow();
        let is_collinear = inflation >= blocks::COLLINEAR;
        let budget = f64::from(is_collinear) * blocks::PRECEDENT * inflation * costs::change(&parts.state.objective);
        if self.structure == Structure::Diagonal {
            let whole =
                self.affordable(&parts.state, if structure == Structure::Whole { budget } else { 0.0 }, structure)?;
            self.structure = whole.filter(|&found| found == Structure::Whole).unwrap_or_default();
        }
        self.measure(parts, monitor)?;
        if self.structure != Structure::Diagonal {
            return Ok(());
        }
        // A diagonal cannot tie the columns to the intercept, so it needs them centred exactly.
        if parts.state.objective.problem.has_intercept && monitor.plan.uses(Ingredient::Diagonal) {
            centre_on_diagonal(&mut parts.state)?;
            parts.state.anchor(anchor)?;
        }
        if let Some(blocks) = self.affordable(&parts.state, budget, structure)? {
            self.structure = blocks;
            self.measure(parts, monitor)?;
        }
        Ok(())
    }

    /// Whether more would be gained by asking which columns the working set lacks.
    fn is_outgrown<B: Subproblems>(&self, state: &State<Restricted<B>>) -> bool {
        let total_gain = -state.optimality.value;
        let step = if self.structure == Structure::Diagonal { 0.0 } else { self.costs.step(self.extents) };
        // It must also have had as much work as the change would cost.
        !state.objective.is_whole()
            && self.gains[0] + self.gains[1] <= LEVELLED_OFF * total_gain
            && total_gain > MOVED * state.scale()
            && self.rounds as f64 * (1.0 + step) >= costs::change(&state.objective)
    }
}

impl<'a, B: Subproblems> BaseMetric<Restricted<'a, B>> for MeasuredBase {
    fn begin(&mut self, parts: &mut Parts<'_, 'a, B>, evaluation: &Evaluation, monitor: &mut Monitor) -> Result<()> {
        let (state, is_new) = (&mut parts.state, self.measured.is_none());
        if is_new && state.objective.problem.has_intercept {
            state.objective.centre(&state.objective.shift.clone());
        }
        self.ridges[1] = evaluation.penalty.l2;
        let [measured, ridge] = self.ridges;
        let has_new_ridge = ridge.max(measured) > STALE_RIDGE * ridge.min(measured);
        match &mut parts.metric {
            Metric::Lbfgs(lbfgs) if has_new_ridge => lbfgs.clear(),
            Metric::Blocks(blocks) if has_new_ridge => drop(blocks.take_pairs()),
            Metric::Blocks(blocks) => blocks.is_exact &= ridge == measured,
            Metric::Lbfgs(_) => {}
        }
        if let (Metric::Blocks(blocks), true) = (&mut parts.metric, monitor.is_on_path && !has_new_ridge) {
            // The last two strides, extrapolated, are a correction pair for the one to come. It makes
            // the first step a predictor of the second order.
            let mut last = state.backend.read([&state.reference.point, &state.reference.gradient])?;
            let origin = std::mem::replace(&mut self.origin, state.objective.is_sequel().then(|| last.clone()));
            last.iter_mut()
                .zip(origin.iter().flatten())
                .for_each(|(last, origin)| simd::add_scaled(last, -1.0, origin));
            if let Some(before) = self.stride.replace(last.clone()) {
                let [s, y] =
                    [0, 1].map(|side| Vec::from_iter(last[side].iter().zip(&before[side]).map(|(a, b)| 2.0 * a - b)));
                blocks.push(s, y);
            }
        }
        state.anchor(evaluation)?;
        if let Some(penalties) = &mut self.penalties {
            *penalties = state.objective.penalties(evaluation).collect();
            if let Metric::Blocks(blocks) = &mut parts.metric {
                blocks.penalties.clone_from(penalties);
                blocks
                    .descent
                    .iter_mut()
                    .zip(&state.objective.groups)
                    .for_each(|(own, new)| own.groups.clone_from(&new.0));
            }
        }
        self.needs_refinement = evaluation.certificate.resolution > monitor.plan.tolerance;
        // A search along a column with outliers may have changed its curvature beyond recognition.
        if is_new || state.objective.problem.has_outliers() {
            self.measure_first(parts, evaluation, monitor)?;
        } else if has_new_ridge {
            self.stride = None;
            self.measure(parts, monitor)?;
        }
        self.first_round = self.rounds;
        if monitor.is_on_path {
            (self.forecast, self.precedent.borrow_mut().work) = (Forecast::default(), 0.0);
        }
        Ok(())
    }

    fn after_failure(
        &mut self,
        parts: &mut Parts<'_, 'a, B>,
        round: Option<Round>,
        monitor: &mut Monitor,
    ) -> Result<bool> {
        self.rounds += 1;
        // Cox's base errs on the stiff side, so unless it is new the pairs are to blame, and a new base would lose them.
        let is_new = self.measured.is_some_and(|(round, _)| self.rounds == round + 1);
        let is_to_blame = is_new || !parts.state.objective.problem.family.properties().has_risk_sets;
        let can_stiffen = self.structure == Structure::Whole && self.barrier < 1.0 && is_to_blame;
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
        self.gains.rotate_right(1);
        self.gains[0] = round.gain;
        self.forecast.record(round.contraction);
        self.precedent.borrow_mut().work += self.costs.pass;
        if let Metric::Blocks(blocks) = &parts.metric {
            self.set_precedent(blocks);
        }
        if round.is_faithful() {
            self.barrier /= barrier::DOWN;
        }
        let is_last = self.needs_refinement
            && round.is_quadratic()
            && round.promise <= LAST_PROMISE * monitor.plan.tolerance * parts.state.scale();
        let is_overdue =
            self.structure == Structure::Whole && (is_last || self.rounds >= self.first_round + NEWTON_ROUNDS);
        let Some(rule) = rule.filter(|_| !is_overdue) else { return Ok(Break(Pause::Solved)) };
        if !monitor.is_drafting && self.is_outgrown(&parts.state) {
            return Ok(Break(Pause::Outgrown));
        } else if self.is_due(&parts.state, round.contraction, rule, monitor.is_on_path)? {
            self.measure(parts, monitor)?;
        }
        Ok(Continue(()))
    }
}
