//! Double-double sums, which keep about 32 digits however much their terms cancel.

use serde::{Deserialize, Serialize};

/// The unevaluated sum of two f64. After n terms it is off by at most (nε)² times the sum of their
/// absolute values (Ogita, Rump and Oishi, *Accurate Sum and Dot Product*, 2005).
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Twofold {
    /// The sum as plain f64 arithmetic has it.
    pub high: f64,
    /// What that arithmetic rounded away.
    pub low: f64,
}

impl Twofold {
    /// a + b, exactly.
    #[inline(always)]
    pub fn sum(a: f64, b: f64) -> Self {
        let high = a + b;
        let from_b = high - a;
        Self { high, low: (a - (high - from_b)) + (b - from_b) }
    }

    /// a · b, exactly.
    #[inline(always)]
    pub fn product(a: f64, b: f64) -> Self {
        let high = a * b;
        Self { high, low: a.mul_add(b, -high) }
    }

    #[inline(always)]
    pub fn times(self, factor: Self) -> Self {
        let product = Self::product(self.high, factor.high);
        Self { low: product.low + (self.low * factor.high + self.high * factor.low), ..product }
    }

    /// The nearest f64.
    #[inline(always)]
    pub fn rounded(self) -> f64 {
        self.high + self.low
    }
}

impl From<f64> for Twofold {
    #[inline(always)]
    fn from(high: f64) -> Self {
        Self { high, low: 0.0 }
    }
}

impl std::ops::AddAssign for Twofold {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        let sum = Self::sum(self.high, other.high);
        *self = Self { high: sum.high, low: self.low + (sum.low + other.low) };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_dot_product_is_that_of_whole_numbers_where_f64_has_no_digit_left() {
        let terms: [(i64, i64); 4] =
            [((1 << 52) + 1, (1 << 40) + 3), (7, 11), (-(1 << 52) + 5, (1 << 40) + 3), (-6, 1 << 40)];
        let mut sum = Twofold::default();
        terms.iter().for_each(|&(a, b)| sum += Twofold::product(a as f64, b as f64));
        let exact: i128 = terms.iter().map(|&(a, b)| i128::from(a) * i128::from(b)).sum();
        assert_eq!((sum.rounded(), exact), (95.0, 95));
        assert_ne!(sum.high, 95.0);
    }
}
