//! A user's own finite sum and penalty, as the loop sees them. Points are the user's x itself.

use super::descent::{Pause, assemble, descend};
use super::goal::Setbacks;
use super::report::Monitor;
use super::stage::Stage;
use super::sum::Sum;
use super::{Minimum, Stop};
use crate::backend::cpu::Cpu;
use crate::backend::{FullPass, Optimality, Psi};
use crate::problem::{FiniteSum, Separable};
use crate::{Error, Result, simd};

/// The relative rounding error of a user's objective, which is a sum of unknown quality.
const NOISE: f64 = 1e-13;
/// The correction pairs that the default method keeps.
const MEMORY: usize = 10;

pub struct Custom<'a> {
    sum: &'a dyn FiniteSum,
    penalty: &'a dyn Separable,
    /// Every term's number.
    all: Vec<usize>,
    anchor_objective: f64,
}

pub struct Anchor {
    point: Vec<f64>,
    gradient: Vec<f64>,
    objective: f64,
}

/// The gradient of each term where it was last drawn, and their mean. Empty if it does not learn.
pub struct Gradients {
    each: Vec<f64>,
    mean: Vec<f64>,
}

impl<'a> Custom<'a> {
    pub fn new(sum: &'a dyn FiniteSum, penalty: &'a dyn Separable) -> Self {
        Self { sum, penalty, all: (0..sum.terms()).collect(), anchor_objective: 0.0 }
    }

    /// Sets `gradient` to the mean over a batch, and returns the mean value.
    fn mean(&self, batch: &[usize], x: &[f64], gradient: &mut [f64]) -> f64 {
        gradient.fill(0.0);
        let (total, weight) = (self.sum.evaluate(batch, x, gradient), 1.0 / batch.len() as f64);
        gradient.iter_mut().for_each(|entry| *entry *= weight);
        total * weight
    }

    /// f + h, or NaN if the gradient is not finite.
    fn objective(&self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let penalty: f64 = x.iter().enumerate().map(|(coordinate, &x)| self.penalty.value(coordinate, x)).sum();
        let objective = self.mean(&self.all, x, gradient) + penalty;
        if gradient.iter().all(|entry| entry.is_finite()) { objective } else { f64::NAN }
    }

    /// ‖x − prox(x − ∇f(x))‖².
    fn residual(&self, x: &[f64], gradient: &[f64]) -> f64 {
        let miss = |(coordinate, (x, slope)): (usize, (&f64, &f64))| x - self.penalty.prox(coordinate, x - slope, 1.0);
        x.iter().zip(gradient).enumerate().map(miss).map(|miss| miss * miss).sum()
    }

    pub fn anchor_at(&self, point: Vec<f64>) -> Anchor {
        let mut gradient = vec![0.0; point.len()];
        Anchor { objective: self.objective(&point, &mut gradient), point, gradient }
    }
}

fn widen(batch: &[u32]) -> Vec<usize> {
    batch.iter().map(|&term| term as usize).collect()
}

