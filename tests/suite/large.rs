//! Small likenesses of the large problems that have a method of their own: wide text, many classes, correlated columns
//! and nested categories. Each must reach the optimum, and its passes are held against those without that method.

use std::ops::ControlFlow;

use ndarray::Array2;
use proxqn::{BackendChoice, Dataset, Fit, Ingredient, Loss, Settings, Stop};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use crate::cluster::fit_in_blocks;
use crate::losses::LOSSES;
use crate::oracle::Oracle;
use crate::support::{backends, dense, on_each_backend, settings, sparse, weights};

type Random = Xoshiro256PlusPlus;

/// Rows of about unit length, whose columns are as unevenly common as words.
fn text(random: &mut Random, rows: usize, columns: usize, length: usize) -> Array2<f64> {
    let mut features = Array2::zeros((rows, columns));
    for mut row in features.rows_mut() {
        for _ in 0..length {
            let column = (columns as f64).powf(random.random()) as usize;
            row[column] = random.random_range(0.5..1.5) / (length as f64).sqrt();
        }
    }
    features
}

/// Normal columns, each with this correlation to the one before.
fn chain(random: &mut Random, rows: usize, columns: usize, correlation: f64) -> Array2<f64> {
    let mut last = 0.0;
    Array2::from_shape_simple_fn((rows, columns), || {
        last = correlation * last + (1.0 - correlation * correlation).sqrt() * random.sample::<f64, _>(StandardNormal);
        last
    })
}

/// Labels for this loss, from a noisy linear model of all columns.
fn labels(random: &mut Random, features: &Array2<f64>, loss: Loss, classes: usize) -> Vec<f64> {
    let truth = Array2::from_shape_simple_fn((features.ncols(), classes), || random.sample::<f64, _>(StandardNormal));
    let margins = features.dot(&truth);
    let margins = &margins * (2.0 / margins.std(0.0));
    let label = |margins: ndarray::ArrayView1<f64>| {
        let noisy = Vec::from_iter(margins.iter().map(|margin| margin + random.sample::<f64, _>(StandardNormal)));
        match loss {
            Loss::Multinomial => (0..classes).max_by(|&a, &b| noisy[a].total_cmp(&noisy[b])).unwrap() as f64,
            Loss::Logistic | Loss::SquaredHinge => f64::from(noisy[0] > 0.0),
            Loss::Poisson => (0.5 * noisy[0]).exp().floor(),
            _ => noisy[0],
        }
    };
    margins.rows().into_iter().map(label).collect()
}

fn fit_without(data: &Dataset, settings: &Settings, ingredient: Ingredient) -> Fit {
    let mut settings = settings.clone();
    settings.without.push(ingredient);
    settings.backend = BackendChoice::Cpu;
    proxqn::fit(data, &settings).unwrap()
}

/// The passes with an ingredient over those without it. Conjugation saves some of the same steps, so both fits lack that.
fn share_of_passes(data: &Dataset, settings: &Settings, ingredient: Ingredient) -> f64 {
    let mut settings = settings.clone();
    settings.without = vec![Ingredient::Conjugation];
    proxqn::fit(data, &settings).unwrap().report.passes / fit_without(data, &settings, ingredient).report.passes
}

/// The fit is proven, its objective is that of its model, and no lower one that is known contradicts its gap.
fn assert_optimal(oracle: &Oracle, Fit { model, report, .. }: &Fit, other: &Fit) {
    let (objective, known) = (oracle.evaluate(model).objective, oracle.evaluate(&other.model).objective);
    assert!(report.converged && (report.objective / objective - 1.0).abs() < 1e-10, "{objective}: {report:?}");
    assert!(1.0 - known / objective <= report.gap.unwrap() + 1e-12, "{known}: {report:?}");
}

