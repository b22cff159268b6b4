//! The outer loop of a linear model's fit: working sets, runs of the single loop, and evaluations of their results.

use std::cell::RefCell;
use std::rc::Rc;

use super::assembly::{Assembly, assemble};
use super::evaluations::{evaluate_exactly, make_exact};
use super::refinement::{look_for_outliers, refine};
use super::stagnation::Stagnation;
use super::tuning::{
    ASTRAY, NO_PATIENCE, PATIENCE, PATIENCE_IF_COLLINEAR, PATIENCE_IN_F32, PLUNGE, Patience, ROW_SPACE_GAIN,
};
use super::verdict::verdict;
use crate::Result;
use crate::backend::{Rows, Screen, Subproblems};
use crate::problem::{Evaluation, Penalty, Point, Problem, RowSum};
use crate::solver::control::{self, MeasuredBase, Precedent};
use crate::solver::objective::{Objective, Restricted, State};
use crate::solver::report::{Monitor, Stop};
use crate::solver::row_space::RowSpace;
use crate::solver::settings::{Ingredient, Method};
use crate::solver::single_loop::{Pause, descend};

pub struct OuterLoop<'a, 'r, B: Subproblems> {
    backend: &'a B,
    pub rows: &'r dyn Rows<'a, B>,
    pub problem: &'a Problem<'a>,
    /// The single loop on the present working set.
    loaded: Option<Assembly<'a, Restricted<'a, B>>>,
    /// The method in the space of the rows, while its point is the latest.
    row_space: Option<RowSpace<'a>>,
    /// What the last working set has shown of the curvature.
    precedent: Rc<RefCell<Precedent>>,
    /// Whether a copy of the working set must keep all its digits.
    is_precise: bool,
}

impl<'a, 'r, B: Subproblems> OuterLoop<'a, 'r, B> {
    pub fn new(backend: &'a B, rows: &'r dyn Rows<'a, B>, problem: &'a Problem<'a>, monitor: &Monitor) -> Self {
        let is_precise = !monitor.plan.uses(Ingredient::Rounding);
        Self { backend, rows, problem, loaded: None, row_space: None, precedent: Rc::default(), is_precise }
    }

    /// Improves `evaluation` until it proves the tolerance or something stops the fit. It is then exact.
    pub fn converge(&mut self, evaluation: &mut Evaluation, monitor: &mut Monitor) -> Result<Stop> {
        // There is no working set yet, which is as if the last one had been outgrown.
        let (problem, mut pause, mut stagnation) = (self.problem, Pause::Outgrown, Stagnation::default());
        let mut has_plunged = false;
        self.descend_in_row_space(evaluation, monitor)?;
        loop {
            look_for_outliers(problem, evaluation, monitor)?;
            if self.reaches_f64() && !self.is_precise && problem.has_outliers() {
                (self.loaded, self.is_precise) = (None, true);
            }
            let stopped = if let Pause::Stopped(stop) = pause { Some(stop) } else { monitor.limit() };
            if let Some(stop) = verdict(problem, evaluation, stopped, stagnation.has_begun(), monitor)? {
                return Ok(stop);
            }
            let mut columns = self.next_columns(evaluation, monitor);
            // The last run solved its working set, and yet there is no proof. The cheapest remedy comes first.
            if pause == Pause::Solved {
                if !evaluation.exact && (columns.is_none() || stagnation.has_begun()) {
                    make_exact(problem, evaluation, monitor)?;
                    continue;
                }
                let is_too_coarse = evaluation.certificate.resolution > monitor.plan.tolerance;
                if !evaluation.is_refined
                    && (stagnation.has_begun() || (columns.is_none() && !has_plunged && is_too_coarse))
                {
                    refine(problem, evaluation, stagnation.has_begun(), monitor)?;
                    continue;
                }
                let patience = self.patience(evaluation, columns.is_some());
                if stagnation.record(evaluation.error(), evaluation.objective, patience) {
                    make_exact(problem, evaluation, monitor)?;
                    return Ok(Stop::Stalled);
                }
                let rounded = self.restricted().filter(|restricted| !restricted.extent.exact);
                if let Some(rounded) = rounded.filter(|_| stagnation.has_begun() && self.reaches_f64()) {
                    columns.get_or_insert_with(|| rounded.selection.columns.clone());
                    self.is_precise = true;
                }
            }
            let result;
            (pause, result) = self.run(columns, evaluation, monitor)?;
            has_plunged = result.objective < PLUNGE * evaluation.objective;
            if result.objective <= ASTRAY * evaluation.objective {
                *evaluation = result;
                continue;
            }
            // The run went astray. Its anchor stays, and it counts towards stagnation.
            if evaluation.point.margins.is_empty() {
                make_exact(problem, evaluation, monitor)?;
            }
            if pause == Pause::Outgrown {
                pause = Pause::Solved;
            }
        }
    }

