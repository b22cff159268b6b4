//! Products of dense rows with a few vectors, one tile of sums at a time.
//!
//! A general matrix product wants both factors in one type and packs them first, which costs as much as the
//! arithmetic while the vectors are few. These loops read the rows where they lie and widen them to f64 in registers,
//! unless f32 will do. Either way the tiles' sums are added up in f64.
//! A register's lanes run along a row, so none is wasted whatever the number of vectors. A tile is three registers of
//! the matrix by up to four vectors: twelve sums and their operands fill the sixteen registers of AVX2.

use std::ops::Range;

use bytemuck::Pod;
use pulp::{Simd, WithSimd};

use super::upcoming::Upcoming;

/// The registers of matrix entries that one step of a tile reads.
const DEPTH: usize = 3;
/// The most bytes of a vector in a panel of columns. More spread the cost of adding up a tile's lanes, but the panel's part of four vectors
/// must stay in the first-level cache.
const PANEL_BYTES: usize = 4096;

/// The shortest rows that fill a tile under every instruction set.
pub const fn least_columns<T>() -> usize {
    DEPTH * 64 / size_of::<T>()
}

/// The numbers that a tile multiplies and adds in.
pub trait Arithmetic: Pod + Into<f64> {
    type Register<S: Simd>: Pod;
    const ZERO: Self;

    fn from_f64(value: f64) -> Self;
    fn splat<S: Simd>(simd: S, value: Self) -> Self::Register<S>;
    fn mul_add<S: Simd>(simd: S, a: Self::Register<S>, b: Self::Register<S>, c: Self::Register<S>)
    -> Self::Register<S>;
    fn sum<S: Simd>(simd: S, register: Self::Register<S>) -> f64;
}

macro_rules! arithmetic {
    ($number:ty, $register:ident, $splat:ident, $mul_add:ident, $sum:ident) => {
        impl Arithmetic for $number {
            type Register<S: Simd> = S::$register;
            const ZERO: Self = 0.0;

            #[inline(always)]
            fn from_f64(value: f64) -> Self {
                value as Self
            }

            #[inline(always)]
            fn splat<S: Simd>(simd: S, value: Self) -> S::$register {
                simd.$splat(value)
            }

            #[inline(always)]
            fn mul_add<S: Simd>(simd: S, a: S::$register, b: S::$register, c: S::$register) -> S::$register {
                simd.$mul_add(a, b, c)
            }

            #[inline(always)]
            fn sum<S: Simd>(simd: S, register: S::$register) -> f64 {
                simd.$sum(register).into()
            }
        }
    };
}
arithmetic!(f32, f32s, splat_f32s, mul_add_e_f32s, reduce_sum_f32s);
arithmetic!(f64, f64s, splat_f64s, mul_add_e_f64s, reduce_sum_f64s);

#[inline(always)]
const fn lanes<S: Simd, T: Arithmetic>() -> usize {
    size_of::<T::Register<S>>() / size_of::<T>()
}

/// The operands of a product with `k` vectors, where k is at least 2. All tables are stored by rows.
pub struct Operands<'a, V, T> {
    /// The rows of A, all of one length of at least [`least_columns`].
    pub rows: &'a [&'a [V]],
    pub vectors: &'a [T],
    pub k: usize,
    pub out: &'a mut [f64],
    /// It is fetched evenly over the product.
    pub upcoming: Upcoming,
}

/// out += A X.
pub struct Product<'a, V, T>(pub Operands<'a, V, T>);

/// out += Aᵀ S.
pub struct TransposedProduct<'a, V, T>(pub Operands<'a, V, T>);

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
    fn new<S: Simd, V, T: Arithmetic>(operands: &Operands<V, T>) -> Self {
        let readings = operands.k.div_ceil(4) * if operands.upcoming.is_whole { 1 } else { 2 };
        Self(operands.upcoming, (DEPTH * lanes::<S, T>() * size_of::<V>()).div_ceil(readings))
    }

    #[inline(always)]
    fn step(&mut self) {
        self.0.step(self.1);
    }
}