#[test]
fn wide_text_under_a_ridge_is_solved_in_the_space_of_the_rows() {
    let random = &mut Random::seed_from_u64(1);
    let mut features = text(random, 700, 4000, 40);
    for (number, loss) in LOSSES.into_iter().chain(LOSSES).enumerate() {
        let (labels, has_options) = (labels(random, &features, loss, 4), number >= LOSSES.len());
        let mut settings = settings(BackendChoice::Cpu, 0.0, 3e-4);
        (settings.loss, settings.intercept) = (Some(loss), number % 4 != 3);
        let row_weights = Vec::from_iter((0..700).map(|row| if has_options { f64::from(row % 4) } else { 1.0 }));
        if has_options {
            settings.penalty_factors = (0..4000).map(|column| 0.5 + f64::from(column % 3)).collect();
            settings.tolerance = 1e-11;
            // The first row has no weight.
            features[(0, 3000)] = 1e37;
        }
        let data = sparse(&features, &labels).with_weights(row_weights.clone()).unwrap();
        let (fit, plain) =
            (proxqn::fit(&data, &settings).unwrap(), fit_without(&data, &settings, Ingredient::RowSpace));
        assert_optimal(&Oracle::new(&features, &labels, Some(&row_weights), &settings), &fit, &plain);
        // Only the loop on the columns solves subproblems.
        assert!(fit.report.inner.solves == 0 && plain.report.inner.solves > 0, "{loss}: {:?}", fit.report);
        // One number is a poor metric for rows whose curvatures differ as much as counts do.
        let share = share_of_passes(&data, &settings, Ingredient::RowSpace);
        assert!(share < if loss == Loss::Poisson { 3.0 } else { 2.0 }, "{loss}: {share}");
        features[(0, 3000)] = 0.0;
    }
}

#[test]
fn a_fit_in_the_space_of_the_rows_reports_truly_wherever_it_stops() {
    let random = &mut Random::seed_from_u64(2);
    let features = text(random, 700, 4000, 40);
    let (labels, mut settings) =
        (labels(random, &features, Loss::Logistic, 1), settings(BackendChoice::Cpu, 0.0, 1e-5));
    let (data, oracle) = (sparse(&features, &labels), Oracle::new(&features, &labels, None, &settings));
    let optimum = proxqn::fit(&data, &settings).unwrap().report.objective;
    for max_passes in [1.0, 4.0, 12.0] {
        settings.max_passes = max_passes;
        let Fit { model, report, .. } = proxqn::fit(&data, &settings).unwrap();
        let objective = oracle.evaluate(&model).objective;
        assert!(report.stop == Stop::MaxPasses && (report.objective / objective - 1.0).abs() < 1e-10, "{report:?}");
        assert!(report.gap.unwrap() >= 1.0 - optimum / objective, "{report:?}");
    }
}

on_each_backend!(correlated_columns_beyond_a_thousand_take_few_passes);
fn correlated_columns_beyond_a_thousand_take_few_passes() {
    let random = &mut Random::seed_from_u64(3);
    let features = chain(random, 1400, 1300, 0.99);
    for (loss, l1) in [(Loss::Squared, 2e-4), (Loss::Logistic, 1e-4)] {
        let labels = labels(random, &features, loss, 1);
        let (data, mut settings) = (dense(&features, &labels), settings(backends()[0], l1, 0.0));
        (settings.loss, settings.max_passes) = (Some(loss), 300.0);
        let (fit, plain) = (proxqn::fit(&data, &settings).unwrap(), fit_without(&data, &settings, Ingredient::Hessian));
        assert_optimal(&Oracle::new(&features, &labels, None, &settings), &fit, &plain);
        assert!(!plain.report.converged, "{:?}", plain.report);
    }
}

#[test]
fn exact_copies_among_more_columns_than_rows_are_proven_along_a_path() {
    let random = &mut Random::seed_from_u64(4);
    let mut features = chain(random, 300, 3000, 0.95).mapv(|value| value.clamp(-1.0, 1.0).round());
    for column in (0..3000).step_by(3) {
        let copy = features.column(column).to_owned();
        features.column_mut(column + 1).assign(&copy);
    }
    let labels = labels(random, &features, Loss::Squared, 1);
    let (data, mut settings) = (dense(&features, &labels), settings(BackendChoice::Cpu, 2e-3, 0.0));
    settings.loss = Some(Loss::Squared);
    let (fit, path) = (proxqn::fit(&data, &settings).unwrap(), proxqn::path(&data, &settings, 12).unwrap());
    let oracle = Oracle::new(&features, &labels, None, &settings);
    assert_optimal(&oracle, &fit, &path[11]);
    assert_optimal(&oracle, &path[11], &fit);
    assert!(fit.report.nonzeros > 250 && fit.report.passes < 300.0, "{:?}", fit.report);
}

#[test]
fn many_classes_get_a_block_each() {
    let random = &mut Random::seed_from_u64(5);
    // In f32, so that the CPU multiplies in that too.
    let single = chain(random, 1200, 620, 0.995).mapv(|value| (value + 1.0) as f32);
    let features = single.mapv(f64::from);
    let labels = labels(random, &features, Loss::Multinomial, 4);
    let data = Dataset::new(single.try_into().unwrap(), &labels[..]).unwrap();
    for (l1, l2) in [(0.0, 2e-5), (1e-5, 2e-5)] {
        let mut settings = settings(BackendChoice::Cpu, l1, l2);
        settings.loss = Some(Loss::Multinomial);
        let (fit, plain) = (proxqn::fit(&data, &settings).unwrap(), fit_without(&data, &settings, Ingredient::Hessian));
        let oracle = Oracle::new(&features, &labels, None, &settings);
        assert_optimal(&oracle, &fit, &plain);
        assert!(fit.report.passes < 0.5 * plain.report.passes, "{:?} against {:?}", fit.report, plain.report);
        if l1 == 0.0 {
            assert_optimal(&oracle, &fit_in_blocks(&data, &[0, 400, 1200], &settings, |_| None).unwrap().0, &plain);
        }
    }
}

