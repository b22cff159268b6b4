//! The subproblem under a dense Hessian and the norms of groups.
//!
//! A sweep of block coordinate descent finds the groups that are not 0, and a semismooth Newton step then solves on their
//! face. There a group's norm adds κ (σ² − a aᵀ) to the Hessian, with a = σ²x / ‖σx‖. That changes with every step, so an older
//! Cholesky factor preconditions conjugate gradients, until their products have cost as much as a new one.

use std::ops::Range;

use rayon::prelude::*;

use super::block_diagonal::{BlockDiagonal, Iterate};
use super::cholesky::Factor;
use super::inner::Step;
use super::tuning::{FACTOR_SPEED, FEW_CHANGES, FORCING, FRESH_FACTOR, GROUP_LEFT_OVER, LARGEST_FACTOR, MOST_FACES};
use crate::parallel;
use crate::problem::{Group, ShiftedGroups, ShiftedPenalty};
use crate::simd::{self, vectorized};

/// The most steps of conjugate gradients in one Newton step, and how many even a fresh factor would take.
const PRODUCTS: (usize, usize) = (60, 2);
/// Groups may repeat each other, so the diagonal is raised by the least of these shares that lets a factorisation through.
const RAISES: [f64; 4] = [2e-15, 1e-13, 1e-11, 1e-8];

#[derive(Default)]
pub struct GroupDescent {
    pub groups: ShiftedGroups,
    /// That of the Newton system, with each coordinate's row as it was when it came in.
    factor: Factor,
    /// The multiplications that a fresher factor would have saved. After a breakdown they start below 0.
    wasted: f64,
}

/// The model on the way to its minimum. Its slopes are in the order of the blocks' slots, so that a column adds to a run.
struct Model<'m, 'a> {
    base: &'m BlockDiagonal,
    at: &'m mut Iterate<'a>,
    /// For each coordinate: its block, and its slot there. For each block: where its slopes begin.
    homes: Vec<(usize, usize)>,
    firsts: Vec<usize>,
    slopes: Vec<f64>,
}

/// The coordinates that are free to move, group by group.
#[derive(Default)]
struct Face {
    places: Vec<usize>,
    /// For each: the model's gradient, κσ², and √κ a.
    gradient: Vec<f64>,
    ridges: Vec<f64>,
    spokes: Vec<f64>,
    /// Each group's number, and its part of those.
    groups: Vec<(usize, Range<usize>)>,
    /// For each coordinate of the model that is among them: its place there, and its group's number.
    slots: Vec<Option<(usize, usize)>>,
}

impl GroupDescent {
    /// Moves the iterate, whose slopes are the gradient, to its model's minimum. Every coordinate must be in a block.
    pub fn solve(&mut self, base: &BlockDiagonal, at: &mut Iterate) -> Step {
        let (start, gradient, penalties) = (at.point.clone(), at.slopes.clone(), at.penalties);
        let groups = std::mem::take(&mut self.groups);
        let (each, mut model) = (Vec::from_iter(groups.each(penalties)), Model::new(base, at));
        // A sweep that came first would let in many groups to do what those of the face are about to.
        let (mut total, mut iterations, mut majorants) = (self.solve_face(&mut model, &each), 0, vec![1.0; each.len()]);
        while iterations < MOST_FACES && !(model.at.watch)() {
            let swept = vectorized!(model.sweep(&each, &mut majorants));
            (total, iterations) = (total + swept, iterations + 1);
            if swept <= GROUP_LEFT_OVER.powi(2) * total {
                break;
            }
            let gain = self.solve_face(&mut model, &each);
            total += gain;
            if total.is_nan() || swept + gain <= GROUP_LEFT_OVER * total {
                break;
            }
        }
        let of_group = |group: &Group| {
            let [from, to] = [&start, &at.point].map(|all| move |own: usize| all[group.members[own].place]);
            let slope = |(own, place): (usize, usize)| gradient[place] * (to(own) - from(own));
            group.rise(from, to) + group.members.iter().map(|member| member.place).enumerate().map(slope).sum::<f64>()
        };
        let descent = each.iter().map(of_group).sum();
        self.groups = groups;
        Step { descent, iterations }
    }

