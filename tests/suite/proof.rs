//! Small inputs that tempt a solver into a false proof, each with its known answer. They are fitted on
//! every back end, in one process and in blocks, and with their rows in two orders.

use ndarray::Array2;
use proxqn::{BackendChoice, Dataset, Fit, Loss, Method, Settings, Stop};

use crate::cluster::fit_in_blocks;
use crate::losses::LOSSES;
use crate::support::{backends, dense, on_each_backend, settings, sparse, weights};

/// The features, the label and the weight.
type Row = (Vec<f64>, f64, f64);

const WILD: [f64; 6] = [1e5, 999_999_999.0, 1e16, 1e20, 9.97e36, 1e100];

/// T: one feature, eight rows, and λ_max = 0.25. Below that its weight is logit(0.75 − l1).
fn t() -> Vec<Row> {
    let labels = [1.0, 1.0, 1.0, 0.0, 1.0, 0.0, 0.0, 0.0];
    labels.into_iter().enumerate().map(|(row, label)| (vec![if row < 4 { 1.0 } else { -1.0 }], label, 1.0)).collect()
}

fn with_row(mut rows: Vec<Row>, row: Row) -> Vec<Row> {
    rows.push(row);
    rows
}

fn with_column(mut rows: Vec<Row>, cell: impl Fn(usize) -> f64) -> Vec<Row> {
    rows.iter_mut().enumerate().for_each(|(row, (features, ..))| features.push(cell(row)));
    rows
}

