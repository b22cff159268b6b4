//! Fits under one penalty after another, each from the last one's solution.

use super::drafting;
use super::evaluations::evaluate_exactly;
use super::outer::OuterLoop;
use super::verdict::conclude;
use crate::Result;
use crate::backend::{Rows, Subproblems, WithRiskSets};
use crate::problem::{Evaluation, Penalty, Problem};
use crate::solver::report::{Monitor, Progress, Stop};
use crate::solver::settings::Method;

/// The penalties to fit under, and who hears of the results.
pub trait Sequence {
    /// Hears how the fit under the first of [`Self::upcoming`] has ended.
    fn finish(&mut self, stop: Stop, evaluation: &Evaluation, monitor: &mut Monitor);
    /// The penalties that are still to be fitted, as far as they are known. None are left once the work is to end.
    fn upcoming(&self) -> &[Penalty];
}

/// Fits under the evaluation's penalty, which is the first of the sequence, and then under the others. The working set
/// stays for as long as its columns suffice. A fit that stalls in f32 returns false without a word to the sequence, so
/// that the caller can go on in f64. After an error, call [`recover`](super::recover).
pub fn solve<'a, B: Subproblems>(
    backend: &'a B,
    rows: &dyn Rows<'a, B>,
    problem: &'a Problem<'a>,
    evaluation: &mut Evaluation,
    monitor: &mut Monitor,
    sequence: &mut dyn Sequence,
) -> Result<bool> {
    let with_risk_sets = problem.source.risk_sets().map(|risk_sets| WithRiskSets(rows, risk_sets));
    let rows = with_risk_sets.as_ref().map_or(rows, |rows| rows);
    let mut run = Run { outer: OuterLoop::new(backend, rows, problem, monitor), sequence, failures: 0, rest: 0 };
    if !run.converge(evaluation, monitor)? {
        return Ok(false);
    }
    while let Some(&penalty) = run.sequence.upcoming().first() {
        let room = drafting::room(problem, evaluation, monitor);
        (monitor.earlier_passes, monitor.is_on_path) = (monitor.progress.passes, evaluation.penalty.l1.is_finite());
        problem.change_penalty(evaluation, penalty)?;
        if !run.advance(room, evaluation, monitor)? {
            return Ok(false);
        }
    }
    Ok(true)
}

struct Run<'a, 'r, 's, B: Subproblems> {
    outer: OuterLoop<'a, 'r, B>,
    sequence: &'s mut dyn Sequence,
    /// The batches of drafts in a row in which proofs have failed, and the points to fit without drafts because of that.
    failures: u32,
    rest: usize,
}

impl<B: Subproblems> Run<'_, '_, '_, B> {
    /// Finishes the evaluation's penalty. Returns false if that needs f64.
    fn converge(&mut self, evaluation: &mut Evaluation, monitor: &mut Monitor) -> Result<bool> {
        let stop = self.outer.converge(evaluation, monitor)?;
        if stop == Stop::Stalled && !self.outer.reaches_f64() && monitor.plan.method == Method::Auto {
            return Ok(false);
        }
        let stop = conclude(self.outer.problem, evaluation, stop, monitor)?;
        self.sequence.finish(stop, evaluation, monitor);
        Ok(true)
    }

    /// [`Self::converge`], for up to `room` penalties at once.
    fn advance(&mut self, room: usize, evaluation: &mut Evaluation, monitor: &mut Monitor) -> Result<bool> {
        let (problem, upcoming) = (self.outer.problem, self.sequence.upcoming());
        let falls = |pair: &&[Penalty]| pair[1].l1 < pair[0].l1 && pair[1] == Penalty { l1: pair[1].l1, ..pair[0] };
        let count = room.min(1 + upcoming.windows(2).take_while(falls).count());
        let may_draft = count > 1 && self.rest == 0 && evaluation.error() > monitor.plan.tolerance;
        self.rest = self.rest.saturating_sub(1);
        let mut begun = monitor.progress.passes;
        let drafts = if may_draft { self.outer.draft(evaluation, &upcoming[..count], monitor)? } else { Vec::new() };
        let Some(matrix) = problem.source.matrix().filter(|_| !drafts.is_empty()) else {
            return self.converge(evaluation, monitor);
        };
        let (drafts, dates): (Vec<_>, Vec<_>) = drafts.into_iter().unzip();
        let (mut batch, drafted) = (problem.prepare_batch(matrix, drafts)?, monitor.progress);
        monitor.count_on_host(batch.passes);
        let mut failed = 0;
        for date in &dates {
            let Some(next) = problem.evaluate_next(&mut batch)? else { break };
            *evaluation = next;
            let spent = date.passes - std::mem::replace(&mut begun, date.passes);
            if evaluation.error() <= monitor.plan.tolerance && evaluation.certificate.is_proof {
                monitor.publish(evaluation.objective, evaluation.relative_gap(), true);
                let stop = conclude(problem, evaluation, Stop::Converged, monitor)?;
                // A point's report leaves out the work on the drafts after it, unless an earlier report has counted that.
                let now = monitor.progress;
                let (iterations, passes) = (
                    now.iterations - (drafted.iterations - date.iterations),
                    now.passes - (drafted.passes - date.passes),
                );
                monitor.progress = if failed == 0 { Progress { iterations, passes, ..now } } else { now };
                self.sequence.finish(stop, evaluation, monitor);
                monitor.progress = now;
            } else {
                log::debug!("a draft's error is {:.1e}", evaluation.error());
                if evaluation.point.shortlist.is_some() {
                    *evaluation = evaluate_exactly(problem, evaluation.point.clone(), evaluation.penalty, monitor)?;
                }
                (failed, monitor.earlier_passes) = (failed + 1, monitor.progress.passes - spent);
                if !self.converge(evaluation, monitor)? {
                    return Ok(false);
                }
            }
            if self.sequence.upcoming().is_empty() {
                break;
            }
        }
        self.failures = if 4 * failed > dates.len() { (self.failures + 1).min(16) } else { 0 };
        self.rest = (1 << self.failures) / 2 * 2;
        Ok(true)
    }
}
