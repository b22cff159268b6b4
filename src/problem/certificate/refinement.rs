//! The certificate from sums in double-double arithmetic, for when those in f64 are too coarse.

use super::accurate::{Accurate, AccurateSums, ColumnSum};
use super::correction::Correction;
use super::gap::{Balancing, Certificate, RowCosts, Term, summation_error};
use crate::Result;
use crate::problem::family::BoundaryRule;
use crate::problem::{Evaluation, Penalty, Point, Problem, RowSum};

/// The share of the tolerance that a projection may spend, and the share that a [`BoundaryRule`] does spend.
const PROJECTION_SHARE: f64 = 0.5;
const BOUNDARY_SHARE: f64 = 0.1;

/// A gradient does not cancel if this share of its terms' absolute values is left in the least subgradient.
const UNCANCELLED: f64 = 0.1;

/// If two projections have not proven the tolerance, a third credits no row with more than this share of the
/// mean curvature. A smaller share tells columns apart by rows that are all but fitted, and lengthens the move.
const CEILING: f64 = 1e-6;

/// What is asked of a refined certificate.
#[derive(Clone, Copy)]
pub struct Refinement {
    pub tolerance: f64,
    pub boundary_rule: BoundaryRule,
    /// Whether a projection may take as many penalised coefficients as it can hold, which may cost more than
    /// the whole fit. If not, it takes the few that need it most.
    pub is_thorough: bool,
}

/// What a refinement learns of a point apart from its certificate.
#[derive(Default)]
pub struct Findings {
    /// The coefficients whose rows nearly all pull the same way. Newton's method only creeps there.
    pub lopsided: Vec<usize>,
    /// The unpenalised columns that are too near to a combination of others for f64, without being one.
    pub collinear: Vec<usize>,
    /// Whether a dual point strictly inside its domain was found, which shows that there is an optimum.
    pub has_optimum: bool,
}

/// An evaluation's dual point, by accurate sums.
pub struct Dual<'a> {
    pub problem: &'a Problem<'a>,
    pub evaluation: &'a Evaluation,
    pub request: Accurate,
    /// The sums, and the terms that they make, for each coefficient and then each intercept.
    pub sums: Vec<ColumnSum>,
    pub terms: Vec<Term>,
    /// What the fringe, the move so far and the rounding of the margins cost the rows.
    costs: RowCosts,
}

impl Problem<'_> {
    /// The weight of a [`BoundaryRule`] that takes its share of this tolerance.
    pub fn boundary_weight(&self, evaluation: &Evaluation, tolerance: f64) -> f64 {
        BOUNDARY_SHARE * tolerance * evaluation.typical_objective / (BoundaryRule::SLACK * self.outputs() as f64)
    }

    /// Judges the evaluation's point again, as sharply as it takes to prove the tolerance if that can be done.
    /// The evaluation also gets the accurate objective. Returns the passes that it took.
    pub fn refine(&self, evaluation: &mut Evaluation, refinement: Refinement) -> Result<f64> {
        let Refinement { tolerance, boundary_rule, .. } = refinement;
        let budget = PROJECTION_SHARE * tolerance * evaluation.typical_objective * self.rows() as f64;
        let request =
            Accurate { offsets: self.centres(), budget, ceiling: f64::MAX, boundary_rule, direction: Vec::new() };
        let sums = self.accurate_sums(&evaluation.point, &request)?;
        evaluation.set_loss(sums.loss.rounded() / self.rows() as f64);
        let dual = Dual::new(self, evaluation, request, sums);
        let (mut certificate, mut passes) = match () {
            () if self.is_confined(evaluation.penalty) => (dual.balanced()?, 1.5),
            () if self.is_exact_fit(&evaluation.point, &evaluation.residuals, evaluation.objective, tolerance) => {
                (Certificate::EXACT, 1.0)
            }
            // A small gradient is no proof for a coefficient without a penalty. It has to be 0.
            () => (Certificate::NONE, 1.0),
        };
        let mut findings = Findings { lopsided: dual.lopsided(), ..Findings::default() };
        if certificate.error > tolerance {
            certificate = certificate.or(dual.sharpest(refinement, &mut findings, &mut passes)?);
        }
        evaluation.findings = findings;
        evaluation.certificate = Certificate { resolution: evaluation.certificate.resolution, ..certificate };
        evaluation.is_refined = true;
        Ok(passes)
    }

    fn accurate_sums(&self, point: &Point, request: &Accurate) -> Result<AccurateSums> {
        match self.elsewhere {
            Some(elsewhere) => elsewhere.column_sums(request.clone(), point),
            None => Ok(self.column_sums(point, request)),
        }
    }

    /// The offsets that accurate sweeps take the columns about.
    pub(super) fn centres(&self) -> Vec<(u32, f64)> {
        self.columns.offsets().filter(|_| self.has_intercept).map(|(column, offset)| (column as u32, offset)).collect()
    }

    /// The coordinates of the intercepts. The last of several is left out, as the others imply its sum.
    pub(super) fn intercept_coordinates(&self) -> std::ops::Range<usize> {
        let first = self.outputs() * self.matrix.columns();
        first..first + if self.has_intercept { (self.outputs() - 1).max(1) } else { 0 }
    }

    /// As [`summation_error`], for a sum over the rows in double-double arithmetic.
    fn twofold_error(&self) -> f64 {
        (2.0 * summation_error(self.additions() * self.outputs())).powi(2)
    }
}

