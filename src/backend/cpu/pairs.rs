//! Passes over the correction pairs, a tile of coordinates at a time, so that U c, the prox and
//! Uᵀe read each pair from memory once. `shaders/{gram,prox,dual_direction,dual_derivatives}.wgsl` are their twins.

use std::ops::Range;

use rayon::prelude::*;

use super::penalty::{Proxes, TileProx};
use super::tiles::{Lanes, OuterProducts, Roots, Strip, TILE, add_products};
use super::vectors::Cpu;
use crate::backend::subproblems::{GramSums, ProxSums, Split, Subproblem};
use crate::parallel;
use crate::problem::jacobian;
use crate::simd::{self, vectorized};

pub struct Pairs {
    length: usize,
    /// s and y of each slot in turn, allocated on first use.
    pub(super) columns: Vec<Vec<Strip>>,
    /// The piece of ψ that each coordinate was on in the last prox, or else its mask.
    sides: Vec<[f32; TILE]>,
    /// Empty until a solver splits σ.
    duals: Vec<DualIterate>,
}

/// Algorithm 3's iterate and direction on one tile.
#[derive(Clone)]
struct DualIterate {
    /// p̂.
    position: Strip,
    /// λ.
    slope: Strip,
    /// e, and then dp̂.
    direction: Strip,
    /// dλ, or for a gradient step the ẑ before the last.
    slope_direction: Strip,
}

/// One thread's share of a prox's output, sides and dual iterate.
type Share<'a> = (&'a mut [f64], &'a mut [[f32; TILE]], &'a mut [DualIterate]);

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
        Self { length, columns: Vec::new(), sides: vec![[0.0; TILE]; length.div_ceil(TILE)], duals: Vec::new() }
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

    pub fn add(&mut self, to: usize, weight: f64, from: usize) {
        let share = 2 / parallel::parts(self.length).min(2);
        let Ok([to, from]) = self.columns.get_disjoint_mut([2 * to..2 * to + 2, 2 * from..2 * from + 2]) else {
            return;
        };
        to.par_iter_mut().zip(&*from).with_min_len(share).for_each(|(to, from)| {
            vectorized!(simd::add_scaled(to.as_flattened_mut(), weight, from.as_flattened()));
        });
    }

    pub fn gram(
        &self,
        psi: impl TileProx,
        count: usize,
        slots: Range<usize>,
        subproblem: &Subproblem<Cpu>,
    ) -> GramSums {
        let (width, share) = (2 * count, self.share(2 * count * slots.len()));
        let add_part = |(part, sides): (usize, &[[f32; TILE]])| {
            let mut sums = vec![[Lanes::default(); GramSums::PER_COLUMN]; slots.len() * width];
            // What multiplies each s, and what multiplies each y.
            let [mut of_s, mut of_y] = [[[0.0; TILE]; GramSums::PER_COLUMN]; 2];
            vectorized!(for (tile, sides) in (part * share..).zip(sides) {
                let span = tile * TILE..tile * TILE + (self.length - tile * TILE).min(TILE);
                let residuals = psi
                    .span(span.clone())
                    .residuals(&subproblem.point[span.clone()], &subproblem.gradient[span.clone()]);
                let mut diagonal = [1.0; TILE];
                diagonal[..span.len()].copy_from_slice(&subproblem.diagonal[span]);
                for (slot, sums) in slots.clone().zip(sums.chunks_mut(width)) {
                    let (s, y) = (&self.columns[2 * slot][tile], &self.columns[2 * slot + 1][tile]);
                    for place in 0..TILE {
                        let (mask, inverse) = (jacobian(sides[place].into()), 1.0 / diagonal[place]);
                        let (s, y) = (s[place] * diagonal[place], y[place]);
                        let factors = [s, y, mask * s, mask * y, mask * residuals[place]];
                        for kind in 0..GramSums::PER_COLUMN {
                            (of_s[kind][place], of_y[kind][place]) = (factors[kind], factors[kind] * inverse);
                        }
                    }
                    for (column, (sums, strips)) in sums.iter_mut().zip(&self.columns).enumerate() {
                        add_products(sums, &strips[tile], if column % 2 == 0 { &of_s } else { &of_y });
                    }
                }
            });
            sums
        };
        let mut sums = vec![0.0; slots.len() * width * GramSums::PER_COLUMN];
        for part in self.sides.par_chunks(share).enumerate().map(add_part).collect::<Vec<_>>() {
            sums.iter_mut().zip(part.as_flattened()).for_each(|(sum, lanes)| *sum += lanes.iter().sum::<f64>());
        }
        GramSums::unpack(width, &sums)
    }

    pub fn prox(
        &mut self,
        psi: impl TileProx,
        subproblem: &Subproblem<Cpu>,
        sigma: f64,
        split: Split,
        coefficients: &[f64],
        out: &mut [f64],
    ) -> ProxSums {
        let (width, share) = (coefficients.len(), self.share(coefficients.len()));
        if !matches!(split, Split::Whole) {
            let zeros = [0.0; TILE];
            let blank = DualIterate { position: zeros, slope: zeros, direction: zeros, slope_direction: zeros };
            self.duals.resize(self.sides.len(), blank);
        }
        let pass = ProxPass { psi, columns: &self.columns[..width], subproblem, sigma, split, coefficients };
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
                    dual.direction[place] += jacobian(sides[place].into()) * product[place] / sigma;
                    dual.slope_direction[place] =
                        roots.root[place] * ((sigma - alpha) * dual.direction[place] - product[place]);
                }
            });
        });
    }

    pub fn dual_derivatives(
        &self,
        psi: impl TileProx,
        subproblem: &Subproblem<Cpu>,
        alpha: f64,
        length: f64,
    ) -> [f64; 2] {
        let add_tile = |(tile, dual): (usize, &DualIterate)| {
            vectorized!({
                // The loop is vectorised only if the compiler sees these lengths from inside.
                let count = (self.length - tile * TILE).min(TILE);
                let span = tile * TILE..tile * TILE + count;
                let (point, psi) = (&subproblem.point[span.clone()], psi.span(span.clone()));
                let roots = Roots::new(&subproblem.diagonal[span]);
                let (reach, mut slope) = (roots.reach(alpha), dual.slope);
                simd::add_scaled(&mut slope, length, &dual.slope_direction);
                let (prox, [mut first, mut second]) = (psi.prox(point, &slope, &reach), [[0.0; TILE]; 2]);
                for place in 0..count {
                    let (inverse, turn) = (roots.inverse[place], dual.slope_direction[place]);
                    let position = dual.position[place] + length * dual.direction[place];
                    first[place] = turn * (position * inverse - prox.step[place]);
                    second[place] =
                        turn * (dual.direction[place] * inverse + jacobian(prox.side[place]) * turn * reach[place]);
                }
                [simd::sum(&first), simd::sum(&second)]
            })
        };
        let tiles: Vec<_> = self.duals.par_iter().enumerate().with_min_len(self.share(0)).map(add_tile).collect();
        tiles.iter().fold([0.0; 2], |[a, b], [c, d]| [a + c, b + d])
    }
}

