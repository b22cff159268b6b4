//! The subproblem solver by itself.

use std::sync::{Mutex, PoisonError};

use numpy::{IntoPyArray, PyArray1};
use proxqn::Penalty;
use proxqn::binding::in_pool;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::Array;
use crate::errors::detached;
use crate::settings::Parameters;

#[pyclass(frozen, module = "proxqn._native")]
pub struct ScaledProx {
    metric: Mutex<proxqn::ScaledProx>,
    threads: Option<usize>,
}

impl ScaledProx {
    /// In a pool of its own, as rayon's global one would not survive a fork.
    fn with<R: Send>(
        &self,
        py: Python,
        work: impl FnOnce(&mut proxqn::ScaledProx) -> proxqn::Result<R> + Send,
    ) -> PyResult<R> {
        detached(py, || {
            in_pool(self.threads, || work(&mut self.metric.lock().unwrap_or_else(PoisonError::into_inner)))?
        })
    }
}

#[pymethods]
impl ScaledProx {
    #[new]
    fn new(py: Python, parameters: &Bound<PyDict>) -> PyResult<Self> {
        let parameters = Parameters(parameters);
        let (settings, dimension) = (parameters.settings()?, parameters.get("dimension", "a whole number above 0")?);
        let metric = detached(py, || in_pool(Some(1), || proxqn::ScaledProx::new(dimension.unwrap_or(0), &settings))?)?;
        Ok(Self { metric: Mutex::new(metric), threads: settings.threads })
    }

    fn push(&self, py: Python, s: Array<f64>, y: Array<f64>) -> PyResult<()> {
        self.with(py, |metric| metric.push(&s, &y))
    }

    /// The solution under `l1`, `l2`, `lower` and `upper`, and the iterations that it took.
    fn step<'py>(
        &self,
        py: Python<'py>,
        point: Array<f64>,
        gradient: Array<f64>,
        parameters: &Bound<'py, PyDict>,
    ) -> PyResult<(Bound<'py, PyArray1<f64>>, usize)> {
        let number = |name, default| Parameters(parameters).get(name, "a number").map(|value| value.unwrap_or(default));
        let penalty = Penalty::elastic_net(number("l1", 0.0)?, number("l2", 0.0)?)
            .within(number("lower", f64::NEG_INFINITY)?, number("upper", f64::INFINITY)?);
        let (solution, iterations) =
            self.with(py, |metric| Ok((metric.step(&point, &gradient, &penalty)?, metric.iterations())))?;
        Ok((solution.into_pyarray(py), iterations))
    }
}
