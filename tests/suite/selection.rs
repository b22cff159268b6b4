//! Paths and cross-validation.

use std::ops::ControlFlow;

use proxqn::{BackendChoice, Dataset, Folds, L1, Settings, Stop, Synthetic};

use crate::support::{backends, on_each_backend};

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
    assert!(run(&with_rare(1), 0).unwrap_err().to_string().contains("no rows of the class 1"));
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
