//! The restricted problem: a linear model on a working set of its columns. Its points are moves from an anchor that
//! the host has evaluated, and [`crate::backend`] gives its form.

use super::groups;
use super::seam::{Baseline, Objective};
use crate::backend::{
    Anchor, Capabilities, Extent, FullPass, Minibatches, Optimality, Psi, RestrictedRows, Restriction, Rows,
    Subproblems, Table,
};
use crate::data::Selection;
use crate::problem::{
    BlockPenalty, Evaluation, Penalty, Places, Point, Problem, Shape, ShiftedGroups, ShiftedPenalty, Shortlist,
};
use crate::{Result, simd};

/// A coordinate costs a step about as much as this many of the matrix's entries do.
pub const ENTRIES_PER_COORDINATE: f64 = 150.0;
/// The round trips to the rows that the host's evaluation of a point takes.
const EVALUATION_TRIPS: f64 = 4.0;
/// A working set that has had this many full passes is likely to have as many more.
const MANY_PASSES: usize = 10;

pub struct Restricted<'a, B: Subproblems> {
    backend: &'a B,
    pub problem: &'a Problem<'a>,
    pub selection: Selection,
    shortlist: Shortlist,
    pub rows: Box<dyn RestrictedRows<B> + 'a>,
    pub capabilities: Capabilities,
    pub extent: Extent,
    /// The full passes so far.
    passes: usize,
    /// The rank-one part of the rows. Each output has a run of coordinates, and its intercept is the last.
    pub shift: Vec<f64>,
    /// The penalty that the anchor was evaluated under, and each coordinate's share of it as seen from there.
    penalty: Penalty,
    penalties: B::Penalties,
    /// The groups as seen from there, on the host and on the device, if the problem has any.
    pub groups: Option<(ShiftedGroups, B::Groups)>,
    /// If set, the next run keeps the anchor, and goes on from its reference point under this penalty. That must have
    /// the anchor's `l2`.
    pub sequel: Option<Penalty>,
    /// The value of every coefficient at an inner solver's start, and penalties that pin them there.
    inner_start: Option<(f64, B::Penalties)>,
}

impl<'a, B: Subproblems> Restricted<'a, B> {
    /// Loads the columns. They keep their own origin until [`Self::centre`] moves it.
    pub fn load(
        backend: &'a B,
        rows: &dyn Rows<'a, B>,
        problem: &'a Problem<'a>,
        selection: Selection,
        is_precise: bool,
        inner_start: Option<f64>,
    ) -> Result<Self> {
        let restriction = Restriction { selection: &selection, has_intercept: problem.has_intercept, is_precise };
        let (capabilities, rows) = (rows.capabilities(), rows.restrict(backend, &problem.columns, restriction)?);
        let mut shift: Vec<f64> = selection.origins.iter().zip(&selection.factors).map(|(a, b)| a * b).collect();
        shift.extend(problem.has_intercept.then_some(1.0));
        let none = || backend.penalties([]);
        Ok(Self {
            backend,
            problem,
            shortlist: (selection.columns.len() < problem.features()).then(|| selection.columns[..].into()),
            selection,
            extent: rows.extent(),
            rows,
            capabilities,
            passes: 0,
            shift: shift.repeat(problem.outputs()),
            penalty: Penalty::NONE,
            penalties: none(),
            groups: None,
            sequel: None,
            inner_start: inner_start.map(|value| (value, none())),
        })
    }

    /// Whether the working set has every column.
    pub fn is_whole(&self) -> bool {
        self.shortlist.is_none()
    }

    /// The number of one output's coordinates.
    pub fn run(&self) -> usize {
        self.shift.len() / self.problem.outputs()
    }

