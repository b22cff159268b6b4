//! The penalties that a job has still to fit under.

use super::outcome::Outcome;
use crate::problem::{Evaluation, Extremes, Penalty, Problem};
use crate::solver::{Monitor, Sequence, Stop};
use crate::{Error, Result};

/// The penalties to fit under, given what the null model shows. There is at least one.
pub type Penalties<'a> = &'a dyn Fn(&Extremes) -> Result<Vec<Penalty>>;
/// Hears of each fit.
pub type Visit<'a> = &'a mut dyn FnMut(Outcome, &Monitor) -> Result<()>;

pub struct Queue<'a> {
    problem: &'a Problem<'a>,
    penalties: Penalties<'a>,
    /// All of them under the λ_max that is known, or what has gone wrong.
    listed: Result<Vec<Penalty>>,
    done: usize,
    extremes: Extremes,
    null_intercepts: Vec<f64>,
    /// A fit at l1 = ∞ that is still to come first. It moves only the unpenalised columns, and λ_max counts from there.
    prelude: Option<Penalty>,
    visit: Visit<'a>,
}

impl<'a> Queue<'a> {
    pub fn new(
        problem: &'a Problem<'a>,
        penalties: Penalties<'a>,
        listed: Result<Vec<Penalty>>,
        (extremes, null_intercepts): (Extremes, Vec<f64>),
        prelude: Option<Penalty>,
        visit: Visit<'a>,
    ) -> Self {
        Self { problem, penalties, listed, done: 0, extremes, null_intercepts, prelude, visit }
    }

    /// Fails if the penalties could not be listed, or a visit has failed.
    pub fn close(self) -> Result<()> {
        self.listed.map(drop)
    }
}

impl Sequence for Queue<'_> {
    fn finish(&mut self, stop: Stop, evaluation: &Evaluation, monitor: &mut Monitor) {
        let (problem, extremes, null_intercepts) = (self.problem, self.extremes, &self.null_intercepts[..]);
        if let Some(prelude) = self.prelude.take() {
            self.extremes = problem.extremes(&evaluation.residuals, &evaluation.products, prelude);
            self.listed = if stop == Stop::DeviceFailed {
                Err(Error::Device(stop.to_string()))
            } else {
                (self.penalties)(&self.extremes)
            };
        } else if let Err(error) =
            (self.visit)(Outcome { stop, problem, evaluation, extremes, null_intercepts }, monitor)
        {
            self.listed = Err(error);
        } else if stop.is_from_outside() {
            self.listed = Ok(Vec::new());
        } else {
            (self.done, monitor.stage.point) = (self.done + 1, monitor.stage.point + 1);
        }
    }

    fn upcoming(&self) -> &[Penalty] {
        match (&self.prelude, &self.listed) {
            (None, Ok(listed)) => listed.get(self.done..).unwrap_or_default(),
            (prelude, _) => prelude.as_slice(),
        }
    }
}