    /// Goes as far as it can in the space of the rows, if that is the smaller one.
    fn descend_in_row_space(&mut self, evaluation: &mut Evaluation, monitor: &mut Monitor) -> Result<()> {
        let started = monitor.seconds();
        let rows = self
            .rows
            .on_host()
            .filter(|_| monitor.plan.method == Method::Auto && monitor.plan.uses(Ingredient::RowSpace));
        let earlier = self.row_space.take().filter(|_| RowSpace::suits(evaluation.penalty));
        let Some(mut space) = earlier.or_else(|| RowSpace::new(rows?, self.problem, evaluation)) else {
            return Ok(());
        };
        monitor.timed.copies += monitor.seconds() - started;
        while evaluation.error() > monitor.plan.tolerance && monitor.limit().is_none() {
            let started = monitor.seconds();
            let point = space.descend(evaluation, monitor)?;
            monitor.timed.gradients += monitor.seconds() - started;
            let result = evaluate_exactly(self.problem, point, evaluation.penalty, monitor)?;
            let has_gained = result.error() < ROW_SPACE_GAIN * evaluation.error();
            if result.objective < evaluation.objective || has_gained {
                *evaluation = result;
            }
            if !has_gained {
                return Ok(());
            }
        }
        self.row_space = (monitor.stage.points > 0 && evaluation.error() <= monitor.plan.tolerance).then_some(space);
        Ok(())
    }