    /// A value for each coordinate. `of_column` is given its coefficient's place in `point`, its column and its factor, and
    /// `of_intercept` its output.
    fn each<T>(
        &self,
        point: &Point,
        of_column: impl Fn(usize, usize, f64) -> T,
        of_intercept: impl Fn(usize) -> T,
    ) -> impl ExactSizeIterator<Item = T> {
        let (Selection { columns, factors, .. }, run, width) = (&self.selection, self.run(), point.width());
        let (mut output, mut own, mut places) = (0, 0, Places::new(&point.shortlist));
        (0..self.shift.len()).map(move |_| {
            let value = match columns.get(own) {
                Some(&column) => of_column(output * width + places.of(column), column as usize, factors[own]),
                None => of_intercept(output),
            };
            own += 1;
            if own == run {
                (output, own, places) = (output + 1, 0, Places::new(&point.shortlist));
            }
            value
        })
    }

    /// Each coordinate's penalty as a function of a move from this point, with the gradient there.
    pub fn penalties(&self, evaluation: &Evaluation) -> impl ExactSizeIterator<Item = ShiftedPenalty> {
        let whole = self.sequel.unwrap_or(evaluation.penalty);
        let penalty = move |place: usize, column, factor| {
            let mut penalty = self.problem.penalty_of(whole, column);
            penalty.l1 += evaluation.allowance(place);
            let x = evaluation.point.coefficients[place];
            penalty.shifted(
                x,
                evaluation.gradient(place) + groups::tangent(self.problem, evaluation, column) * x,
                factor,
            )
        };
        // The evaluation's intercepts are optimal, so their gradients are 0.
        self.each(&evaluation.point, penalty, |_| ShiftedPenalty::FREE)
    }

    /// Subtracts `means` from the columns, whatever they have in the intercepts' places. Those make
    /// up for it, so this only changes variables. It takes effect at the next anchor.
    pub fn centre(&mut self, means: &[f64]) {
        let run = self.run();
        for (shift, means) in self.shift.chunks_mut(run).zip(means.chunks(run)) {
            simd::add_scaled(&mut shift[..run - 1], -1.0, means);
        }
    }

    /// Whether the run goes on from the last one, and not from the anchor.
    pub fn is_sequel(&self) -> bool {
        self.sequel.is_some()
    }

    /// The point that `at` moves the anchor to. Its margins, if any were kept, are as accurate as the back end.
    pub fn export(&self, anchor: &Point, at: &FullPass<B::Vector>) -> Result<Point> {
        let is_listed = |(column, _)| self.selection.columns.binary_search(&column).is_ok();
        debug_assert!((0..self.problem.outputs()).all(|output| anchor.support(output).all(is_listed)));
        let [moves, mut margins] = self.backend.read([&at.point, &at.margins])?;
        margins.iter_mut().zip(&anchor.margins).for_each(|(margin, anchor)| *margin += anchor);
        Ok(Point { margins, ..self.moved(anchor, &moves) })
    }

    /// The coefficients and intercepts after these moves, without their margins. Their shortlist is the working set, which
    /// has the anchor's whole support.
    fn moved(&self, anchor: &Point, moves: &[f64]) -> Point {
        let (Selection { columns, origins, factors }, epsilon) = (&self.selection, self.epsilon());
        let mut intercepts = anchor.intercepts.clone();
        let mut coefficients = Vec::with_capacity(intercepts.len() * columns.len());
        for (output, intercept) in intercepts.iter_mut().enumerate() {
            let (moves, shift) = (&moves[output * self.run()..], &self.shift[output * self.run()..]);
            let (x, mut places) = (&anchor.coefficients[output * anchor.width()..], Places::new(&anchor.shortlist));
            coefficients.extend(columns.iter().zip(factors).zip(moves).map(|((&column, factor), moved)| {
                self.problem.penalty_of(self.penalty, column as usize).moved(
                    x[places.of(column)],
                    factor * moved,
                    epsilon,
                )
            }));
            if self.problem.has_intercept {
                (0..columns.len())
                    .for_each(|own| *intercept += (shift[own] - origins[own] * factors[own]) * moves[own]);
                *intercept += moves[columns.len()];
            }
        }
        Point {
            shortlist: self.shortlist.clone(),
            coefficients,
            intercepts,
            margins: Vec::new(),
            summed: anchor.summed,
        }
    }
}

