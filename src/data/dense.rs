//! The innermost loops for dense rows.
//!
//! A sweep calls `dots` and then `add_rows` on each block. Both take four rows at a time, so that the
//! vector is read a quarter as often, and each fetches half of the next block, so that memory is never idle.

use super::upcoming::Upcoming;
use crate::simd::{self, LANES, vectorized};

pub struct Dense<'a, V> {
    pub values: &'a [V],
    pub columns: usize,
    /// The entries from the start of one row to the next.
    pub stride: usize,
}

impl<'a, V: Copy + Into<f64>> Dense<'a, V> {
    #[inline(always)]
    pub fn row(&self, row: u32) -> &'a [V] {
        &self.values[row as usize * self.stride..][..self.columns]
    }

    pub fn entry(&self, row: u32, column: usize) -> f64 {
        self.row(row)[column].into()
    }

    pub fn entries(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        self.row(row as u32).iter().map(|&value| value.into()).enumerate()
    }

    /// The first or the second half of the next block, if these rows are a run. Rows with gaps are those of a band,
    /// where each product has the next block to itself.
    pub fn upcoming(&self, rows: &[u32], half: usize) -> Upcoming {
        let (first, last) = (rows.first().map_or(0, |&row| row as usize), rows.last().map_or(0, |&row| row as usize));
        if self.stride != self.columns {
            let next = self.values.as_ptr().wrapping_add((last + 1) * self.stride);
            return Upcoming::strided(next, self.columns, self.stride);
        }
        let next = (last + 1) * self.columns + half * rows.len() * self.columns / 2;
        Upcoming::contiguous(self.values.as_ptr().wrapping_add(if first + rows.len() == last + 1 { next } else { 0 }))
    }

    /// The rows to take four at a time, and the rest. Rows shorter than the lanes are all the rest.
    fn fours<'r>(&self, rows: &'r [u32]) -> (&'r [[u32; 4]], &'r [u32]) {
        if self.columns < LANES { (&[], rows) } else { rows.as_chunks() }
    }

    pub fn dots(&self, rows: &[u32], x: &[f64], out: &mut [f64]) {
        let ((fours, rest), (x_lanes, x_rest)) = (self.fours(rows), x[..self.columns].as_chunks::<LANES>());
        let (out_fours, out_rest) = out.split_at_mut(4 * fours.len());
        // A row's last lanes overlap those before them, so `x` is 0 where they do.
        let mut x_last = [0.0; LANES];
        x_last[LANES - x_rest.len()..].copy_from_slice(x_rest);
        vectorized!({
            let mut upcoming = self.upcoming(rows, 0);
            for (rows, out) in fours.iter().zip(out_fours.as_chunks_mut().0) {
                let [a, b, c, d] = self.four(rows);
                let [mut p, mut q, mut r, mut s] = [[0.0; LANES]; 4];
                for ((((x, a), b), c), d) in x_lanes.iter().zip(a.0).zip(b.0).zip(c.0).zip(d.0) {
                    upcoming.keep_up(4 * LANES * size_of::<V>());
                    add_products(&mut p, a, x);
                    add_products(&mut q, b, x);
                    add_products(&mut r, c, x);
                    add_products(&mut s, d, x);
                }
                add_products(&mut p, a.1, &x_last);
                add_products(&mut q, b.1, &x_last);
                add_products(&mut r, c.1, &x_last);
                add_products(&mut s, d.1, &x_last);
                *out = [simd::fold(p), simd::fold(q), simd::fold(r), simd::fold(s)];
            }
            for (out, &row) in out_rest.iter_mut().zip(rest) {
                *out = simd::dot(self.row(row), x);
            }
        });
    }

    /// Four rows, each as whole lanes and as its last lanes. They must be that long.
    #[inline(always)]
    fn four(&self, &[a, b, c, d]: &[u32; 4]) -> [(&'a [[V; LANES]], &'a [V; LANES]); 4] {
        let split = |row: &'a [V]| (row.as_chunks().0, &row[self.columns - LANES..].as_chunks().0[0]);
        [split(self.row(a)), split(self.row(b)), split(self.row(c)), split(self.row(d))]
    }

    pub fn weighted_square(&self, row: u32, weights: &[f64]) -> f64 {
        vectorized!(simd::sum_products(self.row(row), weights, |value, weight| weight * value * value))
    }

    pub fn add_rows(&self, rows: &[u32], scales: &[f64], out: &mut [f64]) {
        let (fours, rest) = self.fours(rows);
        let (scale_fours, scale_rest) = scales.split_at(4 * fours.len());
        vectorized!({
            let (out_lanes, out_rest) = out[..self.columns].as_chunks_mut::<LANES>();
            let (mut upcoming, mut last) = (self.upcoming(rows, 1), [0.0; LANES]);
            for (rows, scales) in fours.iter().zip(scale_fours.as_chunks().0) {
                let [a, b, c, d] = self.four(rows);
                for ((((out, a), b), c), d) in out_lanes.iter_mut().zip(a.0).zip(b.0).zip(c.0).zip(d.0) {
                    upcoming.keep_up(4 * LANES * size_of::<V>());
                    add_four(out, *scales, [a, b, c, d]);
                }
                add_four(&mut last, *scales, [a.1, b.1, c.1, d.1]);
            }
            simd::add_scaled(out_rest, 1.0, &last[LANES - self.columns % LANES..]);
            for (&row, &scale) in rest.iter().zip(scale_rest) {
                simd::add_scaled(out, scale, self.row(row));
            }
        });
    }

    pub fn add_moments(&self, rows: &[u32], first: &[f64], second: &[f64], out: &mut [[f64; 2]]) {
        let (fours, rest) = self.fours(rows);
        let (first_fours, second_fours) = (first.as_chunks::<4>().0, second.as_chunks::<4>().0);
        vectorized!({
            let (out_lanes, out_rest) = out[..self.columns].as_chunks_mut::<LANES>();
            let (mut upcoming, mut last) = (self.upcoming(rows, 0), [[0.0; 2]; LANES]);
            // Nothing reads this block a second time, so all of the next is fetched now.
            upcoming.is_whole = true;
            for ((rows, first), second) in fours.iter().zip(first_fours).zip(second_fours) {
                let [a, b, c, d] = self.four(rows);
                for ((((out, a), b), c), d) in out_lanes.iter_mut().zip(a.0).zip(b.0).zip(c.0).zip(d.0) {
                    upcoming.keep_up(4 * LANES * size_of::<V>());
                    add_four_moments(out, *first, *second, [a, b, c, d]);
                }
                add_four_moments(&mut last, *first, *second, [a.1, b.1, c.1, d.1]);
            }
            simd::add_scaled(out_rest.as_flattened_mut(), 1.0, last[LANES - self.columns % LANES..].as_flattened());
            for (place, &row) in (4 * fours.len()..).zip(rest) {
                let (first, second) = (first[place], second[place]);
                for (out, &value) in out.iter_mut().zip(self.row(row)) {
                    *out = [out[0] + first * value.into(), out[1] + second * value.into() * value.into()];
                }
            }
        });
    }
}

