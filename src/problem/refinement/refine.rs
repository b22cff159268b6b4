//! The certificate from sums in double-double arithmetic, for when those in f64 are too coarse.

use super::correction::Correction;
use super::dual::Dual;
use crate::Result;
use crate::problem::certificate::{Certificate, Findings, RowCosts};
use crate::problem::definition::Problem;
use crate::problem::evaluation::Evaluation;
use crate::problem::family::BoundaryRule;
use crate::problem::rows::{Accurate, RowSum};

/// The share of the tolerance that a projection may spend, and the share that a [`BoundaryRule`] does spend.
const PROJECTION_SHARE: f64 = 0.5;
const BOUNDARY_SHARE: f64 = 0.1;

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

impl Problem<'_> {
    /// The weight of a [`BoundaryRule`] that takes its share of this tolerance.
    pub fn boundary_weight(&self, evaluation: &Evaluation, tolerance: f64) -> f64 {
        BOUNDARY_SHARE * tolerance * evaluation.typical_objective / (BoundaryRule::SLACK * self.outputs() as f64)
    }

    /// Evaluates the point again, as sharply as it takes to prove the tolerance if that can be done.
    /// The evaluation also gets the accurate objective. Returns the passes that it took.
    pub fn refine(&self, evaluation: &mut Evaluation, refinement: Refinement) -> Result<f64> {
        let Refinement { tolerance, boundary_rule, .. } = refinement;
        let budget = PROJECTION_SHARE * tolerance * evaluation.typical_objective * self.rows() as f64;
        let request =
            Accurate { origins: self.centres(), budget, ceiling: f64::MAX, boundary_rule, direction: Vec::new() };
        let sums = self.source.accurate_sums(&evaluation.point, &request)?;
        evaluation.set_loss(sums.loss.rounded() / self.rows() as f64);
        let dual = Dual::new(self, evaluation, request, sums);
        let (mut certificate, mut passes) = match () {
            () if self.is_confined(evaluation.penalty) => (dual.balanced()?, 1.5),
            () if self.is_exact_fit(&evaluation.point, &evaluation.residuals, evaluation.objective, tolerance)
                // A loss that can fall for ever has no exact fit, however small it gets.
                && self.sum(RowSum::RecedingRows, &evaluation.point)? == [0.0] =>
            {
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
}

impl Dual<'_> {
    /// The certificate from a projection, or from further ones if that does not prove the tolerance. Adds up their `passes`.
    ///
    /// The effect on a column that nearly depends on others is known only to a share of the move. So the
    /// first move is really made, and its effect measured, which leaves a far shorter one to bound.
    fn sharpest(&self, refinement: Refinement, findings: &mut Findings, passes: &mut f64) -> Result<Certificate> {
        let Refinement { tolerance, is_thorough, .. } = refinement;
        let mut correction = self.prepare_correction(f64::MAX, is_thorough)?;
        let first = self.projected(&mut correction, findings)?;
        *passes += 1.5;
        // Cox's slopes are not moved for real, as their sums have no more digits to show for it.
        let goes_on = first.error > tolerance && !self.problem.family.properties().has_risk_sets;
        let Some(direction) = goes_on.then(|| self.direction(&mut correction)).flatten() else {
            return Ok(first);
        };
        let request = Accurate { direction, ..self.request.clone() };
        let sums = self.problem.source.accurate_sums(&self.evaluation.point, &request)?;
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
}