/// What every tile of one prox shares.
struct ProxPass<'a, P> {
    psi: P,
    columns: &'a [Vec<Strip>],
    subproblem: &'a Subproblem<'a, Cpu>,
    sigma: f64,
    split: Split,
    coefficients: &'a [f64],
}

impl<P: TileProx> ProxPass<'_, P> {
    #[inline(always)]
    fn run(
        &self,
        tile: usize,
        out: &mut [f64],
        sides: &mut [f32; TILE],
        mut dual: Option<&mut DualIterate>,
        sums: &mut Sums,
    ) {
        let count = out.len().min(TILE);
        let span = tile * TILE..tile * TILE + count;
        let (point, gradient) = (&self.subproblem.point[span.clone()], &self.subproblem.gradient[span.clone()]);
        let psi = self.psi.span(span.clone());
        let roots = Roots::new(&self.subproblem.diagonal[span]);
        let (sigma, alpha) = (self.sigma, self.split.alpha(self.sigma));

        let product = roots.product(self.columns, tile, self.coefficients);
        let position = dual.as_mut().map_or([0.0; TILE], |dual| dual.next_position(self.split, sigma, &product));
        let has_mask = !matches!(self.split, Split::Gradient { .. });
        let damping = if has_mask { alpha / sigma } else { 1.0 };
        let [mut slope, mut miss, mut error] = [[0.0; TILE]; 3];
        for place in 0..count {
            slope[place] = gradient[place] + roots.root[place] * ((sigma - alpha) * position[place] - product[place]);
        }
        let Proxes { point: solution, step, mut side } = psi.prox(point, &slope, &roots.reach(alpha));
        let mut descent = psi.rises(point, &solution);
        out[..count].copy_from_slice(&solution[..count]);
        for place in 0..count {
            if !P::HAS_PIECES {
                // Under a curved penalty the mask lies between 0 and 1, and depends on the split.
                side[place] =
                    f64::from((side[place] * sigma / (alpha + side[place] * (sigma - alpha))).min(1.0) as f32);
            }
            let mask = jacobian(side[place]);
            miss[place] = roots.root[place] * step[place] - position[place];
            error[place] = miss[place] * ((1.0 - mask) + mask * damping);
            descent[place] += gradient[place] * (solution[place] - point[place]);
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

        if let Some(dual) = dual.filter(|_| !matches!(self.split, Split::Whole)) {
            (dual.position, dual.slope, dual.direction) = (position, slope, error);
        }
        if !has_mask {
            return;
        }
        let (mut changed, mut changes) = ([0; TILE], 0);
        for place in 0..TILE {
            changed[changes % TILE] = place;
            changes += usize::from(side[place] as f32 != sides[place]);
        }
        sums.changes += if P::HAS_PIECES { changes } else { count };
        for &place in &changed[..changes] {
            let sign = jacobian(side[place]) - jacobian(sides[place].into());
            sums.outer.add_coordinate(self.columns, tile, place, &roots, sign);
            sides[place] = side[place] as f32;
        }
    }
}

impl DualIterate {
    /// `product` is U c.
    #[inline(always)]
    fn next_position(&mut self, split: Split, sigma: f64, product: &Strip) -> Strip {
        let mut position = self.position;
        match split {
            Split::Whole | Split::Start { .. } | Split::Gradient { momentum: None, .. } => position = [0.0; TILE],
            Split::Multiplier { alpha } => {
                position = self.direction;
                simd::add_scaled(&mut position, 1.0 / (sigma - alpha), product);
            }
            Split::Advance { length, .. } => simd::add_scaled(&mut position, length, &self.direction),
            Split::Gradient { momentum: Some(momentum), .. } => {
                simd::add_scaled(&mut position, 1.0, &self.direction);
                let before = std::mem::replace(&mut self.slope_direction, position);
                if momentum != 0.0 {
                    position.iter_mut().zip(before).for_each(|(last, before)| *last += momentum * (*last - before));
                }
            }
        }
        position
    }
}
