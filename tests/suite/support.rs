//! What the tests share.

use std::sync::LazyLock;

use ndarray::Array2;
use proxqn::{BackendChoice, Dataset, L1, Model, Settings};

/// The CPU, and the GPU unless there is no adapter.
pub fn backends() -> Vec<BackendChoice> {
    static FOUND: LazyLock<bool> = LazyLock::new(|| !proxqn::adapters().is_empty());
    let gpu = crate::adapter::gpu_or_skip(*FOUND).then_some(BackendChoice::Gpu);
    std::iter::once(BackendChoice::Cpu).chain(gpu).collect()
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
