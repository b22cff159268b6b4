//! The prox of groups and its Jacobian, against bisection and differences.

use std::ops::Range;

use super::pairs::threshold;
use super::{Random, Tested, assert_close, download};
use crate::backend::{FullPass, Psi, Split, Subproblem};
use crate::problem::{Member, Norm, ShiftedGroups, ShiftedPenalty};

/// Groups of up to `largest` members. Those of a group lie apart, and the first group has no norm.
fn draw(random: &mut Random, length: usize, largest: usize) -> (Vec<ShiftedPenalty>, ShiftedGroups) {
    let mut penalties = random.penalties(length);
    let places = (0..length).step_by(2).chain((1..length).step_by(2));
    let members = Vec::from_iter(places.map(|place| Member { place, scale: random.between(0.5, 2.0) }));
    let (mut norms, mut first) = (Vec::new(), 0);
    while first < length {
        let size = (random.between(1.0, largest as f32 + 1.0) as usize).min(length - first);
        let weight = if first == 0 && length > 1 { 0.0 } else { random.between(0.01, 1.0) * (size as f64).sqrt() };
        let (is_at_zero, mut squares) = (random.chance(0.5), 0.0);
        for &Member { place, scale } in &members[first..][..size] {
            let penalty = &mut penalties[place];
            penalty.kink = if is_at_zero { 0.0 } else { penalty.kink };
            let is_bounded = penalty.kink <= 0.0 && random.chance(0.1);
            (penalty.low, penalty.high) = (if is_bounded { penalty.kink } else { f64::NEG_INFINITY }, f64::INFINITY);
            squares += (scale * penalty.kink).powi(2);
        }
        norms.push(Norm { first, size, weight, at_anchor: squares.sqrt() });
        first += size;
    }
    (penalties, ShiftedGroups { members, norms })
}

