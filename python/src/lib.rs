//! `proxqn._native`: what the Python package calls. `_native.pyi` describes it from the other side.

mod arrays;
mod block;
mod errors;
mod families;
mod files;
mod fitting;
mod frames;
mod outputs;
mod predicting;
mod prox;
mod settings;
mod survival;
mod waiting;

#[global_allocator]
static ALLOCATOR: proxqn::binding::Allocator = proxqn::binding::Allocator;

#[pyo3::pymodule]
mod _native {
    use std::ffi::OsString;

    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::block::{Block, merge};
    #[pymodule_export]
    use crate::families::{are_continuous, losses};
    #[pymodule_export]
    use crate::files::{load_model, read, save_model};
    #[pymodule_export]
    use crate::fitting::solve;
    #[pymodule_export]
    use crate::frames::{are_missing, encode};
    #[pymodule_export]
    use crate::predicting::{classify, predict};
    #[pymodule_export]
    use crate::prox::ScaledProx;
    #[pymodule_export]
    use crate::survival::{concordance, survival_curves};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    /// Runs the command, and returns its exit status.
    #[pyfunction]
    fn command(py: Python, words: Vec<OsString>) -> PyResult<u8> {
        crate::errors::detached(py, || Ok(proxqn::cli::run(words)))
    }

    #[pyfunction]
    fn adapters(py: Python) -> PyResult<Vec<String>> {
        let names = || proxqn::adapters().iter().map(ToString::to_string).collect();
        crate::errors::detached(py, || proxqn::binding::in_pool(Some(1), names))
    }
}