    /// A Newton step, which is taken up again on the smaller face if it ends where it pins a coordinate. Returns the decrease.
    fn solve_face(&mut self, model: &mut Model, groups: &[Group]) -> f64 {
        let (mut gain, mut is_cut_short) = (0.0, true);
        for _ in 0..MOST_FACES {
            if is_cut_short && !(model.at.watch)() {
                let face = model.face(groups);
                let direction = self.newton_direction(model, &face);
                let found = model.search(groups, &face, &direction);
                (gain, is_cut_short) = (gain + found.0, found.1);
            }
        }
        gain
    }

    /// Solves the face's Newton system by preconditioned conjugate gradients.
    fn newton_direction(&mut self, model: &Model, face: &Face) -> Vec<f64> {
        let size = face.places.len();
        let product_cost: f64 = face.places.iter().map(|&place| model.column(place).1.len() as f64).sum();
        let factor_cost =
            if size <= LARGEST_FACTOR { (size as f64).powi(3) / 6.0 / FACTOR_SPEED } else { f64::INFINITY };
        // A factor that is as cheap as a few products is always fresh. Conjugate gradients may miss the flattest directions.
        let may_follow = size <= LARGEST_FACTOR && (0.0..factor_cost).contains(&self.wasted);
        if factor_cost <= FRESH_FACTOR * product_cost || (may_follow && !self.follow(model, face)) {
            self.wasted = factor_cost;
        }
        let [mut direction, mut search] = [(); 2].map(|()| vec![0.0; size]);
        let mut residual = Vec::from_iter(face.gradient.iter().map(|slope| -slope));
        let (mut energy, mut gained, mut count) = (f64::INFINITY, 0.0, 0);
        while count < PRODUCTS.0 && size > 0 {
            if self.wasted >= factor_cost {
                self.factor.clear();
                let is_factored = RAISES.into_iter().any(|raise| self.extend(model, face, &face.places, raise));
                (self.wasted, energy) = (if is_factored { 0.0 } else { -factor_cost }, f64::INFINITY);
            }
            let scaled = self.precondition(model, face, &residual);
            let next = simd::dot(&scaled, &residual);
            if next.is_nan() || next <= FORCING * gained {
                break;
            }
            search.iter_mut().zip(scaled).for_each(|(entry, own)| *entry = own + next / energy * *entry);
            let image = model.times(face, &search);
            let length = next / simd::dot(&search, &image);
            if !(length > 0.0 && length.is_finite()) {
                break;
            }
            simd::add_scaled(&mut direction, length, &search);
            simd::add_scaled(&mut residual, -length, &image);
            (energy, gained, count) = (next, gained + length * next, count + 1);
            let solve_cost = self.factor.places().len().pow(2) as f64;
            self.wasted += if count > PRODUCTS.1 { product_cost + solve_cost } else { 0.0 };
        }
        direction
    }

    /// Gives the factor the face's coordinates and no others. Returns false if it takes a new one to do so.
    fn follow(&mut self, model: &Model, face: &Face) -> bool {
        let (mut is_new, mut gone) = (vec![true; face.slots.len()], Vec::new());
        for (index, place) in self.factor.places().iter().enumerate().filter_map(|(index, own)| Some((index, (*own)?)))
        {
            match face.slots.get(place) {
                Some(Some(_)) => is_new[place] = false,
                _ => gone.push(index),
            }
        }
        if gone.len() * FEW_CHANGES > face.places.len() {
            return false;
        }
        gone.into_iter().rev().for_each(|index| self.factor.remove(index));
        self.extend(model, face, &Vec::from_iter(face.places.iter().copied().filter(|&place| is_new[place])), RAISES[0])
    }

