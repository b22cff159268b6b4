//! Products of dense rows with a few vectors, one tile of sums at a time.
//!
//! A general matrix product wants both factors in one type and packs them first, which costs as much as the
//! arithmetic while the vectors are few. These loops read the rows where they lie and widen them to f64 in registers.
//! A register's lanes run along a row, so none is wasted whatever the number of vectors. A tile is three registers of
//! the matrix by up to four vectors: twelve sums and their operands fill the sixteen registers of AVX2.

use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::upcoming::Upcoming;

/// The registers of matrix entries that one step of a tile reads.
const DEPTH: usize = 3;
/// The most columns in a panel. More spread the cost of adding up a tile's lanes, but the panel's part of four vectors
/// must stay in the first-level cache.
const PANEL_COLUMNS: usize = 512;
/// The shortest rows that fill a tile under every instruction set.
pub const LEAST_COLUMNS: usize = 8 * DEPTH;

/// The operands of a product with `k` vectors, where k is at least 2. All tables are stored by rows.
pub struct Operands<'a, V> {
    /// The rows of A, all of one length of at least [`LEAST_COLUMNS`].
    pub rows: &'a [&'a [V]],
    pub vectors: &'a [f64],
    pub k: usize,
    pub out: &'a mut [f64],
    /// It is fetched evenly over the product.
    pub upcoming: Upcoming,
}

/// out += A X.
pub struct Product<'a, V>(pub Operands<'a, V>);

/// out += Aᵀ S.
pub struct TransposedProduct<'a, V>(pub Operands<'a, V>);

/// Cuts `0..k` into runs of at most four, as even as can be: a short run has too few sums to hide their latency.
fn vector_tiles(k: usize) -> Vec<Range<usize>> {
    let count = k.div_ceil(4);
    (0..count).map(|tile| k * tile / count..k * (tile + 1) / count).collect()
}

/// What to fetch, and the bytes that it moves by in each step of a tile.
#[derive(Clone, Copy)]
struct Fetcher(Upcoming, usize);

impl Fetcher {
    #[inline(always)]
    fn new<S: Simd, V>(operands: &Operands<V>) -> Self {
        let readings = operands.k.div_ceil(4) * if operands.upcoming.is_whole { 1 } else { 2 };
        Self(operands.upcoming, (DEPTH * S::F64_LANES * size_of::<V>()).div_ceil(readings))
    }

    #[inline(always)]
    fn step(&mut self) {
        self.0.step(self.1);
    }
}

/// The first entries of `values` that fill a register, in f64.
#[inline(always)]
fn widen<S: Simd, V: Copy + Into<f64>>(simd: S, values: &[V]) -> S::f64s {
    let mut register = [simd.splat_f64s(0.0)];
    for (lane, &value) in bytemuck::cast_slice_mut::<_, f64>(&mut register).iter_mut().zip(&values[..S::F64_LANES]) {
        *lane = value.into();
    }
    register[0]
}

/// sums += the outer product of a register from each of `entries` with `WIDTH` factors.
#[inline(always)]
fn add_step<S: Simd, V: Copy + Into<f64>, const WIDTH: usize>(
    simd: S,
    sums: &mut [[S::f64s; DEPTH]; WIDTH],
    [a, b, c]: [&[V]; DEPTH],
    factor: impl Fn(usize) -> S::f64s,
) {
    let entries = [widen(simd, a), widen(simd, b), widen(simd, c)];
    for (j, sums) in sums.iter_mut().enumerate() {
        let factor = factor(j);
        for depth in 0..DEPTH {
            sums[depth] = simd.mul_add_e_f64s(entries[depth], factor, sums[depth]);
        }
    }
}

