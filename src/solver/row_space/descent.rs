//! The steps in the space of the rows, and the coefficients that they end at.

use rayon::prelude::*;

use super::metric::{Base, Pairs};
use super::passes::{Passes, Position};
use super::split::{Split, is_tame};
use super::tuning::{ATTAINABLE, FLOOR, MARGIN, MOST_STEPS, PATIENCE, REMEASURED};
use super::vector::Vector;
use crate::Result;
use crate::problem::family::pick;
use crate::problem::{Evaluation, LocalRows, Penalty, Point, Problem, RowSum};
use crate::solver::control::tuning::rounds;
use crate::solver::control::{diagonal_floor, shorter_step};
use crate::solver::report::Monitor;
use crate::solver::settings::Ingredient;

pub struct RowSpace<'a> {
    problem: &'a Problem<'a>,
    split: Split,
    passes: Passes<'a>,
    /// The point that the last run ended at. Its margins and intercepts come from the host's evaluation of it.
    heavy: Vec<f64>,
    dual: Vec<f64>,
}

impl<'a> RowSpace<'a> {
    /// At x = 0, unless the problem or this anchor does not suit the space of the rows.
    pub fn new(rows: LocalRows<'a>, problem: &'a Problem<'a>, anchor: &Evaluation) -> Option<Self> {
        let split = Split::new(problem, anchor)?;
        log::debug!("in the space of the rows, with {} heavy columns", split.heavy.columns.len());
        let [heavy, dual] =
            [split.heavy.columns.len() + 1, problem.rows()].map(|length| vec![0.0; length * problem.outputs()]);
        Some(Self { problem, passes: Passes::new(rows, &split, problem.has_intercept), split, heavy, dual })
    }

    /// Whether it can go on under another penalty.
    pub fn suits(penalty: Penalty) -> bool {
        penalty.is_ridge() && is_tame(penalty.l2.sqrt())
    }

    /// Runs from the evaluation of the last run's result until the tolerance seems to be met, or a limit is reached.
    pub fn descend(&mut self, anchor: &Evaluation, monitor: &mut Monitor) -> Result<Point> {
        let (outputs, columns) = (self.problem.outputs(), self.split.heavy.columns.len());
        self.heavy[columns * outputs..].copy_from_slice(&anchor.point.intercepts);
        let mut position = Position {
            heavy: std::mem::take(&mut self.heavy),
            dual: std::mem::take(&mut self.dual),
            margins: pick(&anchor.point.margins, outputs, self.passes.order.iter().map(|&row| row as usize)),
            loss: anchor.residuals.mean_loss,
        };
        self.iterate(&mut position, anchor, monitor);
        Position { heavy: self.heavy, dual: self.dual, .. } = position;
        monitor.count_on_host(1.0);
        self.coefficients(anchor)
    }

    fn iterate(&mut self, position: &mut Position, anchor: &Evaluation, monitor: &mut Monitor) {
        let (ridge, (heavy, margins)) = (anchor.penalty.l2, (position.heavy.len(), position.dual.len()));
        let mut trial =
            Position { heavy: vec![0.0; heavy], dual: vec![0.0; margins], margins: vec![0.0; margins], loss: 0.0 };
        let [mut step, mut gradient, mut trial_gradient] = [(); 3].map(|()| Vector::zeros(heavy, margins));
        self.passes.step(position, &step, ridge, &mut trial, &mut gradient);
        monitor.count(1.0);
        let mut pairs = Pairs::new(monitor.plan.uses(Ingredient::Conjugation));
        let (mut objective, mut length) = (anchor.objective, 1.0);
        let (mut base, mut remeasured) = (self.measure(position, anchor, objective, monitor), REMEASURED.0);
        let error = |base: &Base, gradient: &Vector, objective: f64| {
            base.gap(gradient, ridge) / objective.min(anchor.typical_objective)
        };
        let (mut least, mut idle) = (error(&base, &gradient, objective), 0);
        let goal = (MARGIN * monitor.plan.tolerance).min(0.1 * least).max(ATTAINABLE * least);
        for count in 1..=MOST_STEPS {
            let promise = -pairs.step(&base, &gradient, length, &mut step);
            let gain = -self.passes.step(position, &step, ridge, &mut trial, &mut trial_gradient);
            pairs.push(&mut step, &gradient, &trial_gradient);
            monitor.count(1.0);
            (monitor.progress.iterations, idle) = (monitor.progress.iterations + 1, idle + 1);
            let rounding = 64.0 * f64::EPSILON * objective;
            if gain >= rounds::SUFFICIENT * promise.max(0.0) - rounding {
                std::mem::swap(position, &mut trial);
                std::mem::swap(&mut gradient, &mut trial_gradient);
                (objective, length) = (objective - gain, (10.0 * length).min(1.0));
                let error = error(&base, &gradient, objective);
                monitor.publish(objective, Some(error), false);
                idle = if error < least || gain > rounding { 0 } else { idle };
                least = least.min(error);
            } else {
                length *= shorter_step(promise, gain);
            }
            if least <= goal || idle >= PATIENCE || monitor.limit().is_some() {
                break;
            }
            if count == remeasured && !self.problem.family.properties().is_quadratic {
                (base, remeasured) =
                    (self.measure(position, anchor, objective, monitor), (REMEASURED.1 * count as f64).ceil() as usize);
            }
        }
    }

    fn measure(&self, position: &Position, anchor: &Evaluation, objective: f64, monitor: &mut Monitor) -> Base {
        let (Self { problem, split, passes, .. }, started) = (self, monitor.seconds());
        let floor = FLOOR * diagonal_floor(problem.units, objective.min(anchor.typical_objective));
        let (sums, shape) = (passes.moments(&position.margins, floor), (problem.rows(), split.heavy.columns.len()));
        let base = Base::new(&sums, shape, anchor.penalty.l2, split.light_square, problem.has_intercept);
        monitor.count(1.0);
        monitor.timed.curvature += monitor.seconds() - started;
        base
    }

    /// The point in the problem's own terms, without its margins.
    fn coefficients(&self, anchor: &Evaluation) -> Result<Point> {
        let (Self { problem, split, passes, heavy, .. }, outputs) = (self, self.problem.outputs());
        let mut dual = vec![0.0; self.dual.len()];
        for (own, &row) in self.dual.chunks(outputs).zip(&passes.order) {
            dual[row as usize * outputs..][..outputs].copy_from_slice(own);
        }
        let mut coefficients = problem.source.sum(RowSum::Products, &anchor.point, &dual)?;
        coefficients.par_chunks_mut(problem.features()).enumerate().for_each(|(output, x)| {
            x.iter_mut().zip(&split.light).for_each(|(x, &scale)| *x *= f64::from(scale).powi(2));
            for (place, (&column, scale)) in split.heavy.columns.iter().zip(&split.heavy.factors).enumerate() {
                x[column as usize] = scale * heavy[place * outputs + output];
            }
        });
        Ok(Point { coefficients, intercepts: heavy[heavy.len() - outputs..].into(), ..Point::default() })
    }
}