on_each_backend!(nested_categories_get_a_block_of_their_upper_levels);
fn nested_categories_get_a_block_of_their_upper_levels() {
    let (random, rows) = (&mut Random::seed_from_u64(6), 60_000);
    // Two hierarchies, in which each level's number is its child's over the ratio of their counts.
    let (levels, mut cells, mut labels) = ([[4, 40, 2400], [6, 60, 1800]], sprs::TriMat::new((rows, 4310)), Vec::new());
    let effects = Vec::from_iter((0..4310).map(|_| 0.5 * random.sample::<f64, _>(StandardNormal)));
    for row in 0..rows {
        let (mut first, mut margin) = (0, 0.0);
        for counts in levels {
            let leaf = random.random_range(0..counts[2]);
            for count in counts {
                let column = first + leaf / (counts[2] / count);
                cells.add_triplet(row, column, 1.0);
                (first, margin) = (first + count, margin + effects[column]);
            }
        }
        labels.push(f64::from(margin + 1.5 * random.sample::<f64, _>(StandardNormal) > 0.0));
    }
    let data = Dataset::new(cells.to_csr::<usize>().try_into().unwrap(), labels).unwrap();
    let settings = settings(backends()[0], 0.0, 1e-5);
    let [fit, plain] = [proxqn::fit(&data, &settings).unwrap(), fit_without(&data, &settings, Ingredient::Hessian)]
        .map(|fit| fit.report);
    assert!(fit.converged && (fit.objective / plain.objective - 1.0).abs() <= 1e-6, "{fit:?}");
    assert!(fit.passes < plain.passes && share_of_passes(&data, &settings, Ingredient::Hessian) < 0.7, "{fit:?}");
}

#[test]
fn slight_columns_are_left_out_without_changing_the_fit_or_lambda_max() {
    let random = &mut Random::seed_from_u64(7);
    let mut features = text(random, 400, 3000, 12);
    let labels = labels(random, &features, Loss::Multinomial, 4);
    // This column has λ_max, though a common one has a larger sum.
    features
        .column_mut(0)
        .assign(&labels.iter().map(|&label| f64::from(label == 0.0) * 0.5).collect::<ndarray::Array1<_>>());
    features.column_mut(1).fill(1.0);
    for l1 in [2e-3, 0.5] {
        let mut settings = settings(BackendChoice::Cpu, l1, 0.0);
        settings.loss = Some(Loss::Multinomial);
        // Dense data is never screened.
        let [fit, whole] = [sparse, dense].map(|store| proxqn::fit(&store(&features, &labels), &settings).unwrap());
        assert_optimal(&Oracle::new(&features, &labels, None, &settings), &fit, &whole);
        assert!((fit.report.l1_max / whole.report.l1_max - 1.0).abs() < 1e-12, "{:?}", fit.report);
        assert_eq!(weights(&fit.model).iter().any(|&x| x != 0.0), l1 < fit.report.l1_max);
    }
}

#[test]
fn margins_that_outweigh_the_matrix_are_computed_again() {
    let random = &mut Random::seed_from_u64(8);
    let features = chain(random, 44_000, 3, 0.5);
    let labels = labels(random, &features, Loss::Multinomial, 24);
    let (data, settings) = (dense(&features, &labels), settings(BackendChoice::Cpu, 1e-3, 0.0));
    let Fit { model, report, .. } = proxqn::fit(&data, &settings).unwrap();
    let penalty: f64 = weights(&model).iter().map(|x| 1e-3 * x.abs()).sum();
    assert!(report.converged && ((model.score(&data).unwrap().loss + penalty) / report.objective - 1.0).abs() < 1e-10);
}