impl<V: Copy + Into<f64>> WithSimd for Product<'_, V> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let (columns, tiles) = (self.0.vectors.len() / self.0.k, vector_tiles(self.0.k));
        let length = columns.div_ceil(columns.div_ceil(PANEL_COLUMNS)).next_multiple_of(S::F64_LANES);
        let mut packed = vec![simd.splat_f64s(0.0); 4 * length / S::F64_LANES];
        let mut fetcher = Fetcher::new::<S, V>(&self.0);
        for panel in (0..columns).step_by(length).map(|first| first..columns.min(first + length)) {
            for vectors in &tiles {
                fetcher = match vectors.len() {
                    2 => self.add_panel::<S, 2>(simd, panel.clone(), vectors.start, &mut packed, fetcher),
                    3 => self.add_panel::<S, 3>(simd, panel.clone(), vectors.start, &mut packed, fetcher),
                    _ => self.add_panel::<S, 4>(simd, panel.clone(), vectors.start, &mut packed, fetcher),
                };
            }
        }
    }
}

impl<V: Copy + Into<f64>> Product<'_, V> {
    /// Adds the products of a panel of columns with `WIDTH` vectors, from number `vector` on.
    #[inline(always)]
    fn add_panel<S: Simd, const WIDTH: usize>(
        &mut self,
        simd: S,
        panel: Range<usize>,
        vector: usize,
        packed: &mut [S::f64s],
        mut fetcher: Fetcher,
    ) -> Fetcher {
        let (rows, vectors, k, out, lanes) = (self.0.rows, self.0.vectors, self.0.k, &mut *self.0.out, S::F64_LANES);
        let pack = |step: &mut [S::f64s; WIDTH], first: usize, kept: Range<usize>| {
            let step: &mut [f64] = bytemuck::cast_slice_mut(step);
            for lane in kept {
                for (j, &number) in vectors[(first + lane) * k + vector..][..WIDTH].iter().enumerate() {
                    step[j * lanes + lane] = number;
                }
            }
        };
        let packed = &mut packed.as_chunks_mut().0[..panel.len() / lanes];
        for (number, step) in packed.iter_mut().enumerate() {
            pack(step, panel.start + number * lanes, 0..lanes);
        }
        // The last step ends with the panel, so its factors are 0 where it overlaps the others.
        let (last, mut last_step) = (panel.end - lanes, [simd.splat_f64s(0.0); WIDTH]);
        pack(&mut last_step, last, lanes - panel.len() % lanes..lanes);

        for (rows, out) in rows.chunks(DEPTH).zip(out.chunks_mut(DEPTH * k)) {
            // A tile that hangs over the last row repeats a row, and drops those sums.
            let [a, b, c] = [rows[0], rows[rows.len() / 2], rows[rows.len() - 1]];
            let mut sums = [[simd.splat_f64s(0.0); DEPTH]; WIDTH];
            add_step(simd, &mut sums, [&a[last..], &b[last..], &c[last..]], |j| last_step[j]);
            let steps = |row| <[V]>::chunks_exact(row, lanes);
            let steps = steps(&a[panel.clone()]).zip(steps(&b[panel.clone()])).zip(steps(&c[panel.clone()]));
            for (((a, b), c), step) in steps.zip(&*packed) {
                fetcher.step();
                add_step(simd, &mut sums, [a, b, c], |j| step[j]);
            }
            // If the compiler saw the lanes being added up, it would keep some of the loop's sums in memory.
            let sums = std::hint::black_box(sums);
            for (depth, out) in out.chunks_exact_mut(k).enumerate() {
                for (out, sums) in out[vector..][..WIDTH].iter_mut().zip(&sums) {
                    *out += simd.reduce_sum_f64s(sums[depth]);
                }
            }
        }
        fetcher
    }
}

impl<V: Copy + Into<f64>> WithSimd for TransposedProduct<'_, V> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let (columns, tiles) = (self.0.out.len() / self.0.k, vector_tiles(self.0.k));
        let (length, mut fetcher) = (DEPTH * S::F64_LANES, Fetcher::new::<S, V>(&self.0));
        for strip in (0..columns).step_by(length).map(|first| first..columns.min(first + length)) {
            for vectors in &tiles {
                fetcher = match vectors.len() {
                    2 => self.add_strip::<S, 2>(simd, strip.clone(), vectors.start, fetcher),
                    3 => self.add_strip::<S, 3>(simd, strip.clone(), vectors.start, fetcher),
                    _ => self.add_strip::<S, 4>(simd, strip.clone(), vectors.start, fetcher),
                };
            }
        }
    }
}

