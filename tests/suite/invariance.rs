//! Changes to a problem that must leave its answer as it is, under every loss. These need no oracle.

use ndarray::{Array2, Axis};
use proxqn::{BackendChoice, Fit, L1, Loss};
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};

use crate::awkward::Awkward;
use crate::cluster::fit_in_blocks;
use crate::losses::{Case, LOSSES};
use crate::support::{backends, on_each_backend, weights};
use crate::trust::seeds;
use crate::wild::wild_number;

type Random = Xoshiro256PlusPlus;

const TOLERANCE: f64 = 1e-9;

/// A well-conditioned problem, so that its objective fixes its coefficients. The cells are multiples of 1/64, which
/// a shift does not round.
fn plain_case(loss: Loss, backend: BackendChoice, random: &mut Random) -> Case {
    let shape = (random.random_range(60..200), random.random_range(2..8));
    let cell = |_| if random.random_bool(0.6) { f64::from(random.random_range(-128..=128)) / 64.0 } else { 0.0 };
    let features = Array2::from_shape_fn(shape, cell);
    let label = |row: ndarray::ArrayView1<f64>| (row[0] - row[1] / 2.0 + random.random_range(-2.5..2.5_f64)).signum();
    let labels = features.rows().into_iter().map(label).collect();
    let (l1, l2) = *[(0.01, 0.0), (0.0, 0.01), (0.01, 0.01)].choose(random).unwrap();
    let table = Awkward { features, labels, intercept: random.random_bool(0.7), l1, l2, is_sparse: random.random() };
    let mut case = Case::with_table(table, loss, random, backend);
    case.settings.penalty_factors.resize(shape.1, 1.0);
    case.settings.tolerance = TOLERANCE;
    case
}

/// What must not change.
struct Answer {
    objective: f64,
    /// A row for each output. Only the differences between classes are determined, so the first's is subtracted.
    coefficients: Array2<f64>,
    /// The report, if the fit did not converge.
    failure: Option<String>,
}

impl From<Fit> for Answer {
    fn from(Fit { model, report, .. }: Fit) -> Self {
        let mut coefficients =
            Array2::from_shape_vec((model.intercepts().len(), model.features()), weights(&model)).unwrap();
        if model.loss() == Loss::Multinomial {
            coefficients = &coefficients - &coefficients.row(0);
        }
        Self { objective: report.objective, coefficients, failure: (!report.converged).then(|| format!("{report:?}")) }
    }
}

fn answer(case: &Case) -> Answer {
    proxqn::fit(&case.data(), &case.settings).unwrap().into()
}

/// Holds the two answers that `pair` gives for each problem to one another.
fn assert_same(pair: impl Fn(Case, &mut Random) -> [Answer; 2]) {
    let mut faults = Vec::new();
    for backend in backends() {
        for seed in 0..(seeds(backend) / 8).max(LOSSES.len() as u64) {
            let (loss, random) = (LOSSES[seed as usize % LOSSES.len()], &mut Random::seed_from_u64(seed));
            let [before, after] = pair(plain_case(loss, backend, random), random);
            let size = before.coefficients.fold(before.objective.sqrt(), |most, x| most.max(x.abs()));
            let is_same = (after.objective / before.objective - 1.0).abs() <= 2.0 * TOLERANCE
                && (&after.coefficients - &before.coefficients).iter().all(|change| change.abs() <= 1e-3 * size);
            let show = |answer: &Answer| format!("{} at {}", answer.objective, answer.coefficients);
            let change = (!is_same).then(|| format!("{} became {}", show(&before), show(&after)));
            let fault = before.failure.or(after.failure).or(change);
            faults.extend(fault.map(|fault| format!("{backend}, seed {seed}, {loss}: {fault}")));
        }
    }
    assert!(faults.is_empty(), "{} faults:\n{}", faults.len(), faults.join("\n"));
}

/// Makes the problem that of these rows, in this order.
fn take_rows(case: &mut Case, rows: &[usize]) {
    case.table.features = case.table.features.select(Axis(0), rows);
    for values in [&mut case.table.labels, &mut case.row_weights] {
        *values = rows.iter().map(|&row| values[row]).collect();
    }
}

/// Puts a copy of a row ahead of it, and returns the copy's place. That is often the first or the last but one.
fn repeat_a_row(case: &mut Case, random: &mut Random) -> usize {
    let rows = case.row_weights.len();
    let row = *[0, rows - 1, random.random_range(0..rows)].choose(random).unwrap();
    take_rows(case, &Vec::from_iter((0..=row).chain(row..rows)));
    row
}

fn shuffled(length: usize, random: &mut Random) -> Vec<usize> {
    let mut order = Vec::from_iter(0..length);
    order.shuffle(random);
    order
}

on_each_backend!(the_order_of_the_rows_does_not_matter);
fn the_order_of_the_rows_does_not_matter() {
    assert_same(|mut case, random| {
        let (before, order) = (answer(&case), shuffled(case.row_weights.len(), random));
        take_rows(&mut case, &order);
        [before, answer(&case)]
    });
}

