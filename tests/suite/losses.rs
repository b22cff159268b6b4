//! Every loss, with weights, standardisation, bounds and penalty factors.

use ndarray::{Array2, array};
use proxqn::{BackendChoice, Dataset, L1, Loss, Method, Model, Settings, Stop};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::awkward::Awkward;
use crate::oracle::{Extras, Oracle};
use crate::real_data::read;
use crate::support::{backends, dense, on_each_backend, settings, weights};

pub const LOSSES: [Loss; 6] =
    [Loss::Logistic, Loss::Multinomial, Loss::Squared, Loss::Huber, Loss::Poisson, Loss::SquaredHinge];

on_each_backend!(other_solvers_optima_are_reached, ignore = "needs PROXQN_DATA");
/// The objectives and supports are those of scikit-learn 1.9, glum 3.4 and skglm 0.5, run to their
/// tightest tolerances. Row i has the weight 1 + i mod 3, and column j the factor j mod 3.
fn other_solvers_optima_are_reached() {
    type Case = (&'static str, Loss, [f64; 2], bool, fn(&mut Settings), f64, usize);
    let cases: [Case; 9] = [
        ("housing_scale", Loss::Squared, [0.1, 0.0], false, |_| {}, 15.285_531_856_410_323, 10),
        ("housing_scale", Loss::Squared, [0.1, 0.1], true, |all| all.lower = 0.0, 30.228_518_293_712_526, 5),
        ("housing_scale", Loss::Squared, [0.1, 0.1], true, |all| all.standardize = true, 14.489_094_066_763_5, 12),
        (
            "housing_scale",
            Loss::Squared,
            [0.5, 0.5],
            false,
            |all| all.penalty_factors = (0..13).map(|j| f64::from(j % 3)).collect(),
            17.769_939_078_608_047,
            6,
        ),
        ("housing_scale", Loss::Huber, [0.01, 0.01], false, |all| all.delta = Some(1.5), 4.952_230_798_247_253, 13),
        ("abalone_onehot", Loss::Poisson, [0.01, 0.0], false, |_| {}, 0.269_268_486_136_909_24, 6),
        ("dna.scale", Loss::Multinomial, [0.005, 0.005], false, |_| {}, 0.393_938_939_000_118_4, 93),
        (
            "heart_scale",
            Loss::SquaredHinge,
            [0.0, 0.01],
            false,
            |all| all.intercept = false,
            0.450_946_300_054_478_55,
            13,
        ),
        (
            "heart_scale",
            Loss::Logistic,
            [0.0, 0.01],
            false,
            |all| all.balance_classes = true,
            0.373_420_923_241_313_5,
            13,
        ),
    ];
    for (name, loss, [l1, l2], is_weighted, adjust, optimum, nonzeros) in cases {
        let mut data = read(name);
        if is_weighted {
            let weights = Vec::from_iter((0..data.labels().len()).map(|row| 1.0 + (row % 3) as f64));
            data = data.with_weights(weights).unwrap();
        }
        for backend in backends() {
            let mut settings = settings(backend, l1, l2);
            (settings.loss, settings.tolerance) = (Some(loss), 1e-10);
            adjust(&mut settings);
            let report = proxqn::fit(&data, &settings).unwrap().report;
            assert!(report.converged && report.passes < 150.0 && report.backend == backend, "{name}: {report:?}");
            assert!(
                (report.objective / optimum - 1.0).abs() < 2e-10 && report.nonzeros == nonzeros,
                "{name}: {report:?}"
            );
            assert_eq!(report.gap.is_some(), settings.penalty_factors.is_empty());
        }
    }
}

/// An awkward table under any loss, with any of the options.
pub struct Case {
    pub table: Awkward,
    pub row_weights: Vec<f64>,
    pub extras: Extras,
    pub settings: Settings,
}

impl Case {
    pub fn new(seed: u64, backend: BackendChoice) -> Self {
        let (loss, random) = (LOSSES[seed as usize % LOSSES.len()], &mut Xoshiro256PlusPlus::seed_from_u64(!seed));
        Self::with_table(Awkward::new(seed), loss, random, backend)
    }

    pub fn with_table(mut table: Awkward, loss: Loss, random: &mut Xoshiro256PlusPlus, backend: BackendChoice) -> Self {
        let mut settings = table.settings(backend);
        let unit =
            if matches!(loss, Loss::Squared | Loss::Huber) { 10_f64.powi(random.random_range(-3..6)) } else { 1.0 };
        for (row, label) in table.labels.iter_mut().enumerate() {
            let noise: f64 = random.random_range(-1.0..1.0);
            *label = match loss {
                Loss::Multinomial if *label > 0.0 => 1.0 + ((row % 3) as f64 + noise).max(0.0).floor(),
                Loss::Squared | Loss::Huber => unit * (5.0 + *label + noise.powi(3) / (1.01 - noise.abs())),
                Loss::Poisson | Loss::NegativeBinomial => (*label + 3.0 * noise).exp().floor() + f64::from(row == 0),
                Loss::Gamma => (*label + 3.0 * noise + 7.0).exp(),
                Loss::Tweedie => 100.0 * (*label + 3.0 * noise).exp().floor() + f64::from(row == 0),
                Loss::Cox => 1.0 + (3.0 * (2.0 * noise - *label).exp()).floor(),
                _ => *label,
            };
        }
        (settings.loss, settings.delta) =
            (Some(loss), (loss == Loss::Huber).then_some(unit * [0.1, 1.0][random.random_range(0..2)]));
        (table.l1, settings.standardize) = (table.l1 * unit, random.random_bool(0.3));
        settings.l1 = Some(L1::Value(table.l1));
        if random.random_bool(0.3) {
            (settings.lower, settings.upper) = [(0.0, f64::INFINITY), (-0.1 * unit, unit)][random.random_range(0..2)];
        }
        if random.random_bool(0.2) {
            settings.penalty_factors = (0..table.features.ncols()).map(|_| random.random_range(0.1..3.0)).collect();
        }
        let spread = [0.0, 3.0][random.random_range(0..2)];
        let row_weights = table.labels.iter().map(|_| f64::exp(spread * random.random_range(-1.0..1.0))).collect();
        Self { table, row_weights, extras: Extras::default(), settings }
    }

    /// Whether it is of the kind that `docs/method.md` lists as slow once its objective has all but vanished.
    pub fn is_wide_multinomial(&self) -> bool {
        self.settings.loss == Some(Loss::Multinomial) && self.table.features.ncols() > self.table.features.nrows()
    }

    pub fn data(&self) -> Dataset<'static> {
        let (mut data, Extras { offsets, spells, targets }) = (self.table.data(), &self.extras);
        if !targets.is_empty() {
            let label = |(row, target): (usize, usize)| {
                if target == 0 { self.table.labels[row] } else { targets[target - 1][row] }
            };
            let labels = Array2::from_shape_fn((targets[0].len(), 1 + targets.len()), label);
            data = Dataset::from_targets(data.into_parts().0, labels.view()).unwrap();
        }
        data = data.with_weights(self.row_weights.clone()).unwrap();
        if !offsets.is_empty() {
            data = data.with_offsets(offsets.clone()).unwrap();
        }
        if !spells.is_empty() {
            data = data.with_events(spells.iter().map(|own| own.is_event)).unwrap();
            data = data.with_strata(Vec::from_iter(spells.iter().map(|own| own.stratum))).unwrap();
        }
        if spells.iter().any(|own| own.start > 0.0) {
            data = data.with_starts(Vec::from_iter(spells.iter().map(|own| own.start))).unwrap();
        }
        data
    }

    pub fn oracle(&self) -> Oracle {
        Oracle::with_extras(
            &self.table.features,
            &self.table.labels,
            Some(&self.row_weights),
            &self.extras,
            &self.settings,
        )
    }

    pub fn objective(&self, model: &Model) -> f64 {
        self.oracle().evaluate(model).objective
    }
}

