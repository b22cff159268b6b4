//! What the tests share.

use std::cell::Cell;

use ndarray::Array2;
use proxqn::{BackendChoice, Dataset, L1, Model, Settings};

thread_local! {
    static BACKEND: Cell<Option<BackendChoice>> = const { Cell::new(None) };
}

/// Makes two tests of a function that loops over [`backends`]: `name::cpu`, and `name::gpu`, which is ignored unless
/// asked for. With `ignore = "needs …"` after the name, both are.
macro_rules! on_each_backend {
    ($name:ident $(, ignore = $need:literal)?) => {
        mod $name {
            #[test]
            $(#[ignore = $need])?
            fn cpu() {
                $crate::support::run_on(proxqn::BackendChoice::Cpu, super::$name);
            }

            #[test]
            #[ignore = "needs a GPU adapter"]
            fn gpu() {
                $crate::support::run_on(proxqn::BackendChoice::Gpu, super::$name);
            }
        }
    };
}
pub(crate) use on_each_backend;

pub fn run_on(backend: BackendChoice, test: fn()) {
    BACKEND.set(Some(backend));
    test();
    BACKEND.set(None);
}

/// The one back end of a test that [`on_each_backend`] made. Any other test gets both, so it fails without an adapter.
pub fn backends() -> Vec<BackendChoice> {
    BACKEND.get().map_or(vec![BackendChoice::Cpu, BackendChoice::Gpu], |backend| vec![backend])
}

pub fn settings(backend: BackendChoice, l1: f64, l2: f64) -> Settings {
    let mut settings = Settings::default();
    (settings.backend, settings.l1, settings.l2) = (backend, Some(L1::Value(l1)), Some(l2));
    settings
}

pub fn dense(features: &Array2<f64>, labels: &[f64]) -> Dataset<'static> {
    Dataset::new(features.clone().try_into().unwrap(), labels).unwrap()
}

pub fn sparse(features: &Array2<f64>, labels: &[f64]) -> Dataset<'static> {
    Dataset::new(sprs::CsMat::csr_from_dense(features.view(), 0.0).try_into().unwrap(), labels).unwrap()
}

/// Every coefficient, zeros included.
pub fn weights(model: &Model) -> Vec<f64> {
    let mut weights = vec![0.0; model.features() * model.intercepts().len()];
    model.coefficients().for_each(|(column, value)| weights[column] = value);
    weights
}