#[inline(always)]
fn add_products<V: Copy + Into<f64>>(sums: &mut [f64; LANES], a: &[V; LANES], b: &[f64; LANES]) {
    for lane in 0..LANES {
        sums[lane] += a[lane].into() * b[lane];
    }
}

#[inline(always)]
fn add_four<V: Copy + Into<f64>>(sums: &mut [f64; LANES], [p, q, r, s]: [f64; 4], [a, b, c, d]: [&[V; LANES]; 4]) {
    let mut new = *sums;
    for lane in 0..LANES {
        new[lane] += (p * a[lane].into() + q * b[lane].into()) + (r * c[lane].into() + s * d[lane].into());
    }
    *sums = new;
}

#[inline(always)]
fn add_four_moments<V: Copy + Into<f64>>(
    sums: &mut [[f64; 2]; LANES],
    first: [f64; 4],
    second: [f64; 4],
    rows: [&[V; LANES]; 4],
) {
    let (mut linear, mut square) = ([0.0; LANES], [0.0; LANES]);
    for row in 0..4 {
        for lane in 0..LANES {
            let value: f64 = rows[row][lane].into();
            linear[lane] = first[row].mul_add(value, linear[lane]);
            square[lane] = (second[row] * value).mul_add(value, square[lane]);
        }
    }
    // If the compiler saw the two being interleaved, it would shuffle every entry instead of every sum.
    let (linear, square) = std::hint::black_box((linear, square));
    for lane in 0..LANES {
        sums[lane] = [sums[lane][0] + linear[lane], sums[lane][1] + square[lane]];
    }
}