on_each_backend!(every_loss_converges_on_awkward_tables_and_its_gap_bounds_the_error);
fn every_loss_converges_on_awkward_tables_and_its_gap_bounds_the_error() {
    let (mut faults, mut drawn, mut confirmed) = (Vec::new(), 0, 0);
    for (backend, seed) in
        backends().into_iter().flat_map(|backend| (0..crate::trust::seeds(backend)).map(move |seed| (backend, seed)))
    {
        let case = Case::new(seed, backend);
        let data = case.data();
        let fit_until = |max_passes| {
            let mut settings = case.settings.clone();
            settings.max_passes = max_passes;
            proxqn::fit(&data, &settings).unwrap()
        };
        let best = fit_until(1000.0);
        let (oracle, report) = (case.oracle(), &best.report);
        let (known, reached) = (oracle.optimum().objective, oracle.evaluate(&best.model).objective);
        (drawn, confirmed) = (drawn + 1, confirmed + u64::from(known <= reached * (1.0 + 1e-7)));
        let optimum = known.min(reached);
        let start = fit_until(1.0);
        let is_excused = case.is_wide_multinomial() && optimum <= 1e-5 * start.report.objective;
        if !report.converged && !is_excused && case.table.cancellation() <= crate::trust::ORDINARY {
            let (shape, Settings { intercept, standardize, lower, .. }) = (case.table.features.dim(), &case.settings);
            faults.push(format!(
                "{backend} {seed}: {} {shape:?} l1 {:.0e} l2 {:.0e} {intercept} {standardize} {lower}: {:?}, gap {:.0e} after {:.0}",
                report.loss, report.l1, report.l2, report.stop, report.gap.unwrap(), report.passes
            ));
        }
        for fit in [start, fit_until(6.0), best] {
            let (objective, x) = (oracle.evaluate(&fit.model).objective, weights(&fit.model));
            // A margin may be a difference of timestamps, which the report rounds.
            let is_true = (fit.report.objective / objective - 1.0).abs() < 1e-6
                && fit.report.gap.unwrap() >= 1.0 - optimum / objective - 1e-7;
            let is_feasible = x.iter().all(|x| (case.settings.lower..=case.settings.upper).contains(x));
            faults.extend(
                (!is_true || !is_feasible)
                    .then(|| format!("{backend} {seed}: {objective} and {optimum}, but {:?}", fit.report)),
            );
        }
    }
    assert!(faults.is_empty(), "{} faults:\n{}", faults.len(), faults.join("\n"));
    // An oracle that stopped short would let any gap pass.
    assert!(confirmed >= drawn * 9 / 10, "the oracle found only {confirmed} of {drawn} optima");
}

