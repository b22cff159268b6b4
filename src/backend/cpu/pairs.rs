//! Passes over the correction pairs, a tile of coordinates at a time, so that U c, the prox and
//! Uᵀe read each pair from memory once.

use faer::Mat;
use rayon::prelude::*;

use super::Cpu;
use crate::backend::{ProxSums, Split, Subproblem, unpack_symmetric};
use crate::parallel;
use crate::simd::{self, LANES, vectorized};

/// Coordinates in a tile. With ten pairs a tile is 20 KiB, which the first-level cache holds.
const TILE: usize = 128;

/// One number for each coordinate of a tile, and 0 past the end of the last.
type Strip = [f64; TILE];

pub struct Pairs {
    length: usize,
    /// s and y of each slot in turn, allocated on first use.
    columns: Vec<Vec<Strip>>,
    /// The side of its kink that each coordinate was on in the last prox.
    sides: Vec<[i8; TILE]>,
    /// Empty until Algorithm 3 runs.
    duals: Vec<Dual>,
}

/// Algorithm 3's iterate and direction on one tile.
#[derive(Clone)]
struct Dual {
    /// p̂.
    position: Strip,
    /// λ.
    slope: Strip,
    /// e, and then dp̂.
    direction: Strip,
    /// dλ.
    slope_direction: Strip,
}

/// One thread's share of a prox's output, sides and dual iterate.
type Share<'a> = (&'a mut [f64], &'a mut [[i8; TILE]], &'a mut [Dual]);

/// One thread's sums.
struct Sums {
    projection: Vec<f64>,
    outer: OuterProducts,
    distance: f64,
    descent: f64,
    changes: usize,
}

impl Pairs {
    pub fn new(length: usize) -> Self {
        Self { length, columns: Vec::new(), sides: vec![[0; TILE]; length.div_ceil(TILE)], duals: Vec::new() }
    }

    pub fn store(&mut self, slot: usize, s: &[f64], y: &[f64]) {
        let (tiles, columns) = (self.sides.len(), self.columns.len().max(2 * slot + 2));
        self.columns.resize_with(columns, || bytemuck::zeroed_vec(tiles));
        let share = 2 / parallel::parts(self.length).min(2);
        self.columns[2 * slot..].par_iter_mut().zip([s, y]).with_min_len(share).for_each(|(column, values)| {
            column.as_flattened_mut()[..values.len()].copy_from_slice(values);
        });
    }

    /// How many tiles one thread takes of a pass over this many columns.
    fn share(&self, width: usize) -> usize {
        self.sides.len().div_ceil(parallel::parts(self.length * (width + 8) / 4)).max(1)
    }

    pub fn gram(&mut self, count: usize, diagonal: &[f64]) -> Mat<f64> {
        let (width, share) = (2 * count, self.share(8 * count));
        self.sides.fill([0; TILE]);
        let add_part = |(part, diagonal): (usize, &[f64])| {
            let mut outer = OuterProducts::new(width);
            vectorized!(for (tile, diagonal) in (part * share..).zip(diagonal.chunks(TILE)) {
                outer.add_tile(&self.columns, tile, &Roots::new(diagonal));
            });
            outer
        };
        let parts: Vec<_> = diagonal.par_chunks(share * TILE).enumerate().map(add_part).collect();
        OuterProducts::total(width, parts.into_iter())
    }

    pub fn prox(
        &mut self,
        subproblem: &Subproblem<Cpu>,
        sigma: f64,
        split: Split,
        coefficients: &[f64],
        out: &mut [f64],
    ) -> ProxSums {
        let (width, share) = (coefficients.len(), self.share(coefficients.len()));
        if !matches!(split, Split::Whole) {
            let zeros = [0.0; TILE];
            let blank = Dual { position: zeros, slope: zeros, direction: zeros, slope_direction: zeros };
            self.duals.resize(self.sides.len(), blank);
        }
        let pass = ProxPass { columns: &self.columns[..width], subproblem, sigma, split, coefficients };
        let mut duals = self.duals.chunks_mut(share);
        let parts = out.chunks_mut(share * TILE).zip(self.sides.chunks_mut(share));
        let parts: Vec<_> = parts.map(|(out, sides)| (out, sides, duals.next().unwrap_or_default())).collect();
        let run_part = |(part, (out, sides, duals)): (usize, Share)| {
            let outer = OuterProducts::new(width);
            let mut sums = Sums { projection: vec![0.0; width], outer, distance: 0.0, descent: 0.0, changes: 0 };
            vectorized!(for (place, (out, sides)) in out.chunks_mut(TILE).zip(sides).enumerate() {
                pass.run(part * share + place, out, sides, duals.get_mut(place), &mut sums);
            });
            sums
        };
        let parts: Vec<Sums> = parts.into_par_iter().enumerate().map(run_part).collect();
        ProxSums {
            projection: (0..width).map(|column| parts.iter().map(|sums| sums.projection[column]).sum()).collect(),
            distance: parts.iter().map(|sums| sums.distance).sum(),
            descent: parts.iter().map(|sums| sums.descent).sum(),
            changes: parts.iter().map(|sums| sums.changes as f64).sum(),
            gram_change: OuterProducts::total(width, parts.into_iter().map(|sums| sums.outer)),
        }
    }