    /// Appends these coordinates' rows of the face's Newton system, whose diagonal is raised by this share.
    fn extend(&mut self, model: &Model, face: &Face, added: &[usize], raise: f64) -> bool {
        let fill = |column: usize, rows: &[usize], to: &mut [f64]| {
            for (to, &row) in to.iter_mut().zip(rows) {
                *to = face.entry(model, row, column) * if row == column { 1.0 + raise } else { 1.0 };
            }
        };
        self.factor.extend_with(face.slots.len().min(LARGEST_FACTOR), fill, added, model.at.watch).is_ok()
    }

    /// The factor's solution where it has rows, and the diagonal's elsewhere.
    fn precondition(&self, model: &Model, face: &Face, residual: &[f64]) -> Vec<f64> {
        let by_diagonal = |(own, &place): (usize, &usize)| {
            residual[own] / (model.entry(place, place) + (face.ridges[own] - face.spokes[own].powi(2)).max(0.0))
        };
        let mut scaled = Vec::from_iter(face.places.iter().enumerate().map(by_diagonal));
        let slots = Vec::from_iter(self.factor.places().iter().map(|place| *face.slots.get((*place)?)?));
        let mut known = Vec::from_iter(slots.iter().map(|slot| slot.map_or(0.0, |(own, _)| residual[own])));
        vectorized!(self.factor.solve(&mut known));
        slots.iter().zip(known).for_each(|(slot, known)| slot.iter().for_each(|&(own, _)| scaled[own] = known));
        scaled
    }
}

impl Face {
    /// An entry of its Newton system.
    #[inline(always)]
    fn entry(&self, model: &Model, row: usize, column: usize) -> f64 {
        let of_norm = match (self.slots[row], self.slots[column]) {
            (Some((a, first)), Some((b, second))) if first == second => {
                (if a == b { self.ridges[a] } else { 0.0 }) - self.spokes[a] * self.spokes[b]
            }
            _ => 0.0,
        };
        model.entry(row, column) + of_norm
    }
}

impl<'m, 'a> Model<'m, 'a> {
    fn new(base: &'m BlockDiagonal, at: &'m mut Iterate<'a>) -> Self {
        let (mut homes, mut firsts, mut slopes) = (vec![(0, 0); at.point.len()], Vec::new(), Vec::new());
        for (number, block) in base.blocks.iter().enumerate() {
            block.places.iter().enumerate().for_each(|(slot, &place)| homes[place] = (number, slot));
            firsts.push(slopes.len());
            slopes.extend(block.places.iter().map(|&place| at.slopes[place]));
        }
        Self { base, at, homes, firsts, slopes }
    }

    /// Where a coordinate's slope is.
    #[inline(always)]
    fn position(&self, place: usize) -> usize {
        self.firsts[self.homes[place].0] + self.homes[place].1
    }

    /// A coordinate's column of the matrix, and the position of its first entry.
    #[inline(always)]
    fn column(&self, place: usize) -> (usize, &'m [f64]) {
        let (block, slot) = self.homes[place];
        (self.firsts[block], self.base.blocks[block].matrix.col_as_slice(slot))
    }

    /// An entry of the model's Hessian.
    #[inline(always)]
    fn entry(&self, row: usize, column: usize) -> f64 {
        let (block, slot) = self.homes[row];
        if block == self.homes[column].0 { self.column(column).1[slot] / self.at.step_size } else { 0.0 }
    }

    /// Adds the model's Hessian times these steps to `out`, which is by positions.
    #[inline(always)]
    fn add_columns(&self, steps: impl Iterator<Item = (usize, f64)>, out: &mut [f64]) {
        for (place, step) in steps.filter(|&(_, step)| step != 0.0) {
            let (first, column) = self.column(place);
            simd::add_scaled(&mut out[first..][..column.len()], step / self.at.step_size, column);
        }
    }

    /// [`Self::add_columns`] for many steps, where each thread takes some of the positions.
    fn add_many_columns(&self, steps: &[(usize, f64)], out: &mut [f64]) {
        let share = out.len().div_ceil(parallel::parts(steps.len() * out.len())).max(1);
        out.par_chunks_mut(share).enumerate().for_each(|(part, out)| {
            let own = part * share..part * share + out.len();
            vectorized!(for &(place, step) in steps.iter().filter(|(_, step)| *step != 0.0) {
                let (first, column) = self.column(place);
                let (start, end) = (own.start.max(first), own.end.min(first + column.len()));
                if start < end {
                    let (out, column) = (&mut out[start - own.start..end - own.start], &column[start - first..]);
                    simd::add_scaled(out, step / self.at.step_size, column);
                }
            });
        });
    }