on_each_backend!(named_methods_and_wide_data_agree_with_the_default_under_every_loss);
fn named_methods_and_wide_data_agree_with_the_default_under_every_loss() {
    let random = &mut Xoshiro256PlusPlus::seed_from_u64(5);
    for (rows, columns, methods) in
        [(300, 8, &[Method::SpqnLsvrg, Method::SpqnSaga, Method::Fista][..]), (150, 1500, &[Method::Fista])]
    {
        let features = Array2::from_shape_fn((rows, columns), |_| random.random_range(-1.0..1.0));
        for loss in LOSSES {
            let classes = if matches!(loss, Loss::Logistic | Loss::SquaredHinge) { 1.0 } else { 3.0 };
            let label = |row: usize| {
                f64::round(features[(row, 0)] - features[(row, 1)] + random.random_range(0.0..classes))
                    .clamp(0.0, classes)
            };
            let data = dense(&features, &Vec::from_iter((0..rows).map(label)));
            let mut settings = settings(BackendChoice::Cpu, 0.01, 0.05);
            settings.loss = Some(loss);
            let optimum = proxqn::fit(&data, &settings).unwrap().report.objective;
            let on_gpu = [if columns > rows { Method::Auto } else { Method::SpqnSaga }];
            let methods = |backend| if backend == BackendChoice::Cpu { methods } else { &on_gpu };
            let runs =
                backends().into_iter().flat_map(|backend| methods(backend).iter().map(move |&each| (each, backend)));
            for (method, backend) in runs {
                (settings.method, settings.backend) = (method, backend);
                let report = proxqn::fit(&data, &settings).unwrap().report;
                assert!(report.converged && (report.objective / optimum - 1.0).abs() <= 1e-6, "{report:?}");
            }
        }
    }
}

on_each_backend!(regression_without_a_penalty_is_least_squares_in_any_units);
fn regression_without_a_penalty_is_least_squares_in_any_units() {
    let features = array![[0.0], [1.0], [2.0], [3.0]];
    for (backend, unit) in backends().into_iter().flat_map(|backend| [1e-9, 1.0, 1e9].map(|unit| (backend, unit))) {
        let mut settings = settings(backend, 0.0, 0.0);
        settings.loss = Some(Loss::Squared);
        // A fit with residuals, an exact one, and a constant.
        for (labels, line) in
            [([1.0, 3.0, 2.0, 6.0], [0.9, 1.4]), ([1.0, 3.0, 5.0, 7.0], [1.0, 2.0]), ([4.0; 4], [4.0, 0.0])]
        {
            let fit = proxqn::fit(&dense(&features, &labels.map(|label| label * unit)), &settings).unwrap();
            let found = [fit.model.intercepts()[0] / unit, weights(&fit.model)[0] / unit];
            assert!(
                fit.report.converged && (found[0] - line[0]).abs() + (found[1] - line[1]).abs() < 1e-5,
                "{found:?}: {:?}",
                fit.report
            );
        }
    }
}