/// The first entries of `values` that fill a register.
#[inline(always)]
fn widen<S: Simd, V: Copy + Into<f64>, T: Arithmetic>(simd: S, values: &[V]) -> T::Register<S> {
    let mut register = [T::splat(simd, T::ZERO)];
    for (lane, &value) in bytemuck::cast_slice_mut::<_, T>(&mut register).iter_mut().zip(&values[..lanes::<S, T>()]) {
        *lane = T::from_f64(value.into());
    }
    register[0]
}

/// sums += the outer product of a register from each of `entries` with `WIDTH` factors.
#[inline(always)]
fn add_step<S: Simd, V: Copy + Into<f64>, T: Arithmetic, const WIDTH: usize>(
    simd: S,
    sums: &mut [[T::Register<S>; DEPTH]; WIDTH],
    [a, b, c]: [&[V]; DEPTH],
    factor: impl Fn(usize) -> T::Register<S>,
) {
    let entries = [widen::<S, V, T>(simd, a), widen::<S, V, T>(simd, b), widen::<S, V, T>(simd, c)];
    for (j, sums) in sums.iter_mut().enumerate() {
        let factor = factor(j);
        for depth in 0..DEPTH {
            sums[depth] = T::mul_add(simd, entries[depth], factor, sums[depth]);
        }
    }
}

impl<V: Copy + Into<f64>, T: Arithmetic> WithSimd for Product<'_, V, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let (columns, tiles) = (self.0.vectors.len() / self.0.k, vector_tiles(self.0.k));
        let length = columns.div_ceil(columns.div_ceil(PANEL_BYTES / size_of::<T>())).next_multiple_of(lanes::<S, T>());
        let mut packed = vec![T::splat(simd, T::ZERO); 4 * length / lanes::<S, T>()];
        let mut fetcher = Fetcher::new::<S, V, T>(&self.0);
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

impl<V: Copy + Into<f64>, T: Arithmetic> Product<'_, V, T> {
    /// Adds the products of a panel of columns with `WIDTH` vectors, from number `vector` on.
    #[inline(always)]
    fn add_panel<S: Simd, const WIDTH: usize>(
        &mut self,
        simd: S,
        panel: Range<usize>,
        vector: usize,
        packed: &mut [T::Register<S>],
        mut fetcher: Fetcher,
    ) -> Fetcher {
        let (rows, vectors, k, out, lanes) = (self.0.rows, self.0.vectors, self.0.k, &mut *self.0.out, lanes::<S, T>());
        let pack = |step: &mut [T::Register<S>; WIDTH], first: usize, kept: Range<usize>| {
            let step: &mut [T] = bytemuck::cast_slice_mut(step);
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
        let (last, mut last_step) = (panel.end - lanes, [T::splat(simd, T::ZERO); WIDTH]);
        pack(&mut last_step, last, lanes - panel.len() % lanes..lanes);

        for (rows, out) in rows.chunks(DEPTH).zip(out.chunks_mut(DEPTH * k)) {
            // A tile that hangs over the last row repeats a row, and drops those sums.
            let [a, b, c] = [rows[0], rows[rows.len() / 2], rows[rows.len() - 1]];
            let mut sums = [[T::splat(simd, T::ZERO); DEPTH]; WIDTH];
            add_step::<S, V, T, WIDTH>(simd, &mut sums, [&a[last..], &b[last..], &c[last..]], |j| last_step[j]);
            let steps = |row| <[V]>::chunks_exact(row, lanes);
            let steps = steps(&a[panel.clone()]).zip(steps(&b[panel.clone()])).zip(steps(&c[panel.clone()]));
            for (((a, b), c), step) in steps.zip(&*packed) {
                fetcher.step();
                add_step::<S, V, T, WIDTH>(simd, &mut sums, [a, b, c], |j| step[j]);
            }
            // If the compiler saw the lanes being added up, it would keep some of the loop's sums in memory.
            let sums = std::hint::black_box(sums);
            for (depth, out) in out.chunks_exact_mut(k).enumerate() {
                for (out, sums) in out[vector..][..WIDTH].iter_mut().zip(&sums) {
                    *out += T::sum(simd, sums[depth]);
                }
            }
        }
        fetcher
    }
}

