//! Paths and cross-validation.

use std::ops::ControlFlow;

use proxqn::{BackendChoice, Criterion, Dataset, Folds, L1, Loss, Rule, Settings, Stop, Synthetic, Vary};

use crate::support::{backends, dense, on_each_backend};

on_each_backend!(each_point_of_a_path_is_the_fit_by_itself_and_costs_less);
fn each_point_of_a_path_is_the_fit_by_itself_and_costs_less() {
    for (backend, recipe) in backends().into_iter().flat_map(|backend| {
        [Synthetic::new(800, 40, 0.5), Synthetic::new(200, 3000, 0.05)].map(|recipe| (backend, recipe))
    }) {
        let (data, mut settings) = (recipe.generate().unwrap(), Settings::default());
        settings.backend = backend;
        let path = proxqn::path(&data, &settings, 30).unwrap();
        let [first, last] = [&path[0].report, &path[29].report];
        assert!(first.nonzeros == 0 && first.l1 == first.l1_max && path[1].report.nonzeros > 0 && last.l2 == 0.0);
        assert!((last.l1 / first.l1 / if recipe.rows > recipe.columns { 1e-4 } else { 1e-2 } - 1.0).abs() < 1e-12);
        assert!(path.iter().all(|fit| fit.report.converged && fit.report.backend == backend));
        for point in [1, 15, 29] {
            settings.l1 = Some(L1::Value(path[point].report.l1));
            let alone = proxqn::fit(&data, &settings).unwrap().report;
            assert!((alone.objective / path[point].report.objective - 1.0).abs() <= 1e-6);
            assert!(point < 29 || last.passes - path[28].report.passes < alone.passes, "{last:?} against {alone:?}");
        }
        // Where the working set is every column, the matrix goes to the device once.
        if let Some(gpu) = last.gpu.filter(|_| recipe.columns == 40) {
            assert!(gpu.bytes_up < 30 * 8 * data.matrix().entries() as u64 / 2, "{gpu:?}");
        }
    }
}

on_each_backend!(cross_validation_matches_fits_to_copies_of_the_folds);
fn cross_validation_matches_fits_to_copies_of_the_folds() {
    let data = Synthetic::new(120, 15, 0.6).generate().unwrap();
    let folds = Folds::Given((0..3).map(|fold| (0..120).partition(|row| row % 3 != fold)).collect());
    for backend in backends() {
        let mut settings = Settings::default();
        (settings.backend, settings.standardize, settings.tolerance) = (backend, true, 1e-10);
        let found = proxqn::cross_validate(&data, &settings, 12, &folds).unwrap();
        assert_eq!((found.stop, found.folds, found.losses.len()), (Stop::Converged, 3, 12));
        for point in [0, 4, 11] {
            settings.l1 = Some(L1::Value(found.path[point].report.l1));
            let losses = [0, 1, 2].map(|fold| {
                let model = proxqn::fit(&data.filter_rows(|row| row % 3 != fold), &settings).unwrap().model;
                model.score(&data.filter_rows(|row| row % 3 == fold)).unwrap().loss
            });
            let losses = ndarray::arr1(&losses);
            assert!((found.losses[point] / losses.mean().unwrap() - 1.0).abs() < 1e-5);
            assert!((found.standard_errors[point] / (losses.std(1.0) / 3_f64.sqrt()) - 1.0).abs() < 1e-3);
        }
        let (least, sparse) = (found.least().unwrap(), found.within_one_standard_error().unwrap());
        let ceiling = found.losses[least] + found.standard_errors[least];
        assert!(found.losses.iter().all(|&loss| loss >= found.losses[least]) && sparse <= least);
        assert!(found.losses[sparse] <= ceiling && found.losses[sparse - 1] > ceiling);
    }
}

#[test]
fn folds_are_seeded_and_each_has_its_share_of_a_rare_class() {
    let with_rare = |count: usize| {
        let data = Synthetic::new(100, 5, 1.0).generate().unwrap();
        Dataset::new(data.matrix().clone(), Vec::from_iter((0..100).map(|row| f64::from(row < count)))).unwrap()
    };
    let run = |data: &Dataset, seed| {
        let mut settings = Settings::default();
        settings.seed = seed;
        proxqn::cross_validate(data, &settings, 5, &Folds::Stratified(2))
    };
    // Were the folds not stratified, half of all seeds would put both rare rows in one.
    let losses: Vec<_> = (0..12).map(|seed| run(&with_rare(2), seed).unwrap().losses).collect();
    assert!(losses[0] == run(&with_rare(2), 0).unwrap().losses && losses[0] != losses[1]);
    let lone = run(&with_rare(1), 0).unwrap();
    assert!(
        lone.folds == 1 && lone.least().is_some() && lone.warnings[0].contains("the class 1"),
        "{:?}",
        lone.warnings
    );
}