    /// A screen judges columns one by one, and so is of no use to groups.
    fn screen(&self) -> Option<&'r dyn Screen<B>> {
        self.rows.screen().filter(|_| self.problem.groups.is_none())
    }

    pub fn reaches_f64(&self) -> bool {
        self.rows.capabilities().reaches_f64()
    }

    pub fn restricted(&self) -> Option<&Restricted<'a, B>> {
        self.loaded.as_ref().map(|(parts, _)| &parts.state.objective)
    }

    /// The columns of a new working set, or None if the present one will do.
    pub fn next_columns(&self, evaluation: &Evaluation, monitor: &Monitor) -> Option<Vec<u32>> {
        let present = self.restricted().map(|restricted| &restricted.selection.columns[..]);
        if monitor.plan.method == Method::Auto && monitor.plan.uses(Ingredient::WorkingSets) {
            control::choose_working_set(self.problem, evaluation, present)
        } else {
            present.is_none().then(|| (0..self.problem.features() as u32).collect())
        }
    }

    fn patience(&self, evaluation: &Evaluation, lacks_columns: bool) -> Patience {
        // Beside such outliers f32 has no digit left for a column's other values.
        let is_swamped = self.problem.outlier_ratio() * self.rows.capabilities().epsilon > 1.0;
        match () {
            () if !self.reaches_f64() && evaluation.is_refined && is_swamped => NO_PATIENCE,
            () if !self.reaches_f64() && !lacks_columns => PATIENCE_IN_F32,
            () if !evaluation.findings.collinear.is_empty() => PATIENCE_IF_COLLINEAR,
            () => PATIENCE,
        }
    }

    /// Runs the single loop from this anchor, on new `columns` if there are any, and evaluates its result.
    pub fn run(
        &mut self,
        columns: Option<Vec<u32>>,
        anchor: &mut Evaluation,
        monitor: &mut Monitor,
    ) -> Result<(Pause, Evaluation)> {
        let (pause, point) = self.descend(columns, None, anchor, monitor)?;
        let restricted = self.loaded.as_mut().map(|(parts, _)| &mut parts.state.objective);
        if let Some(restricted) = restricted.filter(|restricted| restricted.margins() == 0) {
            // The result's own margins need the room.
            restricted.rows.forget_anchor();
            anchor.forget_margins();
        }
        // Where there is a screen, it is asked first whether the working set lacks a column.
        let is_screened = self.screen().is_some() && !self.restricted().is_some_and(Restricted::is_whole);
        let is_final = matches!(pause, Pause::Stopped(_)) || (pause == Pause::Solved && !is_screened);
        let result = self.evaluate(point, anchor.penalty, &[anchor.penalty], anchor, is_final, monitor)?;
        monitor.checkpoint = None;
        Ok((pause, result))
    }

    /// Runs the single loop, on new `columns` if there are any. It starts from the anchor, unless it is to go on from its
    /// last result under a `sequel` to that one's penalty.
    pub fn descend(
        &mut self,
        columns: Option<Vec<u32>>,
        sequel: Option<Penalty>,
        anchor: &Evaluation,
        monitor: &mut Monitor,
    ) -> Result<(Pause, Point)> {
        let started = monitor.seconds();
        self.row_space = None;
        // An old copy goes before the new one is made.
        let loaded = match self.loaded.take().filter(|_| columns.is_none()) {
            Some(loaded) => loaded,
            None => self.load(columns.unwrap_or_default(), anchor.penalty, monitor)?,
        };
        let ((parts, policy), ready) = (self.loaded.insert(loaded), monitor.seconds());
        parts.state.objective.sequel = sequel;
        let pause = descend(parts, policy.as_mut(), anchor, monitor);
        monitor.timed.copies += ready - started;
        monitor.timed.gradients += monitor.seconds() - ready;
        Ok((pause?, parts.state.objective.export(&anchor.point, &parts.state.reference)?))
    }

    /// Whether a run from this anchor leaves margins that are good to f64.
    pub fn has_exact_margins(&self, anchor: &Evaluation) -> bool {
        anchor.exact && self.restricted().is_some_and(|restricted| restricted.extent.exact)
    }

    /// Loads these columns, and puts together the method's parts.
    fn load(&self, columns: Vec<u32>, penalty: Penalty, monitor: &Monitor) -> Result<Assembly<'a, Restricted<'a, B>>> {
        let Self { backend, rows, problem, is_precise, .. } = *self;
        let size = |column: usize| {
            let mut spread = problem.columns.spread(column, problem.has_intercept);
            // In f64 a column's outliers have room to spare, and its other values must keep their curvature.
            if is_precise && self.reaches_f64() {
                spread = problem.ordinary_spread(column).max(1e-100 * spread);
            }
            spread.max(problem.penalty_of(penalty, column).l2.sqrt())
        };
        let selection = problem.columns.select(columns, size);
        let restricted = Restricted::load(backend, rows, problem, selection, is_precise, monitor.plan.inner_start)?;
        log::debug!(
            "a working set of {} coordinates and {} entries",
            restricted.shift.len(),
            restricted.extent.entries
        );
        let (memory, base) =
            (control::memory(&restricted), MeasuredBase::new(&restricted, Rc::clone(&self.precedent), monitor.plan));
        Ok(assemble(State::new(backend, restricted), memory, base, monitor))
    }

    /// Evaluates a run's result: exactly if it `is_final`, and else as cheaply as can be. It may have only the columns that
    /// matter under its own penalty and those `ahead`.
    pub fn evaluate(
        &self,
        mut point: Point,
        penalty: Penalty,
        ahead: &[Penalty],
        anchor: &Evaluation,
        is_final: bool,
        monitor: &mut Monitor,
    ) -> Result<Evaluation> {
        let (problem, has_exact_margins) = (self.problem, self.has_exact_margins(anchor));
        // Beside an outlier, the rounding of a coefficient is enough to leave the run's margins behind.
        if !problem.shape.keeps_margins
            || point.margins.is_empty()
            || problem.has_outliers()
            || (is_final && !has_exact_margins)
        {
            return evaluate_exactly(problem, point, penalty, monitor);
        }
        monitor.count(1.0);
        let Some(screen) = self.screen() else {
            point.relist(None, problem.features());
            let multiply = |point: &mut Point, slopes: &[f64]| problem.source.sum(RowSum::Products, point, slopes);
            return problem.evaluate(point, penalty, has_exact_margins, multiply);
        };
        if anchor.exact && anchor.point.shortlist.is_none() {
            screen.count_from(self.backend, &anchor.residuals.slopes, &anchor.products, problem.l1_scales().as_deref());
        }
        let least = problem.rows() as f64 * control::least_of_interest(ahead).min(penalty.l1);
        problem.evaluate(point, penalty, false, |point, slopes| {
            let (shortlist, products) = screen.scan(self.backend, slopes, &point.shortlist, least)?;
            point.relist(shortlist, problem.features());
            Ok(products)
        })
    }
}