impl<V: Copy + Into<f64>> TransposedProduct<'_, V> {
    /// Adds the products of a strip of columns with `WIDTH` vectors, from number `vector` on.
    #[inline(always)]
    fn add_strip<S: Simd, const WIDTH: usize>(
        &mut self,
        simd: S,
        strip: Range<usize>,
        vector: usize,
        mut fetcher: Fetcher,
    ) -> Fetcher {
        let (rows, vectors, k, out, lanes) = (self.0.rows, self.0.vectors, self.0.k, &mut *self.0.out, S::F64_LANES);
        // A short last strip is widened to the left, and drops those sums.
        let start = strip.end - DEPTH * lanes;
        let mut sums = [[simd.splat_f64s(0.0); DEPTH]; WIDTH];
        for (row, scales) in rows.iter().zip(vectors.chunks_exact(k)) {
            let (row, scales) = (&row[start..strip.end], &scales[vector..vector + WIDTH]);
            fetcher.step();
            add_step(simd, &mut sums, [row, &row[lanes..], &row[2 * lanes..]], |j| simd.splat_f64s(scales[j]));
        }
        // Only a copy is looked up by a changing index, so that the loop's sums can stay in registers.
        let stored = sums;
        let sums: &[f64] = bytemuck::cast_slice(stored.as_flattened());
        for column in strip {
            for (j, out) in out[column * k + vector..][..WIDTH].iter_mut().enumerate() {
                *out += sums[j * DEPTH * lanes + column - start];
            }
        }
        fetcher
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Compares both products with plain loops, on small whole numbers whose sums are exact in any order.
    fn check(simd: impl Simd, (height, columns, k): (usize, usize, usize)) {
        let numbers = |count: usize| (0..count).map(move |place| ((place * place / 3 + count) % 7) as f64 - 3.0);
        let a: Vec<f32> = numbers(height * columns).map(|value| value as f32).collect();
        let (x, scales): (Vec<f64>, Vec<f64>) = (numbers(columns * k).collect(), numbers(height * k).collect());
        let (rows, upcoming) = (&a.chunks(columns).collect::<Vec<_>>(), Upcoming::contiguous(a.as_ptr()));
        let (mut dots, mut sums) = (vec![1.0; height * k], vec![1.0; columns * k]);
        simd.vectorize(Product(Operands { rows, vectors: &x, k, out: &mut dots, upcoming }));
        simd.vectorize(TransposedProduct(Operands { rows, vectors: &scales, k, out: &mut sums, upcoming }));
        for (place, &value) in a.iter().enumerate() {
            let (row, column) = (place / columns, place % columns);
            for j in 0..k {
                dots[row * k + j] -= f64::from(value) * x[column * k + j];
                sums[column * k + j] -= f64::from(value) * scales[row * k + j];
            }
        }
        assert!(dots.iter().chain(&sums).all(|&rest| rest == 1.0), "{simd:?}: {height} × {columns} × {k}");
    }

    #[test]
    fn products_match_plain_loops_on_each_side_of_a_tile_for_every_register_width() {
        let panel_edges = (1..=2).flat_map(|panels| panels * PANEL_COLUMNS - 1..=panels * PANEL_COLUMNS + 1);
        for columns in (LEAST_COLUMNS..=2 * LEAST_COLUMNS + 1).chain(panel_edges) {
            for shape in (0..=7).flat_map(|height| (2..=9).map(move |k| (height, columns, k))) {
                check(pulp::Scalar, shape);
                check(pulp::Scalar128b, shape);
                check(pulp::Scalar256b, shape);
                check(pulp::Scalar512b, shape);
            }
        }
    }
}