impl Sum for Custom<'_> {
    type Backend = Cpu;
    type Anchor = Anchor;
    type Table = Gradients;

    const READINGS: f64 = 2.0;

    fn terms(&self) -> usize {
        self.all.len()
    }

    fn coordinates(&self) -> usize {
        self.sum.dimension()
    }

    fn margins(&self) -> usize {
        0
    }

    fn share(&self) -> f64 {
        1.0
    }

    fn step_cost(&self) -> f64 {
        1.0
    }

    fn identity(&self) -> Vec<f64> {
        vec![1.0; self.coordinates()]
    }

    fn least_curvature(&self) -> f64 {
        0.0
    }

    fn stiffening(&self, _: &Anchor) -> f64 {
        1.0
    }

    fn anchor(stage: &mut Stage<Self>, anchor: &Anchor) {
        stage.reference.point.clone_from(&anchor.point);
        stage.reference.gradient.clone_from(&anchor.gradient);
        (stage.anchor_objective, stage.sum.anchor_objective) = (anchor.objective, anchor.objective);
        (stage.anchor_scale, stage.noise) = (anchor.objective, NOISE * anchor.objective.abs());
    }

    fn psi(&self) -> Psi<'_, Cpu> {
        Psi::Custom(self.penalty)
    }

    fn evaluate(&mut self, at: &mut FullPass<Vec<f64>>, diagonal: &Vec<f64>) -> Result<Optimality> {
        let value = self.objective(&at.point, &mut at.gradient) - self.anchor_objective;
        Ok(Optimality { value, ..self.judge_anchor(at, diagonal)? })
    }

    fn judge_anchor(&self, at: &mut FullPass<Vec<f64>>, _: &Vec<f64>) -> Result<Optimality> {
        Ok(Optimality { residual: self.residual(&at.point, &at.gradient), ..Optimality::default() })
    }

    fn error(&self, optimality: &Optimality, _: f64) -> (f64, bool) {
        (optimality.residual.sqrt(), false)
    }

    fn gradient_change(&mut self, batch: &[u32], w: &FullPass<Vec<f64>>, step: &Vec<f64>, out: &mut Vec<f64>) {
        let (batch, mut x, mut before) = (widen(batch), w.point.clone(), vec![0.0; out.len()]);
        simd::add_scaled(&mut x, 1.0, step);
        self.mean(&batch, &x, out);
        self.mean(&batch, &w.point, &mut before);
        simd::add_scaled(out, -1.0, &before);
    }

    fn hessian_product(&mut self, batch: &[u32], point: &Vec<f64>, direction: &Vec<f64>, out: &mut Vec<f64>) {
        out.fill(0.0);
        self.sum.hessian_product(&widen(batch), point, direction, out);
        out.iter_mut().for_each(|entry| *entry /= batch.len() as f64);
    }

    fn table(&mut self, anchor: &Anchor, learns: bool) -> Result<(Gradients, f64)> {
        let (mut each, length) = (Vec::new(), self.coordinates());
        if !learns {
            return Ok((Gradients { each, mean: Vec::new() }, 0.0));
        }
        let size = self.terms().saturating_mul(length);
        each.try_reserve_exact(size).map_err(|_| {
            Error::Setting(format!("spqn-saga keeps {size} numbers, which do not fit in memory; use spqn-lsvrg"))
        })?;
        each.resize(size, 0.0);
        for (term, gradient) in each.chunks_mut(length).enumerate() {
            self.sum.evaluate(&[term], &anchor.point, gradient);
        }
        Ok((Gradients { each, mean: anchor.gradient.clone() }, 1.0))
    }

    fn tabled_gradient(&mut self, batch: &[u32], point: &Vec<f64>, table: &mut Gradients, out: &mut Vec<f64>) {
        if table.each.is_empty() {
            self.mean(&widen(batch), point, out);
            return;
        }
        let mut change = vec![0.0; point.len()];
        for term in widen(batch) {
            let kept = &mut table.each[term * point.len()..][..point.len()];
            simd::add_scaled(&mut change, -1.0, kept);
            self.mean(&[term], point, kept);
            simd::add_scaled(&mut change, 1.0, kept);
        }
        out.clone_from(&table.mean);
        simd::add_scaled(out, 1.0 / batch.len() as f64, &change);
        simd::add_scaled(&mut table.mean, 1.0 / self.terms() as f64, &change);
    }
}

/// Runs the plan's method from `start`, until the residual is within the tolerance.
pub fn minimise(
    sum: &dyn FiniteSum,
    penalty: &dyn Separable,
    start: Vec<f64>,
    monitor: &mut Monitor,
) -> Result<Minimum> {
    let custom = Custom::new(sum, penalty);
    let mut anchor = custom.anchor_at(start);
    monitor.count(1.0);
    if !(anchor.objective + custom.residual(&anchor.point, &anchor.gradient)).is_finite() {
        return Err(Error::Data(
            "the sum, its gradient or the penalty is not finite at the start; mend it, or set another `start`".into(),
        ));
    }
    let (mut parts, mut policy) = assemble(Stage::new(&Cpu, custom), MEMORY, (), monitor);
    let (mut pause, mut setbacks, (least_fall, patience)) = (Pause::Outgrown, Setbacks::default(), Setbacks::PATIENCE);
    loop {
        let residual = parts.stage.sum.residual(&anchor.point, &anchor.gradient).sqrt();
        monitor.publish(anchor.objective, None, false);
        let stop = match pause {
            _ if residual <= monitor.plan.tolerance => Some(Stop::Converged),
            Pause::Stopped(stop) => Some(stop),
            Pause::Solved if setbacks.record(residual, anchor.objective, least_fall) >= patience => Some(Stop::Stalled),
            _ => monitor.limit(),
        };
        if let Some(stop) = stop {
            let (Anchor { point, objective, .. }, converged) = (anchor, stop == Stop::Converged);
            let (iterations, passes, inner) = (monitor.progress.iterations, monitor.progress.passes, monitor.inner);
            return Ok(Minimum { point, objective, residual, converged, stop, iterations, passes, inner });
        }
        pause = descend(&mut parts, policy.as_mut(), &anchor, monitor)?;
        // The stage's objective is a difference from the last anchor's, and may have lost digits.
        anchor = parts.stage.sum.anchor_at(parts.stage.reference.point.clone());
        monitor.count(1.0);
    }
}