impl<'a> Dual<'a> {
    /// From the [`column_sums`](crate::problem::Task::column_sums) that answer the request.
    fn new(problem: &'a Problem<'a>, evaluation: &'a Evaluation, request: Accurate, sums: AccurateSums) -> Self {
        let (rows, AccurateSums { columns: sums, rounding, squared_length, .. }) = (problem.rows() as f64, sums);
        let term = |(place, sum): (usize, &ColumnSum)| {
            let (gradient, x) = (sum.product.rounded() / rows, evaluation.point.coefficients.get(place));
            Term {
                penalty: x.map_or(Penalty::NONE, |_| problem.penalty_of(evaluation.penalty, problem.column(place))),
                x: x.copied().unwrap_or_default(),
                gradient,
                radius: f64::EPSILON * gradient.abs() + problem.twofold_error() * sum.absolute / rows,
            }
        };
        let charge = BoundaryRule::SLACK * request.boundary_rule.weight() * problem.outputs() as f64;
        // A move of length λ is a mixture with the weight λ of a point at a distance of 1.
        let costs = RowCosts { charge, rounding: rounding / rows, admixture: squared_length.sqrt(), shrinkage: 0.0 };
        Self { problem, evaluation, request, terms: sums.iter().enumerate().map(term).collect(), sums, costs }
    }

    /// See [`Findings::lopsided`].
    fn lopsided(&self) -> Vec<usize> {
        let residual = |place: usize| self.terms[place].residual().abs() * self.problem.rows() as f64;
        (0..self.coefficients()).filter(|&place| residual(place) > UNCANCELLED * self.sums[place].absolute).collect()
    }

    pub fn coefficients(&self) -> usize {
        self.evaluation.point.coefficients.len()
    }

    /// The certificate from the slopes as they are, but for what makes them add up to 0.
    fn balanced(&self) -> Result<Certificate> {
        let Self { problem, evaluation, sums, .. } = self;
        let (rows, intercepts) = (problem.rows() as f64, &sums[self.coefficients()..]);
        let totals: Vec<f64> = intercepts.iter().map(|sum| sum.product.rounded()).collect();
        let absolute = intercepts.iter().map(|sum| sum.absolute).sum();
        let Balancing { of_products, of_column, costs } =
            problem.balancing(&evaluation.point, &totals, absolute, problem.twofold_error());
        let widened = |place: usize| {
            let moved = of_products * sums[place].absolute / rows
                + of_column * problem.columns.magnitude(problem.column(place));
            Term { radius: self.terms[place].radius + moved, ..self.terms[place] }
        };
        let costs = RowCosts { charge: costs.charge + self.costs.charge, rounding: self.costs.rounding, ..costs };
        self.certificate(&Vec::from_iter((0..self.coefficients()).map(widened)), costs)
    }

    /// The certificate from a projection, or from further ones if that does not prove the tolerance. Adds up their `passes`.
    ///
    /// The effect on a column that nearly depends on others is known only to a share of the move. So the
    /// first move is really made, and its effect measured, which leaves a far shorter one to bound.
    fn sharpest(&self, refinement: Refinement, findings: &mut Findings, passes: &mut f64) -> Result<Certificate> {
        let Refinement { tolerance, is_thorough, .. } = refinement;
        let mut correction = self.prepare_correction(f64::MAX, is_thorough)?;
        let first = self.projected(&mut correction, findings)?;
        *passes += 1.5;
        let Some(direction) = (first.error > tolerance).then(|| self.direction(&mut correction)).flatten() else {
            return Ok(first);
        };
        let request = Accurate { direction, ..self.request.clone() };
        let sums = self.problem.accurate_sums(&self.evaluation.point, &request)?;
        let moved = Self::new(self.problem, self.evaluation, request, sums);
        let second = first.or(moved.projected(&mut correction, findings)?);
        *passes += 1.5;
        if second.error <= tolerance {
            return Ok(second);
        }
        *passes += 1.5;
        let ceiling = CEILING * self.evaluation.residuals.mean_curvature;
        Ok(second.or(moved.projected(&mut moved.prepare_correction(ceiling, is_thorough)?, findings)?))
    }

    /// The certificate from the slopes after a projection.
    fn projected(&self, correction: &mut Correction, findings: &mut Findings) -> Result<Certificate> {
        let Some((terms, length)) = self.corrected(correction, findings) else { return Ok(Certificate::NONE) };
        let length = length + self.costs.admixture;
        let charge = self.costs.charge + length * self.request.budget / self.problem.rows() as f64;
        self.certificate(&terms, RowCosts { admixture: length, charge, ..self.costs })
    }

    fn certificate(&self, terms: &[Term], costs: RowCosts) -> Result<Certificate> {
        let Self { problem, evaluation: Evaluation { point, residuals, penalty, .. }, .. } = *self;
        let counts = |term: &Term| term.penalty.is_confining() && (term.x != 0.0 || term.largest_residual() != 0.0);
        let counted = terms.iter().copied().filter(counts);
        let certificate = problem.duality_gap(counted, (point, residuals), costs, RowSum::AccurateSlacks)?;
        if problem.is_confined(*penalty) {
            return Ok(certificate);
        }
        // An unpenalised column is left with a gradient only if it depends on others or did not fit into the
        // projection. That is judged against the column's ordinary values.
        let relative = |(place, term): (usize, &Term)| {
            term.largest_residual() / (problem.ordinary_spread(problem.column(place)) * residuals.size)
        };
        let left = terms.iter().enumerate().filter(|(_, term)| !term.penalty.is_confining()).map(relative);
        Ok(Certificate { gap: None, error: left.fold(certificate.error, f64::max), ..certificate })
    }
}
