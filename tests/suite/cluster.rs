//! The cluster's protocol, on blocks in this process. The Python tests carry it over Dask.

use std::ops::ControlFlow::Continue;
use std::sync::Mutex;

use proxqn::binding::{Block, Source, merge};
use proxqn::{BackendChoice, Dataset, Error, Fit, Method, Settings, Stop, Synthetic};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::losses::Case;
use crate::support::{backends, on_each_backend};
use crate::trust::{ORDINARY, seeds};

/// Fits to the rows between these cuts. Before each round, `forgets` may name a block to make anew.
pub fn fit_in_blocks(
    data: &Dataset,
    cuts: &[usize],
    settings: &Settings,
    forgets: impl Fn(usize) -> Option<usize> + Sync,
) -> proxqn::Result<(Fit, usize)> {
    let block = |place: usize| {
        let part = data.filter_rows(|row| (cuts[place]..cuts[place + 1]).contains(&row));
        Block::new(part, &[]).unwrap()
    };
    let state = Mutex::new((Vec::from_iter((0..cuts.len() - 1).map(block)), 0));
    let exchange = |request: Vec<u8>| {
        let (blocks, rounds) = &mut *state.lock().unwrap();
        forgets(*rounds).into_iter().for_each(|place| blocks[place] = block(place));
        *rounds += 1;
        let replies: Vec<_> = blocks.iter_mut().map(|block| block.answer(&request).unwrap()).collect();
        merge(replies.iter().map(Vec::as_slice))
    };
    let fit = Source::Cluster(&exchange, &Default::default()).fit(settings, &mut |_| Continue(()))?;
    Ok((fit, state.into_inner().unwrap().1))
}

on_each_backend!(awkward_problems_in_random_blocks_have_true_reports_and_the_same_optimum);
fn awkward_problems_in_random_blocks_have_true_reports_and_the_same_optimum() {
    // More columns than rows, and timestamps. An intercept's rounding, a zero's, or a stray run decides these.
    let delicate = [442, 731, 957, 965].map(|seed| (BackendChoice::Cpu, seed));
    let mut faults = Vec::new();
    let drawn = backends().into_iter().flat_map(|backend| (0..seeds(backend) / 4).map(move |seed| (backend, seed)));
    for (backend, seed) in drawn.chain(delicate.into_iter().filter(|(backend, _)| backends().contains(backend))) {
        let (mut case, random) = (Case::new(seed, BackendChoice::Cpu), &mut Xoshiro256PlusPlus::seed_from_u64(seed));
        let data = case.data();
        case.settings.max_passes = 1000.0;
        let (alone, rows) = (proxqn::fit(&data, &case.settings).unwrap(), data.labels().len());
        let cut = random.random_range(0..rows);
        let mut cuts = [0, 0, cut, cut + 1, random.random_range(0..=rows), rows];
        cuts.sort_unstable();
        case.settings.backend = backend;
        let (fit, _) =
            fit_in_blocks(&data, &cuts, &case.settings, |round| (round % 7 == 6).then_some(round % 5)).unwrap();

        let (objective, other, report) = (case.objective(&fit.model), case.objective(&alone.model), &fit.report);
        let is_true = (report.objective / objective - 1.0).abs() < 1e-6
            && report.gap.unwrap() >= 1.0 - other / objective - 1e-7
            && alone.report.gap.unwrap() >= 1.0 - objective / other - 1e-7;
        case.settings.max_passes = 1.0;
        let start = proxqn::fit(&data, &case.settings).unwrap().report.objective;
        // As for one machine, in `losses.rs`.
        let must_converge = other > 1e-5 * start && case.table.cancellation() <= ORDINARY;
        if !is_true || objective > start || (must_converge && !report.converged) {
            faults.push(format!("{backend} {seed}: {objective} and {other}, but {report:?}"));
        }
    }
    assert!(faults.is_empty(), "{} faults:\n{}", faults.len(), faults.join("\n"));
}

#[test]
fn a_block_that_always_forgets_changes_nothing_and_costs_two_rounds() {
    let (data, cuts) = (Synthetic::new(600, 3000, 0.05).generate().unwrap(), [0, 100, 600]);
    let mut settings = Settings::default();
    settings.l2 = Some(1e-3);
    let (steady, rounds) = fit_in_blocks(&data, &cuts, &settings, |_| None).unwrap();
    let (forgetful, more) = fit_in_blocks(&data, &cuts, &settings, |_| Some(1)).unwrap();
    assert!(steady.report.converged && steady.model == forgetful.model);
    assert_eq!(more, rounds + 2);
}

/// No machine could hold a byte for each of these rows.
#[test]
fn the_client_keeps_nothing_for_a_row() {
    let (data, settings) = (Synthetic::new(1000, 20, 0.5).generate().unwrap(), Settings::default());
    let block = Mutex::new(Block::new(data.clone(), &[]).unwrap());
    let copies = |request: Vec<u8>| {
        (0..36).try_fold(block.lock().unwrap().answer(&request)?, |reply, _| merge([&reply[..], &reply]))
    };
    let report = Source::Cluster(&copies, &Default::default()).fit(&settings, &mut |_| Continue(())).unwrap().report;
    let optimum = proxqn::fit(&data, &settings).unwrap().report.objective;
    assert!(report.converged && (report.objective / optimum - 1.0).abs() <= 1e-6, "{report:?}");
}

#[test]
fn a_cluster_finds_separable_classes_and_refuses_minibatches() {
    let (data, cuts) = (Synthetic::new(40, 100, 1.0).generate().unwrap(), [0, 15, 40]);
    let mut settings = crate::support::settings(BackendChoice::Cpu, 0.0, 0.0);
    assert_eq!(fit_in_blocks(&data, &cuts, &settings, |_| None).unwrap().0.report.stop, Stop::Separable);
    for method in [Method::SpqnLsvrg, Method::SpqnSaga, Method::Fista] {
        settings.method = method;
        let error = fit_in_blocks(&data, &cuts, &settings, |_| None).unwrap_err();
        assert!(matches!(&error, Error::Setting(message) if message.contains("--method auto")), "{error}");
    }
}

#[test]
fn another_versions_message_is_refused() {
    let message = merge([&b"\x050.0.0\x00"[..]]).unwrap_err().to_string();
    assert!(message.contains("proxqn 0.0.0; install one version"), "{message}");
}
