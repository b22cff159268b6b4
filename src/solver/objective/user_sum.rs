//! A user's own finite sum and penalty, as the loop sees them. Points are the user's x itself.

use super::seam::{Baseline, Objective};
use crate::backend::cpu::Cpu;
use crate::backend::{FullPass, Minibatches, Optimality, Psi, Table};
use crate::problem::{FiniteSum, Separable};
use crate::{Error, Result, simd};

/// The relative rounding error of a user's objective, which is a sum of unknown quality.
const NOISE: f64 = 1e-13;

pub struct UserSum<'a> {
    sum: &'a dyn FiniteSum,
    penalty: &'a dyn Separable,
    /// Every term's number.
    all: Vec<usize>,
    anchor_objective: f64,
}

/// A point with its gradient and its objective.
pub struct UserPoint {
    pub point: Vec<f64>,
    pub gradient: Vec<f64>,
    pub objective: f64,
}

impl<'a> UserSum<'a> {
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
    pub fn residual(&self, x: &[f64], gradient: &[f64]) -> f64 {
        let miss = |(coordinate, (x, slope)): (usize, (&f64, &f64))| x - self.penalty.prox(coordinate, x - slope, 1.0);
        x.iter().zip(gradient).enumerate().map(miss).map(|miss| miss * miss).sum()
    }

    /// Evaluates a point, in one pass.
    pub fn anchor_at(&self, point: Vec<f64>) -> UserPoint {
        let mut gradient = vec![0.0; point.len()];
        UserPoint { objective: self.objective(&point, &mut gradient), point, gradient }
    }
}

fn widen(batch: &[u32]) -> Vec<usize> {
    batch.iter().map(|&term| term as usize).collect()
}

impl Objective for UserSum<'_> {
    type Device = Cpu;
    type Anchor = UserPoint;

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

    fn epsilon(&self) -> f64 {
        f64::EPSILON
    }

    fn identity(&self) -> Vec<f64> {
        vec![1.0; self.coordinates()]
    }

    fn least_curvature(&self) -> f64 {
        0.0
    }

    fn curvature_growth(&self, _: &UserPoint) -> f64 {
        1.0
    }

    fn set_anchor(&mut self, anchor: &UserPoint, reference: &mut FullPass<Vec<f64>>) -> Result<Baseline> {
        reference.point.clone_from(&anchor.point);
        reference.gradient.clone_from(&anchor.gradient);
        (reference.loss[0], self.anchor_objective) = (0.0, anchor.objective);
        Ok(Baseline { objective: anchor.objective, scale: anchor.objective, noise: NOISE * anchor.objective.abs() })
    }

    fn psi(&self) -> Psi<'_, Cpu> {
        Psi::Custom(self.penalty, ())
    }

    /// The pass's `loss` takes in the penalty too.
    fn full_pass(&mut self, at: &mut FullPass<Vec<f64>>) -> Result<()> {
        at.loss[0] = self.objective(&at.point, &mut at.gradient) - self.anchor_objective;
        Ok(())
    }

    fn optimality(&self, at: &FullPass<Vec<f64>>, _: &Vec<f64>) -> Result<Optimality> {
        Ok(Optimality { value: at.loss[0], residual: self.residual(&at.point, &at.gradient), ..Optimality::default() })
    }

    fn error(&self, optimality: &Optimality, _: f64) -> (f64, bool) {
        (optimality.residual.sqrt(), false)
    }

    fn minibatches(&mut self) -> Option<&mut dyn Minibatches<Cpu>> {
        Some(self)
    }

    /// The table has each term's whole gradient, or nothing if it does not learn.
    fn table(&mut self, anchor: &UserPoint, learns: bool) -> Result<(Table<Vec<f64>>, f64)> {
        let (mut each, length) = (Vec::new(), self.coordinates());
        if !learns {
            return Ok((Table { learns, slopes: each, mean: Vec::new() }, 0.0));
        }
        let size = self.terms().saturating_mul(length);
        each.try_reserve_exact(size).map_err(|_| {
            Error::Setting(format!("spqn-saga keeps {size} numbers, which do not fit in memory; use spqn-lsvrg"))
        })?;
        each.resize(size, 0.0);
        for (term, gradient) in each.chunks_mut(length).enumerate() {
            self.sum.evaluate(&[term], &anchor.point, gradient);
        }
        Ok((Table { learns, slopes: each, mean: anchor.gradient.clone() }, 1.0))
    }
}

impl Minibatches<Cpu> for UserSum<'_> {
    fn gradient_change(&mut self, _: &Cpu, batch: &[u32], w: &FullPass<Vec<f64>>, step: &Vec<f64>, out: &mut Vec<f64>) {
        let (batch, mut x, mut before) = (widen(batch), w.point.clone(), vec![0.0; out.len()]);
        simd::add_scaled(&mut x, 1.0, step);
        self.mean(&batch, &x, out);
        self.mean(&batch, &w.point, &mut before);
        simd::add_scaled(out, -1.0, &before);
    }

    fn hessian_product(&mut self, _: &Cpu, batch: &[u32], point: &Vec<f64>, direction: &Vec<f64>, out: &mut Vec<f64>) {
        out.fill(0.0);
        self.sum.hessian_product(&widen(batch), point, direction, out);
        out.iter_mut().for_each(|entry| *entry /= batch.len() as f64);
    }

    fn tabled_gradient(
        &mut self,
        _: &Cpu,
        batch: &[u32],
        point: &Vec<f64>,
        table: &mut Table<Vec<f64>>,
        out: &mut Vec<f64>,
    ) {
        if !table.learns {
            self.mean(&widen(batch), point, out);
            return;
        }
        let mut change = vec![0.0; point.len()];
        for term in widen(batch) {
            let kept = &mut table.slopes[term * point.len()..][..point.len()];
            simd::add_scaled(&mut change, -1.0, kept);
            self.mean(&[term], point, kept);
            simd::add_scaled(&mut change, 1.0, kept);
        }
        out.clone_from(&table.mean);
        simd::add_scaled(out, 1.0 / batch.len() as f64, &change);
        simd::add_scaled(&mut table.mean, 1.0 / self.terms() as f64, &change);
    }
}
