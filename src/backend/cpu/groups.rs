//! The prox and the optimality measures under groups. `shaders/group_prox.wgsl` and `group_pairs.wgsl` are their twins.

use rayon::prelude::*;

use super::optimality::merge;
use super::tiles::{OuterProducts, Roots, Strip, TILE};
use super::vectors::Cpu;
use crate::backend::subproblems::{Optimality, ProxSums, Subproblem};
use crate::parallel;
use crate::problem::{Norm, ShiftedGroups, ShiftedPenalty};
use crate::simd::{self, vectorized};

type Psi<'a> = (&'a [ShiftedPenalty], &'a ShiftedGroups);

/// The groups in a run for each thread.
fn runs(groups: &ShiftedGroups) -> rayon::slice::Chunks<'_, Norm> {
    groups.norms.par_chunks(groups.norms.len().div_ceil(parallel::parts(16 * groups.members.len())).max(1))
}

/// One thread's sums, and its members' new points.
struct Sums {
    points: Vec<f64>,
    projection: Vec<f64>,
    outer: OuterProducts,
    distance: f64,
    descent: f64,
}

/// [`Subproblems::prox`](crate::backend::Subproblems::prox) with the whole of σ. Each group adds one outer product to those
/// of its members.
pub fn prox(
    columns: &[Vec<Strip>],
    (penalties, groups): Psi,
    &Subproblem { diagonal, point, gradient, .. }: &Subproblem<Cpu>,
    (sigma, coefficients): (f64, &[f64]),
    out: &mut [f64],
) -> ProxSums {
    let (width, mut slopes) = (coefficients.len(), gradient.clone());
    let tiles = slopes.par_chunks_mut(TILE).zip(diagonal.par_chunks(TILE)).enumerate().with_min_len(64);
    tiles.for_each(|(tile, (slopes, diagonal))| {
        vectorized!({
            let roots = Roots::new(diagonal);
            let products = roots.product(columns, tile, coefficients);
            slopes.iter_mut().zip(products).zip(roots.root).for_each(|((slope, own), root)| *slope -= root * own);
        });
    });
    let of_run = |norms: &[Norm]| {
        let (projection, outer) = (vec![0.0; width], OuterProducts::new(width));
        let mut sums = Sums { points: Vec::new(), projection, outer, distance: 0.0, descent: 0.0 };
        let (mut model, mut shrunk, mut row, mut spoke) = (Vec::new(), Vec::new(), vec![0.0; width], vec![0.0; width]);
        vectorized!(for group in norms.iter().map(|norm| groups.group(norm, penalties)) {
            let places = || group.members.iter().map(|member| member.place);
            model.clear();
            model.extend(places().map(|place| [point[place], slopes[place], sigma * diagonal[place]]));
            group.prox(&model, &mut shrunk);
            sums.points.extend(shrunk.iter().map(|own| own.point));
            if shrunk.iter().all(|own| own.step == 0.0 && own.mask == 0.0) {
                continue;
            }
            sums.descent += group.rise(|own| model[own][0], |own| shrunk[own].point);
            spoke.fill(0.0);
            for (place, own) in places().zip(&shrunk) {
                let root = diagonal[place].sqrt();
                for (column, (entry, strips)) in row.iter_mut().zip(columns).enumerate() {
                    *entry = strips[place / TILE][place % TILE] * [root, 1.0 / root][column % 2];
                }
                sums.distance += (root * own.step).powi(2);
                sums.descent += gradient[place] * (own.point - point[place]);
                simd::add_scaled(&mut sums.projection, root * own.step, &row);
                simd::add_scaled(&mut spoke, own.spoke, &row);
                sums.outer.add_row(&row, own.mask);
            }
            sums.outer.add_row(&spoke, 1.0);
        });
        sums
    };
    let parts: Vec<Sums> = runs(groups).map(of_run).collect();
    let points = parts.iter().flat_map(|sums| &sums.points);
    groups.members.iter().zip(points).for_each(|(member, &point)| out[member.place] = point);
    ProxSums {
        projection: (0..width).map(|column| parts.iter().map(|sums| sums.projection[column]).sum()).collect(),
        distance: parts.iter().map(|sums| sums.distance).sum(),
        descent: parts.iter().map(|sums| sums.descent).sum(),
        changes: 1.0,
        gram_change: OuterProducts::total(width, parts.into_iter().map(|sums| sums.outer)),
    }
}

pub fn measure((penalties, groups): Psi, point: &[f64], gradient: &[f64], diagonal: &[f64]) -> Optimality {
    let of_run = |norms: &[Norm]| {
        let (mut sums, mut residuals) = (Optimality::default(), Vec::new());
        for (norm, group) in norms.iter().map(|norm| (norm, groups.group(norm, penalties))) {
            let at = |own: usize| point[group.members[own].place];
            let excess = group.residuals(at, |own| gradient[group.members[own].place], &mut residuals);
            let stretch = group.stretch(at);
            (sums.value, sums.l1_term) = (sums.value + stretch.rise, sums.l1_term + norm.weight * stretch.norm);
            sums.excess = sums.excess.max(excess);
            for (place, &residual) in group.members.iter().map(|member| member.place).zip(&residuals) {
                let (penalty, at) = (penalties[place], point[place]);
                let l1 = 0.5 * (penalty.right - penalty.left);
                sums.value += penalty.rise(0.0, at) + 0.5 * penalty.ridge * at * at;
                sums.residual += residual * residual / diagonal[place];
                sums.ridge_gap += if penalty.ridge > 0.0 { 0.5 * residual * residual / penalty.ridge } else { 0.0 };
                sums.alignment += if group.has_norm() || l1 > 0.0 { residual * (at - penalty.kink) } else { 0.0 };
                sums.l1_term += l1 * (at - penalty.kink).abs();
                if !group.has_norm() && l1 > 0.0 {
                    sums.excess = sums.excess.max(residual.abs() / l1);
                }
            }
        }
        sums
    };
    runs(groups).map(of_run).collect::<Vec<_>>().into_iter().fold(Optimality::default(), merge)
}
