//! The policy of the default method, which sets the batch, the step size and the metric from
//! measured progress.

use std::ops::ControlFlow::{self, Break, Continue};

use super::Ingredient;
use super::descent::{Parts, Pause, Policy};
use super::estimator::Batch;
use super::goal::Goal;
use super::metric::{Dense, Metric, Step};
use super::monitor::Monitor;
use super::stage::Stage;
use crate::backend::Backend;
use crate::problem::{Hinge, Survey};
use crate::{Result, knob};


pub fn memory<B: Backend>(stage: &Stage<B>) -> usize {
    match stage.extent.entries / stage.len().max(1) { ..20 => knob("MLOW", 5.0) as usize, 20..200 => 10, _ => knob("MHIGH", 20.0) as usize }
}

#[derive(Default)]
pub struct Controller {
    goal: Goal,
    batch: Option<usize>,
    steps: usize,
    promise: f64,
    evaluations: usize,
    since_refresh: usize,
    refreshed_at: f64,
    hinges: Vec<Hinge>,
    pair_cost: f64,
    solve_cost: f64,
    sample: usize,
    rows: usize,
    fresh: bool,
    credit: f64,
    slow: usize,
    last_change: f64,
}

impl Controller {
    pub fn new<B: Backend>(stage: &Stage<B>, monitor: &Monitor) -> Self {
        let (rows, k) = (stage.problem.matrix.rows() as f64, stage.len() as f64);
        let dense = stage.problem.matrix.is_dense();
        let pass = stage.extent.entries as f64 * if dense { 1.0 } else { 2.0 } + 10.0 * rows + 200.0 * k;
        let usable = stage.len() <= crate::backend::MAX_DENSE && monitor.plan.uses(Ingredient::Hessian);
        let batch = (rows / knob("BDIV", 32.0)).max(knob("BK", 8.0) * k);
        let this = Self {
            batch: (batch * 8.0 < rows && monitor.plan.uses(Ingredient::Batches)).then_some(batch as usize),
            pair_cost: stage.extent.entry_pairs as f64 * if dense { 0.15 } else { 1.2 } / pass,
            solve_cost: if usable { k * k * k * knob("CHOL", 0.1) / pass } else { f64::INFINITY },
            sample: if B::IS_HOST { (knob("HROWS", 24.0) * k) as usize } else { usize::MAX / 2 },
            rows: rows as usize,
            fresh: true,
            credit: knob("CREDIT", 3.0),
            ..Self::default()
        };
        log::debug!("stage k {k} entries {} hessian cost {:.1} solve {:.2} batch {batch}", stage.extent.entries, this.hessian_cost(), this.solve_cost);
        this
    }

    fn sample(&self) -> usize {
        if 2 * self.sample < self.rows { self.sample } else { self.rows }
    }

    fn hessian_cost(&self) -> f64 {
        0.2 + self.pair_cost * self.sample() as f64 / self.rows as f64
    }

    fn wants_hessian(&self) -> bool {
        self.hessian_cost() + 4.0 * self.solve_cost <= self.credit
    }

    fn refresh<B: Backend>(&mut self, parts: &mut Parts<B>, monitor: &mut Monitor) -> Result<()> {
        let Parts { stage, metric, .. } = parts;
        let (backend, rows) = (stage.backend, stage.problem.matrix.rows());
        (self.since_refresh, self.refreshed_at) = (0, stage.objective(&stage.standing));
        if self.wants_hessian() || matches!(metric, Metric::Dense(_)) {
            let moments = backend.hessian(&mut stage.data, &stage.reference.margins, self.sample())?;
            let dense = Dense::new(&moments, &stage.shift, self.hinges.clone(), B::EPSILON);
            backend.write(&mut stage.diagonal, &dense.diagonal());
            *metric = Metric::Dense(dense);
            monitor.count(moments.entries_read as f64 / stage.problem.matrix.entries().max(1) as f64);
            monitor.count(knob("HC", 0.0) * stage.passes(rows) * self.hessian_cost());
            log::debug!("hessian from {}", self.sample());
        } else if let Metric::Lbfgs(lbfgs) = metric {
            backend.hessian_diagonal(&mut stage.data, &stage.reference.margins, knob("FLOOR", 0.03) * self.refreshed_at, &mut stage.s, &mut stage.diagonal);
            lbfgs.rescale();
            monitor.count(stage.passes(rows));
            log::debug!("diagonal");
        }
        Ok(())
    }
}