on_each_backend!(lambda_max_counts_from_the_fit_of_the_unpenalised_columns);
fn lambda_max_counts_from_the_fit_of_the_unpenalised_columns() {
    // The labels are the sum of the columns. The second is the first plus a part of mean square 1 that is orthogonal to it.
    let data = dense(&array![[1.0, 2.0], [-1.0, 0.0], [1.0, 0.0], [-1.0, -2.0]], &[3.0, -1.0, 1.0, -3.0]);
    for backend in backends() {
        let mut settings = settings(backend, 0.0, 0.0);
        (settings.loss, settings.l1, settings.penalty_factors) =
            (Some(Loss::Squared), Some(L1::ShareOfMax(0.5)), vec![0.0, 1.0]);
        let fit = proxqn::fit(&data, &settings).unwrap();
        let found = [fit.report.l1_max, weights(&fit.model)[0], weights(&fit.model)[1]];
        assert!(found.iter().zip([1.0, 1.5, 0.5]).all(|(a, b)| (a - b).abs() < 1e-5), "{found:?}");
    }
}

#[test]
fn labels_that_do_not_suit_the_loss_get_advice() {
    let features = array![[1.0], [2.0], [3.0]];
    for (loss, labels, advice) in [
        (None, [0.5, 1.0, 2.0], "--loss squared"),
        (Some(Loss::Logistic), [0.0, 1.0, 2.0], "--loss multinomial"),
        (Some(Loss::SquaredHinge), [0.5, 1.0, 2.0], "--loss squared"),
        (Some(Loss::Poisson), [-1.0, 1.0, 2.0], "--loss squared"),
        (Some(Loss::Poisson), [0.0; 3], "every count is 0"),
        (Some(Loss::Squared), [1e200, 0.0, -1e200], "rescale"),
    ] {
        let mut settings = Settings::default();
        settings.loss = loss;
        let message = proxqn::fit(&dense(&features, &labels), &settings).unwrap_err().to_string();
        assert!(message.contains(advice), "{message}");
    }
    let separable =
        proxqn::fit(&dense(&features, &[0.0, 1.0, 2.0]), &settings(BackendChoice::Cpu, 0.0, 0.0)).unwrap().report;
    assert_eq!((separable.loss, separable.stop), (Loss::Multinomial, Stop::Separable));
}

#[test]
fn every_model_reads_back_and_scores_as_its_formulas_say() {
    let (features, folder) = (array![[0.0], [1.0], [1.0], [3.0]], tempfile::tempdir().unwrap());
    for loss in LOSSES {
        let (data, mut settings) = (dense(&features, &[0.0, 0.0, 1.0, 1.0]), settings(BackendChoice::Cpu, 0.0, 0.1));
        (settings.loss, settings.delta) = (Some(loss), (loss == Loss::Huber).then_some(0.2));
        let fit = proxqn::fit(&data, &settings).unwrap();
        fit.model.save(folder.path().join("model")).unwrap();
        let model = Model::load(folder.path().join("model")).unwrap();
        let (score, penalty) = (model.score(&data).unwrap(), weights(&model).iter().map(|x| 0.05 * x * x).sum::<f64>());
        assert!(model == fit.model && (score.loss + penalty - fit.report.objective).abs() < 1e-12, "{loss}");
        if model.classes().is_empty() {
            let errors: f64 =
                model.predict(data.matrix()).iter().zip(data.labels()).map(|(a, b)| (a - b).powi(2)).sum();
            assert!(
                (score.rmse.unwrap() - (errors / 4.0).sqrt()).abs() + (score.r2.unwrap() - (1.0 - errors)).abs()
                    < 1e-12
            );
        } else {
            // Of the four pairs of a positive and a negative row, one is a tie.
            assert_eq!((score.accuracy, score.auc, score.rmse), (Some(0.75), Some(0.875), None));
        }
        assert_eq!(model.probabilities(data.matrix()).is_ok(), matches!(loss, Loss::Logistic | Loss::Multinomial));
    }
}