impl<V: Copy + Into<f64>, T: Arithmetic> WithSimd for TransposedProduct<'_, V, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let (columns, tiles) = (self.0.out.len() / self.0.k, vector_tiles(self.0.k));
        let (length, mut fetcher) = (DEPTH * lanes::<S, T>(), Fetcher::new::<S, V, T>(&self.0));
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

impl<V: Copy + Into<f64>, T: Arithmetic> TransposedProduct<'_, V, T> {
    /// Adds the products of a strip of columns with `WIDTH` vectors, from number `vector` on.
    #[inline(always)]
    fn add_strip<S: Simd, const WIDTH: usize>(
        &mut self,
        simd: S,
        strip: Range<usize>,
        vector: usize,
        mut fetcher: Fetcher,
    ) -> Fetcher {
        let (rows, vectors, k, out, lanes) = (self.0.rows, self.0.vectors, self.0.k, &mut *self.0.out, lanes::<S, T>());
        // A short last strip is widened to the left, and drops those sums.
        let start = strip.end - DEPTH * lanes;
        let mut sums = [[T::splat(simd, T::ZERO); DEPTH]; WIDTH];
        for (row, scales) in rows.iter().zip(vectors.chunks_exact(k)) {
            let (row, scales) = (&row[start..strip.end], &scales[vector..vector + WIDTH]);
            fetcher.step();
            add_step::<S, V, T, WIDTH>(simd, &mut sums, [row, &row[lanes..], &row[2 * lanes..]], |j| {
                T::splat(simd, scales[j])
            });
        }
        // Only a copy is looked up by a changing index, so that the loop's sums can stay in registers.
        let stored = sums;
        let sums: &[T] = bytemuck::cast_slice(stored.as_flattened());
        for column in strip {
            for (j, out) in out[column * k + vector..][..WIDTH].iter_mut().enumerate() {
                *out += sums[j * DEPTH * lanes + column - start].into();
            }
        }
        fetcher
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Compares both products with plain loops, on small whole numbers whose sums are exact in any order.
    fn check<T: Arithmetic>(simd: impl Simd, (height, columns, k): (usize, usize, usize)) {
        let numbers = |count: usize| (0..count).map(move |place| ((place * place / 3 + count) % 7) as f64 - 3.0);
        let a: Vec<f32> = numbers(height * columns).map(|value| value as f32).collect();
        let (x, scales): (Vec<f64>, Vec<f64>) = (numbers(columns * k).collect(), numbers(height * k).collect());
        let (rows, upcoming) = (&a.chunks(columns).collect::<Vec<_>>(), Upcoming::contiguous(a.as_ptr()));
        let rounded = |numbers: &[f64]| Vec::from_iter(numbers.iter().map(|&number| T::from_f64(number)));
        let (mut dots, mut sums) = (vec![1.0; height * k], vec![1.0; columns * k]);
        simd.vectorize(Product(Operands { rows, vectors: &rounded(&x), k, out: &mut dots, upcoming }));
        simd.vectorize(TransposedProduct(Operands { rows, vectors: &rounded(&scales), k, out: &mut sums, upcoming }));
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
        check_edges::<f32>();
        check_edges::<f64>();
    }

    fn check_edges<T: Arithmetic>() {
        let (least, panel) = (least_columns::<T>(), PANEL_BYTES / size_of::<T>());
        let panel_edges = (1..=2).flat_map(|panels| panels * panel - 1..=panels * panel + 1);
        for columns in (least..=2 * least + 1).chain(panel_edges) {
            for shape in (0..=7).flat_map(|height| (2..=9).map(move |k| (height, columns, k))) {
                check::<T>(pulp::Scalar, shape);
                check::<T>(pulp::Scalar128b, shape);
                check::<T>(pulp::Scalar256b, shape);
                check::<T>(pulp::Scalar512b, shape);
            }
        }
    }
}
