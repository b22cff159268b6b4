//! A step or a gradient, with its part in the light columns held as a combination of the rows.

use rayon::prelude::*;

use crate::parallel;
use crate::simd::{self, vectorized};

/// Numbers that are combined at a time, so that they are still in the cache for the product that follows.
const CHUNK: usize = 4096;

/// In each field the outputs lie side by side.
#[derive(Clone)]
pub struct Vector {
    /// For each heavy column, and then for the intercept.
    pub heavy: Vec<f64>,
    /// α, where the light columns' part is Aᵀα.
    pub dual: Vec<f32>,
    /// Kα.
    pub image: Vec<f32>,
}

impl Vector {
    pub fn zeros(heavy: usize, margins: usize) -> Self {
        Self { heavy: vec![0.0; heavy], dual: vec![0.0; margins], image: vec![0.0; margins] }
    }

    fn share(&self) -> usize {
        self.dual.len().div_ceil(CHUNK * parallel::parts(self.dual.len())).max(1)
    }

    /// The inner product over the light columns.
    pub fn light_dot(&self, other: &Self) -> f64 {
        let chunks = self.dual.par_chunks(CHUNK).zip(other.image.par_chunks(CHUNK)).with_min_len(self.share());
        chunks.map(|(dual, image)| vectorized!(dot(dual, image))).collect::<Vec<_>>().iter().sum()
    }

    /// self = keep · self + Σ weight · vector, where a `keep` of 0 discards it. Returns the result's inner product with
    /// `then`, or 0 without one. The light and the heavy part each have their own `keep`.
    pub fn combine(&mut self, [light, heavy]: [f64; 2], terms: &[(f64, &Self)], then: Option<&Self>) -> f64 {
        let share = self.share();
        let combine_light = |(chunk, (dual, image)): (usize, (&mut [f32], &mut [f32]))| {
            let first = chunk * CHUNK;
            vectorized!({
                combine(dual, light as f32, terms.iter().map(|(weight, other)| (*weight as f32, &other.dual[first..])));
                combine(
                    image,
                    light as f32,
                    terms.iter().map(|(weight, other)| (*weight as f32, &other.image[first..])),
                );
                if let Some(then) = then { dot(dual, &then.image[first..]) } else { 0.0 }
            })
        };
        let combine_heavy = |(chunk, own): (usize, &mut [f64])| {
            let first = chunk * CHUNK;
            vectorized!({
                combine(own, heavy, terms.iter().map(|(weight, other)| (*weight, &other.heavy[first..])));
                if let Some(then) = then { simd::dot(own, &then.heavy[first..]) } else { 0.0 }
            })
        };
        let lights = self.dual.par_chunks_mut(CHUNK).zip(self.image.par_chunks_mut(CHUNK)).enumerate();
        let lights: Vec<f64> = lights.with_min_len(share).map(combine_light).collect();
        let heavies: Vec<f64> =
            self.heavy.par_chunks_mut(CHUNK).enumerate().with_min_len(8).map(combine_heavy).collect();
        lights.iter().chain(&heavies).sum()
    }
}

#[inline(always)]
fn combine<'a, T>(out: &mut [T], keep: T, terms: impl Iterator<Item = (T, &'a [T])>)
where
    T: Copy + PartialEq + From<u8> + std::ops::Add<Output = T> + std::ops::Mul<Output = T> + 'a,
{
    if keep == 0.into() {
        out.fill(keep);
    } else if keep != 1.into() {
        out.iter_mut().for_each(|out| *out = keep * *out);
    }
    for (weight, other) in terms {
        out.iter_mut().zip(other).for_each(|(out, &other)| *out = *out + weight * other);
    }
}

/// Σ aᵢ bᵢ over the length of `a`, in f64.
#[inline(always)]
fn dot(a: &[f32], b: &[f32]) -> f64 {
    let ((a_lanes, a_rest), (b_lanes, b_rest)) =
        (a.as_chunks::<{ simd::LANES }>(), b[..a.len()].as_chunks::<{ simd::LANES }>());
    let mut sums = [0.0; simd::LANES];
    for (a, b) in a_lanes.iter().zip(b_lanes) {
        for lane in 0..simd::LANES {
            sums[lane] += f64::from(a[lane]) * f64::from(b[lane]);
        }
    }
    simd::fold(sums) + a_rest.iter().zip(b_rest).map(|(&a, &b)| f64::from(a) * f64::from(b)).sum::<f64>()
}
