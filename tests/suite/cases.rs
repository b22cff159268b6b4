//! Small inputs that have tripped other solvers, each with its known answer, on every back end.

use ndarray::{Array2, array};
use proxqn::{BackendChoice, Dataset, Error, Fit, Matrix, Stop, Synthetic};

use crate::oracle::Oracle;
use crate::support::{backends, dense, on_each_backend, settings, sparse, weights};

/// T: one feature, eight rows, and λ_max = 0.25. Below that its weight is logit(0.75 − l1).
const X: [f64; 8] = [1.0, 1.0, 1.0, 1.0, -1.0, -1.0, -1.0, -1.0];
const Y: [f64; 8] = [1.0, 1.0, 1.0, 0.0, 1.0, 0.0, 0.0, 0.0];
const WEIGHT: f64 = 0.847_298;

fn table<const N: usize>(row: impl Fn(f64) -> [f64; N]) -> Array2<f64> {
    Array2::from(X.map(row).to_vec())
}

/// Fits to 10⁻¹² on every back end, from dense and from sparse storage.
fn fits(features: &Array2<f64>, labels: &[f64], l1: f64) -> Vec<Fit> {
    let fit = |backend, data: Dataset| {
        let mut settings = settings(backend, l1, 0.0);
        settings.tolerance = 1e-12;
        let fit = proxqn::fit(&data, &settings).unwrap();
        assert!(fit.report.converged, "{:?}", fit.report);
        fit
    };
    backends()
        .into_iter()
        .flat_map(|backend| [fit(backend, dense(features, labels)), fit(backend, sparse(features, labels))])
        .collect()
}

#[track_caller]
fn assert_near(found: f64, expected: f64) {
    assert!((found - expected).abs() <= 1e-5 * expected.abs().max(1.0), "{found} is not {expected}");
}

on_each_backend!(t_has_its_closed_form);
fn t_has_its_closed_form() {
    for (l1, weight) in [(0.05, WEIGHT), (0.24, 0.040_005)] {
        for fit in fits(&table(|x| [x]), &Y, l1) {
            assert_near(weights(&fit.model)[0], weight);
            assert_near(fit.model.intercepts()[0], 0.0);
        }
    }
}

on_each_backend!(from_l1_max_on_the_weight_is_exactly_zero_and_a_note_says_why);
fn from_l1_max_on_the_weight_is_exactly_zero_and_a_note_says_why() {
    for fit in [0.25, 7.0].into_iter().flat_map(|l1| fits(&table(|x| [x]), &Y, l1)) {
        assert_eq!((weights(&fit.model), fit.report.l1_max), (vec![0.0], 0.25));
        assert!(fit.report.notes.iter().any(|note| note.contains("λ_max = 0.25")), "{:?}", fit.report.notes);
    }
}

on_each_backend!(an_offset_moves_only_the_intercept_and_costs_no_more_steps);
fn an_offset_moves_only_the_intercept_and_costs_no_more_steps() {
    for (moved, plain) in fits(&table(|x| [x + 1000.0]), &Y, 0.05).iter().zip(fits(&table(|x| [x]), &Y, 0.05)) {
        assert_near(weights(&moved.model)[0], WEIGHT);
        assert_near(moved.model.intercepts()[0], -1000.0 * WEIGHT);
        assert!(moved.report.iterations <= plain.report.iterations + 2);
    }
}

on_each_backend!(weights_stand_for_repeated_rows);
fn weights_stand_for_repeated_rows() {
    let (features, labels) = (array![[1.0], [1.0], [-1.0], [-1.0], [1e6]], [1.0, 0.0, 1.0, 0.0, 7.5]);
    for (backend, unit) in backends().into_iter().flat_map(|backend| [1.0, 1e6, 1e300].map(|unit| (backend, unit))) {
        let all =
            dense(&features, &labels).with_weights([3.0, 1.0, 1.0, 3.0, 0.0].map(|weight| weight * unit)).unwrap();
        for data in [all.filter_rows(|row| row < 4), all] {
            let mut settings = settings(backend, 0.05, 0.0);
            settings.tolerance = 1e-12;
            let fit = proxqn::fit(&data, &settings).unwrap();
            assert!(fit.report.converged && fit.model.classes() == [0.0, 1.0], "{:?}", fit.report);
            assert_near(weights(&fit.model)[0], WEIGHT);
            assert_near(fit.model.intercepts()[0], 0.0);
        }
    }
    for (weights, expected) in
        [(&[0.0; 5][..], "weights are zero"), (&[1.0, -1.0, 1.0, 1.0, 1.0], "row 1"), (&[1.0], "1 weights for 5 rows")]
    {
        assert!(dense(&features, &labels).with_weights(weights).unwrap_err().to_string().contains(expected));
    }
    let one_class = dense(&features, &labels).with_weights([1.0, 0.0, 1.0, 0.0, 0.0]).unwrap();
    assert!(proxqn::fit(&one_class, &Default::default()).unwrap_err().to_string().contains("one class only"));
}

