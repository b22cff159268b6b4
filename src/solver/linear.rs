//! A working set of a linear model's columns on a back end. Its points are moves from a surveyed
//! anchor, and [`crate::backend`] gives its form.

use super::costs;
use super::stage::Stage;
use super::sum::Sum;
use crate::Result;
use crate::backend::{Backend, Evaluated, Extent, Local, Psi, Standing, Table};
use crate::data::Selection;
use crate::problem::{Hinge, Penalty, Point, Problem, Survey, logistic};

pub struct Linear<'a, B: Backend> {
    backend: &'a B,
    pub problem: &'a Problem<'a>,
    pub selection: Selection,
    pub data: B::Data<'a>,
    pub extent: Extent,
    /// The rank-one part of the rows. An intercept is the last coordinate.
    pub shift: Vec<f64>,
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
        let none = || backend.hinges(Vec::new());
        let inner_start = inner_start.map(|value| (value, none()));
        Ok(Self { backend, problem, selection, data, extent, shift, hinges: none(), inner_start })
    }

    pub fn is_whole(&self) -> bool {
        self.selection.columns.len() == self.problem.matrix.columns()
    }

    /// Each coordinate's column and factor, but for the intercept's.
    fn columns(&self) -> impl Iterator<Item = (usize, f64)> {
        self.selection.columns.iter().map(|&column| column as usize).zip(self.selection.factors.iter().copied())
    }

    pub fn hinges(&self, survey: &Survey) -> Vec<Hinge> {
        let hinge = |(column, factor)| {
            let penalty = Penalty { l1: self.problem.penalty.l1 + survey.allowance(column), ..self.problem.penalty };
            penalty.seen_from(survey.point.coefficients[column], survey.gradient(column), factor)
        };
        // The survey's intercept is optimal, so its gradient is 0.
        self.columns().map(hinge).chain(self.problem.has_intercept.then_some(Hinge::FREE)).collect()
    }

    /// Subtracts `means` from the columns. The intercept makes up for it, so this only changes
    /// variables. It takes effect at the next anchor.
    pub fn centre(&mut self, means: impl IntoIterator<Item = f64>) {
        let columns = self.selection.columns.len();
        self.shift[..columns].iter_mut().zip(means).for_each(|(shift, mean)| *shift -= mean);
    }

    /// Moves `anchor` to this point. Its margins are as accurate as the back end.
    pub fn export(&self, anchor: &Point, at: &Evaluated<B::Vector>) -> Result<Point> {
        let [moves, mut margins] = self.backend.read([&at.point, &at.margins])?;
        margins.iter_mut().zip(&anchor.margins).for_each(|(margin, anchor)| *margin += anchor);
        Ok(Point { margins, ..self.moved(anchor, &moves) })
    }

    fn moved(&self, anchor: &Point, moves: &[f64]) -> Point {
        let (mut coefficients, mut intercept) = (anchor.coefficients.clone(), anchor.intercept);
        for (place, (column, factor)) in self.columns().enumerate() {
            coefficients[column] = self.problem.penalty.moved(coefficients[column], factor * moves[place], B::EPSILON);
            if self.problem.has_intercept {
                intercept += (self.shift[place] - self.selection.offsets[place] * factor) * moves[place];
            }
        }
        intercept += moves.get(self.selection.columns.len()).unwrap_or(&0.0);
        Point { coefficients, intercept, margins: Vec::new() }
    }
}

