//! A user's own sum and penalty, and the scaled prox by itself.

use std::ops::ControlFlow;

use ndarray::{Array1, Array2, Axis, aview1};
use proxqn::{BackendChoice, Error, FiniteSum, Inner, Method, Penalty, ScaledProx, Separable, Settings, Stop};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::named::LINEAR;
use crate::support::{backends, dense, on_each_backend, settings, weights};

/// The logistic loss as a user would write it, less a constant.
struct Logistic {
    rows: Array2<f64>,
    labels: Vec<f64>,
    constant: f64,
}

impl Logistic {
    fn new(constant: f64) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let rows = Array2::from_shape_fn((600, 12), |_| random.random_range(-1.0..1.0));
        let labels = rows.outer_iter().map(|a| f64::signum(a[0] - a[1] + random.random_range(-1.5..1.5))).collect();
        Self { rows, labels, constant }
    }
}

impl FiniteSum for Logistic {
    fn terms(&self) -> usize {
        self.labels.len()
    }

    fn dimension(&self) -> usize {
        self.rows.ncols()
    }

    fn evaluate(&self, batch: &[usize], x: &[f64], gradient: &mut [f64]) -> f64 {
        let add = |&term: &usize| {
            let (row, label) = (self.rows.row(term), self.labels[term]);
            let odds = (-label * row.dot(&aview1(x))).exp();
            gradient.iter_mut().zip(row).for_each(|(sum, a)| *sum -= label * a * odds / (1.0 + odds));
            odds.ln_1p() - self.constant
        };
        batch.iter().map(add).sum()
    }
}

/// A built-in penalty that the solver cannot recognise.
struct Disguised(Penalty);

impl Separable for Disguised {
    fn value(&self, coordinate: usize, x: f64) -> f64 {
        self.0.value(coordinate, x)
    }

    fn prox(&self, coordinate: usize, x: f64, step: f64) -> f64 {
        self.0.prox(coordinate, x, step)
    }
}

/// −weight · log x, which is curved, and infinite at 0.
struct Barrier(f64);

impl Separable for Barrier {
    fn value(&self, _: usize, x: f64) -> f64 {
        if x > 0.0 { -self.0 * x.ln() } else { f64::INFINITY }
    }

    fn prox(&self, _: usize, x: f64, step: f64) -> f64 {
        0.5 * (x + (x * x + 4.0 * self.0 * step).sqrt())
    }
}

#[test]
fn every_method_minimises_a_users_sum_to_the_built_in_answer() {
    let (mut exact, sum) = (settings(BackendChoice::Cpu, 1e-2, 1e-2), Logistic::new(0.0));
    (exact.intercept, exact.lower, exact.tolerance) = (false, -0.5, 1e-13);
    let expected = proxqn::fit(&dense(&sum.rows, &sum.labels), &exact).unwrap();
    let penalty = Disguised(Penalty::elastic_net(1e-2, 1e-2).within(-0.5, f64::INFINITY));
    // The objective may be positive, 0 at the start, or negative.
    for constant in [0.0, 2_f64.ln(), 100.0] {
        for method in LINEAR.into_iter().chain([Method::Auto]) {
            let mut settings = Settings::default();
            (settings.method, settings.tolerance) = (method, 1e-7);
            let minimum = proxqn::minimise(&Logistic::new(constant), &penalty, &settings).unwrap();
            assert!(minimum.converged && minimum.residual <= 1e-7, "{method}, {constant}: {minimum:?}");
            assert!((minimum.objective + constant - expected.report.objective).abs() < 1e-10);
            for (found, expected) in minimum.point.iter().zip(weights(&expected.model)) {
                assert!((found - expected).abs() < 1e-5 && (*found == 0.0) == (expected == 0.0), "{method}");
            }
        }
    }
}

#[test]
fn a_curved_penalty_is_met_by_every_inner_solver() {
    for inner in [Inner::Ssn, Inner::SsnDual, Inner::Fista, Inner::Ista] {
        let (mut settings, sum, mut gradient) = (Settings::default(), Logistic::new(0.0), [0.0; 12]);
        (settings.inner, settings.tolerance) = (inner, 1e-10);
        let minimum = proxqn::minimise(&sum, &Barrier(0.01), &settings).unwrap();
        sum.evaluate(&Vec::from_iter(0..600), &minimum.point, &mut gradient);
        assert!(minimum.converged && minimum.passes < 60.0, "{minimum:?}");
        assert!(gradient.iter().zip(&minimum.point).all(|(slope, x)| (slope / 600.0 - 0.01 / x).abs() < 1e-8));
    }
}

#[test]
fn gradient_differences_stand_in_for_the_hessian() {
    let (sum, x, direction, mut product) = (Logistic::new(0.0), [0.3; 12], [1e-9; 12], [0.0; 12]);
    sum.hessian_product(&[4], &x, &direction, &mut product);
    let row = sum.rows.row(4);
    let expected = &row * (0.25 / (0.5 * row.dot(&aview1(&x))).cosh().powi(2) * row.dot(&aview1(&direction)));
    assert!(product.iter().zip(expected).all(|(found, expected)| (found / expected - 1.0).abs() < 1e-7));
}

