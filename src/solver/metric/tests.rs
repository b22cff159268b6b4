//! The compact metric against a dense BFGS matrix, and each subproblem solver's answer against the
//! optimality condition under that matrix.

use faer::linalg::solvers::Solve;
use faer::{Col, Mat, Side};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::{BlockMetric, HessianBlock, Lbfgs};
use crate::backend::conformance::{Random, download, gpu};
use crate::backend::{Moments, Psi, Subproblem, Subproblems, cpu::Cpu, gpu::GpuRequest};
use crate::problem::ShiftedPenalty;
use crate::solver::subproblem::{BlockDiagonal, Compact, DenseBlock};
use crate::solver::{Accuracy, Inner};

const MEMORY: usize = 5;
const SOLVERS: [Inner; 4] = [Inner::Ssn, Inner::SsnDual, Inner::Fista, Inner::Ista];

/// Correction pairs from a random quadratic, and a subproblem.
struct Case {
    diagonal: Vec<f64>,
    pairs: Vec<(Col<f64>, Col<f64>)>,
    penalties: Vec<ShiftedPenalty>,
    point: Vec<f64>,
    gradient: Vec<f64>,
    /// Where each coordinate starts, if not at `point`.
    start: Option<f64>,
}

impl Case {
    /// The quadratic's condition number is up to 10 to the power `digits`.
    fn new(seed: u64, length: usize, count: usize, digits: f32) -> Self {
        let random = &mut Random::new(seed);
        let turn = Mat::from_fn(length, length, |_, _| random.between(-1.0, 1.0)).qr().compute_Q();
        let curvatures = Col::from_fn(length, |_| 10_f64.powf(random.between(-digits / 2.0, digits / 2.0)));
        let hessian = &turn * curvatures.as_diagonal() * turn.transpose();
        let pair = |_| {
            let s = Col::from_fn(length, |_| random.between(-1.0, 1.0)) * 10_f64.powf(random.between(-3.0, 1.0));
            (s.clone(), &hessian * s)
        };
        let pairs = (0..count).map(pair).collect();
        let (diagonal, penalties) = (random.vector(length, 0.3, 3.0), random.penalties(length));
        let point =
            penalties.iter().map(|penalty| random.between(-1.0, 1.0).clamp(penalty.low, penalty.high)).collect();
        Self { diagonal, pairs, penalties, point, gradient: random.vector(length, -1.0, 1.0), start: None }
    }

    /// The textbook recursion over the newest pairs, from σD.
    fn bfgs(&self) -> Mat<f64> {
        let (length, pairs) = (self.point.len(), &self.pairs[self.pairs.len().saturating_sub(MEMORY)..]);
        let sigma = pairs.last().map_or(1.0, |(s, y)| {
            (0..length).map(|j| y[j] * y[j] / self.diagonal[j]).sum::<f64>() / (s.transpose() * y)
        });
        let start = Mat::from_fn(length, length, |a, b| if a == b { sigma * self.diagonal[a] } else { 0.0 });
        pairs.iter().fold(start, |b, (s, y)| {
            let pushed = &b * s;
            b + y * y.transpose() / (s.transpose() * y) - &pushed * pushed.transpose() / (s.transpose() * &pushed)
        })
    }

    fn lbfgs<B: Subproblems>(&self, backend: &B, inner: Inner) -> Lbfgs<B> {
        let mut lbfgs = Lbfgs::new(backend, self.point.len(), MEMORY, inner, Accuracy::PAPER);
        for (s, y) in &self.pairs {
            let [s, y] = [s, y].map(|column| backend.vector(&column.iter().copied().collect::<Vec<_>>()));
            lbfgs.push(backend, &s, &y);
        }
        lbfgs
    }

    fn solve<B: Subproblems>(&self, backend: &B, inner: Inner, step_size: f64) -> Vec<f64> {
        let [diagonal, point, gradient] =
            [&self.diagonal, &self.point, &self.gradient].map(|values| backend.vector(values));
        let pin = |at| {
            backend.penalties(vec![ShiftedPenalty { low: at, high: at, ..ShiftedPenalty::FREE }; self.point.len()])
        };
        let (penalties, pins) = (backend.penalties(self.penalties.clone()), self.start.map(pin));
        let (psi, start) = (Psi::Shifted(&penalties), pins.as_ref().map(Psi::Shifted));
        let subproblem = Subproblem { psi, start, diagonal: &diagonal, point: &point, gradient: &gradient };
        let mut out = backend.zeros(self.point.len());
        self.lbfgs(backend, inner).solve(backend, &subproblem, step_size, &mut out).unwrap();
        download(backend, &out)
    }

