//! Either kind of metric, as the loop uses it.

use super::dense::DenseMetric;
use super::lbfgs::Lbfgs;
use crate::Result;
use crate::backend::{Subproblem, Subproblems};
use crate::solver::subproblem::Step;

pub enum Metric<B: Subproblems> {
    /// Correction pairs on the device, over a diagonal.
    Lbfgs(Lbfgs<B>),
    /// A whole matrix on the host, for few coordinates.
    Dense(DenseMetric),
}

impl<B: Subproblems> Metric<B> {
    /// Updates the metric with a step s and the gradient's change y along it, unless they show no curvature.
    pub fn push(&mut self, backend: &B, s: &B::Vector, y: &B::Vector) -> Result<()> {
        match self {
            Self::Lbfgs(lbfgs) => lbfgs.push(backend, s, y),
            Self::Dense(dense) => {
                let [s, y] = backend.read([s, y])?;
                dense.push(&s, &y);
            }
        }
        Ok(())
    }

    /// Solves the subproblem under B / `step_size`, and writes the new iterate to `out`.
    pub fn solve(
        &mut self,
        backend: &B,
        subproblem: &Subproblem<B>,
        step_size: f64,
        out: &mut B::Vector,
    ) -> Result<Step> {
        match self {
            Self::Lbfgs(lbfgs) => lbfgs.solve(backend, subproblem, step_size, out),
            Self::Dense(dense) => {
                let [mut point, gradient] = backend.read([subproblem.point, subproblem.gradient])?;
                let step = dense.solve(&mut point, &gradient, step_size);
                backend.write(out, &point);
                Ok(step)
            }
        }
    }
}
