//! The host's side of the compact L-BFGS form: all that can be known from the 2m × 2m matrix UᵀU.
//!
//! In coordinates where the diagonal D is the identity,
//!
//! ```text
//! B = σI − U N⁻¹ Uᵀ,    U = [S  Y],    N = [ SᵀS / σ     L / σ     ]
//!                                          [ Lᵀ / σ   −diag(sᵀy) ]
//! ```
//!
//! where Lᵢⱼ = sᵢᵀyⱼ if pair i is newer than pair j, and σ = yᵀy / sᵀy for the newest pair. This is
//! the paper's form with σ moved out of U, so that the back end's sums do not depend on it.

use faer::linalg::solvers::{PartialPivLu, Solve};
use faer::{Col, Mat, Side};

pub struct Compact {
    pub sigma: f64,
    /// N.
    pub middle: Mat<f64>,
    /// UᵀU.
    pub gram: Mat<f64>,
    /// For each column of U, its place on the back end and the factor that makes its sᵀy 1.
    columns: Vec<(usize, f64)>,
    /// The number of columns on the back end, some of which may be out of use.
    width: usize,
}

impl Compact {
    /// `sums` is the back end's UᵀU, and `slots` lists the pairs to use from the oldest on.
    pub fn new(sums: &Mat<f64>, slots: &[usize], bare_sigma: f64) -> Self {
        let pair =
            |&slot: &usize| [2 * slot, 2 * slot + 1].map(|place| (place, sums[(2 * slot, 2 * slot + 1)].powf(-0.5)));
        let columns: Vec<_> = slots.iter().flat_map(pair).collect();
        let mut compact = Self { sigma: 1.0, middle: Mat::new(), gram: Mat::new(), columns, width: sums.nrows() };
        let (gram, size) = (compact.import_matrix(sums), 2 * slots.len());
        let sigma = if size == 0 { bare_sigma } else { gram[(size - 1, size - 1)] };
        // Even columns are s and odd ones y, so an s after a y is the newer of the two.
        compact.middle = Mat::from_fn(size, size, |a, b| match (a.max(b) % 2, a.min(b) % 2) {
            (0, _) => gram[(a, b)] / sigma,
            _ => -f64::from(a == b),
        });
        Self { sigma, gram, ..compact }
    }

    /// Whether a pair's sᵀy is safely positive.
    pub fn has_curvature(sums: &Mat<f64>, slot: usize, least_cosine: f64) -> bool {
        let (s, y) = (2 * slot, 2 * slot + 1);
        sums[(s, y)] > least_cosine * sums[(s, s)].sqrt() * sums[(y, y)].sqrt() && sums[(s, s)].min(sums[(y, y)]) > 0.0
    }

    /// B / η.
    pub fn over(&self, step_size: f64) -> Self {
        let (sigma, middle) = (self.sigma / step_size, &self.middle * step_size);
        Self { sigma, middle, gram: self.gram.clone(), columns: self.columns.clone(), width: self.width }
    }

    pub fn size(&self) -> usize {
        self.columns.len()
    }

    /// Coefficients of U's columns, for the back end.
    pub fn export(&self, coefficients: &Col<f64>) -> Vec<f64> {
        let mut exported = vec![0.0; self.width];
        self.columns.iter().zip(coefficients.iter()).for_each(|(&(place, factor), c)| exported[place] = factor * c);
        exported
    }

    /// Uᵀ times a vector, from the back end.
    pub fn import(&self, sums: &[f64]) -> Col<f64> {
        self.columns.iter().map(|&(place, factor)| factor * sums[place]).collect()
    }

    /// A sum of outer products of U's rows, from the back end.
    pub fn import_matrix(&self, sums: &Mat<f64>) -> Mat<f64> {
        Mat::from_fn(self.size(), self.size(), |a, b| {
            let ((a, factor_a), (b, factor_b)) = (self.columns[a], self.columns[b]);
            factor_a * sums[(a, b)] * factor_b
        })
    }

    /// Factors N − G / σ. For G = Uᵀ diag(mask) U this is the Woodbury system of B on the mask.
    pub fn woodbury(&self, gram: &Mat<f64>) -> PartialPivLu<f64> {
        (&self.middle - gram / self.sigma).partial_piv_lu()
    }

    /// Bounds on B's eigenvalues that are attained unless one is σ, or None if B is not positive
    /// definite. With UᵀU = RᵀR, the eigenvalues other than σ are those of σI − R N⁻¹ Rᵀ, whatever
    /// the rank of U.
    pub fn spectrum(&self) -> Option<(f64, f64)> {
        if self.size() == 0 {
            return Some((self.sigma, self.sigma));
        }
        let gram = self.gram.self_adjoint_eigen(Side::Lower).ok()?;
        let root = Mat::from_fn(self.size(), self.size(), |a, b| gram.U()[(a, b)] * gram.S()[b].max(0.0).sqrt());
        let update = root.transpose() * self.middle.partial_piv_lu().solve(&root);
        let shifts = update.self_adjoint_eigenvalues(Side::Lower).ok()?;
        let (least, largest) = (self.sigma - shifts.last()?.max(0.0), self.sigma - shifts.first()?.min(0.0));
        (least > 0.0 && largest.is_finite()).then_some((least, largest))
    }
}