    fn violation(&self, matrix: &Mat<f64>, step_size: f64, solution: &[f64]) -> f64 {
        self.violations(matrix, step_size, solution).into_iter().fold(0.0, f64::max)
    }

    /// The distance of 0 from each coordinate's subdifferential at `solution`.
    fn violations(&self, matrix: &Mat<f64>, step_size: f64, solution: &[f64]) -> Vec<f64> {
        let pull = matrix * Col::from_fn(solution.len(), |j| solution[j] - self.point[j]) / step_size;
        let distance = |(j, penalty): (usize, &ShiftedPenalty)| {
            let slope = -(self.gradient[j] + pull[j]);
            assert!((penalty.low..=penalty.high).contains(&solution[j]));
            let (least, most) = match solution[j].partial_cmp(&penalty.kink).unwrap() {
                std::cmp::Ordering::Less => (penalty.left, penalty.left),
                std::cmp::Ordering::Equal => (penalty.left, penalty.right),
                std::cmp::Ordering::Greater => (penalty.right, penalty.right),
            };
            let below = if solution[j] == penalty.low { 0.0 } else { least - slope };
            below.max(if solution[j] == penalty.high { 0.0 } else { slope - most }).max(0.0)
        };
        self.penalties.iter().enumerate().map(distance).collect()
    }
}

fn compact(lbfgs: &mut Lbfgs<Cpu>, diagonal: &[f64]) -> Compact {
    let (diagonal, free) = (&diagonal.to_vec(), vec![ShiftedPenalty::FREE; diagonal.len()]);
    let subproblem =
        Subproblem { psi: Psi::Shifted(&free), start: None, diagonal, point: diagonal, gradient: diagonal };
    lbfgs.compact(&Cpu, &subproblem).unwrap()
}

