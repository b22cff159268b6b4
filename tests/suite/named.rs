//! Every named method, inner solver and kind of penalty.

use std::ops::ControlFlow;

use proxqn::{BackendChoice, Dataset, Inner, Method, Settings, Stop, Synthetic};

use crate::support::{backends, dense, on_each_backend, settings, weights};

/// Those for which the paper proves a linear rate, and its reference.
pub const LINEAR: [Method; 6] =
    [Method::SpqnLsvrg, Method::SpqnSvrg, Method::SpqnSaga, Method::SpqnSega, Method::ProxLsvrg, Method::Fista];

fn data() -> Dataset<'static> {
    Synthetic::new(1000, 30, 0.3).generate().unwrap()
}

fn optimum(data: &Dataset, settings: &Settings) -> proxqn::Fit {
    let mut settings = settings.clone();
    (settings.method, settings.backend, settings.tolerance) = (Method::Auto, BackendChoice::Cpu, 1e-13);
    proxqn::fit(data, &settings).unwrap()
}

on_each_backend!(every_method_finds_its_own_step_under_every_penalty);
fn every_method_finds_its_own_step_under_every_penalty() {
    let (data, infinity) = (data(), f64::INFINITY);
    for backend in backends() {
        let penalties = [(1e-3, 1e-2, -0.3, infinity), (1e-2, 0.0, -infinity, infinity), (0.0, 0.0, -0.2, 0.4)];
        for (kind, (l1, l2, lower, upper)) in penalties.into_iter().enumerate() {
            let mut settings = settings(backend, l1, l2);
            (settings.lower, settings.upper) = (lower, upper);
            let best = optimum(&data, &settings);
            // A software GPU is slow, so there each method gets one of the penalties.
            for (_, method) in
                LINEAR.into_iter().enumerate().filter(|(place, _)| backend == BackendChoice::Cpu || place % 3 == kind)
            {
                settings.method = method;
                let fit = proxqn::fit(&data, &settings).unwrap();
                let error = fit.report.objective / best.report.objective - 1.0;
                assert!(fit.report.converged && (-1e-12..=1e-6).contains(&error), "{settings:?}: {:?}", fit.report);
                assert!(weights(&fit.model).iter().all(|x| (lower..=upper).contains(x)));
                assert_eq!(weights(&fit.model).contains(&lower), lower.is_finite(), "bounds are met exactly");
            }
            (settings.method, settings.max_passes) =
                (Method::Spqn, if kind == 0 || backend == BackendChoice::Cpu { 150.0 } else { continue });
            let report = proxqn::fit(&data, &settings).unwrap().report;
            assert!(report.stop == Stop::MaxPasses && report.objective / best.report.objective < 1.001, "{report:?}");
        }
    }
}

/// A linear rate gains its last three digits as fast as its first three. At O(1/k) they would take a
/// thousand times as long.
#[test]
fn the_error_falls_linearly_where_the_paper_proves_it() {
    let (data, mut settings) = (data(), settings(BackendChoice::Cpu, 1e-3, 1e-2));
    let best = optimum(&data, &settings).report.objective;
    (settings.tolerance, settings.max_passes) = (1e-11, 3000.0);
    for method in LINEAR.into_iter().chain([Method::Spqn]) {
        let mut arrivals = [None; 3];
        settings.method = method;
        let observer = |now: &proxqn::Progress| {
            for (arrival, error) in arrivals.iter_mut().zip([1e-3, 1e-6, 1e-9]) {
                *arrival = arrival.or((now.objective / best - 1.0 <= error).then_some(now.iterations));
            }
            ControlFlow::Continue(())
        };
        proxqn::fit_observed(&data, &settings, observer).unwrap();
        let is_linear = matches!(arrivals, [Some(_), Some(middle), Some(last)] if last <= 2 * middle);
        assert_eq!(is_linear, method != Method::Spqn, "{method}: {arrivals:?}");
    }
}

