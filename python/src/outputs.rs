//! A model's coefficients, handed to NumPy without a copy.

use numpy::{IntoPyArray, PyArray1};
use proxqn::Model;
use proxqn::binding::into_outputs;
use pyo3::prelude::*;

/// For each output, the columns whose coefficients are not 0 and those coefficients.
pub type Outputs<'py> = Vec<(Bound<'py, PyArray1<u32>>, Bound<'py, PyArray1<f64>>)>;

pub fn outputs_of(py: Python<'_>, model: Model) -> Outputs<'_> {
    into_outputs(model).map(|(columns, values)| (columns.into_pyarray(py), values.into_pyarray(py))).collect()
}
