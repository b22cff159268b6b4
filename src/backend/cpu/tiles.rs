//! Arithmetic on one tile of the coordinates of U.

use faer::Mat;

use crate::backend::subproblems::unpack_symmetric;
use crate::simd::{self, LANES, vectorized};

/// Coordinates in a tile. With ten pairs a tile is 20 KiB, which the first-level cache holds.
pub const TILE: usize = 128;

/// One number for each coordinate of a tile, and 0 past the end of the last.
pub type Strip = [f64; TILE];

/// D^½ and D^−½ on one tile: the weights that turn s and y into columns of U.
pub struct Roots {
    pub root: Strip,
    pub inverse: Strip,
}

impl Roots {
    #[inline(always)]
    pub fn new(diagonal: &[f64]) -> Self {
        let mut roots = Self { root: [0.0; TILE], inverse: [0.0; TILE] };
        for ((root, inverse), diagonal) in roots.root.iter_mut().zip(&mut roots.inverse).zip(diagonal) {
            *root = diagonal.sqrt();
            *inverse = 1.0 / *root;
        }
        roots
    }

    #[inline(always)]
    pub fn of_column(&self, column: usize) -> &Strip {
        if column.is_multiple_of(2) { &self.root } else { &self.inverse }
    }

    /// 1 / (α D): the step size of each coordinate's prox.
    #[inline(always)]
    pub fn reach(&self, alpha: f64) -> Strip {
        let mut reach = self.inverse;
        reach.iter_mut().for_each(|inverse| *inverse = *inverse * *inverse * (1.0 / alpha));
        reach
    }

    /// U c on this tile.
    #[inline(always)]
    pub fn product(&self, columns: &[Vec<Strip>], tile: usize, coefficients: &[f64]) -> Strip {
        let (mut of_s, mut of_y) = ([0.0; TILE], [0.0; TILE]);
        for (pair, weights) in columns.chunks_exact(2).zip(coefficients.chunks_exact(2)) {
            simd::add_scaled(&mut of_s, weights[0], &pair[0][tile]);
            simd::add_scaled(&mut of_y, weights[1], &pair[1][tile]);
        }
        for place in 0..TILE {
            of_s[place] = self.root[place] * of_s[place] + self.inverse[place] * of_y[place];
        }
        of_s
    }
}

/// Partial sums of products, which are added up across their lanes only after the last tile.
pub type Lanes = [f64; 8];

/// Adds the products of `strip` with each of `others` to their sums.
#[inline(always)]
pub fn add_products<const N: usize>(sums: &mut [Lanes; N], strip: &Strip, others: &[Strip; N]) {
    let mut own = *sums;
    for (step, numbers) in strip.as_chunks::<8>().0.iter().enumerate() {
        for (sums, other) in own.iter_mut().zip(others) {
            for lane in 0..8 {
                sums[lane] = numbers[lane].mul_add(other[8 * step + lane], sums[lane]);
            }
        }
    }
    *sums = own;
}

/// A signed sum of outer products of rows of U. Rows wait in a tile until it is full, so that the
/// sum runs along vectors however few and scattered they are.
pub struct OuterProducts {
    /// The lower triangle, row by row.
    packed: Vec<f64>,
    waiting: Vec<Strip>,
    signs: Strip,
    count: usize,
}

impl OuterProducts {
    pub fn new(width: usize) -> Self {
        let packed = vec![0.0; width * (width + 1) / 2];
        Self { packed, waiting: vec![[0.0; TILE]; width], signs: [0.0; TILE], count: 0 }
    }

    #[inline(always)]
    pub fn add_coordinate(&mut self, columns: &[Vec<Strip>], tile: usize, place: usize, roots: &Roots, sign: f64) {
        for (column, (waiting, strips)) in self.waiting.iter_mut().zip(columns).enumerate() {
            waiting[self.count] = strips[tile][place] * roots.of_column(column)[place];
        }
        self.queue(sign);
    }

    /// Adds any row with a number for each column of U.
    #[inline(always)]
    pub fn add_row(&mut self, row: &[f64], sign: f64) {
        self.waiting.iter_mut().zip(row).for_each(|(waiting, &entry)| waiting[self.count] = entry);
        self.queue(sign);
    }

    #[inline(always)]
    fn queue(&mut self, sign: f64) {
        self.signs[self.count] = sign;
        self.count += 1;
        if self.count == TILE {
            self.flush();
        }
    }

    #[inline(always)]
    fn flush(&mut self) {
        let (length, mut signed, mut sums) = (self.count.next_multiple_of(LANES), [0.0; TILE], self.packed.iter_mut());
        for (column, waiting) in self.waiting.iter().enumerate() {
            for place in 0..TILE {
                signed[place] = waiting[place] * self.signs[place];
            }
            for (other, sum) in self.waiting[..column + 1].iter().zip(&mut sums) {
                *sum += simd::dot(&signed[..length], other);
            }
        }
        (self.signs, self.count) = ([0.0; TILE], 0);
    }

    pub fn total(width: usize, parts: impl Iterator<Item = Self>) -> Mat<f64> {
        let mut packed = vec![0.0; width * (width + 1) / 2];
        for mut part in parts {
            vectorized!(part.flush());
            simd::add_scaled(&mut packed, 1.0, &part.packed);
        }
        unpack_symmetric(width, &packed)
    }
}
