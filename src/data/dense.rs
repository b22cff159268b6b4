//! The innermost loops for dense rows.

use crate::simd::{self, vectorized};

pub struct Dense<'a, V> {
    pub values: &'a [V],
    pub columns: usize,
}

impl<'a, V: Copy + Into<f64>> Dense<'a, V> {
    #[inline(always)]
    pub fn row(&self, row: u32) -> &'a [V] {
        &self.values[row as usize * self.columns..][..self.columns]
    }

    pub fn entries(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        self.row(row as u32).iter().map(|&value| value.into()).enumerate()
    }

    pub fn dots(&self, rows: &[u32], x: &[f64], out: &mut [f64]) {
        vectorized!(for (out, &row) in out.iter_mut().zip(rows) {
            *out = simd::dot(self.row(row), x);
        });
    }

    pub fn weighted_square(&self, row: u32, weights: &[f64]) -> f64 {
        vectorized!(simd::sum_products(self.row(row), weights, |value, weight| weight * value * value))
    }

    /// Takes four rows at a time, so that `out` is read and written a quarter as often.
    pub fn add_rows(&self, rows: &[u32], scales: &[f64], out: &mut [f64]) {
        let (fours, rest) = rows.as_chunks::<4>();
        let (scale_fours, scale_rest) = scales[..rows.len()].as_chunks::<4>();
        vectorized!({
            for (rows, &[p, q, r, s]) in fours.iter().zip(scale_fours) {
                let (a, b, c, d) = (self.row(rows[0]), self.row(rows[1]), self.row(rows[2]), self.row(rows[3]));
                for ((((out, &a), &b), &c), &d) in out.iter_mut().zip(a).zip(b).zip(c).zip(d) {
                    *out += (p * a.into() + q * b.into()) + (r * c.into() + s * d.into());
                }
            }
            for (&row, &scale) in rest.iter().zip(scale_rest) {
                simd::add_scaled(out, scale, self.row(row));
            }
        });
    }

    pub fn add_moments(&self, rows: &[u32], first: &[f64], second: &[f64], out: &mut [[f64; 2]]) {
        vectorized!(for (four, rows) in rows.chunks(4).enumerate() {
            // A short last group repeats its first row, with no weight.
            let pick = |place: usize| match rows.get(place) {
                Some(&row) => (self.row(row), first[4 * four + place], second[4 * four + place]),
                None => (self.row(rows[0]), 0.0, 0.0),
            };
            let (a, b, c, d) = (pick(0), pick(1), pick(2), pick(3));
            for ((((out, &p), &q), &r), &s) in out.iter_mut().zip(a.0).zip(b.0).zip(c.0).zip(d.0) {
                let (p, q, r, s): (f64, f64, f64, f64) = (p.into(), q.into(), r.into(), s.into());
                out[0] += (a.1 * p + b.1 * q) + (c.1 * r + d.1 * s);
                out[1] += (a.2 * p * p + b.2 * q * q) + (c.2 * r * r + d.2 * s * s);
            }
        });
    }

    pub fn add_outer_products(&self, rows: &[u32], weights: &[f64], out: &mut [f64]) {
        use faer::linalg::matmul::triangular::{BlockStructure, matmul};
        let size = self.columns;
        let mut scaled = vec![0.0; size * rows.len()];
        vectorized!(for ((scaled, &row), weight) in scaled.chunks_mut(size.max(1)).zip(rows).zip(weights) {
            simd::add_scaled(scaled, weight.sqrt(), self.row(row));
        });
        let scaled = faer::MatRef::from_column_major_slice(&scaled, size, rows.len());
        let out = faer::MatMut::from_column_major_slice_mut(out, size, size);
        let (upper, whole) = (BlockStructure::TriangularUpper, BlockStructure::Rectangular);
        matmul(out, upper, faer::Accum::Add, scaled, whole, scaled.transpose(), whole, 1.0, faer::Par::Seq);
    }
}