fn data(rows: &[Row], store: fn(&Array2<f64>, &[f64]) -> Dataset<'static>) -> Dataset<'static> {
    let features = Array2::from_shape_fn((rows.len(), rows[0].0.len()), |(row, column)| rows[row].0[column]);
    let (data, weights) =
        (store(&features, &Vec::from_iter(rows.iter().map(|row| row.1))), rows.iter().map(|row| row.2));
    if rows.iter().all(|row| row.2 == 1.0) { data } else { data.with_weights(weights.collect::<Vec<_>>()).unwrap() }
}

fn strict(loss: Loss, l1: f64, l2: f64) -> Settings {
    let mut settings = settings(BackendChoice::Cpu, l1, l2);
    (settings.loss, settings.tolerance) = (Some(loss), 1e-12);
    settings
}

fn fits(rows: &[Row], settings: &Settings) -> Vec<Fit> {
    let (reversed, mut settings, mut fits) = (Vec::from_iter(rows.iter().rev().cloned()), settings.clone(), Vec::new());
    for backend in backends() {
        settings.backend = backend;
        let (forward, backward) = (data(rows, dense), data(&reversed, sparse));
        fits.push(proxqn::fit(&forward, &settings).unwrap());
        fits.push(fit_in_blocks(&backward, &[0, 1, 2, rows.len()], &settings, |_| None).unwrap().0);
        if backend == BackendChoice::Cpu {
            fits.push(proxqn::fit(&backward, &settings).unwrap());
            fits.push(fit_in_blocks(&forward, &[0, 2, rows.len()], &settings, |_| None).unwrap().0);
        }
    }
    fits
}

/// The coefficients, and then the intercepts. Of two classes' only the differences are determined.
fn model(fit: &Fit) -> Vec<f64> {
    let (weights, intercepts) = (weights(&fit.model), fit.model.intercepts());
    match (weights.split_at(fit.model.features()), &intercepts[..]) {
        ((first, second), [a, b]) => {
            second.iter().zip(first).chain([(b, a)]).map(|(second, first)| second - first).collect()
        }
        _ => [weights, intercepts].concat(),
    }
}

/// Asserts that every fit converges to a model that begins with these numbers.
#[track_caller]
fn assert_converge(rows: &[Row], settings: &Settings, expected: &[f64]) {
    let tolerance = if settings.tolerance < 1e-6 { 1e-5 } else { 2e-3 };
    for fit in fits(rows, settings) {
        let is_near = |(found, expected): (&f64, &f64)| (found - expected).abs() <= tolerance * expected.abs().max(1.0);
        assert!(
            fit.report.converged && fit.report.passes <= 300.0 && model(&fit).iter().zip(expected).all(is_near),
            "{:?} is not {expected:?}, with the last row {:?}: {:?}",
            model(&fit),
            rows.last(),
            fit.report
        );
    }
}

fn tame_model(rows: &[Row], settings: &Settings) -> Vec<f64> {
    model(&proxqn::fit(&data(rows, dense), settings).unwrap())
}

on_each_backend!(a_wild_cell_on_its_own_side_leaves_the_fit_to_the_other_rows);
fn a_wild_cell_on_its_own_side_leaves_the_fit_to_the_other_rows() {
    for wild in WILD {
        assert_converge(&with_row(t(), (vec![wild], 1.0, 1.0)), &strict(Loss::Logistic, 0.05, 0.0), &[0.817_710, 0.0]);
        // The ninth row has no loss, so the other eight carry 9/8 of the penalty.
        for (loss, row) in
            [(Loss::Multinomial, (wild, 1.0)), (Loss::SquaredHinge, (wild, 1.0)), (Loss::Poisson, (-wild, 0.0))]
        {
            for (l1, l2) in [(0.05, 0.02), (0.0, 0.1)] {
                let expected = tame_model(&t(), &strict(loss, l1 * 9.0 / 8.0, l2 * 9.0 / 8.0));
                assert_converge(&with_row(t(), (vec![row.0], row.1, 1.0)), &strict(loss, l1, l2), &expected);
            }
        }
    }
    assert_converge(&with_row(t(), (vec![1e20], 1.0, 1.0)), &strict(Loss::Logistic, 0.0, 0.0), &[3_f64.ln(), 0.0]);
}

on_each_backend!(a_wild_cell_on_the_other_side_holds_its_coefficient_at_0);
fn a_wild_cell_on_the_other_side_holds_its_coefficient_at_0() {
    for wild in &WILD[1..] {
        for loss in LOSSES {
            // The wild row is fitted at no cost, and the intercept is that of T's labels alone.
            let intercept = match loss {
                Loss::Squared | Loss::Huber => vec![0.0, 0.5],
                Loss::Poisson => vec![0.0, 0.5_f64.ln()],
                _ => vec![0.0, 0.0],
            };
            for (l1, l2) in [(0.05, 0.0), (0.0, 0.1), (0.0, 0.0)] {
                assert_converge(&with_row(t(), (vec![*wild], 0.0, 1.0)), &strict(loss, l1, l2), &intercept);
            }
        }
    }
}

on_each_backend!(a_row_of_weight_0_counts_for_nothing);
fn a_row_of_weight_0_counts_for_nothing() {
    for wild in [1e16, -9.97e36, 1e200] {
        let rows = with_row(t(), (vec![wild], 1.0, 0.0));
        assert_converge(&rows, &strict(Loss::Logistic, 0.05, 0.0), &[0.847_298, 0.0]);
        for loss in LOSSES {
            let (settings, label) = (strict(loss, 0.05, 0.01), wild.abs());
            assert_converge(&with_row(t(), (vec![wild], label, 0.0)), &settings, &tame_model(&t(), &settings));
        }
    }
    let line = [(0.0, 1.0, 1.0), (1.0, 3.0, 1.0), (2.0, 5.0, 1.0), (3.0, 8.0, 1.0), (1e8, 0.0, 0.0)];
    assert_converge(&line.map(|(x, y, weight)| (vec![x], y, weight)), &strict(Loss::Squared, 0.0, 0.0), &[2.3, 0.8]);
}

fn line_with_outlier(label: f64) -> Vec<Row> {
    with_row([-2.0, -1.0, 0.0, 1.0, 2.0].map(|x| (vec![x], 2.0 * x, 1.0)).into(), (vec![0.0], label, 1.0))
}

on_each_backend!(a_wild_label_does_not_excuse_the_huber_fit_to_the_other_rows);
fn a_wild_label_does_not_excuse_the_huber_fit_to_the_other_rows() {
    for label in [1000.0, 999_999_999.0, 1e20, 9.97e36] {
        for (l1, l2, weight) in [(0.0, 0.1, 1.8868), (0.1, 0.0, 1.94), (0.0, 0.0, 2.0)] {
            let mut settings = strict(Loss::Huber, l1, l2);
            settings.tolerance = Settings::default().tolerance;
            assert_converge(&line_with_outlier(label), &settings, &[weight, 0.2]);
            assert_converge(&line_with_outlier(-label), &settings, &[weight, -0.2]);
        }
    }
}

on_each_backend!(a_penalty_that_is_lost_beside_a_wild_label_still_has_its_proof);
fn a_penalty_that_is_lost_beside_a_wild_label_still_has_its_proof() {
    // The least squares line, as the outlier is at the mean of x.
    let rows = with_column(line_with_outlier(1e30), |row| f64::from(row >= 4));
    for fit in fits(&rows, &strict(Loss::Squared, 0.05, 0.0)) {
        assert!(fit.report.converged && fit.report.gap.unwrap() <= 1e-12, "{:?}", fit.report);
        let expected = model(&proxqn::fit(&data(&rows, dense), &strict(Loss::Squared, 0.0, 1e-20)).unwrap());
        assert!(model(&fit).iter().zip(expected).all(|(found, expected)| (found - expected).abs() <= 1e25));
    }
}

#[test]
fn the_gap_is_never_below_the_error_under_any_method_or_tolerance() {
    let cases = [
        (with_row(t(), (vec![1e20], 1.0, 1.0)), strict(Loss::Logistic, 0.05, 0.0)),
        (with_row(t(), (vec![1e16], 1.0, 0.0)), strict(Loss::Logistic, 0.05, 0.0)),
        (line_with_outlier(999_999_999.0), strict(Loss::Huber, 0.0, 0.1)),
    ];
    let methods = [Method::Auto, Method::SpqnLsvrg, Method::SpqnSvrg, Method::SpqnSaga, Method::SpqnSega, Method::Spqn];
    for (mut rows, mut settings) in cases {
        // The tests above hold this fit to its known answer.
        let optimum = proxqn::fit(&data(&rows, dense), &settings).unwrap().report.objective;
        for method in methods.into_iter().chain([Method::ProxLsvrg, Method::Fista]) {
            for tolerance in [0.1, 1e-3, 1e-6, 1e-12] {
                rows.rotate_right(1);
                (settings.method, settings.tolerance, settings.max_passes) = (method, tolerance, 300.0);
                let report = proxqn::fit(&data(&rows, dense), &settings).unwrap().report;
                let (gap, error) = (report.gap.unwrap(), 1.0 - optimum / report.objective);
                assert!(gap >= error - 1e-15 && (!report.converged || gap <= tolerance), "{error}: {report:?}");
            }
        }
    }
}

on_each_backend!(a_column_that_separates_some_rows_is_named_with_a_remedy_that_works);
fn a_column_that_separates_some_rows_is_named_with_a_remedy_that_works() {
    let marks = [
        (Loss::Logistic, [1.0, 1.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0]),
        (Loss::Multinomial, [0.0, 0.0, 0.0, -3.0, 0.0, 0.0, 0.0, 0.0]),
        (Loss::Poisson, [0.0, 0.0, 0.0, 1.0, 0.0, 1.0, 0.0, 0.0]),
        // These mark the other rows, so the intercept has to move too.
        (Loss::Logistic, [0.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0]),
        (Loss::Poisson, [1.0, 1.0, 1.0, 0.0, 1.0, 0.0, 1.0, 1.0]),
    ];
    for (loss, marks) in marks {
        let rows = with_column(t(), |row| marks[row]);
        let (free, mut spared) = (strict(loss, 0.0, 0.0), strict(loss, 0.05, 0.0));
        spared.penalty_factors = vec![1.0, 0.0];
        for (settings, remedy) in [(free, "add a penalty"), (spared, "penalty factor of the feature 1")] {
            for Fit { report, .. } in fits(&rows, &settings) {
                let told = format!("{}; {}", report.stop, report.notes.join("; "));
                assert!(report.stop == Stop::Separable && told.contains("by the feature 1,"), "{loss}: {report:?}");
                assert!(told.contains(remedy) && told.contains("add a penalty") == (report.l1 == 0.0), "{told}");
            }
        }
        assert_converge(&rows, &strict(loss, 0.05, 0.0), &[]);
        // A bound in the way of the escape gives an optimum back.
        let mut boxed = strict(loss, 0.0, 0.0);
        (boxed.lower, boxed.upper) = (-5.0, 5.0);
        assert_converge(&rows, &boxed, &[]);
    }
}

on_each_backend!(a_column_that_is_constant_up_to_rounding_counts_as_constant);
fn a_column_that_is_constant_up_to_rounding_counts_as_constant() {
    // The rounding follows the labels, so that it would be of use.
    let rows = with_column(t(), |row| 1.0 + f64::EPSILON * t()[row].1);
    for loss in LOSSES {
        for (l1, l2, standardize) in [(0.05, 0.0, true), (0.0, 0.1, true), (0.0, 0.0, false)] {
            let mut settings = strict(loss, l1, l2);
            settings.standardize = standardize;
            let mut expected = tame_model(&t(), &settings);
            expected.insert(1, 0.0);
            assert_converge(&rows, &settings, &expected);
        }
    }
}

on_each_backend!(a_warm_start_that_does_not_suit_the_data_ends_as_a_cold_one);
fn a_warm_start_that_does_not_suit_the_data_ends_as_a_cold_one() {
    for loss in LOSSES {
        let (rows, mut settings) = (with_column(t(), |_| 0.0), strict(loss, 0.0, 0.0));
        let cold = tame_model(&rows, &settings);
        for start in [vec![(0, 0.01 * cold[0]), (1, 7.0)], vec![(0, 800.0)], vec![(0, -1e100)]] {
            settings.start = start;
            assert_converge(&rows, &settings, &cold);
        }
    }
}

on_each_backend!(labels_that_are_all_the_same_give_that_intercept_and_say_so);
fn labels_that_are_all_the_same_give_that_intercept_and_say_so() {
    let rows = Vec::from_iter(t().into_iter().zip(1..).map(|((x, ..), weight)| (x, 0.7, f64::from(weight))));
    for (loss, intercept) in [(Loss::Squared, 0.7), (Loss::Huber, 0.7), (Loss::Poisson, 0.7_f64.ln())] {
        let mut defaults = Settings::default();
        defaults.loss = Some(loss);
        for fit in [defaults, strict(loss, 0.1, 0.0)].iter().flat_map(|settings| fits(&rows, settings)) {
            let notes = fit.report.notes.join("; ");
            assert!(fit.report.converged && model(&fit) == [0.0, intercept], "{:?}", fit.report);
            assert!(notes.contains("every label is the same number, 0.7") && !notes.contains("λ_max"), "{notes}");
        }
    }
}

on_each_backend!(records_of_nothing_but_fill_values_do_not_make_their_columns_copies);
fn records_of_nothing_but_fill_values_do_not_make_their_columns_copies() {
    let fills = [0.0, 1.0].map(|label| (vec![9.97e36; 2], label, 1.0));
    let rows = [with_column(t(), |row| -t()[row].0[0]), fills.into()].concat();
    // Opposite coefficients cancel in those records, and fit T better than zeros do.
    let better =
        (2.0 * 2_f64.ln() + 6.0 * (4.0_f64 / 3.0).ln() + 2.0 * 4_f64.ln()) / 10.0 + 0.01 * (3_f64.ln() / 2.0).powi(2);
    for Fit { report, .. } in fits(&rows, &strict(Loss::Logistic, 0.0, 0.01)) {
        assert!(report.gap.unwrap() >= 1.0 - better / report.objective, "{report:?}");
    }
}

#[test]
fn a_rounded_total_without_a_penalty_is_named() {
    let part = |row: usize, step: f64| (step * row as f64).sin();
    let row = |row: usize| {
        let (a, b) = (part(row, 1.0), part(row, 2.3));
        (vec![a, b, ((a + b) * 1e10).round() / 1e10], a - b + part(row, 5.9), 1.0)
    };
    let fit = proxqn::fit(&data(&Vec::from_iter((0..200).map(row)), dense), &strict(Loss::Squared, 0.0, 0.0)).unwrap();
    let Fit { report, .. } = fit;
    assert!(report.stop == Stop::Stalled && report.passes < 300.0, "{report:?}");
    assert!(report.notes.iter().any(|note| note.contains("as with a rounded total")), "{report:?}");
}

#[test]
fn tiny_columns_and_labels_together_do_not_make_the_gap_underflow() {
    let features = ndarray::array![[1e-80], [2e-80], [3e-80]];
    let data = crate::support::dense(&features, &[1e-85, 2e-85, 3.5e-85]);
    for (l1, l2) in [(0.0, 1e-170), (1e-175, 1e-170), (1e-175, 0.0)] {
        let mut settings = crate::support::settings(proxqn::BackendChoice::Cpu, l1, l2);
        settings.loss = Some(proxqn::Loss::Squared);
        let report = proxqn::fit(&data, &settings).unwrap().report;
        // Least squares leaves residuals of (1, −2, 1) / 12, in the labels' unit.
        assert!(report.converged && (report.objective / (1e-170 / 144.0) - 1.0).abs() < 1e-6, "{report:?}");
    }
}