on_each_backend!(a_scale_divides_the_weight);
fn a_scale_divides_the_weight() {
    for scale in [1e6, 1e40, 1e-40] {
        for fit in fits(&table(|x| [x * scale]), &Y, 0.05 * scale) {
            assert_near(weights(&fit.model)[0] * scale, WEIGHT);
        }
    }
}

on_each_backend!(constant_and_empty_columns_get_no_weight);
fn constant_and_empty_columns_get_no_weight() {
    for fit in fits(&table(|x| [7.0, x, 0.0]), &Y, 0.05) {
        let weights = weights(&fit.model);
        assert_eq!((weights[0], weights[2]), (0.0, 0.0));
        assert_near(weights[1], WEIGHT);
    }
}

on_each_backend!(twin_columns_share_the_weight);
fn twin_columns_share_the_weight() {
    for fit in fits(&table(|x| [x, x]), &Y, 0.05) {
        assert_near(weights(&fit.model).iter().sum(), WEIGHT);
    }
}

on_each_backend!(the_intercept_is_not_penalised);
fn the_intercept_is_not_penalised() {
    let labels: Vec<f64> = (0..10).map(|row| f64::from(row > 0)).collect();
    for columns in [0, 1] {
        for fit in fits(&Array2::from_shape_fn((10, columns), |(row, _)| row as f64), &labels, 10.0) {
            assert_near(fit.model.intercepts()[0], 9_f64.ln());
        }
    }
}

on_each_backend!(separable_rows_have_an_optimum_only_with_a_penalty);
fn separable_rows_have_an_optimum_only_with_a_penalty() {
    let (features, labels) = (array![[1.0], [-1.0]], [1.0, 0.0]);
    fits(&features, &labels, 0.1).iter().for_each(|fit| assert_near(weights(&fit.model)[0], 9_f64.ln()));
    for backend in backends() {
        let report = proxqn::fit(&dense(&features, &labels), &settings(backend, 0.0, 0.0)).unwrap().report;
        assert_eq!((report.stop, report.converged, report.gap), (Stop::Separable, false, None));
    }
}

on_each_backend!(without_a_penalty_there_is_no_gap_but_a_gradient_test);
fn without_a_penalty_there_is_no_gap_but_a_gradient_test() {
    for fit in fits(&table(|x| [x + 1000.0, 3.0]), &Y, 0.0) {
        assert_eq!(fit.report.gap, None);
        assert_near(weights(&fit.model)[0], 3_f64.ln());
    }
}

#[test]
fn hopeless_problems_are_errors_that_name_the_cause() {
    let message =
        |data: Dataset, l1, l2| proxqn::fit(&data, &settings(BackendChoice::Cpu, l1, l2)).unwrap_err().to_string();
    let t = table(|x| [x]);
    assert!(message(dense(&t, &[1.0; 8]), 0.1, 0.0).contains("one class only"));
    assert!(message(dense(&t, &[1.0, 2.0, 3.5, 1.0, 1.0, 1.0, 1.0, 1.0]), 0.1, 0.0).contains("not classes"));
    assert!(message(dense(&Array2::zeros((0, 3)), &[]), 0.1, 0.0).contains("no rows"));
    assert!(message(dense(&t, &Y), -0.1, 0.0).contains("l1 must be finite and not negative"));
    assert!(message(dense(&t, &Y), 0.1, f64::NAN).contains("l2 must be finite"));
    assert!(message(dense(&table(|x| [x, x.sqrt()]), &Y), 0.1, 0.0).contains("NaN"));
    assert!(matches!(Dataset::new(t.try_into().unwrap(), [1.0]), Err(Error::Data(_))));
}

