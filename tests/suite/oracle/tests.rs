//! The oracle against answers that are known in closed form.

use ndarray::{Array2, array};
use proxqn::{BackendChoice, Loss, Settings};

use super::Oracle;
use crate::support::settings;

/// Rows of one feature, a label and a weight. Under `l1` = 0.05 their coefficient is logit(0.7).
const T: [[f64; 3]; 4] = [[1.0, 1.0, 3.0], [1.0, 0.0, 1.0], [-1.0, 1.0, 1.0], [-1.0, 0.0, 3.0]];

fn oracle(rows: &[[f64; 3]], loss: Loss, [l1, l2]: [f64; 2], adjust: fn(&mut Settings)) -> Oracle {
    let column = |place: usize| Vec::from_iter(rows.iter().map(|row| row[place]));
    let mut settings = settings(BackendChoice::Cpu, l1, l2);
    settings.loss = Some(loss);
    adjust(&mut settings);
    Oracle::new(&Array2::from_shape_vec((rows.len(), 1), column(0)).unwrap(), &column(1), Some(&column(2)), &settings)
}

fn t_and(row: [f64; 3]) -> Vec<[f64; 3]> {
    [&T[..], &[row]].concat()
}

#[track_caller]
fn assert_finds(oracle: Oracle, known: &[f64]) {
    let point = oracle.minimise();
    let is_near = |(found, known): (&f64, &f64)| (found - known).abs() <= 1e-5 * known.abs().max(1.0);
    assert!(point.iter().zip(known).all(is_near), "{point} is not {known:?}");
}

#[test]
fn known_coefficients_are_found() {
    let lasso = |rows: &[[f64; 3]], adjust| oracle(rows, Loss::Logistic, [0.05, 0.0], adjust);
    assert_finds(lasso(&T, |_| {}), &[0.847_298, 0.0]);
    assert_finds(lasso(&T.map(|[x, y, w]| [x + 1000.0, y, w]), |_| {}), &[0.847_298, -847.298]);
    assert_finds(lasso(&T.map(|[x, y, w]| [x / 10.0, y, w]), |all| all.standardize = true), &[8.472_98, 0.0]);
    assert_finds(lasso(&T, |all| all.upper = 0.5), &[0.5, 0.0]);
    assert_finds(lasso(&T, |all| all.penalty_factors = vec![0.0]), &[3_f64.ln(), 0.0]);
    assert_finds(lasso(&t_and([1e16, 1.0, 0.0]), |_| {}), &[0.847_298, 0.0]);

    let line = [[0.0, 1.0, 1.0], [1.0, 3.0, 1.0], [2.0, 5.0, 1.0], [3.0, 8.0, 1.0], [1e8, 0.0, 0.0]];
    assert_finds(oracle(&line, Loss::Squared, [0.0; 2], |_| {}), &[2.3, 0.8]);
    assert_finds(oracle(&T, Loss::Poisson, [0.0; 2], |_| {}), &[3_f64.ln() / 2.0, 0.1875_f64.ln() / 2.0]);
    assert_finds(oracle(&T, Loss::SquaredHinge, [0.0; 2], |_| {}), &[0.5, 0.0]);
    for outlier in [1e3, 999_999_999.0, 1e37] {
        let mut rows = Vec::from([-2.0, -1.0, 0.0, 1.0, 2.0].map(|x| [x, 2.0 * x, 1.0]));
        rows.push([0.0, outlier, 1.0]);
        assert_finds(oracle(&rows, Loss::Huber, [0.0, 0.1], |_| {}), &[100.0 / 53.0, 0.2]);
    }
}

#[test]
fn a_wild_row_is_fitted_for_nothing_or_pins_its_coefficient() {
    for cell in [1e16, 1e20, 9.97e36] {
        assert_finds(oracle(&t_and([cell, 1.0, 1.0]), Loss::Logistic, [0.05, 0.0], |_| {}), &[0.817_710, 0.0]);
        // With two classes and no L2 penalty, the multinomial loss is the logistic one.
        for label in [0.0, 1.0] {
            let [logistic, multinomial] = [Loss::Logistic, Loss::Multinomial]
                .map(|loss| oracle(&t_and([cell, label, 1.0]), loss, [0.05, 0.0], |_| {}).optimum().objective);
            assert!((multinomial / logistic - 1.0).abs() < 1e-12, "{multinomial} and {logistic}");
        }
        // Pinned, the coefficient fits the wild row exactly, and leaves T to the intercept.
        for (loss, of_t) in [
            (Loss::Logistic, 2_f64.ln()),
            (Loss::SquaredHinge, 1.0),
            (Loss::Squared, 0.125),
            (Loss::Huber, 0.125),
            (Loss::Poisson, 2_f64.ln() / 2.0),
        ] {
            let found = oracle(&t_and([cell, 0.0, 1.0]), loss, [0.05, 0.0], |_| {}).optimum().objective;
            assert!((found / (of_t * 8.0 / 9.0) - 1.0).abs() < 1e-12, "{loss}, {cell:e}: {found}");
        }
    }
}

#[test]
fn margins_do_not_round() {
    // The margin is (2⁵³ − 1)(1 + 2⁻⁵²) − 2⁵³ = 1 − 2⁻⁵², of which plain f64 leaves 0.
    let oracle = oracle(&[[2_f64.powi(53) - 1.0, 1.0, 1.0]], Loss::Squared, [0.0; 2], |_| {});
    assert_eq!(oracle.value(&array![[1.0 + f64::EPSILON, -(2_f64.powi(53))]]).objective, f64::EPSILON.powi(2) / 2.0);
}

#[test]
fn separation_is_told_from_overlap() {
    let group = |label: f64| [[0.0, 0.0, 1.0], [0.0, 1.0, 1.0], [1.0, label, 1.0], [1.0, label, 1.0]];
    for (loss, label) in [(Loss::Logistic, 1.0), (Loss::Multinomial, 2.0), (Loss::Poisson, 0.0)] {
        assert_eq!(oracle(&T, loss, [0.0; 2], |_| {}).has_optimum(), Some(true));
        assert_eq!(oracle(&t_and([1e37, 0.0, 1.0]), loss, [0.0; 2], |_| {}).has_optimum(), Some(true));
        assert_eq!(oracle(&group(label), loss, [0.0; 2], |_| {}).has_optimum(), Some(false));
        assert_eq!(oracle(&group(label), loss, [0.1, 0.0], |_| {}).has_optimum(), Some(true));
        let spared = oracle(&group(label), loss, [0.1, 0.0], |all| all.penalty_factors = vec![0.0]);
        assert_eq!(spared.has_optimum(), Some(false));
    }
    assert_eq!(oracle(&group(1.0), Loss::Logistic, [0.0; 2], |all| all.upper = 0.0).has_optimum(), Some(true));
    assert_eq!(oracle(&group(1.0), Loss::Logistic, [0.0; 2], |all| all.lower = 0.0).has_optimum(), Some(false));
    // Without an intercept, the column's ordinary cells hold its coefficient, however small they are beside the wild one.
    let ones = [[1.0, 0.0, 1.0], [1.0, 1.0, 1.0], [1e37, 1.0, 1.0]];
    assert_eq!(oracle(&ones, Loss::Logistic, [0.0; 2], |all| all.intercept = false).has_optimum(), Some(true));
    assert_eq!(oracle(&group(1.0), Loss::SquaredHinge, [0.0; 2], |_| {}).has_optimum(), Some(true));
}
