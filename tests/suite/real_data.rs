//! Public data sets, read from the folder that `PROXQN_DATA` names. Each is gzipped LIBSVM text, or a table in xz.

use std::path::PathBuf;

use proxqn::{BackendChoice, Dataset, FeatureGroups, L1, Loss, Method, ReadOptions, Ties};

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

/// A table of CASdatasets, with these columns in these roles.
fn table(name: &str, label: &str, ignored: &str, adjust: impl FnOnce(&mut ReadOptions)) -> Dataset<'static> {
    let mut options = ReadOptions::default();
    (options.label, options.ignore) = (Some(label.into()), ignored.split(' ').map(String::from).collect());
    adjust(&mut options);
    Dataset::read_with(folder().join(format!("{name}.csv.xz")), &options).unwrap()
}

on_each_backend!(insurance_models_reach_other_solvers_optima, ignore = "needs PROXQN_DATA");
/// The objectives are those at the solutions of glum 3.4, and under groups of adelie 1.1 and skglm 0.5. Tweedie's is worked
/// out apart, since glum's own deviance rounds the power to f32.
fn insurance_models_reach_other_solvers_optima() {
    let exposed = |options: &mut ReadOptions| options.exposure = Some("exposure".into());
    let counts = table("bemtpl", "claims", "amount long lat postcode", exposed);
    let amounts = table("bemtpl", "amount", "claims long lat postcode", exposed);
    let plain = table("bemtpl", "claims", "amount exposure long lat postcode", |_| {});
    let sizes =
        table("bemtpl", "amount", "exposure long lat postcode", |options| options.weight = Some("claims".into()));
    for (data, loss, parameter, [l1, group_l1], optimum) in [
        (&counts, Loss::Poisson, None, [1e-4, 0.0], 0.267_485_996_932_799_7),
        (&counts, Loss::NegativeBinomial, Some(("theta", 0.5)), [1e-4, 0.0], 0.240_568_088_110_089_4),
        (&amounts, Loss::Tweedie, Some(("power", 1.6)), [1e-2, 0.0], 25.353_560_301_803_04),
        (&sizes, Loss::Gamma, None, [1e-3, 0.0], 1.075_222_044_122_427_4),
        (&counts, Loss::Poisson, None, [0.0, 1e-3], 0.267_780_504_945_825_84),
        (&plain, Loss::Squared, None, [0.0, 1e-3], 0.066_694_801_084_676_93),
    ] {
        for backend in backends() {
            let mut settings = settings(backend, l1, 0.0);
            (settings.loss, settings.tolerance) = (Some(loss), 1e-9);
            settings.loss_parameters.extend(parameter.map(|(name, value)| (name.into(), value)));
            if group_l1 > 0.0 {
                (settings.group_l1, settings.groups) = (Some(L1::Value(group_l1)), Some(FeatureGroups::Columns));
            }
            let report = proxqn::fit(data, &settings).unwrap().report;
            assert!(report.converged && (report.objective / optimum - 1.0).abs() < 1e-8, "{report:?}");
        }
    }
}

on_each_backend!(cox_models_have_the_coefficients_of_survival_and_glmnet, ignore = "needs PROXQN_DATA");
/// They are those of age and of a category against the one before it: men from R's survival 3.5, with the weight 1 + i mod 3
/// for row i, and a job from glmnet 4.1. By survival's scores, glmnet's are right to three digits, and under late
/// entry not even to one, so that case has none.
fn cox_models_have_the_coefficients_of_survival_and_glmnet() {
    let read = |ignored: &str, stratum: Option<&str>| {
        table("disability", "stop", ignored, |options| {
            (options.start, options.event, options.stratum) =
                (stratum.map(|_| "start".into()), Some("event".into()), stratum.map(String::from));
        })
    };
    let weights = Vec::from_iter((0..100_000).map(|row| f64::from(1 + row % 3)));
    let stratified = read("job policy month weekday", Some("cause")).with_weights(weights).unwrap();
    let plain = read("start policy month weekday", None);
    for (data, ties, l1, place, expected, error) in [
        (&stratified, Ties::Efron, 0.0, 2, [-0.010_199_765_064_4, 0.152_067_150_923_4], 1e-6),
        (&stratified, Ties::Breslow, 0.0, 2, [-0.009_924_692_598_77, 0.148_350_224_939_87], 1e-6),
        (&plain, Ties::Breslow, 0.01, 5, [-0.016_841_861_4, 0.015_560_560_3], 1e-3),
    ] {
        for backend in backends() {
            let mut settings = settings(backend, l1, 0.0);
            (settings.ties, settings.tolerance) = (Some(ties), 1e-9);
            let fit = proxqn::fit(data, &settings).unwrap();
            let x = crate::support::weights(&fit.model);
            let is_near =
                [x[0], x[place] - x[place - 1]].iter().zip(expected).all(|(x, own)| (x / own - 1.0).abs() < error);
            assert!(fit.report.converged && is_near, "{x:?}: {:?}", fit.report);
        }
    }
}
