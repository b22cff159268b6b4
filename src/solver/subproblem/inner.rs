//! What the solvers of the L-BFGS subproblem share: one pass over the pairs, one start and one rule
//! for stopping.

use faer::linalg::solvers::Solve;
use faer::{Col, Mat};

use super::compact::Compact;
use super::tuning::{ATTAINABLE, LOOSE};
use crate::Result;
use crate::backend::{ProxSums, Split, Subproblem, Subproblems};
use crate::solver::settings::Inner;

/// What a step promises, and what it took.
#[derive(Clone, Copy, Debug)]
pub struct Step {
    /// vᵀp + ψ(x + p) − ψ(x), which is negative.
    pub descent: f64,
    /// Those of the subproblem solver.
    pub iterations: usize,
}

/// How well a subproblem must be solved.
#[derive(Clone, Copy, Debug)]
pub struct Accuracy {
    /// A bound on the paper's residual ‖x − prox(x − Bx − g)‖, where rounding allows it.
    pub residual: f64,
    /// Whether the step must lower the model. It need not from a point outside ψ's domain.
    pub descends: bool,
}

impl Accuracy {
    /// The paper's stopping rule.
    pub const PAPER: Self = Self { residual: 1e-8, descends: true };
    /// Within a hundredth of the model's decrease, which is more than the model itself is worth.
    pub const INEXACT: Self = Self { residual: f64::INFINITY, descends: true };
    /// As well as rounding allows, from any point.
    pub const FULL: Self = Self { residual: 0.0, descends: false };

    /// The same rule for the subproblem divided by η.
    pub fn over(self, step_size: f64) -> Self {
        Self { residual: self.residual / step_size, ..self }
    }
}

/// One solve under an L-BFGS metric. `out` gets x + p, and `masked_gram` follows the device's mask.
pub struct InnerSolver<'a, B: Subproblems> {
    pub backend: &'a B,
    pub pairs: &'a mut B::Pairs,
    /// In the back end's own columns, as is `residual`.
    pub masked_gram: &'a mut Mat<f64>,
    /// [`GramSums::residual`](crate::backend::GramSums::residual), if it is known for this subproblem.
    pub residual: Option<Vec<f64>>,
    pub subproblem: &'a Subproblem<'a, B>,
    pub metric: &'a Compact,
    pub accuracy: Accuracy,
    pub out: &'a mut B::Vector,
    /// Newton or gradient steps taken.
    pub iterations: usize,
}

impl<B: Subproblems> InnerSolver<'_, B> {
    /// Writes the solution and returns its descent, or None if the metric is unusable.
    pub fn solve(&mut self, inner: Inner) -> Result<Option<f64>> {
        if self.metric.size() == 0 {
            return Ok(Some(self.prox(Split::Whole, &Col::zeros(0))?.descent));
        }
        match inner {
            // Algorithm 3's dual needs a Jacobian that is a mask.
            _ if self.subproblem.psi.has_groups() => self.fast_newton(),
            Inner::Ssn => self.fast_newton()?.map_or_else(|| self.dual_newton(), |descent| Ok(Some(descent))),
            Inner::SsnDual => self.dual_newton(),
            Inner::Fista | Inner::Ista => self.proximal_gradient(inner == Inner::Fista),
        }
    }

    pub fn prox(&mut self, split: Split, coefficients: &Col<f64>) -> Result<ProxSums> {
        self.prox_of(self.subproblem, split, coefficients)
    }

    fn prox_of(&mut self, subproblem: &Subproblem<B>, split: Split, coefficients: &Col<f64>) -> Result<ProxSums> {
        let (sigma, coefficients) = (self.metric.sigma, self.metric.export(coefficients));
        let sums = self.backend.prox(self.pairs, subproblem, sigma, split, &coefficients, self.out)?;
        if subproblem.psi.has_groups() {
            self.masked_gram.clone_from(&sums.gram_change);
        } else {
            *self.masked_gram += &sums.gram_change;
        }
        Ok(sums)
    }

    /// Solves Newton's system on the back end's present mask.
    pub fn solve_on_mask(&self, right_side: &Col<f64>) -> Col<f64> {
        self.metric.woodbury(&self.metric.import_matrix(self.masked_gram)).solve(right_side)
    }

    /// If the subproblem has a start of its own, leaves the way there as the back end's direction e,
    /// and returns Uᵀe.
    pub fn go_to_start(&mut self, alpha: f64) -> Result<Option<Col<f64>>> {
        let Some(psi) = self.subproblem.start else { return Ok(None) };
        let pinned = Subproblem { psi, ..*self.subproblem };
        let sums = self.prox_of(&pinned, Split::Start { alpha }, &Col::zeros(self.metric.size()))?;
        Ok(Some(self.metric.import(&sums.projection)))
    }

    /// Whether to stop at this ‖z − p‖. Times B's largest eigenvalue it bounds a subgradient at z,
    /// and the prox is nonexpansive, so that bounds the paper's residual.
    pub fn is_solved(&self, distance: f64, first_distance: f64, (least, largest): (f64, f64)) -> bool {
        let is_accurate = largest * distance <= self.accuracy.residual;
        (is_accurate && largest * distance <= LOOSE * least * first_distance)
            || distance <= ATTAINABLE * B::EPSILON * first_distance
    }
}
