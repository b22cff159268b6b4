//! A working set on a back end, anchored at a surveyed point, with the loop's vectors.

use super::monitor::Monitor;
use crate::Result;
use crate::backend::{Backend, Evaluated, Extent, Local, Standing, Subproblem};
use crate::data::Selection;
use crate::problem::{Hinge, Penalty, Point, Problem, Survey};

pub struct Stage<'a, B: Backend> {
    pub backend: &'a B,
    pub problem: &'a Problem<'a>,
    pub selection: Selection,
    pub data: B::Data<'a>,
    hinges: B::Hinges,
    pub extent: Extent,
    /// The rank-one part of the rows. An intercept is the last coordinate.
    pub shift: Vec<f64>,
    /// The objective at the anchor.
    anchor_objective: f64,

    /// The iterate x_k, as a move from the anchor.
    pub point: B::Vector,
    /// x_(k−1).
    pub previous: B::Vector,
    /// The reference point w.
    pub reference: Evaluated<B::Vector>,
    pub standing: Standing,
    /// A candidate for the reference point.
    pub trial: Evaluated<B::Vector>,
    /// The gradient estimate v_k.
    pub estimate: B::Vector,
    /// D, the diagonal under the correction pairs.
    pub diagonal: B::Vector,
    /// Room for a correction pair, and scratch space until one is formed.
    pub s: B::Vector,
    pub y: B::Vector,
}

impl<'a, B: Backend> Stage<'a, B> {
    /// Loads the columns. They keep their own origin until [`Self::centre`] moves it.
    pub fn load(backend: &'a B, problem: &'a Problem<'a>, selection: Selection, precise: bool) -> Result<Self> {
        let (data, extent) = backend.load(problem, &selection, precise)?;
        let mut shift: Vec<f64> = selection.offsets.iter().zip(&selection.factors).map(|(a, b)| a * b).collect();
        shift.extend(problem.has_intercept.then_some(1.0));
        let (length, rows) = (shift.len(), problem.matrix.rows());
        let vector = || backend.zeros(length);
        let evaluated = || Evaluated { point: vector(), margins: backend.zeros(rows), gradient: vector() };
        Ok(Self {
            backend,
            problem,
            selection,
            data,
            hinges: backend.hinges(Vec::new()),
            extent,
            shift,
            anchor_objective: 0.0,
            point: vector(),
            previous: vector(),
            reference: evaluated(),
            standing: Standing::default(),
            trial: evaluated(),
            estimate: vector(),
            diagonal: vector(),
            s: vector(),
            y: vector(),
        })
    }

    /// The number of coordinates.
    pub fn len(&self) -> usize {
        self.shift.len()
    }

    pub fn is_whole(&self) -> bool {
        self.selection.columns.len() == self.problem.matrix.columns()
    }

    /// What one reading of this many rows counts for, in passes.
    pub fn passes(&self, rows: usize) -> f64 {
        let matrix = self.problem.matrix;
        self.extent.entries as f64 / matrix.entries().max(1) as f64 * rows as f64 / matrix.rows() as f64
    }

    /// The objective at a point with this standing.
    pub fn objective(&self, standing: &Standing) -> f64 {
        self.anchor_objective + standing.value
    }

    pub fn hinges(&self, survey: &Survey) -> Vec<Hinge> {
        let hinge = |(&column, &factor): (&u32, &f64)| {
            let column = column as usize;
            let Penalty { l1, l2 } = self.problem.penalty;
            let penalty = Penalty { l1: l1 + survey.allowance(column), l2 };
            penalty.seen_from(survey.point.coefficients[column], survey.gradient(column), factor)
        };
        // The survey's intercept is optimal, so its gradient is 0.
        let intercept = self.problem.has_intercept.then(Hinge::default);
        self.selection.columns.iter().zip(&self.selection.factors).map(hinge).chain(intercept).collect()
    }

    /// Makes the surveyed point the anchor, the iterate and the reference point.
    pub fn anchor(&mut self, survey: &Survey) {
        let hinges = self.hinges(survey);
        let ridge: Vec<f64> = hinges.iter().map(|hinge| hinge.ridge).collect();
        self.backend
            .set_local(&mut self.data, &Local { margins: &survey.point.margins, shift: &self.shift, ridge: &ridge });
        self.hinges = self.backend.hinges(hinges);
        (self.anchor_objective, self.standing) = (survey.objective, Standing::default());
        let Evaluated { point, margins, gradient } = &mut self.reference;
        for vector in [&mut self.point, point, margins, gradient] {
            self.backend.combine(vector, 0.0, &[]);
        }
    }

    /// Subtracts `means` from the columns. The intercept makes up for it, so this only changes
    /// variables. It takes effect at the next [`Self::anchor`].
    pub fn centre(&mut self, means: impl IntoIterator<Item = f64>) {
        let columns = self.selection.columns.len();
        self.shift[..columns].iter_mut().zip(means).for_each(|(shift, mean)| *shift -= mean);
    }

    /// Makes the diagonal the identity in the data's own units, as the paper has it.
    pub fn use_identity(&mut self) {
        let mut identity: Vec<f64> = self.selection.factors.iter().map(|factor| factor * factor).collect();
        identity.resize(self.len(), 1.0);
        self.backend.write(&mut self.diagonal, &identity);
    }