    pub fn dual_direction(&mut self, diagonal: &[f64], sigma: f64, alpha: f64, change: &[f64]) {
        let share = self.share(change.len());
        let tiles = self.duals.par_iter_mut().zip(&self.sides).zip(diagonal.par_chunks(TILE)).enumerate();
        tiles.with_min_len(share).for_each(|(tile, ((dual, sides), diagonal))| {
            vectorized!({
                let roots = Roots::new(diagonal);
                let product = roots.product(&self.columns, tile, change);
                for place in 0..TILE {
                    dual.direction[place] += f64::from(sides[place].abs()) * product[place] / sigma;
                    dual.slope_direction[place] =
                        roots.root[place] * ((sigma - alpha) * dual.direction[place] - product[place]);
                }
            });
        });
    }

    pub fn dual_derivatives(&self, subproblem: &Subproblem<Cpu>, alpha: f64, length: f64) -> [f64; 2] {
        let add_tile = |(tile, dual): (usize, &Dual)| {
            let (hinges, point) = (&subproblem.hinges[tile * TILE..], &subproblem.point[tile * TILE..]);
            let count = point.len().min(TILE);
            let (mut first, mut second) = ([0.0; TILE], [0.0; TILE]);
            vectorized!({
                let roots = Roots::new(&subproblem.diagonal[tile * TILE..][..count]);
                for (place, (hinge, &point)) in hinges[..count].iter().zip(point).enumerate() {
                    let (inverse, turn) = (roots.inverse[place], dual.slope_direction[place]);
                    let reach = inverse * inverse * (1.0 / alpha);
                    let prox = hinge.prox(point, dual.slope[place] + length * turn, reach);
                    let position = dual.position[place] + length * dual.direction[place];
                    first[place] = turn * (position * inverse - prox.step);
                    second[place] = turn * (dual.direction[place] * inverse + prox.side.abs() * turn * reach);
                }
                [simd::sum(&first), simd::sum(&second)]
            })
        };
        let tiles: Vec<_> = self.duals.par_iter().enumerate().with_min_len(self.share(0)).map(add_tile).collect();
        tiles.iter().fold([0.0; 2], |[a, b], [c, d]| [a + c, b + d])
    }
}

/// D^½ and D^−½ on one tile: the weights that turn s and y into columns of U.
struct Roots {
    root: Strip,
    inverse: Strip,
}

impl Roots {
    #[inline(always)]
    fn new(diagonal: &[f64]) -> Self {
        let mut roots = Self { root: [0.0; TILE], inverse: [0.0; TILE] };
        for ((root, inverse), diagonal) in roots.root.iter_mut().zip(&mut roots.inverse).zip(diagonal) {
            *root = diagonal.sqrt();
            *inverse = 1.0 / *root;
        }
        roots
    }

    #[inline(always)]
    fn of_column(&self, column: usize) -> &Strip {
        if column.is_multiple_of(2) { &self.root } else { &self.inverse }
    }

