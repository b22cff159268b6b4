//! A matrix's own arrays, for sending to a device.

use std::borrow::Cow;

use super::matrix::{Arrays, Indices, Matrix};
use super::values::Values;
use crate::simd::vectorized;

/// Rows one after another. Dense ones have neither starts nor indices.
pub struct PlainRows<'a> {
    pub starts: &'a [usize],
    pub indices: &'a [u32],
    values: Values<'a>,
}

impl Matrix<'_> {
    /// None unless it is stored by rows, with indices of 32 bits.
    pub(crate) fn plain_rows(&self) -> Option<PlainRows<'_>> {
        let indices = match &self.indices {
            _ if self.by_columns.is_some() => return None,
            Indices::Narrow(_) => return None,
            Indices::Dense => &[],
            Indices::Wide(indices) => &indices[..],
        };
        Some(PlainRows { starts: &self.starts, indices, values: self.values.slice(0..self.entries()) })
    }
}

impl<'a> From<&'a Arrays<u32, f32>> for PlainRows<'a> {
    fn from(Arrays { starts, indices, values }: &'a Arrays<u32, f32>) -> Self {
        Self { starts, indices, values: Values::Single(Cow::Borrowed(values)) }
    }
}

impl PlainRows<'_> {
    /// Fills `out` with the values from the entry `first` on, each kept within ±`limit`.
    pub fn round(&self, first: usize, limit: f32, out: &mut [f32]) {
        vectorized!(match &self.values {
            Values::Ones(_) => out.fill(1.0),
            Values::Single(values) =>
                out.iter_mut().zip(&values[first..]).for_each(|(out, value)| *out = value.clamp(-limit, limit)),
            Values::Double(values) => out
                .iter_mut()
                .zip(&values[first..])
                .for_each(|(out, &value)| *out = (value as f32).clamp(-limit, limit)),
        });
    }
}
