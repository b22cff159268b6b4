//! Either kind of metric, as the loop uses it.

use super::blocks::BlockMetric;
use super::lbfgs::Lbfgs;
use crate::Result;
use crate::backend::{FullPass, Optimality, Subproblem, Subproblems};
use crate::solver::report::Watch;
use crate::solver::subproblem::Step;

pub enum Metric<B: Subproblems> {
    /// Correction pairs on the device, over a diagonal.
    Lbfgs(Lbfgs<B>),
    /// The Hessian or blocks of it, on the host.
    Blocks(BlockMetric),
}

impl<B: Subproblems> Metric<B> {
    /// Updates the metric with a step s and the gradient's change y along it, unless they show no curvature.
    pub fn push(&mut self, backend: &B, s: &B::Vector, y: &B::Vector) -> Result<()> {
        match self {
            Self::Lbfgs(lbfgs) => lbfgs.push(backend, s, y),
            Self::Blocks(blocks) => {
                let [s, y] = backend.read([s, y])?;
                blocks.push(s, y);
            }
        }
        Ok(())
    }

    /// As [`Lbfgs::look_ahead`].
    pub fn look_ahead(
        &mut self,
        backend: &B,
        subproblem: &Subproblem<B>,
        at: &FullPass<B::Vector>,
    ) -> Result<Option<Optimality>> {
        if let Self::Lbfgs(lbfgs) = self { lbfgs.look_ahead(backend, subproblem, at) } else { Ok(None) }
    }

    /// As [`Lbfgs::change_course`].
    pub fn change_course(&mut self) {
        if let Self::Lbfgs(lbfgs) = self {
            lbfgs.change_course();
        }
    }

    /// Solves the subproblem under B / `step_size`, and writes the new iterate to `out`.
    pub fn solve(
        &mut self,
        backend: &B,
        subproblem: &Subproblem<B>,
        step_size: f64,
        out: &mut B::Vector,
        watch: Watch,
    ) -> Result<Step> {
        match self {
            Self::Lbfgs(lbfgs) => lbfgs.solve(backend, subproblem, step_size, out),
            Self::Blocks(blocks) => {
                let [mut point, gradient] = backend.read([subproblem.point, subproblem.gradient])?;
                let step = blocks.solve(&mut point, &gradient, step_size, watch);
                backend.write(out, &point);
                Ok(step)
            }
        }
    }
}
