//! The paper's method, the limits on a fit, and the work that the GPU is given.

use std::ops::ControlFlow;
use std::time::Duration;

use proxqn::{BackendChoice, Dataset, Ingredient, Inner, Method, Settings, Stop, Synthetic};

use crate::support::{backends, on_each_backend, settings};

fn data() -> Dataset<'static> {
    Synthetic::new(2000, 60, 0.3).generate().unwrap()
}

fn paper(backend: BackendChoice, step: f64) -> Settings {
    let mut settings = settings(backend, 1e-3, 1e-3);
    (settings.method, settings.step) = (Method::SpqnLsvrg, Some(step));
    settings
}

on_each_backend!(algorithm_1_reaches_the_optimum_with_either_inner_solver);
fn algorithm_1_reaches_the_optimum_with_either_inner_solver() {
    let optimum = proxqn::fit(&data(), &settings(BackendChoice::Cpu, 1e-3, 1e-3)).unwrap().report.objective;
    for backend in backends() {
        for inner in [Inner::Ssn, Inner::SsnDual] {
            let mut settings = paper(backend, 0.1);
            settings.inner = inner;
            let report = proxqn::fit(&data(), &settings).unwrap().report;
            assert!(report.converged && report.passes < 100.0, "{report:?}");
            assert!((report.objective / optimum - 1.0).abs() <= 1e-6);
            assert_eq!((report.method, report.inner.solves), (Method::SpqnLsvrg, report.iterations));
            if let (Some(gpu), Inner::Ssn) = (report.gpu, inner) {
                assert!(gpu.readbacks <= 4 * report.iterations && gpu.host_passes <= 5.0, "{report:?}");
            }
        }
    }
}

#[test]
#[ignore = "needs a GPU adapter"]
fn both_back_ends_draw_the_same_samples() {
    let run = |backend, seed| {
        let mut settings = paper(backend, 0.05);
        (settings.max_passes, settings.seed) = (6.0, seed);
        proxqn::fit(&data(), &settings).unwrap().report
    };
    let (cpu, other_seed) = (run(BackendChoice::Cpu, 7), run(BackendChoice::Cpu, 8));
    assert!((other_seed.objective / cpu.objective - 1.0).abs() > 1e-4);
    for report in backends().into_iter().map(|backend| run(backend, 7)) {
        assert_eq!((report.stop, report.iterations), (Stop::MaxPasses, cpu.iterations));
        assert!((report.objective / cpu.objective - 1.0).abs() < 1e-5);
    }
}

on_each_backend!(a_step_that_diverges_keeps_the_best_iterate);
fn a_step_that_diverges_keeps_the_best_iterate() {
    for backend in backends() {
        for step in [3.0, 1e4, 1e300] {
            let fit = proxqn::fit(&data(), &paper(backend, step)).unwrap();
            assert_eq!((fit.report.stop, fit.report.converged), (Stop::Diverged, false), "{backend} with {step}");
            assert!(fit.report.objective <= 2_f64.ln() && fit.report.gap.unwrap() <= 1.0);
            assert!(fit.model.coefficients().all(|(_, value)| value.is_finite()));
        }
    }
}

