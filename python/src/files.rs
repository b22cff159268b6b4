//! Data files and model files.

use std::path::PathBuf;

use numpy::{IntoPyArray, PyArray1};
use proxqn::binding::{Compressed, in_pool};
use proxqn::{Dataset, Error, Model, ReadOptions};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::errors::detached;
use crate::settings::Parameters;

#[derive(IntoPyObject)]
pub struct Read<'py> {
    shape: (usize, usize),
    indptr: Bound<'py, PyArray1<usize>>,
    indices: Bound<'py, PyArray1<u32>>,
    data: Bound<'py, PyArray1<f64>>,
    labels: Bound<'py, PyArray1<f64>>,
    class_names: Option<Vec<String>>,
}

#[pyfunction]
pub fn read<'py>(py: Python<'py>, path: PathBuf, parameters: &Bound<'py, PyDict>) -> PyResult<Read<'py>> {
    let mut options = ReadOptions::default();
    options.index_base = Parameters(parameters).get("index_base", "0, 1 or None")?;
    let (class_names, Compressed { shape, starts, indices, values, .. }, labels) = detached(py, || {
        let data = in_pool(None, || Dataset::read_with(&path, &options))??;
        if !data.is_from_libsvm() {
            return Err(Error::Data(format!("{} is not LIBSVM text; read it with pandas or NumPy", path.display())));
        }
        let (class_names, (matrix, labels)) = (data.class_names().map(<[String]>::to_vec), data.into_parts());
        Ok((class_names, matrix.into_compressed(), labels))
    })?;
    let (indices, data) = (indices.into_owned().into_pyarray(py), values.into_owned().into_pyarray(py));
    Ok(Read { shape, indptr: starts.into_pyarray(py), indices, data, labels: labels.into_pyarray(py), class_names })
}

/// The checked model as today's JSON, and the name of each column if it was trained on a table.
#[pyfunction]
pub fn load_model(py: Python, path: PathBuf) -> PyResult<(String, Option<Vec<String>>)> {
    let model = detached(py, || Model::load(&path))?;
    Ok((model.to_json().map_err(std::io::Error::from)?, model.table_features()))
}

#[pyfunction]
pub fn save_model(py: Python, path: PathBuf, json: &str) -> PyResult<()> {
    detached(py, || Model::from_json(json.as_bytes(), &path)?.save(&path))
}