proptest! {
    #![proptest_config(Config { cases: 300, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    // Lengths below 2m make U rank-deficient, and counts above the memory turn the ring.
    #[test]
    fn the_compact_form_is_the_bfgs_matrix(seed: u64, length in 1..25_usize, count in 1..9_usize) {
        let case = Case::new(seed, length, count, 4.0);
        let mut lbfgs = case.lbfgs(&Cpu, Inner::Ssn);
        let compact = compact(&mut lbfgs, &case.diagonal);
        let (root, pairs) = (|j: usize| case.diagonal[j].sqrt(), &case.pairs[count.saturating_sub(MEMORY)..]);
        let u = Mat::from_fn(length, 2 * pairs.len(), |j, column| {
            let (s, y) = &pairs[column / 2];
            [s[j] * root(j), y[j] / root(j)][column % 2] / (s.transpose() * y).sqrt()
        });
        let found = Mat::<f64>::identity(length, length) * compact.sigma - &u * compact.middle.partial_piv_lu().solve(u.transpose());
        let dense = case.bfgs();
        let expected = Mat::from_fn(length, length, |a, b| dense[(a, b)] / (root(a) * root(b)));
        prop_assert!((&found - &expected).norm_max() <= 1e-8 * expected.norm_max());

        let (eigenvalues, (least, largest)) = (expected.self_adjoint_eigenvalues(Side::Lower).unwrap(), compact.spectrum().unwrap());
        prop_assert!((least / eigenvalues[0] - 1.0).abs() < 1e-5, "{least} is not {}", eigenvalues[0]);
        prop_assert!((largest / eigenvalues[length - 1] - 1.0).abs() < 1e-5);
    }

    #[test]
    fn both_newton_methods_meet_the_optimality_condition(
        seed: u64, length in 1..200_usize, count in 0..9_usize, digits in 0.1..6_f32, step_size in 0.01..1.0,
    ) {
        let case = Case::new(seed, length, count, digits);
        for inner in [Inner::Ssn, Inner::SsnDual] {
            let violation = case.violation(&case.bfgs(), step_size, &case.solve(&Cpu, inner, step_size));
            prop_assert!(violation <= 1e-6, "{inner}: {violation}");
        }
    }

    #[test]
    fn every_solver_meets_it_from_a_warm_and_a_cold_start(
        seed: u64, length in 1..40_usize, count in 1..9_usize, start in prop::option::of(-1.0..1.0),
    ) {
        let case = Case { start, ..Case::new(seed, length, count, 1.5) };
        for inner in SOLVERS {
            let violation = case.violation(&case.bfgs(), 0.5, &case.solve(&Cpu, inner, 0.5));
            prop_assert!(violation <= 1e-7, "{inner}: {violation}");
        }
    }

    // Each solve leaves a mask and its sums for the next, which adds only those of its new pair.
    #[test]
    fn a_run_of_solves_meets_it_as_the_ring_turns(seed: u64, length in 12..200_usize) {
        let (all, mut out) = (Case::new(seed, length, 12, 2.0), vec![0.0; length]);
        let mut lbfgs = Lbfgs::new(&Cpu, length, MEMORY, Inner::Ssn, Accuracy::PAPER);
        for (count, (s, y)) in (1..).zip(&all.pairs) {
            let case = Case { pairs: all.pairs[..count].to_vec(), diagonal: all.diagonal.clone(), ..Case::new(seed ^ count as u64, length, 0, 1.0) };
            lbfgs.push(&Cpu, &s.iter().copied().collect(), &y.iter().copied().collect());
            let Case { diagonal, point, gradient, penalties, .. } = &case;
            let subproblem = Subproblem { psi: Psi::Shifted(penalties), start: None, diagonal, point, gradient };
            let step = lbfgs.solve(&Cpu, &subproblem, 0.5, &mut out).unwrap();
            prop_assert!(case.violation(&case.bfgs(), 0.5, &out) <= 1e-6 && step.iterations < 30);
        }
    }

    // With two pairs kept, unit steps end a quadratic in about as many steps as it has distinct eigenvalues.
    #[test]
    fn conjugate_pairs_have_the_rate_of_conjugate_gradients(seed: u64) {
        let curvatures = Vec::from_iter((0..60).map(|j| 0.25 * f64::from(1 + j % 6)));
        let left = |conjugates| {
            let (free, diagonal, point) = (vec![ShiftedPenalty::FREE; 60], &vec![1.0; 60], &vec![0.0; 60]);
            let (mut gradient, mut s) = (Random::new(seed).vector(60, -1.0, 1.0), vec![0.0; 60]);
            let mut lbfgs = Lbfgs::new(&Cpu, 60, 2, Inner::Ssn, Accuracy::FULL);
            lbfgs.conjugates = conjugates;
            for _ in 0..7 {
                let subproblem = Subproblem { psi: Psi::Shifted(&free), start: None, diagonal, point, gradient: &gradient };
                lbfgs.solve(&Cpu, &subproblem, 1.0, &mut s).unwrap();
                let y = Vec::from_iter(s.iter().zip(&curvatures).map(|(s, curvature)| s * curvature));
                crate::simd::add_scaled(&mut gradient, 1.0, &y);
                lbfgs.push(&Cpu, &s, &y);
            }
            crate::simd::dot(&gradient, &gradient).sqrt()
        };
        prop_assert!(left(true) < 1e-6 && left(false) > 1e-4, "{} and {}", left(true), left(false));
    }

    // Blocks that are themselves diagonal must give the step of the same pairs over that diagonal, once it is scaled.
    #[test]
    fn pairs_over_blocks_reach_the_least_value_of_the_bfgs_model(seed: u64, length in 8..60_usize, count in 1..=MEMORY) {
        let mut case = Case::new(seed, length, count, 0.7);
        let sigma = compact(&mut case.lbfgs(&Cpu, Inner::Ssn), &case.diagonal).sigma;
        case.diagonal.iter_mut().for_each(|entry| *entry *= sigma);
        let block = |places: Vec<usize>| {
            let matrix = Mat::from_fn(places.len(), places.len(), |a, b| f64::from(a == b) * case.diagonal[places[a]]);
            DenseBlock::new(places, matrix, f64::EPSILON)
        };
        let base = BlockDiagonal::new(vec![block(vec![5, 0, 3]), block((6..length).step_by(2).collect())], &case.diagonal);
        let (mut metric, mut solution) = (BlockMetric::new(base, case.penalties.clone()), case.point.clone());
        case.pairs.iter().for_each(|(s, y)| metric.push(s.iter().copied().collect(), y.iter().copied().collect()));
        metric.solve(&mut solution, &case.gradient, 0.5, &|| false);
        let model = |to: &[f64]| {
            let p = Col::from_fn(length, |j| to[j] - case.point[j]);
            let linear = (0..length).map(|j| case.gradient[j] * p[j] + case.penalties[j].rise(case.point[j], to[j]));
            linear.sum::<f64>() + p.transpose() * case.bfgs() * &p
        };
        let (found, least) = (model(&solution), model(&case.solve(&Cpu, Inner::Ssn, 0.5)));
        prop_assert!(found <= 0.9 * least && found >= least * (1.0 + 1e-9), "{found} against {least}");
    }

    // Fewer rows than columns make the Hessian singular but for the ridge.
    #[test]
    fn the_active_set_method_meets_it_too(seed: u64, length in 1..60_usize, rows in 1..90_usize, step_size in 0.01..1.0) {
        let (mut case, random) = (Case::new(seed, length, 0, 1.0), &mut Random::new(!seed));
        case.penalties.iter_mut().for_each(|penalty| penalty.ridge = 1e-4);
        let a = Mat::from_fn(rows, length, |_, _| random.between(-1.0, 1.0));
        let hessian = a.transpose() * &a + Mat::<f64>::identity(length, length) * 1e-4;
        let second = (a.transpose() * &a).col_iter().flat_map(|column| column.iter().copied()).collect();
        let moments = Moments { second, epsilon: f64::EPSILON, first: vec![0.0; length], total: 0.0, entries_read: 0 };
        let (mut solution, mut block) = (case.point.clone(), HessianBlock::new((0..length).collect(), 0..1));
        block.add((0, 0), &moments, (&moments.second, length), &vec![0.0; length]);
        let base = BlockDiagonal::new(vec![block.complete(&case.penalties)], &case.diagonal);
        BlockMetric::new(base, case.penalties.clone()).solve(&mut solution, &case.gradient, step_size, &|| false);
        let (p, at) = (Col::from_fn(length, |j| solution[j] - case.point[j]), |j: usize| (case.point[j], solution[j]));
        let linear: f64 = (0..length).map(|j| case.gradient[j] * p[j] + case.penalties[j].rise(at(j).0, at(j).1)).sum();
        let decrease = -linear - p.transpose() * &hessian * &p / (2.0 * step_size);
        for (j, violation) in case.violations(&hessian, step_size, &solution).into_iter().enumerate() {
            // A coordinate may be left on its kink if it promises next to nothing.
            let promise = violation * violation * step_size / (2.0 * hessian[(j, j)]);
            prop_assert!(violation <= 1e-6 || (case.penalties[j].pins(solution[j]) && promise <= 1e-6 * decrease));
        }
    }
}