impl<B: Subproblems> Objective for Restricted<'_, B> {
    type Device = B;
    type Anchor = Evaluation;

    const READINGS: f64 = 1.0;

    fn terms(&self) -> usize {
        self.problem.rows()
    }

    fn coordinates(&self) -> usize {
        self.shift.len()
    }

    /// Margins that would outweigh the matrix are not kept, where they can be computed again.
    fn margins(&self) -> usize {
        let is_lean =
            self.capabilities.recomputes_margins && self.problem.shape.has_bulky_margins(self.problem.outputs());
        if is_lean { 0 } else { self.problem.shape.kept_rows() * self.problem.outputs() }
    }

    fn share(&self) -> f64 {
        if self.is_whole() { 1.0 } else { self.extent.entries as f64 / self.problem.shape.entries.max(1) as f64 }
    }

    fn step_cost(&self) -> f64 {
        let Shape { entries, latency, .. } = self.problem.shape;
        let own = self.extent.entries as f64 + ENTRIES_PER_COORDINATE * self.run() as f64;
        (own + latency) / (entries as f64 + EVALUATION_TRIPS * latency)
    }

    fn epsilon(&self) -> f64 {
        if self.extent.is_in_f32 { f32::EPSILON.into() } else { self.capabilities.epsilon }
    }

    fn identity(&self) -> Vec<f64> {
        self.each(&Point::default(), |_, _, factor| factor * factor, |_| 1.0).collect()
    }

    fn least_curvature(&self) -> f64 {
        if self.problem.has_unpenalised { 0.0 } else { self.penalty.l2 }
    }

    fn curvature_growth(&self, anchor: &Evaluation) -> f64 {
        /// For a loss whose curvature has no bound.
        const GUESS: f64 = 4.0;
        self.problem.family.properties().most_curvature.map_or(GUESS, |most| most / anchor.residuals.mean_curvature)
    }

    fn set_anchor(&mut self, evaluation: &Evaluation, reference: &mut FullPass<B::Vector>) -> Result<Baseline> {
        // The old penalties go before the new ones are made.
        let backend = self.backend;
        self.penalties = backend.penalties([]);
        (self.penalties, self.penalty) =
            (backend.penalties(self.penalties(evaluation)), self.sequel.unwrap_or(evaluation.penalty));
        if let Some(sequel) = self.sequel {
            let change = |place: usize, column, _| {
                let value =
                    |penalty| self.problem.penalty_of(penalty, column).value(evaluation.point.coefficients[place]);
                value(sequel) - value(evaluation.penalty)
            };
            let change: f64 = self.each(&evaluation.point, change, |_| 0.0).sum();
            return Ok(Baseline {
                objective: evaluation.objective + change,
                scale: evaluation.typical_objective + change,
                noise: 0.0,
            });
        }
        self.groups = None;
        if let Some(groups) = groups::shifted(self.problem, &self.selection, evaluation) {
            self.groups = Some(backend.groups(&groups).map(|on_device| (groups, on_device))?);
        }
        let ridge = |_, column, factor| self.problem.penalty_of(self.penalty, column).l2 * factor * factor;
        let ridge = Vec::from_iter(self.each(&Point::default(), ridge, |_| 0.0));
        self.rows.set_anchor(backend, &Anchor { point: &evaluation.point, shift: &self.shift, ridge: &ridge });
        if let Some((value, _)) = self.inner_start {
            let Point { coefficients, intercepts, .. } = &evaluation.point;
            let moves = self.each(
                &evaluation.point,
                |place, _, factor| (value - coefficients[place]) / factor,
                |output| value - intercepts[output],
            );
            let pins = moves.map(|at| ShiftedPenalty { low: at, high: at, ..ShiftedPenalty::FREE });
            self.inner_start = Some((value, backend.penalties(pins)));
        }
        // The anchor's own gradient is part of the shifted penalties.
        let FullPass { point, margins, gradient, loss } = reference;
        [point, margins, gradient, loss].into_iter().for_each(|vector| backend.combine(vector, 0.0, &[]));
        Ok(Baseline { objective: evaluation.objective, scale: evaluation.typical_objective, noise: 0.0 })
    }

    fn psi(&self) -> Psi<'_, B> {
        self.groups.as_ref().map_or(Psi::Shifted(&self.penalties), |(_, groups)| Psi::Grouped(&self.penalties, groups))
    }

    fn inner_start(&self) -> Option<Psi<'_, B>> {
        self.inner_start.as_ref().map(|(_, pins)| Psi::Shifted(pins))
    }

    fn full_pass(&mut self, at: &mut FullPass<B::Vector>) -> Result<()> {
        self.passes += 1;
        if self.passes == MANY_PASSES {
            self.rows.expect_many_passes();
        }
        self.rows.full_pass(self.backend, at)
    }

    fn optimality(&self, at: &FullPass<B::Vector>, diagonal: &B::Vector) -> Result<Optimality> {
        match &self.groups {
            Some((_, groups)) => self.backend.group_optimality(at, (&self.penalties, groups), diagonal),
            None => self.backend.optimality(at, &self.penalties, diagonal),
        }
    }

    /// The relative gap of the problem on these columns, by the evaluation's formulas but for a guess
    /// at the rows' share. Where some coefficient is free, the gradient's size counts too.
    fn error(&self, optimality: &Optimality, objective: f64) -> (f64, bool) {
        let (penalty, objective) = (self.penalty, objective.max(f64::MIN_POSITIVE));
        let gradient = (optimality.residual / objective).sqrt();
        if !penalty.is_confining() {
            return (gradient, false);
        }
        let shrink = optimality.excess / (1.0 + optimality.excess);
        let scaled = (1.0 - shrink) * optimality.alignment.abs() + shrink * (optimality.l1_term + shrink * objective);
        let gap = match (penalty.l1 + penalty.group_l1 > 0.0, penalty.l2 > 0.0 || penalty.is_boxed()) {
            (true, true) => optimality.ridge_gap.min(scaled),
            (true, false) => scaled,
            (false, _) => optimality.ridge_gap,
        };
        if self.problem.is_confined(penalty) { (gap / objective, true) } else { (gradient.max(gap / objective), false) }
    }

    fn minibatches(&mut self) -> Option<&mut dyn Minibatches<B>> {
        self.rows.minibatches()
    }

    /// A table counts from the anchor's slopes, so true zeros are the negatives of those.
    fn table(&mut self, evaluation: &Evaluation, learns: bool) -> Result<(Table<B::Vector>, f64)> {
        let margins = evaluation.point.margins.len();
        let (mut slopes, mut mean) = (self.backend.zeros(margins), self.backend.zeros(self.coordinates()));
        if !learns {
            self.backend
                .write(&mut slopes, &evaluation.residuals.slopes.iter().map(|slope| -slope).collect::<Vec<_>>());
            self.backend.write(
                &mut mean,
                &Vec::from_iter(self.each(
                    &evaluation.point,
                    |place, _, factor| -factor * evaluation.gradient(place),
                    |_| 0.0,
                )),
            );
        }
        Ok((Table { slopes, mean, learns }, 0.0))
    }

    fn checkpoint_cost(&self) -> Option<f64> {
        let entries = self.problem.shape.entries.max(1) as f64;
        self.capabilities.may_fail.then(|| ENTRIES_PER_COORDINATE * self.run() as f64 / entries)
    }

    fn checkpoint(&self, anchor: &Evaluation, point: &B::Vector) -> Result<Option<Point>> {
        self.backend.read([point]).map(|[moves]| Some(self.moved(&anchor.point, &moves)))
    }
}