    /// A proximal step on each group, under its diagonal times its majorant. That grows until it bounds the curvature along
    /// the step. Returns the model's decrease.
    #[inline(always)]
    fn sweep(&mut self, groups: &[Group], majorants: &mut [f64]) -> f64 {
        /// Majorants that a group may try in one sweep.
        const TRIALS: usize = 8;
        let (mut gain, mut model, mut shrunk, mut slopes) =
            (0.0, Vec::new(), Vec::new(), std::mem::take(&mut self.slopes));
        for (group, majorant) in groups.iter().zip(majorants) {
            let places = || group.members.iter().map(|member| member.place);
            for _ in 0..TRIALS {
                let term =
                    |place| [self.at.point[place], slopes[self.position(place)], *majorant * self.entry(place, place)];
                model.clear();
                model.extend(places().map(term));
                group.prox(&model, &mut shrunk);
                if shrunk.iter().all(|own| own.step == 0.0) {
                    break;
                }
                let steps = || places().zip(&shrunk).map(|(place, own)| (place, own.step));
                self.add_columns(steps(), &mut slopes);
                let (mut linear, mut curvature, mut bound) = (0.0, 0.0, 0.0);
                for ((place, step), [_, slope, entry]) in steps().zip(&model) {
                    (linear, bound) = (linear + slope * step, bound + entry * step * step);
                    curvature += (slopes[self.position(place)] - slope) * step;
                }
                let change = linear + 0.5 * curvature + group.rise(|own| model[own][0], |own| shrunk[own].point);
                let is_bounded = curvature <= 1.9 * bound;
                if is_bounded && change <= 0.0 {
                    gain -= change;
                    places().zip(&shrunk).for_each(|(place, own)| self.at.point[place] = own.point);
                    break;
                }
                self.add_columns(steps().map(|(place, step)| (place, -step)), &mut slopes);
                if is_bounded {
                    // Rounding has spoilt the step.
                    break;
                }
                *majorant *= curvature / bound;
            }
        }
        self.slopes = slopes;
        gain
    }

    fn face(&self, groups: &[Group]) -> Face {
        let (mut face, mut residuals, Iterate { point, penalties, .. }) = (Face::default(), Vec::new(), &*self.at);
        face.slots.resize(point.len(), None);
        for (number, group) in groups.iter().enumerate() {
            let (at, first) = (|own: usize| point[group.members[own].place], face.places.len());
            let norm = group.stretch(at).norm;
            if group.has_norm() && norm == 0.0 {
                continue;
            }
            group.residuals(at, |own| self.slopes[self.position(group.members[own].place)], &mut residuals);
            let stiffness = group.stiffness(norm);
            for (member, &residual) in group.members.iter().zip(&residuals) {
                let (penalty, at, square) = (penalties[member.place], point[member.place], member.scale.powi(2));
                if !penalty.pins(at) {
                    face.slots[member.place] = Some((face.places.len(), number));
                    face.places.push(member.place);
                    face.gradient.push(residual);
                    face.ridges.push(stiffness * square);
                    face.spokes.push(if stiffness > 0.0 {
                        stiffness.sqrt() * square * (at - penalty.kink) / norm
                    } else {
                        0.0
                    });
                }
            }
            face.groups.push((number, first..face.places.len()));
        }
        face
    }

    /// The face's Newton system times a vector.
    fn times(&self, face: &Face, x: &[f64]) -> Vec<f64> {
        let mut all = vec![0.0; self.slopes.len()];
        self.add_many_columns(&Vec::from_iter(face.places.iter().copied().zip(x.iter().copied())), &mut all);
        let mut out =
            Vec::from_iter((0..x.len()).map(|own| all[self.position(face.places[own])] + face.ridges[own] * x[own]));
        for (_, span) in &face.groups {
            let spokes = &face.spokes[span.clone()];
            simd::add_scaled(&mut out[span.clone()], -simd::dot(spokes, &x[span.clone()]), spokes);
        }
        out
    }

