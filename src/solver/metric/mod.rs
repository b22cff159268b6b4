//! The metric B, and the step that it defines: minimise vᵀp + pᵀBp / (2η) + ψ(x + p).

mod active_set;
mod compact;
mod dense;
mod gradient;
mod inner;
mod lbfgs;
mod newton;
#[cfg(test)]
mod tests;

use std::time::Instant;

pub use dense::Dense;
pub use inner::Accuracy;
pub use lbfgs::Lbfgs;

use super::report::Monitor;
use super::stage::Stage;
use super::sum::Sum;
use crate::Result;
use crate::backend::Backend;

pub enum Metric<B: Backend> {
    /// Correction pairs on the back end.
    Lbfgs(Lbfgs<B>),
    /// A whole matrix on the host, for few coordinates.
    Dense(Dense),
}

/// What a step promises, and what it took.
#[derive(Clone, Copy, Debug)]
pub struct Step {
    /// vᵀp + ψ(x + p) − ψ(x), which is negative.
    pub descent: f64,
    pub iterations: usize,
}

impl<B: Backend> Metric<B> {
    /// Updates the metric with the stage's pair (s, y), unless that shows no curvature.
    pub fn push(&mut self, stage: &Stage<impl Sum<Backend = B>>) -> Result<()> {
        match self {
            Self::Lbfgs(lbfgs) => lbfgs.push(stage.backend, &stage.s, &stage.y),
            Self::Dense(dense) => {
                let [s, y] = stage.backend.read([&stage.s, &stage.y])?;
                dense.push(&s, &y);
            }
        }
        Ok(())
    }

    /// Moves the stage's iterate to the solution of the subproblem.
    pub fn step(
        &mut self,
        stage: &mut Stage<impl Sum<Backend = B>>,
        step_size: f64,
        monitor: &mut Monitor,
    ) -> Result<Step> {
        let (backend, started) = (stage.backend, Instant::now());
        let (subproblem, out) = stage.subproblem();
        let step = match self {
            Self::Lbfgs(lbfgs) => lbfgs.solve(backend, &subproblem, step_size, out)?,
            Self::Dense(dense) => {
                let [mut point, gradient] = backend.read([subproblem.point, subproblem.gradient])?;
                let step = dense.solve(&mut point, &gradient, step_size);
                backend.write(out, &point);
                step
            }
        };
        stage.advance();
        monitor.inner.record(step.iterations, started.elapsed().as_secs_f64());
        Ok(step)
    }
}