pub fn check<B: Tested>(backend: &B, length: usize, largest: usize, count: usize) {
    let (random, width, sigma) = (&mut Random::new((length * 100 + count) as u64), 2 * count, 2.0);
    let close = |what: &str, found: &[f64], expected: &[f64], scale: f64| {
        assert_close::<B>(&format!("{what} with groups of up to {largest} in {length}"), found, expected, scale);
    };
    let ((penalties, groups), diagonal) = (draw(random, length, largest), random.vector(length, 0.5, 2.0));
    let (x, v) = (random.vector(length, 0.0, 0.3), random.vector(length, -1.0, 1.0));
    let columns = Vec::from_iter((0..width).map(|_| random.vector(length, -1.0, 1.0)));
    let u = |j: usize, a: usize| columns[a][j] * diagonal[j].sqrt().powi([1, -1][a % 2]);
    let span = |norm: &Norm| -> Range<usize> { norm.first..norm.first + norm.size };
    // The slope of a norm's tangent at the anchor, which ψ leaves out.
    let tangent = |norm: &Norm, own: &Member| {
        if norm.at_anchor > 0.0 {
            -norm.weight * own.scale.powi(2) * penalties[own.place].kink / norm.at_anchor
        } else {
            0.0
        }
    };
    let length_of = |norm: &Norm, z: &[f64]| {
        groups.members[span(norm)]
            .iter()
            .fold(0.0, |sum, own| f64::hypot(sum, own.scale * (z[own.place] - penalties[own.place].kink)))
    };
    let psi = |z: &[f64]| {
        let of_member = |(penalty, z): (&ShiftedPenalty, &f64)| {
            let side = |at: f64| (at - penalty.kink) * if at > penalty.kink { penalty.right } else { penalty.left };
            side(*z) - side(0.0)
        };
        let of_group = |norm: &Norm| {
            let along: f64 = groups.members[span(norm)].iter().map(|own| tangent(norm, own) * z[own.place]).sum();
            norm.weight * (length_of(norm, z) - norm.at_anchor) - along
        };
        penalties.iter().zip(z).map(of_member).sum::<f64>() + groups.norms.iter().map(of_group).sum::<f64>()
    };
    // λN is the least of λ (N² / t + t) / 2 over t. For a given t the members are apart, and the right t is their norm.
    let prox = |c: &[f64]| {
        let mut z = vec![0.0; length];
        for norm in &groups.norms {
            let (mut low, mut high) = (1e-30_f64, 1e6_f64);
            for _ in 0..64 {
                let t = (low * high).sqrt();
                for own @ &Member { place: j, scale } in &groups.members[span(norm)] {
                    let slope = v[j]
                        - diagonal[j].sqrt() * (0..width).map(|a| u(j, a) * c[a]).sum::<f64>()
                        - tangent(norm, own);
                    let (kink, curvature) = (penalties[j].kink, sigma * diagonal[j]);
                    let (step, _) = threshold(
                        &penalties[j],
                        kink,
                        slope + curvature * (kink - x[j]),
                        curvature + norm.weight * scale * scale / t,
                    );
                    z[j] = kink + step;
                }
                *(if length_of(norm, &z) > t { &mut low } else { &mut high }) = t;
            }
        }
        z
    };
    let project = |z: &[f64]| {
        Vec::from_iter(
            (0..width).map(|a| (0..length).map(|j| u(j, a) * diagonal[j].sqrt() * (z[j] - x[j])).sum::<f64>()),
        )
    };

    let (shifted, grouped) = (backend.penalties(penalties.clone()), backend.groups(&groups).unwrap());
    let [on_diagonal, point, gradient, margins, loss, mut out] =
        [&diagonal[..], &x, &v, &[], &[0.5], &x].map(|own| backend.vector(own));
    let subproblem = Subproblem {
        psi: Psi::Grouped(&shifted, &grouped),
        start: None,
        diagonal: &on_diagonal,
        point: &point,
        gradient: &gradient,
    };
    let mut pairs = backend.pairs(length, count.max(1));
    for (slot, pair) in columns.chunks(2).enumerate() {
        backend.store_pair(&mut pairs, slot, &backend.vector(&pair[0]), &backend.vector(&pair[1]));
    }
    let c = random.vector(width, -0.3, 0.3);
    let (sums, z) = (backend.prox(&mut pairs, &subproblem, sigma, Split::Whole, &c, &mut out).unwrap(), prox(&c));
    let found = download(backend, &out);
    close("the prox", &found, &z, 1.0);
    for norm in groups.norms.iter().filter(|norm| length_of(norm, &z) < 1e-20) {
        assert_eq!(length_of(norm, &found), 0.0, "a group must vanish exactly");
    }
    close("the projection", &sums.projection, &project(&z), 1.0);
    let moves = Vec::from_iter((0..length).map(|j| z[j] - x[j]));
    close("the distance", &[sums.distance], &[(0..length).map(|j| diagonal[j] * moves[j].powi(2)).sum()], 1.0);
    close(
        "the descent",
        &[sums.descent],
        &[(0..length).map(|j| v[j] * moves[j]).sum::<f64>() + psi(&z) - psi(&x)],
        1.0,
    );
    for a in 0..width.min(3) {
        let [ahead, behind] = [1e-7, -1e-7]
            .map(|step| project(&prox(&Vec::from_iter((0..width).map(|b| c[b] + step * f64::from(a == b))))));
        for (b, (ahead, behind)) in ahead.iter().zip(behind).enumerate() {
            let (found, expected) = (sums.gram_change[(b, a)], sigma * (ahead - behind) / 2e-7);
            assert!((found - expected).abs() <= 1e-5 * length as f64, "the Jacobian has {found}, not {expected}");
        }
    }

    // At the prox's own point the model's gradient leaves no residual.
    let slopes = (0..length).map(|j| {
        v[j] - diagonal[j].sqrt() * (0..width).map(|a| u(j, a) * c[a]).sum::<f64>() + sigma * diagonal[j] * moves[j]
    });
    let at = FullPass { point: out, gradient: backend.vector(&Vec::from_iter(slopes)), margins, loss };
    let optimality = backend.group_optimality(&at, (&shifted, &grouped), &on_diagonal).unwrap();
    let ridges: f64 = (0..length).map(|j| 0.5 * penalties[j].ridge * z[j] * z[j]).sum();
    close("the value", &[optimality.value], &[0.5 + psi(&z) + ridges], length as f64);
    close("the residual at the prox", &[optimality.residual, optimality.excess], &[0.0; 2], 1.0);
    let at = FullPass { point, gradient, ..at };
    let elsewhere = backend.group_optimality(&at, (&shifted, &grouped), &on_diagonal).unwrap();
    assert!(elsewhere.residual > 1e-6 * length as f64, "{elsewhere:?}");
}
