//! The kernels over coordinates and correction pairs, against their formulas.

use faer::Mat;

use super::{Random, Tested, assert_close, download};
use crate::backend::{FullPass, Psi, Split, Subproblem};
use crate::problem::ShiftedPenalty;

/// Soft thresholding and clipping: the step from x, and the piece of ψ that it ends on.
pub fn threshold(penalty: &ShiftedPenalty, x: f64, slope: f64, curvature: f64) -> (f64, f64) {
    let (l1, middle) = ((penalty.right - penalty.left) / 2.0, (penalty.right + penalty.left) / 2.0);
    let free = x - penalty.kink - (slope + middle) / curvature;
    let shrunk = free.signum() * (free.abs() - l1 / curvature).max(0.0);
    match shrunk + penalty.kink {
        z if z >= penalty.high => (penalty.high - x, 2.0),
        z if z <= penalty.low => (penalty.low - x, -2.0),
        z => (z - x, if l1 == 0.0 { 1.0 } else { f64::from(shrunk != 0.0) * free.signum() }),
    }
}

fn mask(side: f64) -> f64 {
    f64::from(side.abs() == 1.0)
}

fn entries(matrix: &Mat<f64>) -> Vec<f64> {
    matrix.col_iter().flat_map(|column| column.iter().copied()).collect()
}

