//! A dual point by accurate sums, and the certificates that it gives.

use crate::Result;
use crate::problem::certificate::{Balancing, Certificate, RowCosts, summation_error};
use crate::problem::definition::Problem;
use crate::problem::evaluation::Evaluation;
use crate::problem::family::BoundaryRule;
use crate::problem::penalty::{self, BlockPenalty, Penalty};
use crate::problem::rows::{Accurate, AccurateSums, ColumnSum, RowSum};

/// A refinement works on single coefficients.
pub type Term = penalty::Term<Penalty>;

/// A gradient does not cancel if this share of its terms' absolute values is left in the least subgradient.
const UNCANCELLED: f64 = 0.1;

/// The share of a projection's budget that a minorant may lack.
const REMAINDER_SHARE: f64 = 0.2;

/// An evaluation's dual point, by accurate sums.
pub struct Dual<'a> {
    pub problem: &'a Problem<'a>,
    pub evaluation: &'a Evaluation,
    pub request: Accurate,
    /// The sums, and the terms that they make, for each coefficient and then each intercept.
    pub sums: Vec<ColumnSum>,
    pub terms: Vec<Term>,
    /// What the boundary rule, the move so far and the rounding of the margins cost the rows.
    pub costs: RowCosts,
}

impl Problem<'_> {
    /// The origins that accurate sums take the columns about.
    pub fn centres(&self) -> Vec<(u32, f64)> {
        self.columns.origins().filter(|_| self.has_intercept).map(|(column, origin)| (column as u32, origin)).collect()
    }

    /// The coordinates of the intercepts. The last class's is left out, as the others imply its sum. Cox's slopes always add
    /// up to 0, and need none.
    pub fn intercept_coordinates(&self) -> std::ops::Range<usize> {
        let first = self.outputs() * self.features();
        first
            ..first
                + if self.has_intercept && !self.family.properties().has_risk_sets {
                    self.outputs() - usize::from(self.family.is_softmax())
                } else {
                    0
                }
    }

    /// As [`summation_error`], for a sum over the rows in double-double arithmetic. Cox's slopes come of two sums in f64.
    pub(super) fn twofold_error(&self) -> f64 {
        if self.family.properties().has_risk_sets {
            return summation_error(3 * self.rows());
        }
        (2.0 * summation_error(self.additions() * self.outputs())).powi(2)
    }
}

impl<'a> Dual<'a> {
    /// From the sums that answer the request.
    pub fn new(problem: &'a Problem<'a>, evaluation: &'a Evaluation, request: Accurate, sums: AccurateSums) -> Self {
        let (rows, AccurateSums { columns: sums, rounding, squared_length, .. }) = (problem.rows() as f64, sums);
        let gradient = |place: usize, _| {
            let gradient = sums[place].product.rounded() / rows;
            (gradient, f64::EPSILON * gradient.abs() + problem.twofold_error() * sums[place].absolute / rows)
        };
        // A minorant that lacks too much gives way to one that touches, whose gradients a projection must then supply.
        let Evaluation { point, penalty, .. } = evaluation;
        let minorant = Some(problem.minorant(point, *penalty, false, gradient))
            .filter(|minorant| minorant.remainder <= REMAINDER_SHARE * request.budget / rows)
            .unwrap_or_else(|| problem.minorant(point, *penalty, true, gradient));
        let term = |place: usize| {
            let ((gradient, radius), x) = (gradient(place, 0), point.coefficients.get(place));
            let own = |_| minorant.added_to(problem.penalty_of(*penalty, problem.column(place)), place);
            Term { penalty: x.map_or(Penalty::NONE, own), x: x.copied().unwrap_or_default(), gradient, radius }
        };
        let charge = BoundaryRule::SLACK * request.boundary_rule.weight() * problem.outputs() as f64;
        // A move of length λ is a mixture with the weight λ of a point at a distance of 1.
        let (admixture, remainder) = (squared_length.sqrt(), minorant.remainder);
        let costs = RowCosts { charge, rounding: rounding / rows, admixture, shrinkage: 0.0, remainder };
        Self { problem, evaluation, request, terms: (0..sums.len()).map(term).collect(), sums, costs }
    }

    /// See [`Findings::lopsided`](crate::problem::certificate::Findings::lopsided).
    pub fn lopsided(&self) -> Vec<usize> {
        let residual = |place: usize| self.terms[place].residual().abs() * self.problem.rows() as f64;
        (0..self.coefficients()).filter(|&place| residual(place) > UNCANCELLED * self.sums[place].absolute).collect()
    }

    /// The number of coefficients, which come before the intercepts.
    pub fn coefficients(&self) -> usize {
        self.evaluation.point.coefficients.len()
    }

    /// The certificate from the slopes as they are, but for what makes them add up to 0.
    pub fn balanced(&self) -> Result<Certificate> {
        let Self { problem, evaluation, sums, .. } = self;
        let (rows, intercepts) = (problem.rows() as f64, &sums[self.coefficients()..]);
        let totals: Vec<f64> = intercepts.iter().map(|sum| sum.product.rounded()).collect();
        let absolutes = Vec::from_iter(intercepts.iter().map(|sum| sum.absolute));
        let Balancing { of_products, of_column, costs } =
            problem.balancing(&evaluation.point, &totals, &absolutes, problem.twofold_error());
        let widened = |place: usize| {
            let moved = of_products * sums[place].absolute / rows
                + of_column * problem.columns.magnitude(problem.column(place));
            Term { radius: self.terms[place].radius + moved, ..self.terms[place] }
        };
        let costs = RowCosts {
            charge: costs.charge + self.costs.charge,
            shrinkage: costs.shrinkage,
            admixture: costs.admixture,
            ..self.costs
        };
        self.certificate(&Vec::from_iter((0..self.coefficients()).map(widened)), costs)
    }

    /// The certificate from the dual point that these terms describe.
    pub fn certificate(&self, terms: &[Term], costs: RowCosts) -> Result<Certificate> {
        let Self { problem, evaluation: Evaluation { point, residuals, penalty, .. }, .. } = *self;
        let counts = |term: &Term| term.penalty.is_confining() && (term.x != 0.0 || Penalty::violation(*term) != 0.0);
        let counted = Vec::from_iter(terms.iter().copied().filter(counts));
        let certificate = problem.duality_gap(
            (counted.len(), |index| counted[index]),
            (point, residuals),
            costs,
            RowSum::AccurateSlacks,
        )?;
        if problem.is_confined(*penalty) {
            return Ok(certificate);
        }
        // An unpenalised column is left with a gradient only if it depends on others or did not fit into the
        // projection. That is judged against the column's ordinary values.
        let relative = |(place, term): (usize, &Term)| {
            Penalty::violation(*term) / (problem.ordinary_spread(problem.column(place)) * residuals.size)
        };
        let left = terms.iter().enumerate().filter(|(_, term)| !term.penalty.is_confining()).map(relative);
        Ok(Certificate { gap: None, error: left.fold(certificate.error, f64::max), ..certificate })
    }
}