    /// U c on this tile.
    #[inline(always)]
    fn product(&self, columns: &[Vec<Strip>], tile: usize, coefficients: &[f64]) -> Strip {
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

/// What every tile of one prox shares.
struct ProxPass<'a> {
    columns: &'a [Vec<Strip>],
    subproblem: &'a Subproblem<'a, Cpu>,
    sigma: f64,
    split: Split,
    coefficients: &'a [f64],
}

impl ProxPass<'_> {
    #[inline(always)]
    fn run(&self, tile: usize, out: &mut [f64], sides: &mut [i8; TILE], dual: Option<&mut Dual>, sums: &mut Sums) {
        let count = out.len().min(TILE);
        let span = tile * TILE..tile * TILE + count;
        let (point, gradient) = (&self.subproblem.point[span.clone()], &self.subproblem.gradient[span.clone()]);
        let hinges = &self.subproblem.hinges[span.clone()];
        let roots = Roots::new(&self.subproblem.diagonal[span]);
        let (sigma, alpha) = (self.sigma, self.split.alpha(self.sigma));

        let mut position = [0.0; TILE];
        if let (Split::Advance { length, .. }, Some(dual)) = (self.split, &dual) {
            position = dual.position;
            simd::add_scaled(&mut position, length, &dual.direction);
        }
        let product = roots.product(self.columns, tile, self.coefficients);
        let [mut slope, mut side, mut miss, mut error, mut descent] = [[0.0; TILE]; 5];
        for place in 0..count {
            let (hinge, from, inverse) = (hinges[place], point[place], roots.inverse[place]);
            slope[place] = gradient[place] + roots.root[place] * ((sigma - alpha) * position[place] - product[place]);
            let prox = hinge.prox(from, slope[place], inverse * inverse * (1.0 / alpha));
            (out[place], side[place]) = (prox.point, prox.side);
            miss[place] = roots.root[place] * prox.step - position[place];
            error[place] = if prox.side == 0.0 { miss[place] } else { miss[place] * (alpha / sigma) };
            descent[place] = gradient[place] * (prox.point - from) + hinge.rise(from, prox.point);
        }
        sums.distance += simd::dot(&miss, &miss);
        sums.descent += simd::sum(&descent);

        let mut weighted = [[0.0; TILE]; 2];
        for place in 0..TILE {
            weighted[0][place] = error[place] * roots.root[place];
            weighted[1][place] = error[place] * roots.inverse[place];
        }
        for (column, (sum, strips)) in sums.projection.iter_mut().zip(self.columns).enumerate() {
            *sum += simd::dot(&strips[tile], &weighted[column % 2]);
        }

        let (mut changed, mut changes) = ([0; TILE], 0);
        for place in 0..TILE {
            changed[changes % TILE] = place;
            changes += usize::from(side[place] != f64::from(sides[place]));
        }
        sums.changes += changes;
        for &place in &changed[..changes] {
            let sign = side[place].abs() - f64::from(sides[place].abs());
            sums.outer.add_coordinate(self.columns, tile, place, &roots, sign);
            sides[place] = side[place] as i8;
        }
        if let (Split::Start { .. } | Split::Advance { .. }, Some(dual)) = (self.split, dual) {
            (dual.position, dual.slope, dual.direction) = (position, slope, error);
        }
    }
}

/// A signed sum of outer products of rows of U. Rows wait in a tile until it is full, so that the
/// sum runs along vectors however few and scattered they are.
struct OuterProducts {
    /// The lower triangle, row by row.
    packed: Vec<f64>,
    waiting: Vec<Strip>,
    signs: Strip,
    count: usize,
}

impl OuterProducts {
    fn new(width: usize) -> Self {
        let packed = vec![0.0; width * (width + 1) / 2];
        Self { packed, waiting: vec![[0.0; TILE]; width], signs: [0.0; TILE], count: 0 }
    }

    #[inline(always)]
    fn add_tile(&mut self, columns: &[Vec<Strip>], tile: usize, roots: &Roots) {
        for (column, (waiting, strips)) in self.waiting.iter_mut().zip(columns).enumerate() {
            for ((waiting, value), weight) in waiting.iter_mut().zip(&strips[tile]).zip(roots.of_column(column)) {
                *waiting = value * weight;
            }
        }
        (self.signs, self.count) = ([1.0; TILE], TILE);
        self.flush();
    }

    #[inline(always)]
    fn add_coordinate(&mut self, columns: &[Vec<Strip>], tile: usize, place: usize, roots: &Roots, sign: f64) {
        for (column, (waiting, strips)) in self.waiting.iter_mut().zip(columns).enumerate() {
            waiting[self.count] = strips[tile][place] * roots.of_column(column)[place];
        }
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

    fn total(width: usize, parts: impl Iterator<Item = Self>) -> Mat<f64> {
        let mut packed = vec![0.0; width * (width + 1) / 2];
        for mut part in parts {
            vectorized!(part.flush());
            simd::add_scaled(&mut packed, 1.0, &part.packed);
        }
        unpack_symmetric(width, &packed)
    }
}
