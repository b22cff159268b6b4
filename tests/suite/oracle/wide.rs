//! Sums and dot products in twice f64's precision, from error-free sums and products.

/// A number as the sum of two: the plain f64 result, and the rounding errors that were made on the way to it.
#[derive(Clone, Copy, Default)]
pub struct Wide {
    plain: f64,
    errors: f64,
}

impl From<f64> for Wide {
    fn from(plain: f64) -> Self {
        Self { plain, errors: 0.0 }
    }
}

impl Wide {
    pub fn sum(terms: impl Iterator<Item = f64>) -> f64 {
        terms.fold(Self::default(), Self::plus).rounded()
    }

    pub fn dot(left: &[f64], right: &[f64]) -> Self {
        left.iter().zip(right).fold(Self::default(), |sum, (&a, &b)| sum.plus_product(a, b))
    }

    pub fn plus(self, term: f64) -> Self {
        let plain = self.plain + term;
        let taken = plain - self.plain;
        Self { plain, errors: self.errors + ((self.plain - (plain - taken)) + (term - taken)) }
    }

    pub fn plus_product(self, a: f64, b: f64) -> Self {
        let Self { plain, errors } = self.plus(a * b);
        Self { plain, errors: errors + a.mul_add(b, -(a * b)) }
    }

    pub fn minus(self, other: Self) -> f64 {
        self.plus(-other.plain).plus(-other.errors).rounded()
    }

    pub fn rounded(self) -> f64 {
        // An overflow leaves NaN among the errors.
        if self.plain.is_finite() { self.plain + self.errors } else { self.plain }
    }
}
