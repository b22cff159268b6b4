//! The first seam: vectors on a device.

use std::ops::Range;

use crate::Result;

/// A device that holds vectors and forms their linear combinations.
pub trait Vectors: Sized + 'static {
    type Vector: Send;

    /// The spacing of the device's numbers near 1.
    const EPSILON: f64;

    fn zeros(&self, length: usize) -> Self::Vector;
    fn write(&self, out: &mut Self::Vector, values: &[f64]);
    /// A new vector of these values.
    fn vector(&self, values: &[f64]) -> Self::Vector {
        let mut vector = self.zeros(values.len());
        self.write(&mut vector, values);
        vector
    }
    /// Copies these vectors to the host, with one wait for all of them.
    fn read<const N: usize>(&self, vectors: [&Self::Vector; N]) -> Result<[Vec<f64>; N]>;
    /// out = keep · out + Σ weight · vector, over one or two terms. If `keep` is 0, `out` is not read.
    fn combine(&self, out: &mut Self::Vector, keep: f64, terms: &[(f64, &Self::Vector)]) {
        self.combine_within(0..usize::MAX, out, keep, terms);
    }
    /// [`Self::combine`] at just these places, as far as the vectors have them.
    fn combine_within(&self, places: Range<usize>, out: &mut Self::Vector, keep: f64, terms: &[(f64, &Self::Vector)]);
}

/// A move δ from the anchor, with what a pass over all rows found there.
pub struct FullPass<V> {
    pub point: V,
    /// Ā δ, for the rows whose margins a [`Point`](crate::problem::Point) keeps.
    pub margins: V,
    /// ∇f(δ).
    pub gradient: V,
    /// The mean rise of the loss. It is a vector of one number, so that it can wait on a device for the next readback.
    pub loss: V,
}

impl<V> FullPass<V> {
    /// All zeros, which is right for the anchor itself.
    pub fn new(device: &impl Vectors<Vector = V>, coordinates: usize, margins: usize) -> Self {
        let [point, margins, gradient, loss] =
            [coordinates, margins, coordinates, 1].map(|length| device.zeros(length));
        Self { point, margins, gradient, loss }
    }
}