    /// Makes the diagonal the Hessian's at the reference point, with `floor` added to each curvature.
    pub fn measure_diagonal(&mut self, floor: f64, monitor: &mut Monitor) {
        monitor.count(self.passes(self.problem.matrix.rows()));
        self.backend.hessian_diagonal(&mut self.data, &self.reference.margins, floor, &mut self.s, &mut self.diagonal);
    }

    /// Centres the columns on their means under the curvatures that the diagonal was just measured
    /// with, and corrects the diagonal to match. There must be an intercept.
    pub fn centre_on_diagonal(&mut self) -> Result<()> {
        let [sums, mut diagonal] = self.backend.read([&self.s, &self.diagonal])?;
        let (total, sums) = (sums[self.len() - 1], &sums[..self.len() - 1]);
        for (entry, sum) in diagonal.iter_mut().zip(sums) {
            *entry = (*entry - sum * sum / total).max(64.0 * B::EPSILON * *entry);
        }
        self.backend.write(&mut self.diagonal, &diagonal);
        self.centre(sums.iter().map(|sum| sum / total));
        Ok(())
    }

    /// Judges the anchor, once the diagonal is set.
    pub fn judge_anchor(&mut self) -> Result<()> {
        self.standing = self.backend.evaluate(None, &mut self.reference, &self.hinges, &self.diagonal)?;
        Ok(())
    }

    /// Makes a full pass at the iterate, or at the one before it, into `trial`.
    pub fn evaluate(&mut self, previous: bool, monitor: &mut Monitor) -> Result<Standing> {
        monitor.count(self.passes(self.problem.matrix.rows()));
        let point = if previous { &self.previous } else { &self.point };
        self.backend.combine(&mut self.trial.point, 0.0, &[(1.0, point)]);
        self.backend.evaluate(Some(&mut self.data), &mut self.trial, &self.hinges, &self.diagonal)
    }

    /// Makes the trial point the reference point.
    pub fn accept(&mut self, standing: Standing) {
        std::mem::swap(&mut self.reference, &mut self.trial);
        self.standing = standing;
    }

    /// Takes the iterate back to the reference point.
    pub fn retreat(&mut self) {
        self.backend.combine(&mut self.point, 0.0, &[(1.0, &self.reference.point)]);
    }

    /// Sets `s` and `y` to the changes of point and gradient from the reference to the trial point.
    pub fn form_secant_pair(&mut self) {
        let (old, new) = (&self.reference, &self.trial);
        self.backend.combine(&mut self.s, 0.0, &[(1.0, &new.point), (-1.0, &old.point)]);
        self.backend.combine(&mut self.y, 0.0, &[(1.0, &new.gradient), (-1.0, &old.gradient)]);
    }

    /// The subproblem at the iterate, and the place for its solution until [`Self::advance`].
    pub fn subproblem(&mut self) -> (Subproblem<'_, B>, &mut B::Vector) {
        let Self { hinges, diagonal, point, estimate, previous, .. } = self;
        (Subproblem { hinges, diagonal, point, gradient: estimate }, previous)
    }

    pub fn advance(&mut self) {
        std::mem::swap(&mut self.point, &mut self.previous);
    }

    /// Moves `anchor` to the reference point. Its margins are as accurate as the back end.
    pub fn export(&self, anchor: &Point) -> Result<Point> {
        let [moves, mut margins] = self.backend.read([&self.reference.point, &self.reference.margins])?;
        margins.iter_mut().zip(&anchor.margins).for_each(|(margin, anchor)| *margin += anchor);
        Ok(Point { margins, ..self.moved(anchor, &moves) })
    }

    /// The reference point without its margins.
    pub fn checkpoint(&self, anchor: &Point) -> Result<Point> {
        self.backend.read([&self.reference.point]).map(|[moves]| self.moved(anchor, &moves))
    }

    fn moved(&self, anchor: &Point, moves: &[f64]) -> Point {
        let (mut coefficients, mut intercept) = (anchor.coefficients.clone(), anchor.intercept);
        let Selection { columns, offsets, factors } = &self.selection;
        for (place, &column) in columns.iter().enumerate() {
            let (old, change) = (coefficients[column as usize], factors[place] * moves[place]);
            // The back end rests on a kink to its own precision.
            let on_kink = (old + change).abs() <= B::EPSILON * old.abs();
            coefficients[column as usize] = if on_kink { 0.0 } else { old + change };
            if self.problem.has_intercept {
                intercept += (self.shift[place] - offsets[place] * factors[place]) * moves[place];
            }
        }
        intercept += moves.get(columns.len()).unwrap_or(&0.0);
        Point { coefficients, intercept, margins: Vec::new() }
    }

    /// An estimate of the relative gap of the problem on these columns. It follows the survey's
    /// formulas, but for a guess at the rows' share. Without a penalty it is the gradient's size.
    pub fn gap(&self, standing: &Standing) -> f64 {
        let (penalty, objective) = (self.problem.penalty, self.objective(standing).max(f64::MIN_POSITIVE));
        let shrink = standing.excess / (1.0 + standing.excess);
        let scaled = (1.0 - shrink) * standing.alignment.abs() + shrink * (standing.l1_term + shrink * objective);
        let gap = match (penalty.l1 > 0.0, penalty.l2 > 0.0) {
            (true, true) => standing.ridge_gap.min(scaled),
            (true, false) => scaled,
            (false, true) => standing.ridge_gap,
            (false, false) => standing.residual.sqrt(),
        };
        gap / objective
    }
}