on_each_backend!(huge_margins_give_a_finite_loss_and_true_probabilities);
fn huge_margins_give_a_finite_loss_and_true_probabilities() {
    let model = fits(&table(|x| [x]), &Y, 0.05).remove(0).model;
    let far = dense(&table(|x| [x * 1e4 / WEIGHT]), &Y);
    assert_near(model.score(&far).unwrap().loss, 2500.0);
    assert_eq!(model.probabilities(far.matrix()).unwrap(), X.map(|x| x.max(0.0)));
}

on_each_backend!(any_two_labels_in_any_order_give_the_same_model);
fn any_two_labels_in_any_order_give_the_same_model() {
    for [negative, positive] in [[0.0, 1.0], [-1.0, 1.0], [1.0, 2.0], [2.0, 4.0]] {
        let mut labels = Y.map(|y| if y == 1.0 { positive } else { negative });
        labels.reverse();
        let (features, test) = (table(|x| [-x]), Matrix::try_from(array![[1.0], [-1.0]]).unwrap());
        for fit in fits(&features, &labels, 0.05) {
            assert_near(weights(&fit.model)[0], WEIGHT);
            assert_eq!(fit.model.predict(&test), [positive, negative]);
        }
    }
}

on_each_backend!(every_storage_of_the_same_numbers_gives_the_same_objective);
fn every_storage_of_the_same_numbers_gives_the_same_objective() {
    let singles = Array2::from_shape_fn((300, 7), |(i, j)| ((i * (j + 2) + j * j) % 11).saturating_sub(4) as f32 / 4.0);
    let (doubles, labels) =
        (singles.mapv(f64::from), (0..300).map(|i| f64::from(i % 11 < 4 || i % 7 == 0)).collect::<Vec<_>>());
    let by_columns = doubles.t().as_standard_layout().into_owned().reversed_axes();
    let csr = sprs::CsMatI::<f32, i32>::csr_from_dense(singles.view(), 0.0);
    let csc = sprs::CsMatI::<f64, i64>::csc_from_dense(doubles.view(), 0.0);
    let matrices: [proxqn::Result<Matrix>; 7] = [
        singles.view().try_into(),
        doubles.view().try_into(),
        by_columns.view().try_into(),
        by_columns.clone().try_into(),
        csr.view().try_into(),
        csc.view().try_into(),
        csc.clone().try_into(),
    ];
    let optimum = Oracle::new(&doubles, &labels, None, &settings(BackendChoice::Cpu, 1e-3, 1e-3)).optimum().objective;
    for data in matrices.map(|matrix| Dataset::new(matrix.unwrap(), &labels[..]).unwrap()) {
        for backend in backends() {
            let objective = proxqn::fit(&data, &settings(backend, 1e-3, 1e-3)).unwrap().report.objective;
            assert!((objective / optimum - 1.0).abs() <= 1e-6);
        }
    }
}

on_each_backend!(hashed_features_cost_only_the_columns_in_use);
fn hashed_features_cost_only_the_columns_in_use() {
    let far = (1 << 28) - 1;
    let matrix = sprs::CsMat::new((8, far + 1), (0..=8).collect(), vec![far; 8], X.to_vec());
    let data = Dataset::new(matrix.try_into().unwrap(), Y).unwrap();
    for backend in backends() {
        let model = proxqn::fit(&data, &settings(backend, 0.05, 0.0)).unwrap().model;
        let [(column, weight)] = model.coefficients().collect::<Vec<_>>()[..] else { panic!("{model:?}") };
        assert_eq!((column, model.features()), (far, far + 1));
        assert_near(weight, WEIGHT);
    }
}

on_each_backend!(the_same_seed_gives_the_same_bits);
fn the_same_seed_gives_the_same_bits() {
    // One is tall enough for minibatches, and the other wide enough for working sets and L-BFGS.
    for recipe in [Synthetic::new(60_000, 20, 0.5), Synthetic::new(1500, 30_000, 0.003)] {
        let data = recipe.generate().unwrap();
        for backend in backends() {
            let mut settings = settings(backend, 4e-4, 1e-3);
            settings.threads = Some(3);
            let [first, second] = [(); 2].map(|()| proxqn::fit(&data, &settings).unwrap());
            assert!(first.report.converged && first.report.nonzeros > 0);
            assert_eq!(first.model, second.model);
        }
    }
}
