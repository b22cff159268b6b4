//! A working set of a linear model's columns on a back end. Its points are moves from a surveyed
//! anchor, and [`crate::backend`] gives its form.

use super::costs;
use super::stage::Stage;
use super::sum::Sum;
use crate::Result;
use crate::backend::{Backend, Extent, FullPass, Local, Optimality, Psi, Table};
use crate::data::Selection;
use crate::problem::{Evaluation, Penalty, Point, Problem, ShiftedPenalty};
use crate::simd;

pub struct Linear<'a, B: Backend> {
    backend: &'a B,
    pub problem: &'a Problem<'a>,
    pub selection: Selection,
    pub data: B::Data<'a>,
    pub extent: Extent,
    /// The rank-one part of the rows. Each output has a run of coordinates, and its intercept is the last.
    pub shift: Vec<f64>,
    /// The anchor's.
    penalty: Penalty,
    hinges: B::Hinges,
    /// The value of every coefficient at an inner solver's start, and hinges that pin them there.
    inner_start: Option<(f64, B::Hinges)>,
}

impl<'a, B: Backend> Linear<'a, B> {
    /// Loads the columns. They keep their own origin until [`Self::centre`] moves it.
    pub fn load(
        backend: &'a B,
        problem: &'a Problem<'a>,
        selection: Selection,
        precise: bool,
        inner_start: Option<f64>,
    ) -> Result<Self> {
        let (data, extent) = backend.load(problem, &selection, precise)?;
        let mut shift: Vec<f64> = selection.offsets.iter().zip(&selection.factors).map(|(a, b)| a * b).collect();
        shift.extend(problem.has_intercept.then_some(1.0));
        let (shift, penalty) = (shift.repeat(problem.outputs()), Penalty::NONE);
        let none = || backend.hinges(Vec::new());
        let inner_start = inner_start.map(|value| (value, none()));
        Ok(Self { backend, problem, selection, data, extent, shift, penalty, hinges: none(), inner_start })
    }

    pub fn is_whole(&self) -> bool {
        self.selection.columns.len() == self.problem.matrix.columns()
    }

    /// The number of one output's coordinates.
    pub fn run(&self) -> usize {
        self.shift.len() / self.problem.outputs()
    }

    /// A value for each coordinate. `of_column` is given its coefficient's place and its factor, and
    /// `of_intercept` its output.
    fn each<T>(&self, of_column: impl Fn(usize, f64) -> T, of_intercept: impl Fn(usize) -> T) -> Vec<T> {
        let mut values = Vec::with_capacity(self.shift.len());
        for output in 0..self.problem.outputs() {
            let (first, columns) =
                (output * self.problem.matrix.columns(), self.selection.columns.iter().zip(&self.selection.factors));
            values.extend(columns.map(|(&column, &factor)| of_column(first + column as usize, factor)));
            values.extend(self.problem.has_intercept.then(|| of_intercept(output)));
        }
        values
    }

    pub fn hinges(&self, evaluation: &Evaluation) -> Vec<ShiftedPenalty> {
        let hinge = |place: usize, factor| {
            let mut penalty = self.problem.penalty_of(evaluation.penalty, self.problem.column(place));
            penalty.l1 += evaluation.allowance(place);
            penalty.shifted(evaluation.point.coefficients[place], evaluation.gradient(place), factor)
        };
        // The evaluation's intercepts are optimal, so their gradients are 0.
        self.each(hinge, |_| ShiftedPenalty::FREE)
    }

    /// Subtracts `means` from the columns, whatever they have in the intercepts' places. Those make
    /// up for it, so this only changes variables. It takes effect at the next anchor.
    pub fn centre(&mut self, means: &[f64]) {
        let run = self.run();
        for (shift, means) in self.shift.chunks_mut(run).zip(means.chunks(run)) {
            simd::add_scaled(&mut shift[..run - 1], -1.0, means);
        }
    }

    /// Moves `anchor` to this point. Its margins are as accurate as the back end.
    pub fn export(&self, anchor: &Point, at: &FullPass<B::Vector>) -> Result<Point> {
        let [moves, mut margins] = self.backend.read([&at.point, &at.margins])?;
        if self.problem.elsewhere.is_some() {
            // The row of offsets is all shift.
            let own = |output: usize| output * self.run()..(output + 1) * self.run();
            margins = (0..self.problem.outputs()).map(|k| simd::dot(&self.shift[own(k)], &moves[own(k)])).collect();
        }
        margins.iter_mut().zip(&anchor.margins).for_each(|(margin, anchor)| *margin += anchor);
        Ok(Point { margins, ..self.moved(anchor, &moves) })
    }

    fn moved(&self, anchor: &Point, moves: &[f64]) -> Point {
        let (mut coefficients, mut intercepts) = (anchor.coefficients.clone(), anchor.intercepts.clone());
        let Selection { columns, offsets, factors } = &self.selection;
        for (output, intercept) in intercepts.iter_mut().enumerate() {
            let (moves, shift) = (&moves[output * self.run()..], &self.shift[output * self.run()..]);
            for (place, &column) in columns.iter().enumerate() {
                let (x, penalty) = (
                    &mut coefficients[output * self.problem.matrix.columns() + column as usize],
                    self.problem.penalty_of(self.penalty, column as usize),
                );
                *x = penalty.moved(*x, factors[place] * moves[place], B::EPSILON);
                if self.problem.has_intercept {
                    *intercept += (shift[place] - offsets[place] * factors[place]) * moves[place];
                }
            }
            *intercept += if self.problem.has_intercept { moves[columns.len()] } else { 0.0 };
        }
        Point { coefficients, intercepts, margins: Vec::new(), summed: anchor.summed }
    }
}

