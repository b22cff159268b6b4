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


#[derive(Default)]
pub struct Controller {
    goal: Goal,
    batch: Option<usize>,
    steps: usize,
    promise: f64,
    evaluations: usize,
    since_refresh: usize,
    refreshed_at: f64,
    first_residual: f64,
    hinges: Vec<Hinge>,
    hessian_cost: f64,
    stride: usize,
    fresh: bool,
}

impl Controller {
    pub fn new<B: Backend>(stage: &Stage<B>, monitor: &Monitor) -> Self {
        let (rows, k) = (stage.problem.matrix.rows() as f64, stage.len() as f64);
        let dense = stage.problem.matrix.is_dense();
        let pass = stage.extent.entries as f64 * if dense { 0.7 } else { 2.0 } + 10.0 * rows + 200.0 * k;
        let stride = if dense { (rows / (knob("HROWS", 32.0) * k)).max(1.0) } else { knob("STRIDE", 1.0) } as usize;
        let hessian = stage.extent.entry_pairs as f64 * if dense { 0.1 } else { 1.2 } / stride as f64 + k * k * k * knob("CHOL", 0.1);
        let usable = stage.len() <= crate::backend::MAX_DENSE && monitor.plan.uses(Ingredient::Hessian);
        let batch = (rows / knob("BDIV", 32.0)).max(knob("BK", 8.0) * k);
        log::debug!("stage k {k} entries {} hessian cost {:.1} stride {stride} batch {batch}", stage.extent.entries, hessian / pass);
        Self {
            batch: (batch * 8.0 < rows && monitor.plan.uses(Ingredient::Batches)).then_some(batch as usize),
            hessian_cost: if usable { hessian / pass } else { f64::INFINITY },
            stride,
            fresh: true,
            ..Self::default()
        }
    }

    fn wants_hessian(&self) -> bool {
        self.hessian_cost <= knob("CREDIT", 8.0) + self.evaluations as f64
    }

    fn refresh<B: Backend>(&mut self, parts: &mut Parts<B>, monitor: &mut Monitor) -> Result<()> {
        let Parts { stage, metric, .. } = parts;
        let (backend, rows) = (stage.backend, stage.problem.matrix.rows());
        if self.wants_hessian() {
            let moments = backend.hessian(&mut stage.data, &stage.reference.margins, self.stride)?;
            let dense = Dense::new(&moments, &stage.shift, self.hinges.clone(), B::EPSILON);
            backend.write(&mut stage.diagonal, &dense.diagonal());
            *metric = Metric::Dense(dense);
            monitor.count(stage.passes(rows / self.stride));
        } else if let Metric::Lbfgs(lbfgs) = metric {
            backend.hessian_diagonal(&mut stage.data, &stage.reference.margins, &mut stage.s, &mut stage.diagonal);
            lbfgs.rescale();
            monitor.count(stage.passes(rows));
        }
        log::debug!("refresh {}", self.wants_hessian());
        (self.since_refresh, self.refreshed_at) = (0, stage.objective(&stage.standing));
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
                stage.backend.hessian_diagonal(&mut stage.data, &stage.reference.margins, &mut stage.s, &mut stage.diagonal);
                monitor.count(stage.passes(stage.problem.matrix.rows()));
                let [means] = stage.backend.read([&stage.s])?;
                stage.centre(means.iter().map(|mean| mean / means[means.len() - 1]));
            }
        }
        stage.anchor(survey);
        stage.standing.value = 0.0;
        if self.hessian_cost.is_finite() {
            self.hinges = stage.hinges(survey);
        }
        if self.fresh {
            self.refresh(parts, monitor)?;
        } else if let Metric::Dense(dense) = &mut parts.metric {
            dense.hinges.clone_from(&self.hinges);
        }
        parts.stage.judge_anchor()?;
        self.goal = Goal::new(&parts.stage, monitor.plan.tolerance);
        (self.fresh, self.steps, self.first_residual) = (false, 0, parts.stage.standing.residual);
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
        if !stage.is_whole()
            && standing.residual <= knob("OUT", 1e-2) * self.first_residual
            && self.evaluations as f64 * stage.passes(rows) >= knob("OUTP", 2.0)
            && knob("OUTGAP", 1e-4) < standing.residual / stage.objective(&standing) / monitor.plan.tolerance * 1e-6
        {
            return Ok(Break(Pause::Outgrown));
        }
        let drift = 1.0 - stage.objective(&standing) / self.refreshed_at;
        let due = match parts.metric {
            Metric::Dense(_) => contraction > knob("SLOW", 0.02) && self.since_refresh as f64 >= self.hessian_cost * knob("HFREQ", 0.5),
            Metric::Lbfgs(_) => self.wants_hessian() || drift > knob("DRIFT", 0.1) || self.since_refresh >= knob("DEVERY", 20.0) as usize,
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
