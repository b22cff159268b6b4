//! Data files and model files.

use std::path::PathBuf;

use numpy::{IntoPyArray, PyArray1};
use proxqn::binding::{self, Compressed, ModelParts, frame_table, in_pool};
use proxqn::{Dataset, Error, Model, ReadOptions};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::errors::detached;
use crate::outputs::{Outputs, outputs_of};
use crate::predicting::Linear;
use crate::settings::Parameters;
use crate::survival::{parse_survival, survival_text};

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

/// What a model file holds.
#[derive(IntoPyObject)]
pub struct Loaded<'py> {
    loss: String,
    /// The value of the loss's parameter. It means nothing if the loss has none.
    parameter: f64,
    classes: Vec<f64>,
    class_names: Option<Vec<String>>,
    has_booleans: bool,
    features: usize,
    feature_names: Option<Vec<String>>,
    index_base: Option<u32>,
    /// Python only keeps this text, to hand it back as [`Table::Loaded`].
    table: Option<String>,
    needs_offsets: bool,
    survival: Option<String>,
    strata: Option<Vec<String>>,
    intercepts: Vec<f64>,
    outputs: Outputs<'py>,
}

#[pyfunction]
pub fn load_model(py: Python<'_>, path: PathBuf) -> PyResult<Loaded<'_>> {
    let model = detached(py, || Model::load(&path))?;
    let (parts, parameter) = ModelParts::of(&model);
    let survival = survival_text(&parts)?;
    let ModelParts { classes, class_names, has_booleans, features, index_base, table, needs_offsets, strata, .. } =
        parts;
    Ok(Loaded {
        loss: model.loss().to_string(),
        parameter,
        classes,
        class_names,
        has_booleans,
        features,
        feature_names: model.table_features(),
        index_base,
        table: table.as_ref().map(serde_json::to_string).transpose().map_err(std::io::Error::from)?,
        needs_offsets,
        survival,
        strata,
        intercepts: model.intercepts(),
        outputs: outputs_of(py, model),
    })
}

/// The columns of the training data.
#[derive(FromPyObject)]
pub enum Table {
    /// As [`load_model`] or the encoder gave them.
    Loaded(String),
    /// A data frame's: each feature's name with whether it is boolean, and then the name of the label.
    Frame(Vec<(String, bool)>, String),
}

impl Table {
    pub fn parse(self) -> PyResult<binding::Table> {
        match self {
            Self::Loaded(text) => Ok(serde_json::from_str(&text).map_err(std::io::Error::from)?),
            Self::Frame(features, label) => Ok(frame_table(features, label)),
        }
    }
}

/// `Layout` in `_arrays.py`.
#[derive(FromPyObject)]
pub struct Layout {
    index_base: Option<u32>,
    table: Option<Table>,
    needs_offsets: bool,
    survival: Option<String>,
    strata: Option<Vec<String>>,
}

#[derive(FromPyObject)]
pub enum Classes {
    Numbers(Vec<f64>),
    /// With whether they stand for booleans.
    Names(Vec<String>, bool),
}

#[pyfunction]
pub fn save_model(
    py: Python,
    path: PathBuf,
    model: Linear,
    features: usize,
    classes: Classes,
    layout: Layout,
) -> PyResult<()> {
    let (classes, class_names, has_booleans) = match classes {
        Classes::Numbers(numbers) => (numbers, None, false),
        Classes::Names(names, has_booleans) => (Vec::new(), Some(names), has_booleans),
    };
    let (table, index_base) = (layout.table.map(Table::parse).transpose()?, layout.index_base);
    let (needs_offsets, strata) = (layout.needs_offsets, layout.strata);
    let survival = layout.survival.as_deref().map(parse_survival).transpose()?;
    let parts =
        ModelParts { classes, class_names, has_booleans, features, index_base, table, needs_offsets, survival, strata };
    detached(py, || {
        let predictor = model.predictor()?;
        if predictor.is_one_against_rest() {
            return Err(Error::Data(
                "a model file cannot hold one class against the rest for each; pickle this estimator".into(),
            ));
        }
        parts.save(&predictor, &model.coefficients, &model.intercepts, &path)
    })
}