on_each_backend!(every_limit_keeps_the_best_model_and_proves_its_gap);
fn every_limit_keeps_the_best_model_and_proves_its_gap() {
    for backend in backends() {
        let (mut by_passes, mut by_time) = (settings(backend, 1e-3, 1e-3), settings(backend, 1e-3, 1e-3));
        (by_passes.max_passes, by_time.time_limit) = (4.0, Some(Duration::ZERO));
        let stop_early = |progress: &proxqn::Progress| {
            if progress.iterations < 2 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        let fits = [
            proxqn::fit(&data(), &by_passes),
            proxqn::fit_observed(&data(), &settings(backend, 1e-3, 1e-3), stop_early),
            proxqn::fit(&data(), &by_time),
        ];
        let [passes, observer, time] = fits.map(|fit| fit.unwrap().report);
        assert_eq!([passes.stop, observer.stop, time.stop], [Stop::MaxPasses, Stop::Interrupted, Stop::TimeLimit]);
        assert!(passes.objective < 0.8 * time.objective && observer.objective < 0.8 * time.objective);
        assert!([passes, observer, time].iter().all(|report| !report.converged && report.gap.unwrap() > 1e-6));
    }
}

#[test]
fn the_default_method_converges_without_any_one_ingredient() {
    use Ingredient::{Batches, Diagonal, Hessian, Pairs, Rounding, WorkingSets};
    for data in
        [Synthetic::new(60_000, 20, 0.5), Synthetic::new(1000, 5000, 0.1)].map(|recipe| recipe.generate().unwrap())
    {
        let mut settings = settings(BackendChoice::Cpu, 3e-3, 1e-2);
        let optimum = proxqn::fit(&data, &settings).unwrap().report.objective;
        for without in
            [vec![Batches], vec![WorkingSets], vec![Hessian], vec![Hessian, Diagonal], vec![Pairs], vec![Rounding]]
        {
            settings.without = without;
            let report = proxqn::fit(&data, &settings).unwrap().report;
            assert!(report.converged && (report.objective / optimum - 1.0).abs() <= 1e-6, "{:?}", settings.without);
        }
    }
}

#[test]
#[ignore = "needs a GPU adapter"]
fn the_gpu_does_the_work_within_its_memory() {
    let (data, budget) = (Synthetic::new(4000, 20_000, 0.025).generate().unwrap(), 12 << 20);
    let cpu = proxqn::fit(&data, &settings(BackendChoice::Auto, 2e-3, 1e-3)).unwrap().report;
    assert_eq!((cpu.backend, &cpu.adapter), (BackendChoice::Cpu, &None));
    for backend in backends().into_iter().skip(1) {
        let mut settings = settings(backend, 2e-3, 1e-3);
        settings.gpu_memory = Some(budget);
        let report = proxqn::fit(&data, &settings).unwrap().report;
        let gpu = report.gpu.unwrap();
        assert!(report.converged && (report.objective / cpu.objective - 1.0).abs() <= 1e-6);
        assert!(gpu.peak_bytes <= budget && 8 * data.matrix().entries() as u64 > budget, "{report:?}");
        assert!(gpu.host_passes <= 5.0 + report.passes / 4.0 && gpu.readbacks <= 6 * report.iterations, "{report:?}");

        // Once a budget is enough, so is every larger one.
        let is_enough = |mebibytes: u64| {
            settings.gpu_memory = Some(mebibytes << 20);
            let fit = proxqn::fit(&data, &settings);
            assert!(fit.as_ref().err().is_none_or(|error| error.to_string().contains("--gpu-memory")));
            fit.is_ok_and(|fit| fit.report.converged && fit.report.gpu.unwrap().peak_bytes <= mebibytes << 20)
        };
        let enough = [1, 3, 5, 7, 9, 14, 17, 18, 19, 20, 21, 24].map(is_enough);
        assert!(enough.is_sorted() && !enough[0] && enough[5], "{enough:?}");
    }
}

#[test]
#[ignore = "needs a GPU adapter"]
fn very_long_rows_and_very_many_short_ones_take_the_gpu_no_more_passes() {
    for recipe in [Synthetic::new(16, 750_000, 0.8), Synthetic::new(3_000_000, 30, 0.1)] {
        let data = recipe.generate().unwrap();
        let fit = |backend| proxqn::fit(&data, &settings(backend, 1e-2, 1e-1)).unwrap().report;
        let reports: Vec<_> = backends().into_iter().map(fit).collect();
        for report in &reports {
            assert!(report.converged && (report.objective / reports[0].objective - 1.0).abs() <= 1e-6, "{report:?}");
            assert!(report.nonzeros > 0 && report.passes <= 1.5 * reports[0].passes + 4.0, "{reports:?}");
        }
    }
}