#[test]
fn a_fit_that_is_stopped_at_any_call_of_its_observer_reports_truly() {
    let random = &mut Random::seed_from_u64(9);
    let features = chain(random, 500, 450, 0.99);
    let labels = labels(random, &features, Loss::Squared, 1);
    let (data, mut settings) = (dense(&features, &labels), settings(BackendChoice::Cpu, 1e-3, 0.0));
    settings.loss = Some(Loss::Squared);
    let (oracle, optimum) =
        (Oracle::new(&features, &labels, None, &settings), proxqn::fit(&data, &settings).unwrap().report);
    for last in 0..optimum.iterations {
        let observer = |now: &proxqn::Progress| {
            if now.iterations >= last { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        let Fit { model, report, .. } = proxqn::fit_observed(&data, &settings, observer).unwrap();
        let objective = oracle.evaluate(&model).objective;
        assert!((report.objective / objective - 1.0).abs() < 1e-10, "{report:?}");
        assert!(report.gap.unwrap() >= 1.0 - optimum.objective / objective - 1e-12, "{report:?}");
    }
}

on_each_backend!(the_points_of_a_path_share_their_proofs);
fn the_points_of_a_path_share_their_proofs() {
    let random = &mut Random::seed_from_u64(8);
    let features = text(random, 300, 1500, 40);
    for (number, loss) in LOSSES.into_iter().filter(|&loss| loss != Loss::Multinomial).enumerate() {
        let labels = labels(random, &features, loss, 2);
        let (data, mut settings) = (sparse(&features, &labels), settings(backends()[0], 0.0, [0.0, 1e-3][number % 2]));
        (settings.loss, settings.l1, settings.intercept) = (Some(loss), Some(proxqn::L1::ShareOfMax(0.2)), number != 1);
        (settings.standardize, settings.lower) = (number == 2, if number == 3 { -0.2 } else { f64::NEG_INFINITY });
        let fits = proxqn::path(&data, &settings, 24).unwrap();
        settings.without = vec![Ingredient::Drafts];
        let plain = proxqn::path(&data, &settings, 24).unwrap();
        for (fit, plain) in fits.iter().zip(&plain) {
            settings.l1 = Some(fit.report.l1.into());
            assert_optimal(&Oracle::new(&features, &labels, None, &settings), fit, plain);
        }
        assert!(fits.is_sorted_by_key(|fit| fit.report.passes) && fits.len() == 24);
    }
    let (data, mut settings) =
        (proxqn::Synthetic::new(4000, 40, 1.0).generate().unwrap(), settings(backends()[0], 0.0, 1e-3));
    settings.l1 = None;
    let [ours, theirs] = [vec![], vec![Ingredient::Drafts]].map(|without| {
        settings.without = without;
        let report = proxqn::path(&data, &settings, 40).unwrap().swap_remove(39).report;
        report.gpu.map_or(report.passes - report.iterations as f64, |usage| usage.host_passes)
    });
    assert!(ours < 0.8 * theirs, "{ours} passes beside the steps' own, against {theirs}");
}

/// Along a chain of correlated columns the support keeps shifting, so drafts fail and working sets change within a batch.
#[test]
fn a_path_whose_drafts_fail_is_truly_reported() {
    for seed in 0..12 {
        let random = &mut Random::seed_from_u64(seed);
        let features = chain(random, 120, 2500, [0.9, 0.99, -0.95][seed as usize % 3]);
        let labels = labels(random, &features, Loss::Squared, 2);
        let (data, mut settings) = (dense(&features, &labels), settings(BackendChoice::Cpu, 0.0, 0.0));
        (settings.loss, settings.l1) = (Some(Loss::Squared), Some(proxqn::L1::ShareOfMax(0.02)));
        for Fit { model, report, .. } in proxqn::path(&data, &settings, 60).unwrap() {
            settings.l1 = Some(report.l1.into());
            let objective = Oracle::new(&features, &labels, None, &settings).evaluate(&model).objective;
            assert!(report.converged && (report.objective / objective - 1.0).abs() < 1e-10, "{seed}: {report:?}");
        }
    }
}

#[test]
fn a_draft_that_is_stopped_keeps_its_work_and_its_limit() {
    let (data, mut settings) =
        (proxqn::Synthetic::new(2000, 30, 1.0).generate().unwrap(), settings(BackendChoice::Cpu, 0.0, 1e-3));
    (settings.l1, settings.max_passes, settings.tolerance) = (Some(proxqn::L1::ShareOfMax(0.01)), 3.0, 1e-9);
    let fits = proxqn::path(&data, &settings, 8).unwrap();
    assert!(fits.iter().any(|fit| fit.report.stop == Stop::MaxPasses));
    assert!(fits.windows(2).all(|pair| weights(&pair[0].model) != weights(&pair[1].model)));
    // A point may overrun by a step with its Hessian, and by its proof.
    assert!(fits[7].report.passes <= 8.0 * (3.0 + 3.0), "{:?}", fits[7].report);
}