on_each_backend!(every_inner_solver_takes_the_same_steps_and_newton_needs_fewest_iterations);
fn every_inner_solver_takes_the_same_steps_and_newton_needs_fewest_iterations() {
    for backend in backends() {
        let run = |inner, inner_start| {
            let mut settings = settings(backend, 1e-2, 1e-3);
            (settings.method, settings.step, settings.max_passes) = (Method::SpqnLsvrg, Some(0.05), 14.0);
            (settings.inner, settings.inner_start) = (inner, inner_start);
            proxqn::fit(&data(), &settings).unwrap().report
        };
        let fast = run(Inner::Ssn, None);
        for start in [None, Some(0.01)] {
            let [dual, fista, ista] = [Inner::SsnDual, Inner::Fista, Inner::Ista].map(|inner| run(inner, start));
            for report in [&dual, &fista, &ista] {
                assert!((report.objective / fast.objective - 1.0).abs() < 1e-6, "{report:?} against {fast:?}");
            }
            let [dual, fista, ista] = [dual, fista, ista].map(|report| report.inner.mean_iterations);
            assert!(fast.inner.mean_iterations <= dual && dual < fista.min(ista), "{dual}, {fista}, {ista}");
        }
    }
}

on_each_backend!(algorithm_3_needs_few_iterations_on_wide_data);
fn algorithm_3_needs_few_iterations_on_wide_data() {
    let data = Synthetic::new(1000, 20_000, 0.01).generate().unwrap();
    for backend in backends() {
        let mut settings = settings(backend, 0.0, 1e-3);
        (settings.l1, settings.intercept) = (Some(proxqn::L1::ShareOfMax(0.1)), false);
        (settings.method, settings.inner, settings.max_passes) = (Method::SpqnLsvrg, Inner::SsnDual, 20.0);
        let inner = proxqn::fit(&data, &settings).unwrap().report.inner;
        assert!(inner.solves >= 20 && inner.mean_iterations <= 3.5 && inner.max_iterations <= 6, "{inner:?}");
    }
}

on_each_backend!(every_method_reports_a_step_that_diverges);
fn every_method_reports_a_step_that_diverges() {
    for backend in backends() {
        for method in LINEAR {
            let mut settings = settings(backend, 1e-3, 1e-3);
            (settings.method, settings.step) = (method, Some(1e4));
            let report = proxqn::fit(&data(), &settings).unwrap().report;
            assert!(report.stop == Stop::Diverged && report.objective <= 2_f64.ln(), "{report:?}");
        }
    }
}

#[test]
fn a_measured_step_does_not_depend_on_the_units() {
    let (data, mut rows) = (data(), ndarray::Array2::zeros((1000, 30)));
    (0..1000).for_each(|row| data.matrix().row(row).unwrap().iter().for_each(|&(j, value)| rows[(row, j)] = value));
    for method in LINEAR {
        let steps = [1.0, 1e-4, 1e9].map(|unit| {
            let mut settings = settings(BackendChoice::Cpu, 1e-3 * unit, 1e-2 * unit * unit);
            (settings.method, settings.intercept) = (method, false);
            let report = proxqn::fit(&dense(&(&rows * unit), data.labels()), &settings).unwrap().report;
            assert!(report.converged, "{unit}: {report:?}");
            report.iterations
        });
        assert!(steps.iter().all(|&each| each <= 2 * steps[0]), "{method}: {steps:?}");
    }
}

#[test]
fn a_warm_start_at_the_optimum_takes_no_step_and_a_bad_one_is_refused() {
    let (data, mut settings) = (data(), settings(BackendChoice::Cpu, 1e-3, 1e-3));
    settings.start = optimum(&data, &settings).model.coefficients().collect();
    let report = proxqn::fit(&data, &settings).unwrap().report;
    assert!(report.converged && report.iterations == 0, "{report:?}");
    settings.start = vec![(3, 1e4), (7, -30.0)];
    assert!(proxqn::fit(&data, &settings).unwrap().report.converged);
    for start in [(30, 1.0), (0, f64::NAN), (0, 1e300)] {
        settings.start = vec![start];
        assert!(matches!(proxqn::fit(&data, &settings), Err(proxqn::Error::Setting(_))), "{start:?}");
    }
}

#[test]
fn a_setting_that_the_method_has_no_use_for_gets_a_note() {
    let mut settings = settings(BackendChoice::Cpu, 1e-3, 1e-2);
    (settings.method, settings.batch) = (Method::Fista, Some(5));
    assert_eq!(proxqn::fit(&data(), &settings).unwrap().report.notes, ["the method fista has no use for batch"]);
}