impl<B: Backend> Policy<B> for Controller {
    fn begin(&mut self, parts: &mut Parts<B>, survey: &Survey, monitor: &mut Monitor) -> Result<()> {
        let stage = &mut parts.stage;
        if self.fresh && stage.problem.has_intercept {
            stage.centre(stage.shift.clone());
            if !self.wants_hessian() {
                stage.anchor(survey);
                stage.backend.hessian_diagonal(&mut stage.data, &stage.reference.margins, 0.0, &mut stage.s, &mut stage.diagonal);
                monitor.count(stage.passes(stage.problem.matrix.rows()));
                let [means] = stage.backend.read([&stage.s])?;
                stage.centre(means.iter().map(|mean| mean / means[means.len() - 1]));
            }
        }
        stage.anchor(survey);
        if self.solve_cost.is_finite() {
            self.hinges = stage.hinges(survey);
        }
        if self.fresh {
            self.refresh(parts, monitor)?;
        } else if let Metric::Dense(dense) = &mut parts.metric {
            dense.hinges.clone_from(&self.hinges);
        }
        parts.stage.judge_anchor()?;
        self.goal = Goal::new(&parts.stage, monitor.plan.tolerance);
        (self.fresh, self.steps) = (false, 0);
        (parts.step_size, parts.estimator.batch) = (1.0, Batch::None);
        Ok(())
    }

    fn review(&mut self, parts: &mut Parts<B>, step: Step, monitor: &mut Monitor) -> Result<ControlFlow<Pause>> {
        if self.steps == 0 {
            self.promise = step.descent;
        }
        self.steps += 1;
        if let Some(batch) = self.batch && self.steps < knob("EPOCH", 4.0) as usize && self.evaluations >= knob("BFROM", 0.0) as usize {
            parts.estimator.batch = Batch::Stratified(batch);
            return Ok(Continue(()));
        }
        let stochastic = self.steps > 1;
        (self.steps, parts.estimator.batch) = (0, Batch::None);
        let stage = &mut parts.stage;
        let rows = stage.problem.matrix.rows();
        let standing = stage.evaluate(false)?;
        monitor.count(stage.passes(rows));
        self.evaluations += 1;
        self.since_refresh += 1;
        self.credit += knob("EARN", 1.0);
        if matches!(parts.metric, Metric::Dense(_)) { monitor.count(knob("HC", 0.0) * stage.passes(rows) * self.solve_cost * if stochastic { knob("EPOCH", 4.0) } else { 1.0 }); }
        stage.form_secant_pair();
        if monitor.plan.uses(Ingredient::Pairs) {
            parts.metric.push(stage)?;
        }
        let change = standing.value - stage.standing.value;
        log::debug!("ratio {:.3} residual {:.2e} inner {} batch {:?}", change / self.promise, standing.residual, step.iterations, self.batch);
        let good = change <= 1e-4 * self.promise + Goal::rounding::<B>(stage.standing.value);
        if stochastic && !(change <= knob("BGOOD", 0.4) * self.promise) {
            self.batch = self.batch.map(|batch| 2 * batch).filter(|batch| 8 * batch < rows);
        }
        if !good {
            stage.retreat();
            if !stochastic {
                let fitted = 0.5 * self.promise / (self.promise - change);
                parts.step_size *= (fitted * knob("BACK", 2.0)).max(0.1).min(0.5);
            }
            return Ok(if parts.step_size < 1e-12 { Break(Pause::Solved) } else { Continue(()) });
        }
        let contraction = standing.residual / stage.standing.residual;
        stage.accept(standing);
        parts.step_size = (knob("REGROW", 10.0) * parts.step_size).min(1.0);
        if self.goal.is_met(stage, monitor) {
            return Ok(Break(Pause::Solved));
        }
        let objective = stage.objective(&standing);
        let left = -(change + std::mem::replace(&mut self.last_change, change));
        if !stage.is_whole()
            && left <= knob("OUT", 1e-2) * -standing.value
            && self.evaluations as f64 * stage.passes(rows) >= knob("OUTP", 3.0)
            && -standing.value > knob("OUTGAP", 1e-3) * objective
        {
            return Ok(Break(Pause::Outgrown));
        }
        let drift = 1.0 - objective / self.refreshed_at;
        let due = match parts.metric {
            Metric::Dense(_) => {
                let slow = contraction > knob("SLOW", 0.05);
                let stale = drift > knob("HDRIFT", 0.05);
                let due = (stale || slow) && self.since_refresh as f64 >= self.hessian_cost() * knob("HFREQ", 0.5);
                if due && !stale {
                    self.sample = (self.sample() as f64 * knob("HGROW", 2.0)) as usize;
                }
                due
            }
            Metric::Lbfgs(_) => self.wants_hessian() || drift > knob("DRIFT", 0.3) || self.since_refresh >= knob("DEVERY", 20.0) as usize,
        };
        if due {
            self.refresh(parts, monitor)?;
        }
        Ok(Continue(()))
    }

    fn finish(&mut self, _: &mut Parts<B>, _: Pause, _: &mut Monitor) -> Result<()> {
        Ok(())
    }
}
