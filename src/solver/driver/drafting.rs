//! Solving a path's points ahead of their proofs, so that those can share a pass over the matrix.
//!
//! A leg is a few penalties in a row that are solved from one anchor on one working set. Only ψ changes from one to the
//! next. Its results are drafts. A back end with a screen checks the end of each leg itself and starts the next
//! from there, so the host waits for many legs. Else each leg is proven at once, which gives the next its anchor.

use super::outer::OuterLoop;
use super::tuning::{DRAFT_BYTES, MOST_DRAFTS, MOST_ROUGH_RUNS};
use crate::Result;
use crate::backend::Subproblems;
use crate::data::Matrix;
use crate::problem::{Draft, Evaluation, Penalty, Problem};
use crate::solver::control::choose_for_leg;
use crate::solver::report::{Monitor, Progress};
use crate::solver::settings::{Ingredient, Method};
use crate::solver::single_loop::Pause;

/// A draft, and the work that had been done when it was made.
pub type Dated = (Draft, Progress);

/// How many drafts may follow this evaluation, which has just been proven.
pub fn room(problem: &Problem, evaluation: &Evaluation, monitor: &Monitor) -> usize {
    let (plan, shape) = (monitor.plan, problem.shape);
    let is_suited = plan.method == Method::Auto
        && plan.uses(Ingredient::Drafts)
        && plan.uses(Ingredient::WorkingSets)
        && problem.outputs() == 1
        && problem.groups.is_none()
        && problem.is_confined(evaluation.penalty)
        && !problem.has_outliers()
        && evaluation.certificate.resolution < 0.1 * plan.tolerance;
    let bytes = DRAFT_BYTES.max(2 * shape.entries);
    let room = |matrix: &Matrix| {
        bytes / (size_of::<f64>() * (4 * shape.rows + matrix.columns().div_ceil(matrix.most_panels())))
    };
    problem.source.matrix().filter(|_| is_suited).map_or(0, room).min(MOST_DRAFTS)
}

impl<B: Subproblems> OuterLoop<'_, '_, B> {
    /// Drafts for a prefix of `penalties`, which may be empty. They fall in `l1` alone, and `start` is under the first.
    pub fn draft(&mut self, start: &Evaluation, penalties: &[Penalty], monitor: &mut Monitor) -> Result<Vec<Dated>> {
        let (problem, is_screened) = (self.problem, self.rows.screen().is_some());
        let (mut drafts, mut later, mut longest, mut runs) = (Vec::new(), None::<Evaluation>, penalties.len(), 0);
        while drafts.len() < penalties.len() && runs < MOST_ROUGH_RUNS {
            let (anchor, ahead) = (later.as_ref().unwrap_or(start), &penalties[drafts.len()..]);
            let present = self.restricted().map(|restricted| &restricted.selection.columns[..]);
            let (columns, length) = match choose_for_leg(problem, anchor, &ahead[..longest.min(ahead.len())], present) {
                Some(leg) => leg,
                None if is_screened => (self.next_columns(anchor, monitor), 1),
                None => break,
            };
            let (leg, is_stopped) = self.walk(columns, anchor, &ahead[..length], monitor)?;
            let Some((last, _)) = leg.last().filter(|_| is_screened && !is_stopped) else {
                drafts.extend(leg);
                break;
            };
            let beyond = &ahead[length..ahead.len().min(3 * length)];
            let mut end = self.evaluate(last.point.clone(), last.penalty, beyond, anchor, false, monitor)?;
            log::debug!("a leg of {length} ends at an error of {:.1e}", end.error());
            // An error that a second run on the right columns leaves is the screen's own rounding.
            if end.error() <= monitor.plan.tolerance || (runs > 0 && self.next_columns(&end, monitor).is_none()) {
                drafts.extend(leg);
                (longest, runs) = (2 * length, 0);
                if let Some(&next) = penalties.get(drafts.len()) {
                    problem.change_penalty(&mut end, next)?;
                }
                later = Some(end);
            } else if length == 1 {
                (later, longest, runs) = (Some(end), 1, runs + 1);
            } else {
                longest = length / 2;
            }
        }
        if is_screened || !self.has_exact_margins(start) {
            drafts.iter_mut().for_each(|(draft, _)| draft.point.margins = Vec::new());
        }
        Ok(drafts)
    }

    /// Solves a leg, and tells whether a limit has stopped it. Its last draft is then the work in progress.
    fn walk(
        &mut self,
        mut columns: Option<Vec<u32>>,
        anchor: &Evaluation,
        penalties: &[Penalty],
        monitor: &mut Monitor,
    ) -> Result<(Vec<Dated>, bool)> {
        let mut leg = Vec::new();
        for &penalty in penalties {
            monitor.is_drafting = penalties.len() > 1;
            let run = self.descend(columns.take(), (!leg.is_empty()).then_some(penalty), anchor, monitor);
            (monitor.is_drafting, monitor.checkpoint) = (false, None);
            let (pause, point) = run?;
            leg.push((Draft { point, penalty }, monitor.progress));
            if matches!(pause, Pause::Stopped(_)) {
                return Ok((leg, true));
            }
            monitor.earlier_passes = monitor.progress.passes;
        }
        Ok((leg, false))
    }
}
