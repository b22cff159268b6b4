//! What a Dask worker runs.

use std::sync::{Mutex, PoisonError};

use proxqn::binding;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::arrays::{Features, Targets};
use crate::errors::detached;

type Rows<'a> = binding::Block<'a>;

self_cell::self_cell! {
    struct Borrower {
        owner: Features,
        #[not_covariant]
        dependent: Rows,
    }
}

#[pyclass(frozen, module = "proxqn._native")]
pub struct Block(Mutex<Borrower>);

#[pymethods]
impl Block {
    #[new]
    fn new(py: Python, features: Features, targets: Targets) -> PyResult<Self> {
        let borrower = detached(py, || {
            Borrower::try_new(features, |features| Rows::new(targets.dataset(features.matrix()?)?, &targets.folds()))
        })?;
        Ok(Self(Mutex::new(borrower)))
    }

    fn answer<'py>(&self, py: Python<'py>, request: &[u8]) -> PyResult<Bound<'py, PyBytes>> {
        let lock = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let reply = detached(py, || lock().with_dependent_mut(|_, rows| rows.answer(request)))?;
        Ok(PyBytes::new(py, &reply))
    }
}

#[pyfunction]
pub fn merge<'py>(py: Python<'py>, replies: Vec<Bound<'py, PyBytes>>) -> PyResult<Bound<'py, PyBytes>> {
    let replies: Vec<&[u8]> = replies.iter().map(|reply| reply.as_bytes()).collect();
    Ok(PyBytes::new(py, &detached(py, || binding::merge(replies))?))
}