    /// Goes along the direction as far as lowers the model. Returns the decrease, and whether it has stopped short, at the first
    /// place where the face ends.
    fn search(&mut self, groups: &[Group], face: &Face, direction: &[f64]) -> (f64, bool) {
        /// The shares that are tried beyond that place, and those of the way to it that are tried if it is no better.
        const LENGTHS: [f64; 3] = [1.0, 0.5, 0.2];
        const SHARES: [f64; 5] = [0.9, 0.3, 0.03, 1e-3, 1e-6];
        let (from, penalties) = (&self.at.point, self.at.penalties);
        let to_edge = |(&place, &step): (&usize, &f64)| {
            let ShiftedPenalty { low, high, .. } = penalties[place];
            let edges = [low, high].into_iter().chain(penalties[place].corner());
            edges.map(|edge| (edge - from[place]) / step).filter(|&length| length > 0.0).fold(1.0, f64::min)
        };
        let to_zero = |span: &Range<usize>| {
            let sizes = face.places[span.clone()].iter().map(|&place| from[place] - penalties[place].kink);
            let size: f64 = sizes.zip(&face.spokes[span.clone()]).map(|(size, spoke)| size * spoke).sum();
            Some(-size / simd::dot(&face.spokes[span.clone()], &direction[span.clone()])).filter(|&length| length > 0.0)
        };
        let of_groups = face.groups.iter().filter_map(|(_, span)| to_zero(span));
        let first = face.places.iter().zip(direction).map(to_edge).chain(of_groups).fold(1.0, f64::min);
        let at_edge = first * (1.0 + 1e-9);
        // A group that cannot yet be put at 0 shrinks in further steps, in which the others make up for it.
        let is_near_edge = |length: f64| (SHARES[0] * first..=at_edge).contains(&length);
        let lengths = LENGTHS.into_iter().filter(|&length| length >= first).chain((first < 1.0).then_some(at_edge));
        let mut lengths = lengths.chain(SHARES.map(|share| share * first));
        let found = lengths.find_map(|length| {
            Some((self.advance(groups, face, direction, length)?, first < 1.0 && is_near_edge(length)))
        });
        found.unwrap_or_default()
    }

    /// Takes this share of the direction if that lowers the model, and returns the decrease. A coordinate stops at its kink or
    /// its bound, and a group that would pass by 0 stops there.
    fn advance(&mut self, groups: &[Group], face: &Face, direction: &[f64], length: f64) -> Option<f64> {
        let (from, penalties) = (&self.at.point, self.at.penalties);
        let (mut to, mut change) = (from.clone(), 0.0);
        for (number, span) in &face.groups {
            let mut agreement = 0.0;
            for own in span.clone() {
                let (place, penalty) = (face.places[own], penalties[face.places[own]]);
                let end = (from[place] + length * direction[own]).clamp(penalty.low, penalty.high);
                to[place] = penalty.corner().filter(|kink| (from[place] - kink) * (end - kink) < 0.0).unwrap_or(end);
                agreement += face.spokes[own] * (to[place] - penalty.kink);
            }
            if agreement < 0.0 {
                face.places[span.clone()].iter().for_each(|&place| to[place] = penalties[place].kink);
            }
            let members = groups[*number].members;
            change += groups[*number].rise(|own| from[members[own].place], |own| to[members[own].place]);
        }
        let (steps, mut slopes) =
            (|| face.places.iter().map(|&place| (place, to[place] - from[place])), self.slopes.clone());
        self.add_many_columns(&Vec::from_iter(steps()), &mut slopes);
        let mean_slope = |place: usize| slopes[self.position(place)].midpoint(self.slopes[self.position(place)]);
        change += steps().map(|(place, step)| step * mean_slope(place)).sum::<f64>();
        (change < 0.0).then(|| {
            (self.at.point, self.slopes) = (to, slopes);
            -change
        })
    }
}