#[test]
fn a_users_run_can_be_stopped_and_bad_input_is_an_error() {
    let (sum, mut settings) = (Logistic::new(0.0), Settings::default());
    let stop =
        |now: &proxqn::Progress| if now.iterations < 2 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) };
    let minimum = proxqn::minimise_observed(&sum, &Penalty::NONE, &settings, stop).unwrap();
    assert!(minimum.stop == Stop::Interrupted && minimum.objective < 2_f64.ln());

    assert!(matches!(proxqn::minimise(&Logistic::new(f64::NAN), &Penalty::NONE, &settings), Err(Error::Data(_))));
    let empty = Logistic { rows: Array2::zeros((0, 3)), labels: Vec::new(), constant: 0.0 };
    assert!(matches!(proxqn::minimise(&empty, &Penalty::NONE, &settings), Err(Error::Data(_))));
    assert!(matches!(proxqn::minimise(&sum, &Penalty::elastic_net(-1.0, 0.0), &settings), Err(Error::Setting(_))));
    settings.l2 = Some(1.0);
    assert!(matches!(proxqn::minimise(&sum, &Penalty::NONE, &settings), Err(Error::Setting(_))));
}

on_each_backend!(the_scaled_prox_meets_the_papers_residual_from_any_point);
fn the_scaled_prox_meets_the_papers_residual_from_any_point() {
    for (backend, seed) in backends().into_iter().flat_map(|backend| (0..12).map(move |seed| (backend, seed))) {
        let (mut random, length) = (Xoshiro256PlusPlus::seed_from_u64(seed), 3 + 11 * seed as usize);
        let mut draw = |low, high| Array1::from_shape_fn(length, |_| random.random_range(low..high));
        let (curvatures, point, gradient) = (draw(0.1, 10.0), draw(-2.0, 2.0), draw(-1.0, 1.0));
        let pairs: Vec<_> = (0..seed % 5).map(|_| draw(-1.0, 1.0)).map(|s| (&s * &curvatures, s)).collect();
        let outer = |a: &Array1<f64>| a.view().insert_axis(Axis(1)).dot(&a.view().insert_axis(Axis(0)));
        let first = Array2::eye(length) * pairs.last().map_or(1.0, |(y, s)| y.dot(y) / y.dot(s));
        let matrix =
            pairs.iter().fold(first, |b, (y, s)| &b + outer(y) / y.dot(s) - outer(&b.dot(s)) / s.dot(&b.dot(s)));

        let mut settings = Settings::default();
        (settings.backend, settings.inner) = (backend, [Inner::Ssn, Inner::SsnDual, Inner::Fista][seed as usize % 3]);
        let mut metric = ScaledProx::new(length, &settings).unwrap();
        pairs.iter().for_each(|(y, s)| metric.push(&s.to_vec(), &y.to_vec()).unwrap());
        let (net, boxed) = (Penalty::elastic_net(2.0, 0.5), Penalty::NONE.within(-0.5, 1.0));
        let penalties: [&dyn Separable; 4] = [&net, &boxed, &Disguised(boxed), &Barrier(0.3)];
        for (place, penalty) in penalties.into_iter().enumerate() {
            let solution = metric.step(&point.to_vec(), &gradient.to_vec(), penalty);
            if backend == BackendChoice::Gpu && place >= 2 {
                assert!(matches!(solution, Err(Error::Setting(_))));
                continue;
            }
            let z = Array1::from(solution.unwrap());
            let target = &z - &gradient - matrix.dot(&(&z - &point));
            let residual = (0..length).map(|j| (z[j] - penalty.prox(j, target[j], 1.0)).abs()).fold(0.0, f64::max);
            assert!(
                residual < if backend == BackendChoice::Gpu { 1e-3 } else { 1e-6 },
                "{settings:?}, {place}: {residual}"
            );
            assert!((0..length).all(|j| penalty.value(j, z[j]).is_finite()));
        }
    }
}

#[test]
fn the_scaled_prox_refuses_bad_input_and_stays_usable() {
    assert!(ScaledProx::new(0, &Settings::default()).is_err());
    let mut metric = ScaledProx::new(2, &Settings::default()).unwrap();
    metric.push(&[1e-100, 0.0], &[4e-100, 0.0]).unwrap();
    for (s, y, expected) in [
        (&[1.0][..], &[1.0, 1.0][..], "s has 1 entries, not 2"),
        (&[1.0, 1.0], &[1.0, f64::NAN], "y holds NaN at place 1"),
        (&[1.0, 0.0], &[-1.0, 0.0], "no curvature"),
        (&[1.0, 0.0], &[0.0, 1.0], "no curvature"),
        (&[0.0, 0.0], &[0.0, 0.0], "no curvature"),
    ] {
        assert!(metric.push(s, y).unwrap_err().to_string().contains(expected), "{expected}");
    }
    assert!(metric.prox(&[1.0, f64::INFINITY], &Penalty::NONE).is_err());
    assert!(metric.prox(&[1.0, 1.0], &Penalty::NONE.within(1.0, 2.0)).is_err());
    let z = metric.prox(&[1.0, 0.1], &Penalty::elastic_net(1.0, 0.0)).unwrap();
    assert!((z[0] - 0.75).abs() < 1e-12 && z[1] == 0.0, "{z:?}");
}
