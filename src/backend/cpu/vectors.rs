//! Vectors in the host's memory.

use std::ops::Range;

use rayon::prelude::*;

use crate::backend::vectors::Vectors;
use crate::{Result, parallel, simd};

/// The threads of the current rayon pool.
pub struct Cpu;

impl Vectors for Cpu {
    type Vector = Vec<f64>;

    const EPSILON: f64 = f64::EPSILON;

    fn zeros(&self, length: usize) -> Vec<f64> {
        vec![0.0; length]
    }

    fn write(&self, out: &mut Vec<f64>, values: &[f64]) {
        out.copy_from_slice(values);
    }

    fn read<const N: usize>(&self, vectors: [&Vec<f64>; N]) -> Result<[Vec<f64>; N]> {
        Ok(vectors.map(Clone::clone))
    }

    fn combine_within(&self, places: Range<usize>, out: &mut Vec<f64>, keep: f64, terms: &[(f64, &Vec<f64>)]) {
        /// Numbers combined at a time, so that `out` stays in the cache from term to term.
        const CHUNK: usize = 2048;
        let end = places.end.min(out.len());
        let (first, out) = (places.start.min(end), &mut out[places.start.min(end)..end]);
        let share = out.len().div_ceil(CHUNK * parallel::parts(out.len()));
        out.par_chunks_mut(CHUNK).enumerate().with_min_len(share.max(1)).for_each(|(chunk, out)| {
            simd::vectorized!({
                if keep == 0.0 {
                    out.fill(0.0);
                } else if keep != 1.0 {
                    out.iter_mut().for_each(|out| *out *= keep);
                }
                for (weight, vector) in terms {
                    simd::add_scaled(out, *weight, &vector[first + chunk * CHUNK..]);
                }
            });
        });
    }
}