impl<B: Backend> Sum for Linear<'_, B> {
    type Backend = B;
    type Anchor = Evaluation;
    type Table = Table<B::Vector>;

    const READINGS: f64 = 1.0;

    fn terms(&self) -> usize {
        self.problem.rows()
    }

    fn coordinates(&self) -> usize {
        self.shift.len()
    }

    fn margins(&self) -> usize {
        self.problem.matrix.rows() * self.problem.outputs()
    }

    fn share(&self) -> f64 {
        if self.is_whole() { 1.0 } else { self.extent.entries as f64 / self.problem.entries().max(1) as f64 }
    }

    fn takes_batches(&self) -> bool {
        self.problem.elsewhere.is_none()
    }

    fn step_cost(&self) -> f64 {
        costs::step(self)
    }

    fn identity(&self) -> Vec<f64> {
        self.each(|_, factor| factor * factor, |_| 1.0)
    }

    fn least_curvature(&self) -> f64 {
        if self.problem.has_unpenalised { 0.0 } else { self.penalty.l2 }
    }

    fn stiffening(&self, anchor: &Evaluation) -> f64 {
        /// For a loss whose curvature has no bound.
        const GUESS: f64 = 4.0;
        self.problem.loss.properties().most_curvature.map_or(GUESS, |most| most / anchor.residuals.mean_curvature)
    }

    fn anchor(stage: &mut Stage<Self>, evaluation: &Evaluation) {
        let (backend, this) = (stage.backend, &mut stage.sum);
        let hinges = this.hinges(evaluation);
        let ridge: Vec<f64> = hinges.iter().map(|hinge| hinge.ridge).collect();
        backend.set_local(
            &mut this.data,
            &Local { labels: this.problem.labels, anchor: &evaluation.point, shift: &this.shift, ridge: &ridge },
        );
        (this.hinges, this.penalty) = (backend.hinges(hinges), evaluation.penalty);
        if let Some((value, _)) = this.inner_start {
            let Point { coefficients, intercepts, .. } = &evaluation.point;
            let moves =
                this.each(|place, factor| (value - coefficients[place]) / factor, |output| value - intercepts[output]);
            let pins =
                moves.into_iter().map(|at| ShiftedPenalty { low: at, high: at, ..ShiftedPenalty::FREE }).collect();
            this.inner_start = Some((value, backend.hinges(pins)));
        }
        (stage.anchor_objective, stage.anchor_scale) = (evaluation.objective, evaluation.typical_objective);
        let FullPass { point, margins, gradient } = &mut stage.reference;
        for vector in [point, margins, gradient] {
            backend.combine(vector, 0.0, &[]);
        }
    }

    fn psi(&self) -> Psi<'_, B> {
        Psi::Hinges(&self.hinges)
    }

    fn inner_start(&self) -> Option<Psi<'_, B>> {
        self.inner_start.as_ref().map(|(_, pins)| Psi::Hinges(pins))
    }

    fn evaluate(&mut self, at: &mut FullPass<B::Vector>, diagonal: &B::Vector) -> Result<Optimality> {
        self.backend.evaluate(Some(&mut self.data), at, &self.hinges, diagonal)
    }

    fn judge_anchor(&self, at: &mut FullPass<B::Vector>, diagonal: &B::Vector) -> Result<Optimality> {
        self.backend.evaluate(None, at, &self.hinges, diagonal)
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
        let gap = match (penalty.l1 > 0.0, penalty.l2 > 0.0 || penalty.is_boxed()) {
            (true, true) => optimality.ridge_gap.min(scaled),
            (true, false) => scaled,
            (false, _) => optimality.ridge_gap,
        };
        if self.problem.is_confined(penalty) { (gap / objective, true) } else { (gradient.max(gap / objective), false) }
    }

    fn gradient_change(&mut self, batch: &[u32], w: &FullPass<B::Vector>, step: &B::Vector, out: &mut B::Vector) {
        self.backend.gradient_change(&mut self.data, batch, &w.margins, step, out);
    }

    fn hessian_product(&mut self, batch: &[u32], point: &B::Vector, direction: &B::Vector, out: &mut B::Vector) {
        self.backend.hessian_product(&mut self.data, batch, point, direction, out);
    }

    /// A table counts from the anchor's slopes, so true zeros are the negatives of those.
    fn table(&mut self, evaluation: &Evaluation, learns: bool) -> Result<(Self::Table, f64)> {
        let (mut slopes, mut mean) = (self.backend.zeros(self.margins()), self.backend.zeros(self.coordinates()));
        if !learns {
            self.backend
                .write(&mut slopes, &evaluation.residuals.slopes.iter().map(|slope| -slope).collect::<Vec<_>>());
            self.backend.write(&mut mean, &self.each(|place, factor| -factor * evaluation.gradient(place), |_| 0.0));
        }
        Ok((Table { slopes, mean, learns }, 0.0))
    }

    fn tabled_gradient(&mut self, batch: &[u32], point: &B::Vector, table: &mut Self::Table, out: &mut B::Vector) {
        self.backend.tabled_gradient(&mut self.data, batch, point, table, out);
    }

    fn checkpoint(&self, anchor: &Evaluation, point: &B::Vector) -> Result<Option<Point>> {
        self.backend.read([point]).map(|[moves]| Some(self.moved(&anchor.point, &moves)))
    }
}
