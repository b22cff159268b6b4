//! The library's conveniences: the builder, names that parse, remedies, and a lent pool.

use std::fmt::Display;
use std::ops::ControlFlow;
use std::str::FromStr;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use proxqn::{
    BackendChoice, Dataset, Error, Inner, L1, Labels, Loss, Method, Missing, Remedy, Settings, SettingsBuilder, Stop,
    Synthetic,
};
use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::support::{dense, weights};

/// Far longer than any fit here takes, so that only a deadlock reaches it.
const PATIENCE: Duration = Duration::from_secs(120);

fn on_cpu() -> SettingsBuilder {
    Settings::builder().backend(BackendChoice::Cpu)
}

/// Large enough that a pass is shared among threads.
fn data() -> Dataset<'static> {
    Synthetic::new(2000, 200, 0.2).generate().unwrap()
}

fn pool(threads: usize) -> Arc<ThreadPool> {
    ThreadPoolBuilder::new().num_threads(threads).build().unwrap().into()
}

#[test]
fn the_builder_sets_fields_and_checks_them() {
    let built = Settings::builder().l1(0.25).intercept(false).penalty_factors([1.0, 2.0]).seed(7).build().unwrap();
    let mut by_hand = Settings::default();
    (by_hand.l1, by_hand.intercept, by_hand.seed) = (Some(L1::Value(0.25)), false, 7);
    by_hand.penalty_factors = vec![1.0, 2.0];
    assert_eq!(format!("{built:?}"), format!("{by_hand:?}"));

    let error = Settings::builder().threads(2).pool(pool(1)).build().unwrap_err();
    assert!(matches!(error, Error::Setting(message) if message.contains("pool")));
    // This compiles only while settings may cross a `catch_unwind`, pool and all.
    assert!(std::panic::catch_unwind(|| built.validate().is_ok()).unwrap());
}

#[test]
fn choices_parse_from_their_names() {
    fn check<T: FromStr<Err = Error> + Display>(names: &[&str]) {
        names.iter().for_each(|name| assert_eq!(name.parse::<T>().unwrap().to_string(), *name));
        let message = "other".parse::<T>().err().unwrap().to_string();
        assert!(names.iter().all(|name| message.contains(name)), "{message}");
    }
    check::<Loss>(Loss::NAMES);
    check::<Method>(Method::NAMES);
    check::<Inner>(Inner::NAMES);
    check::<BackendChoice>(BackendChoice::NAMES);
    check::<Missing>(Missing::NAMES);
    check::<Labels>(Labels::NAMES);
    assert_eq!("squared-hinge".parse::<Loss>().unwrap(), Loss::SquaredHinge);
}

#[test]
fn errors_and_stops_tell_their_remedies() {
    let error = Settings::builder().tolerance(2.0).build().unwrap_err();
    assert_eq!(error.to_string(), "the tolerance must be at least 1e-14 and below 1, not 2");
    assert_eq!(error.remedy(), Some(Remedy::CorrectTolerance));
    assert_eq!(Settings::builder().l2(-1.0).build().unwrap_err().remedy(), None);

    let features = ndarray::array![[1.0], [2.0], [3.0]];
    let remedy = |loss, labels: [f64; 3]| {
        proxqn::fit(&dense(&features, &labels), &on_cpu().loss(loss).build().unwrap()).unwrap_err().remedy()
    };
    assert_eq!(remedy(Loss::Logistic, [0.0, 1.0, 2.0]), Some(Remedy::TryMultinomial));
    assert_eq!(remedy(Loss::Logistic, [0.5, 1.0, 2.0]), Some(Remedy::UseRegression));
    assert_eq!(remedy(Loss::Poisson, [-1.0, 1.0, 2.0]), Some(Remedy::TrySquared));

    let table = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&table, "height,smokes\n1.7,0\n1.8,1\n").unwrap();
    assert_eq!(Dataset::read(&table).unwrap_err().remedy(), Some(Remedy::NameLabel));

    assert_eq!(Stop::MaxPasses.to_string(), "reached the limit on passes; raise --max-passes to go on");
    assert_eq!((Stop::MaxPasses.remedy(), Stop::Converged.remedy()), (Some(Remedy::RaiseMaxPasses), None));
}

#[test]
fn compressed_indices_out_of_range_are_an_error() {
    for (is_by_rows, last) in [(true, 1), (true, 2), (false, 1), (false, 2), (true, u32::MAX), (false, u32::MAX)] {
        let (starts, indices, values) = (vec![0, 1, 2], vec![0, last].into(), vec![1.0, 2.0].into());
        let arrays = proxqn::binding::Compressed::<f64> { shape: (2, 2), is_by_rows, starts, indices, values };
        assert_eq!(arrays.into_matrix().is_ok(), last < 2);
    }
}

#[test]
fn a_fit_runs_on_a_lent_pool_while_another_job_holds_one_of_its_threads() {
    let (pool, (release, released), (start, started)) = (pool(2), mpsc::channel(), mpsc::channel());
    let (finish, finished) = mpsc::channel();
    pool.spawn(move || {
        start.send(()).unwrap();
        finish.send(released.recv_timeout(PATIENCE)).unwrap();
    });
    started.recv().unwrap();
    let mut places = Vec::new();
    let fit = proxqn::fit_observed(&data(), &on_cpu().pool(pool.clone()).build().unwrap(), |_| {
        places.push(pool.current_thread_index());
        ControlFlow::Continue(())
    });
    release.send(()).expect("the fit waited for the other job to end");
    assert!(finished.recv().unwrap().is_ok() && fit.unwrap().report.converged);
    assert!(!places.is_empty() && places.iter().all(Option::is_some));
}

#[test]
fn fits_that_share_a_lent_pool_give_the_bits_of_fits_alone() {
    let fit = |builder: SettingsBuilder, case: u32| {
        let settings = builder.l1(L1::ShareOfMax(0.5 / f64::from(case))).build().unwrap();
        weights(&proxqn::fit(&data(), &settings).unwrap().model)
    };
    let (finish, finished) = mpsc::channel();
    std::thread::spawn(move || {
        let pool = pool(3);
        let all = || (1..9).into_par_iter().map(|case| fit(on_cpu().pool(pool.clone()), case)).collect::<Vec<_>>();
        finish.send(pool.install(all)).unwrap();
    });
    let together = finished.recv_timeout(PATIENCE).expect("the fits did not finish");
    assert!(together == Vec::from_iter((1..9).map(|case| fit(on_cpu().threads(3), case))));
}