impl<B: Backend> Sum for Linear<'_, B> {
    type Backend = B;
    type Anchor = Survey;
    type Table = Table<B::Vector>;

    const READINGS: f64 = 1.0;

    fn terms(&self) -> usize {
        self.problem.matrix.rows()
    }

    fn coordinates(&self) -> usize {
        self.shift.len()
    }

    fn margins(&self) -> usize {
        self.terms()
    }

    fn share(&self) -> f64 {
        if self.is_whole() { 1.0 } else { self.extent.entries as f64 / self.problem.matrix.entries().max(1) as f64 }
    }

    fn step_cost(&self) -> f64 {
        costs::step(self)
    }

    fn identity(&self) -> Vec<f64> {
        self.columns().map(|(_, factor)| factor * factor).chain(self.problem.has_intercept.then_some(1.0)).collect()
    }

    fn least_curvature(&self) -> f64 {
        self.problem.penalty.l2
    }

    fn stiffening(&self, anchor: &Survey) -> f64 {
        logistic::curvature(0.0) / anchor.mean_curvature
    }

    fn anchor(stage: &mut Stage<Self>, survey: &Survey) {
        let (backend, this) = (stage.backend, &mut stage.sum);
        let hinges = this.hinges(survey);
        let ridge: Vec<f64> = hinges.iter().map(|hinge| hinge.ridge).collect();
        backend.set_local(&mut this.data, &Local { margins: &survey.point.margins, shift: &this.shift, ridge: &ridge });
        this.hinges = backend.hinges(hinges);
        if let Some((value, _)) = this.inner_start {
            let moves = this.columns().map(|(column, factor)| (value - survey.point.coefficients[column]) / factor);
            let moves = moves.chain(this.problem.has_intercept.then_some(value - survey.point.intercept));
            let pins = moves.map(|at| Hinge { low: at, high: at, ..Hinge::FREE }).collect();
            this.inner_start = Some((value, backend.hinges(pins)));
        }
        stage.anchor_objective = survey.objective;
        let Evaluated { point, margins, gradient } = &mut stage.reference;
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

    fn evaluate(&mut self, at: &mut Evaluated<B::Vector>, diagonal: &B::Vector) -> Result<Standing> {
        self.backend.evaluate(Some(&mut self.data), at, &self.hinges, diagonal)
    }

    fn judge_anchor(&self, at: &mut Evaluated<B::Vector>, diagonal: &B::Vector) -> Result<Standing> {
        self.backend.evaluate(None, at, &self.hinges, diagonal)
    }

    /// The relative gap of the problem on these columns, by the survey's formulas but for a guess
    /// at the rows' share. Without a penalty it is the gradient's size.
    fn error(&self, standing: &Standing, objective: f64) -> (f64, bool) {
        let (penalty, objective) = (self.problem.penalty, objective.max(f64::MIN_POSITIVE));
        let shrink = standing.excess / (1.0 + standing.excess);
        let scaled = (1.0 - shrink) * standing.alignment.abs() + shrink * (standing.l1_term + shrink * objective);
        let gap = match (penalty.l1 > 0.0, penalty.l2 > 0.0 || penalty.is_boxed()) {
            (true, true) => standing.ridge_gap.min(scaled),
            (true, false) => scaled,
            (false, true) => standing.ridge_gap,
            (false, false) => standing.residual.sqrt(),
        };
        (gap / objective, penalty.confines())
    }

    fn gradient_change(&mut self, batch: &[u32], w: &Evaluated<B::Vector>, step: &B::Vector, out: &mut B::Vector) {
        self.backend.gradient_change(&mut self.data, batch, &w.margins, step, out);
    }

    fn hessian_product(&mut self, batch: &[u32], point: &B::Vector, direction: &B::Vector, out: &mut B::Vector) {
        self.backend.hessian_product(&mut self.data, batch, point, direction, out);
    }

    /// A table counts from the anchor's slopes, so true zeros are the negatives of those.
    fn table(&mut self, survey: &Survey, learns: bool) -> Result<(Self::Table, f64)> {
        let (mut slopes, mut mean) = (self.backend.zeros(self.terms()), self.backend.zeros(self.coordinates()));
        if !learns {
            self.backend.write(&mut slopes, &survey.slopes.iter().map(|slope| -slope).collect::<Vec<_>>());
            let gradient = self.columns().map(|(column, factor)| -factor * survey.gradient(column));
            self.backend
                .write(&mut mean, &gradient.chain(self.problem.has_intercept.then_some(0.0)).collect::<Vec<_>>());
        }
        Ok((Table { slopes, mean, learns }, 0.0))
    }

    fn tabled_gradient(&mut self, batch: &[u32], point: &B::Vector, table: &mut Self::Table, out: &mut B::Vector) {
        self.backend.tabled_gradient(&mut self.data, batch, point, table, out);
    }

    fn checkpoint(&self, anchor: &Survey, point: &B::Vector) -> Result<Option<Point>> {
        self.backend.read([point]).map(|[moves]| Some(self.moved(&anchor.point, &moves)))
    }
}
