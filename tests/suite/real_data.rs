//! Public data sets, read from the folder that `PROXQN_DATA` names. Each is gzipped LIBSVM text.

use std::path::PathBuf;

use proxqn::{BackendChoice, Dataset, Method};

use crate::support::{backends, on_each_backend, settings};

pub fn folder() -> PathBuf {
    std::env::var_os("PROXQN_DATA").expect("PROXQN_DATA must name the folder of public data").into()
}

fn path(name: &str) -> PathBuf {
    folder().join(format!("{name}.gz"))
}

pub fn read(name: &str) -> Dataset<'static> {
    Dataset::read(path(name)).unwrap()
}

on_each_backend!(known_optima_are_reached, ignore = "needs PROXQN_DATA");
/// The optima, without an intercept, are SciPy's L-BFGS-B's, each bracketed by a dual bound.
fn known_optima_are_reached() {
    for (name, l1, l2, optimum) in [
        ("a9a", 1e-3, 1e-3, 0.353_986_954_894_481),
        ("a9a", 1e-4, 0.0, 0.326_898_961_969_135),
        ("w8a", 1e-4, 0.0, 0.146_882_453_106_208),
        ("mushrooms", 1e-3, 1e-3, 0.087_168_781_686_310),
        ("rcv1_sample", 1e-3, 1e-3, 0.641_644_154_362_829),
    ] {
        let data = read(name);
        for backend in backends() {
            let mut settings = settings(backend, l1, l2);
            settings.intercept = false;
            let report = proxqn::fit(&data, &settings).unwrap().report;
            let error = 1.0 - optimum / report.objective;
            assert!(report.converged && error > -1e-7 && report.gap.unwrap() >= error - 1e-12, "{name}: {report:?}");
        }
    }
}

on_each_backend!(raw_and_wide_sets_converge_with_and_without_an_intercept, ignore = "needs PROXQN_DATA");
fn raw_and_wide_sets_converge_with_and_without_an_intercept() {
    for name in ["breast-cancer", "german.numer", "heart_scale", "colon-cancer"] {
        let data = read(name);
        for backend in backends() {
            for (l1, l2, intercept) in
                [(1e-3, 1e-3, true), (1e-3, 1e-3, false), (1e-4, 0.0, true), (1e-4, 0.0, false), (0.0, 1e-4, true)]
            {
                let mut settings = settings(backend, l1, l2);
                settings.intercept = intercept;
                let report = proxqn::fit(&data, &settings).unwrap().report;
                assert!(report.converged && report.passes <= 300.0, "{name}, intercept {intercept}: {report:?}");
            }
        }
    }
}

#[test]
#[ignore = "needs PROXQN_DATA"]
fn either_method_predicts_adult_incomes_as_well_as_is_known() {
    let (data, test) = (read("a9a"), path("a9a.t"));
    for method in [Method::Auto, Method::SpqnLsvrg] {
        let mut settings = settings(BackendChoice::Cpu, 1e-3, 1e-3);
        settings.method = method;
        let fit = proxqn::fit(&data, &settings).unwrap();
        let accuracy = fit.model.score(&fit.model.read_data(&test).unwrap()).unwrap().accuracy.unwrap();
        assert!(fit.report.converged && (0.845..0.855).contains(&accuracy), "{method}: {accuracy}");
    }
}

#[test]
#[ignore = "needs PROXQN_DATA"]
fn every_named_method_solves_adult_incomes_with_its_own_step() {
    let data = read("a9a");
    for method in crate::named::LINEAR.into_iter().chain([Method::Spqn]) {
        let (mut settings, is_slow) =
            (settings(BackendChoice::Cpu, 1e-3, 1e-3), matches!(method, Method::Spqn | Method::SpqnSega));
        (settings.method, settings.intercept) = (method, false);
        (settings.tolerance, settings.max_passes) = if is_slow { (1e-2, 2000.0) } else { (1e-6, 10_000.0) };
        let report = proxqn::fit(&data, &settings).unwrap().report;
        assert!(report.converged && 1.0 - 0.353_986_954_894_481 / report.objective <= settings.tolerance, "{report:?}");
    }
}