pub fn check<B: Tested>(backend: &B, length: usize, count: usize) {
    let (random, width) = (&mut Random::new((length * 100 + count) as u64), 2 * count);
    let close = |what: &str, found: &[f64], expected: &[f64]| {
        assert_close::<B>(&format!("{what} with {count} pairs of {length}"), found, expected, 1.0);
    };
    let (penalties, diagonal) = (random.penalties(length), random.vector(length, 0.5, 2.0));
    let (x, v) = (random.vector(length, -1.0, 1.0), random.vector(length, -1.0, 1.0));
    let (shifted, on_device) =
        (backend.penalties(penalties.clone()), [&diagonal, &x, &v].map(|values| backend.vector(values)));
    let subproblem = Subproblem {
        psi: Psi::Shifted(&shifted),
        start: None,
        diagonal: &on_device[0],
        point: &on_device[1],
        gradient: &on_device[2],
    };

    let mut out = backend.vector(&diagonal);
    backend.combine(&mut out, 2.0, &[(0.5, subproblem.point), (-3.0, subproblem.gradient)]);
    close(
        "combine",
        &download(backend, &out),
        &(0..length).map(|j| 2.0 * diagonal[j] + 0.5 * x[j] - 3.0 * v[j]).collect::<Vec<_>>(),
    );
    backend.write(&mut out, &vec![f64::NAN; length]);
    backend.combine(&mut out, 0.0, &[(1.0, subproblem.point)]);
    assert_eq!(download(backend, &out), x);
    backend.combine_within(length / 3..length / 2, &mut out, 0.0, &[(1.0, subproblem.gradient)]);
    assert_eq!(download(backend, &out), [&x[..length / 3], &v[length / 3..length / 2], &x[length / 2..]].concat());

    let mut columns: Vec<Vec<f64>> = (0..width).map(|_| random.vector(length, -1.0, 1.0)).collect();
    let mut pairs = backend.pairs(length, count.max(1));
    for (slot, pair) in columns.chunks(2).enumerate() {
        backend.store_pair(&mut pairs, slot, subproblem.point, subproblem.gradient);
        backend.store_pair(&mut pairs, slot, &backend.vector(&pair[0]), &backend.vector(&pair[1]));
    }
    if count > 1 {
        backend.add_pair(&mut pairs, 0, -0.5, count - 1);
        for (side, j) in (0..2).flat_map(|side| (0..length).map(move |j| (side, j))) {
            columns[side][j] -= 0.5 * columns[width - 2 + side][j];
        }
    }
    let root: Vec<f64> = diagonal.iter().map(|entry| entry.sqrt()).collect();
    let u = Mat::from_fn(length, width, |j, column| {
        columns[column][j] * root[j].powi(if column % 2 == 0 { 1 } else { -1 })
    });
    let times = |c: &[f64]| (0..length).map(|j| (0..width).map(|a| u[(j, a)] * c[a]).sum()).collect::<Vec<f64>>();
    let outer =
        |weight: &dyn Fn(usize) -> f64| u.transpose() * Mat::from_fn(length, width, |j, a| weight(j) * u[(j, a)]);

    let (sigma, alpha, distance) = (2.0, 0.5, 0.75);
    let (mut sides, mut position, mut direction) = (vec![0.0_f64; length], vec![0.0; length], vec![0.0; length]);
    let (newton, mut before) = (
        [Split::Start { alpha }, Split::Multiplier { alpha }, Split::Advance { alpha, length: distance }],
        vec![0.0; length],
    );
    let gradient = [None, Some(0.0), Some(0.5)].map(|momentum| Split::Gradient { alpha: 3.0, momentum });
    for split in [&[Split::Whole][..], &newton, &gradient, &[Split::Whole]].concat() {
        let (c, alpha) = (random.vector(width, -0.3, 0.3), split.alpha(sigma));
        let product = times(&c);
        for j in 0..length {
            let last = position[j] + direction[j];
            position[j] = match split {
                Split::Multiplier { .. } => direction[j] + product[j] / (sigma - alpha),
                Split::Advance { .. } => position[j] + distance * direction[j],
                Split::Gradient { momentum: Some(momentum), .. } => last + momentum * (last - before[j]),
                _ => 0.0,
            };
            before[j] = last;
        }
        let slope: Vec<f64> =
            (0..length).map(|j| v[j] + root[j] * ((sigma - alpha) * position[j] - product[j])).collect();
        let (z, new_sides): (Vec<f64>, Vec<f64>) =
            (0..length).map(|j| threshold(&penalties[j], x[j], slope[j], alpha * diagonal[j])).unzip();
        let miss = |j: usize| root[j] * z[j] - position[j];
        let is_newton = !matches!(split, Split::Gradient { .. });
        let error = |j: usize| miss(j) * if is_newton && mask(new_sides[j]) == 1.0 { alpha / sigma } else { 1.0 };
        let psi = |j: usize, at: f64| {
            (at - penalties[j].kink) * if at > penalties[j].kink { penalties[j].right } else { penalties[j].left }
        };
        let total = |term: &dyn Fn(usize) -> f64| (0..length).map(term).sum::<f64>();

        let sums = backend.prox(&mut pairs, &subproblem, sigma, split, &c, &mut out).unwrap();
        let found = download(backend, &out);
        close("prox", &found, &(0..length).map(|j| x[j] + z[j]).collect::<Vec<_>>());
        let is_pinned = |j: usize| [penalties[j].kink, penalties[j].low, penalties[j].high].contains(&found[j]);
        assert!((0..length).all(|j| is_pinned(j) == (mask(new_sides[j]) == 0.0)), "zeros and bounds must be exact");
        close(
            "projection",
            &sums.projection,
            &(0..width).map(|a| total(&|j| u[(j, a)] * error(j))).collect::<Vec<_>>(),
        );
        close("distance", &[sums.distance], &[total(&|j| miss(j).powi(2))]);
        close("descent", &[sums.descent], &[total(&|j| v[j] * z[j] + psi(j, x[j] + z[j]) - psi(j, x[j]))]);
        if !is_newton {
            assert!(sums.changes == 0.0 && entries(&sums.gram_change).iter().all(|&entry| entry == 0.0));
            direction = (0..length).map(error).collect();
            continue;
        }
        close(
            "masked Gram matrix",
            &entries(&sums.gram_change),
            &entries(&outer(&|j| mask(new_sides[j]) - mask(sides[j]))),
        );
        assert_eq!(sums.changes, total(&|j| f64::from(new_sides[j] != sides[j])));
        sides.clone_from(&new_sides);
        if matches!(split, Split::Whole) {
            for slots in [0..count, count / 2..count / 2 + 1].into_iter().filter(|_| count > 0) {
                let found = backend.gram(&mut pairs, count, slots.clone(), &subproblem).unwrap();
                let own = |all: Mat<f64>| entries(&all.get(.., 2 * slots.start..2 * slots.end).to_owned());
                close("Gram matrix", &entries(&found.whole), &own(outer(&|_| 1.0)));
                close("Gram matrix on the mask", &entries(&found.masked), &own(outer(&|j| mask(sides[j]))));
                let residual = |j: usize| mask(sides[j]) * penalties[j].residual(x[j], v[j]) / root[j];
                let expected = Vec::from_iter((0..width).map(|a| total(&|j| u[(j, a)] * residual(j))));
                close("projection of the residual", &found.residual, &expected);
                let [point, gradient, margins, loss] = [&x[..], &v, &[], &[0.5]].map(|values| backend.vector(values));
                let at = FullPass { point, gradient, margins, loss };
                if let Some((sums, optimality)) =
                    backend.gram_and_optimality(&mut pairs, (count, slots), &subproblem, &at).unwrap()
                {
                    let alone = backend.optimality(&at, &shifted, subproblem.diagonal).unwrap();
                    assert_eq!(format!("{sums:?} {optimality:?}"), format!("{found:?} {alone:?}"));
                }
            }
            continue;
        }

        let change = random.vector(width, -0.3, 0.3);
        let product = times(&change);
        direction = (0..length).map(|j| error(j) + mask(sides[j]) * product[j] / sigma).collect();
        let turn = |j: usize| root[j] * ((sigma - alpha) * direction[j] - product[j]);
        let ahead = |j: usize| threshold(&penalties[j], x[j], slope[j] + distance * turn(j), alpha * diagonal[j]);
        let first = total(&|j| turn(j) * ((position[j] + distance * direction[j]) / root[j] - ahead(j).0));
        let second =
            total(&|j| turn(j) * (direction[j] / root[j] + mask(ahead(j).1) * turn(j) / (alpha * diagonal[j])));
        backend.dual_direction(&mut pairs, subproblem.diagonal, sigma, alpha, &change);
        close(
            "line search",
            &backend.dual_derivatives(&pairs, &subproblem, alpha, distance).unwrap(),
            &[first, second],
        );
    }
}