#[test]
#[ignore = "needs a GPU adapter"]
fn the_gpu_meets_the_optimality_condition_to_single_precision() {
    let gpu = gpu(GpuRequest::default());
    for seed in 0..24 {
        let start = (seed % 3 == 0).then_some(0.25);
        let case = Case { start, ..Case::new(seed, 3 + 9 * seed as usize, seed as usize % 8, 2.0) };
        for inner in SOLVERS {
            let violation = case.violation(&case.bfgs(), 0.5, &case.solve(&gpu, inner, 0.5));
            assert!(violation <= 1e-3, "{inner} with seed {seed}: {violation}");
        }
    }
}

#[test]
fn the_papers_bound_on_alpha_is_above_the_least_eigenvalue() {
    let mut lbfgs = Lbfgs::new(&Cpu, 2, 1, Inner::SsnDual, Accuracy::PAPER);
    lbfgs.push(&Cpu, &vec![1.0, 0.0], &vec![1.0, 3.0]);
    let compact = compact(&mut lbfgs, &[1.0; 2]);
    // B = [1 3; 3 19], and the paper's bound is 1 / (1/σ + sᵀs / sᵀy).
    let (least, bound) = (compact.spectrum().unwrap().0, 1.0 / (1.0 / compact.sigma + 1.0));
    assert!((least - (10.0 - 90_f64.sqrt())).abs() < 1e-12);
    assert!(bound > 0.9 && least < 0.52);
}

#[test]
fn a_pair_without_curvature_is_dropped() {
    let mut lbfgs = Lbfgs::new(&Cpu, 2, 5, Inner::Ssn, Accuracy::PAPER);
    for (s, y) in
        [([1.0, 0.0], [2.0, 0.0]), ([0.0, 0.0], [0.0, 0.0]), ([1.0, 1.0], [-1.0, 0.0]), ([1.0, 0.0], [1e-13, 1.0])]
    {
        lbfgs.push(&Cpu, &s.to_vec(), &y.to_vec());
    }
    let compact = compact(&mut lbfgs, &[1.0; 2]);
    assert_eq!(compact.size(), 2);
    assert!((compact.sigma - 2.0).abs() < 1e-14);
}
