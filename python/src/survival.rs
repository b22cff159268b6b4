//! Survival curves and the concordance. Python keeps a model's baselines as the text that a model file has.

use numpy::{IntoPyArray, PyArray1};
use proxqn::binding::{self, ModelParts, Survival};
use pyo3::prelude::*;

use crate::arrays::{Array, Times, numbers};
use crate::errors::detached;

pub fn survival_text(parts: &ModelParts) -> PyResult<Option<String>> {
    Ok(parts.survival.as_ref().map(serde_json::to_string).transpose().map_err(std::io::Error::from)?)
}

pub fn parse_survival(text: &str) -> PyResult<Survival> {
    Ok(serde_json::from_str(text).map_err(std::io::Error::from)?)
}

/// For each margin, the chances of no event by each time, side by side.
#[pyfunction]
pub fn survival_curves<'py>(
    py: Python<'py>,
    survival: &str,
    margins: Array<f64>,
    strata: Option<Array<u64>>,
    times: Array<f64>,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let (survival, strata) = (parse_survival(survival)?, strata.as_deref().map(numbers).unwrap_or_default());
    Ok(detached(py, || survival.curves(&margins, &strata, &times))?.into_pyarray(py))
}

/// Every array must have a number for each row, but `weights` may be empty.
#[pyfunction]
pub fn concordance(
    py: Python,
    stops: Array<f64>,
    times: Times,
    weights: Array<f64>,
    risks: Array<f64>,
) -> PyResult<Option<f64>> {
    let (strata, starts) = (times.strata().unwrap_or_default(), times.starts.as_deref().unwrap_or_default());
    let times = binding::Times { starts, stops: &stops, events: &times.events, strata: &strata };
    detached(py, || Ok(binding::concordance(times, &weights, &risks)))
}