#[test]
fn a_stopped_search_keeps_what_it_has_and_bad_ones_are_refused() {
    let (data, mut settings) = (Synthetic::new(300, 10, 1.0).generate().unwrap(), Settings::default());
    let steps = proxqn::path(&data, &settings, 20).unwrap()[19].report.iterations;
    let until = |last: u64| {
        move |now: &proxqn::Progress| {
            if now.iterations < last { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        }
    };
    let path = proxqn::path_observed(&data, &settings, 20, until(steps / 2)).unwrap();
    assert!(path.len() < 20 && path[path.len() - 1].report.stop == Stop::Interrupted);
    let found =
        proxqn::cross_validate_observed(&data, &settings, 20, &Folds::Stratified(5), until(steps * 7 / 2)).unwrap();
    assert!(found.stop == Stop::Interrupted && (1..5).contains(&found.folds) && found.least().is_some());

    for folds in
        [Folds::Stratified(1), Folds::Stratified(301), Folds::Given(vec![]), Folds::Given(vec![(vec![0], vec![300])])]
    {
        assert!(matches!(proxqn::cross_validate(&data, &settings, 20, &folds), Err(proxqn::Error::Setting(_))));
    }
    assert!(proxqn::path(&data, &settings, 1).is_err());
    (settings.l1, settings.backend) = (Some(L1::Value(10.0)), BackendChoice::Cpu);
    assert!(proxqn::path(&data, &settings, 20).unwrap_err().to_string().contains("below λ_max"));
}

on_each_backend!(each_point_of_a_sweep_of_l2_or_of_a_ratio_is_the_fit_by_itself);
fn each_point_of_a_sweep_of_l2_or_of_a_ratio_is_the_fit_by_itself() {
    let tasks = [(Synthetic::new(600, 30, 1.0), Loss::Squared), (Synthetic::new(300, 5000, 0.02), Loss::Logistic)];
    for (backend, (recipe, loss)) in
        backends().into_iter().flat_map(|backend| tasks.clone().map(|task| (backend, task)))
    {
        let (data, alone) = (recipe.generate().unwrap(), Settings::builder().backend(backend).loss(loss));
        let ridge = proxqn::path(&data, &alone.clone().vary(Vary::L2).build().unwrap(), 8).unwrap();
        let null = proxqn::fit(&data, &alone.clone().l1(1e9).build().unwrap()).unwrap().report.objective;
        assert!(ridge[0].report.objective > 0.99 * null && ridge[7].report.l2 < 1e-4 * ridge[0].report.l2);
        let tied = proxqn::path(&data, &alone.clone().l1_ratios([0.25, 1.0]).build().unwrap(), 4).unwrap();
        for (point, fit) in tied.iter().enumerate() {
            assert!((fit.report.l2 - if point < 4 { 3.0 * fit.report.l1 } else { 0.0 }).abs() <= 1e-12 * fit.report.l2);
            assert_eq!(fit.report.nonzeros == 0, point % 4 == 0);
        }
        let given = proxqn::path(&data, &alone.clone().vary(Vary::L2).l1(1e-3).values([0.01, 1.0]).build().unwrap(), 0)
            .unwrap();
        assert_eq!(Vec::from_iter(given.iter().map(|fit| (fit.report.l1, fit.report.l2))), [(1e-3, 1.0), (1e-3, 0.01)]);
        for report in ridge.iter().chain(&tied).chain(&given).map(|fit| &fit.report) {
            let own = proxqn::fit(&data, &alone.clone().l1(report.l1).l2(report.l2).build().unwrap()).unwrap().report;
            assert!(report.converged && (own.objective / report.objective - 1.0).abs() <= 1e-6, "{report:?}");
        }
    }
}

/// Seeded columns of this size, and labels of this many classes that the first columns tell with noise.
fn noisy(rows: usize, columns: usize, size: f64, classes: usize) -> (ndarray::Array2<f64>, Vec<f64>) {
    use rand::{RngExt, SeedableRng};
    let mut random = rand::rngs::Xoshiro256PlusPlus::seed_from_u64(5);
    let features = ndarray::Array2::from_shape_simple_fn((rows, columns), || random.random_range(-1.0..1.0));
    let label = |row: ndarray::ArrayView1<f64>| {
        ((row[0] + 0.5 * row[1] + random.random_range(-1.0..1.0) + 2.5) / 5.0 * classes as f64).floor()
    };
    let labels = features.rows().into_iter().map(label).collect();
    (features * size, labels)
}

#[test]
fn the_default_sweep_of_l2_passes_the_best_in_any_units() {
    for (size, loss) in [(1e-4, Loss::Logistic), (1.0, Loss::Squared), (1e5, Loss::Logistic)] {
        let ((features, labels), settings) = (noisy(300, 40, size, 2), Settings::builder().vary(Vary::L2).loss(loss));
        let found =
            proxqn::cross_validate(&dense(&features, &labels), &settings.build().unwrap(), 30, &Folds::Stratified(4))
                .unwrap();
        let (best, baseline) = (found.least().unwrap(), found.baseline_loss.unwrap());
        assert!(
            (5..25).contains(&best) && (found.losses[0] / baseline - 1.0).abs() < 0.02,
            "{best} of {:?}",
            found.losses
        );
        assert!(found.losses[best] < 0.9 * baseline);
    }
}

#[test]
fn weighted_auc_and_accuracy_are_those_of_repeated_rows() {
    let ((features, labels), weight) = (noisy(150, 6, 1.0, 2), |row: usize| 1 + row % 3);
    let data = dense(&features, &labels).with_weights(Vec::from_iter((0..150).map(|row| weight(row) as f64))).unwrap();
    let repeated = |rows: std::ops::Range<usize>| {
        let rows = Vec::from_iter(rows.flat_map(|row| std::iter::repeat_n(row, weight(row))));
        (dense(&features.select(ndarray::Axis(0), &rows), &Vec::from_iter(rows.iter().map(|&row| labels[row]))), rows)
    };
    let settings = Settings::builder().tolerance(1e-12);
    let model = proxqn::fit(&repeated(0..90).0, &settings.clone().l1(0.01).build().unwrap()).unwrap().model;
    let expected = model.score(&repeated(90..150).0).unwrap();
    // A bootstrap lists a row as often as it counts.
    for (data, split) in [
        (&data, ((0..90).collect(), (90..150).collect())),
        (&dense(&features, &labels), (repeated(0..90).1, repeated(90..150).1)),
    ] {
        let settings = settings.clone().values([10.0, 0.01]).criterion(Criterion::Auc).build().unwrap();
        let found = proxqn::cross_validate(data, &settings, 0, &Folds::Given(vec![split])).unwrap();
        let (auc, accuracy) = (found.score.as_ref().unwrap(), found.accuracy.as_ref().unwrap());
        assert!((auc.means[1] - expected.auc.unwrap()).abs() < 1e-12 && auc.baseline == 0.5 && auc.means[0] == 0.5);
        assert!((accuracy.means[1] - expected.accuracy.unwrap()).abs() < 1e-12);
        assert!((found.losses[1] / expected.loss - 1.0).abs() < 1e-6 && found.choose(Rule::Least) == Some(1));
    }
}

on_each_backend!(a_fold_that_lacks_a_class_is_fitted_to_the_others);
fn a_fold_that_lacks_a_class_is_fitted_to_the_others() {
    let (features, mut labels) = noisy(120, 4, 1.0, 3);
    labels[100..].fill(-7.0);
    let (data, folds) = (dense(&features, &labels), Folds::Given(vec![((0..60).collect(), (60..120).collect())]));
    for backend in backends() {
        let settings = Settings::builder().backend(backend).tolerance(1e-11);
        let found =
            proxqn::cross_validate(&data, &settings.clone().values([0.01]).build().unwrap(), 0, &folds).unwrap();
        let model = proxqn::fit(&data.filter_rows(|row| row < 60), &settings.l1(0.01).build().unwrap()).unwrap().model;
        let expected = model.score(&data.filter_rows(|row| (60..100).contains(&row))).unwrap().loss;
        assert!((found.losses[0] / expected - 1.0).abs() < 1e-5 && found.warnings[0].contains("the class -7"));
        assert_eq!(found.path[0].model.classes().len(), 4);
    }
}

#[test]
fn rare_events_and_nothing_to_learn_still_give_a_model() {
    let (features, _) = noisy(50, 3, 1.0, 2);
    let choose = |labels: Vec<f64>, settings: proxqn::SettingsBuilder| {
        let found =
            proxqn::cross_validate(&dense(&features, &labels), &settings.build().unwrap(), 10, &Folds::Stratified(5))
                .unwrap();
        assert_eq!(found.stop, Stop::Converged);
        found.path[found.least().unwrap()].model.clone()
    };
    for seed in 0..20 {
        choose(
            (0..50).map(|row| f64::from(row % 25 == 3)).collect(),
            Settings::builder().loss(Loss::Poisson).seed(seed),
        );
    }
    for vary in [Vary::L1, Vary::L2] {
        let constant = choose(vec![0.3; 50], Settings::builder().loss(Loss::Squared).vary(vary));
        assert!(constant.coefficients().next().is_none() && constant.intercepts() == [0.3]);
    }
    let falling = features.rows().into_iter().map(|row| -row.sum()).collect();
    assert!(choose(falling, Settings::builder().loss(Loss::Squared).lower(0.0)).coefficients().next().is_none());
}

#[test]
fn progress_covers_every_point_of_every_fold() {
    let (data, mut seen) = (Synthetic::new(300, 10, 1.0).generate().unwrap(), Vec::new());
    let observer = |now: &proxqn::Progress| {
        seen.push((now.share().unwrap(), now.to_string()));
        ControlFlow::Continue(())
    };
    proxqn::cross_validate_observed(&data, &Settings::default(), 10, &Folds::Stratified(3), observer).unwrap();
    let (last, line) = seen.last().unwrap();
    assert!(seen.is_sorted_by(|a, b| a.0 <= b.0) && seen[0].0 == 0.0 && *last == 39.0 / 40.0);
    assert!(line.starts_with("fold 3 of 3: point 10 of 10, about") && line.ends_with("left"), "{line}");
}