on_each_backend!(the_order_of_the_columns_does_not_matter);
fn the_order_of_the_columns_does_not_matter() {
    assert_same(|mut case, random| {
        let (mut before, order) = (answer(&case), shuffled(case.table.features.ncols(), random));
        before.coefficients = before.coefficients.select(Axis(1), &order);
        case.table.features = case.table.features.select(Axis(1), &order);
        case.settings.penalty_factors = order.iter().map(|&column| case.settings.penalty_factors[column]).collect();
        [before, answer(&case)]
    });
}

on_each_backend!(a_row_of_weight_0_is_as_if_absent);
fn a_row_of_weight_0_is_as_if_absent() {
    assert_same(|mut case, random| {
        let before = answer(&case);
        let row = repeat_a_row(&mut case, random) + random.random_range(0..2);
        case.table.features.row_mut(row).mapv_inplace(|cell| if random.random() { wild_number(random) } else { cell });
        if random.random() {
            case.table.labels[row] = wild_number(random);
        }
        case.row_weights[row] = 0.0;
        [before, answer(&case)]
    });
}

on_each_backend!(twice_the_weight_is_a_repeated_row);
fn twice_the_weight_is_a_repeated_row() {
    assert_same(|mut case, random| {
        if random.random() {
            case.row_weights.fill(1.0);
        }
        let row = repeat_a_row(&mut case, random);
        let (repeated, others) = (answer(&case), Vec::from_iter((0..case.row_weights.len()).filter(|&i| i != row)));
        take_rows(&mut case, &others);
        case.row_weights[row] *= 2.0;
        [repeated, answer(&case)]
    });
}

on_each_backend!(an_intercept_absorbs_a_columns_shift);
fn an_intercept_absorbs_a_columns_shift() {
    assert_same(|mut case, random| {
        case.settings.intercept = true;
        let (before, column) = (answer(&case), random.random_range(0..case.table.features.ncols()));
        let shift = *[1.0, -50.0, 2024.0, 1e5, -1e5].choose(random).unwrap();
        case.table.features.column_mut(column).mapv_inplace(|cell| cell + shift);
        [before, answer(&case)]
    });
}

/// Multiplies a column by some c, and its penalty factor by c to this power.
fn assert_scale_is_absorbed(power: i32, adjust: fn(&mut Case)) {
    assert_same(|mut case, random| {
        // A finite bound other than 0 would have to be scaled too, and for one column only.
        if case.settings.upper.is_finite() {
            (case.settings.lower, case.settings.upper) = (f64::NEG_INFINITY, 0.0);
        }
        adjust(&mut case);
        let (before, column) = (answer(&case), random.random_range(0..case.table.features.ncols()));
        let scale = 10_f64.powf(random.random_range(-12.0..12.0));
        case.table.features.column_mut(column).mapv_inplace(|cell| cell * scale);
        case.settings.penalty_factors[column] *= scale.powi(power);
        let mut after = answer(&case);
        after.coefficients.column_mut(column).mapv_inplace(|x| x * scale);
        [before, after]
    });
}

on_each_backend!(under_l1_a_factor_of_c_absorbs_a_columns_scale);
fn under_l1_a_factor_of_c_absorbs_a_columns_scale() {
    assert_scale_is_absorbed(1, |Case { table, settings, .. }| {
        (settings.l1, settings.l2, settings.standardize) = (Some(L1::Value(table.l1.max(table.l2))), Some(0.0), false);
    });
}

on_each_backend!(under_l2_a_factor_of_c_squared_absorbs_a_columns_scale);
fn under_l2_a_factor_of_c_squared_absorbs_a_columns_scale() {
    assert_scale_is_absorbed(2, |Case { settings, .. }| {
        (settings.l1, settings.l2, settings.standardize) = (Some(L1::Value(0.0)), Some(0.01), false);
    });
}

on_each_backend!(standardising_absorbs_a_columns_scale);
fn standardising_absorbs_a_columns_scale() {
    assert_scale_is_absorbed(0, |case| case.settings.standardize = true);
}

on_each_backend!(dense_and_sparse_storage_agree);
fn dense_and_sparse_storage_agree() {
    assert_same(|mut case, _| {
        [false, true].map(|is_sparse| {
            case.table.is_sparse = is_sparse;
            answer(&case)
        })
    });
}

on_each_backend!(the_cut_into_blocks_does_not_matter);
fn the_cut_into_blocks_does_not_matter() {
    assert_same(|case, random| {
        let rows = case.row_weights.len();
        let mut cuts = Vec::from_iter((0..random.random_range(0..5)).map(|_| random.random_range(0..=rows)));
        cuts.extend([0, random.random_range(0..2), rows]);
        cuts.sort_unstable();
        [answer(&case), fit_in_blocks(&case.data(), &cuts, &case.settings, |_| None).unwrap().0.into()]
    });
}
