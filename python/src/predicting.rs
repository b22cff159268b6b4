//! Predictions from an estimator's dense coefficients.

use ndarray::ArrayD;
use numpy::{IntoPyArray, PyArray1, PyArrayDyn};
use proxqn::binding::{Predictor, add_offsets, in_pool};
use proxqn::{Error, Settings};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{Array, Features};
use crate::errors::detached;
use crate::settings::Parameters;

/// A matrix with fewer entries is done before a second thread could start.
const LEAST_SHARED_ENTRIES: usize = 100_000;

/// `Linear` in `_arrays.py`.
pub struct Linear {
    /// A run for each intercept. They are borrowed, so a prediction never copies them.
    pub coefficients: Array<f64>,
    pub intercepts: Array<f64>,
    settings: Settings,
}

/// A derived implementation would turn the `ValueError` of a bad parameter into a `TypeError`.
impl<'a, 'py> FromPyObject<'a, 'py> for Linear {
    type Error = PyErr;

    fn extract(model: Borrowed<'a, 'py, PyAny>) -> PyResult<Self> {
        Ok(Self {
            coefficients: model.getattr("coefficients")?.extract()?,
            intercepts: model.getattr("intercepts")?.extract()?,
            settings: Parameters(model.getattr("settings")?.cast::<PyDict>()?).settings()?,
        })
    }
}

impl Linear {
    pub fn predictor(&self) -> proxqn::Result<Predictor> {
        Predictor::under(&self.settings, self.intercepts.len())
    }

    /// X coefficientsᵀ + intercepts + offsets by rows, in f64 and without a copy of X.
    fn margins(&self, features: &Features, offsets: Option<&[f64]>) -> proxqn::Result<Vec<f64>> {
        let matrix = features.matrix()?;
        if self.coefficients.len() != self.intercepts.len() * matrix.columns() {
            return Err(Error::Data(format!("X has {} columns, which is not what the model has", matrix.columns())));
        }
        let threads = if matrix.entries() < LEAST_SHARED_ENTRIES { Some(1) } else { self.settings.threads };
        let mut margins = in_pool(threads, || matrix.affine(&self.coefficients, &self.intercepts))?;
        // Even a coefficient of 0 passes a NaN on, so this checks X without a pass over it.
        if margins.iter().all(|margin| margin.is_finite()) {
            add_offsets(&mut margins, offsets.unwrap_or_default());
            Ok(margins)
        } else {
            Err(Error::Data("X holds NaN, infinity or a number that overflows; fill in or drop such values".into()))
        }
    }
}

/// For each row, the place of its predicted class among the classes.
#[pyfunction]
pub fn classify(
    py: Python<'_>,
    features: Features,
    model: Linear,
    offsets: Option<Array<f64>>,
) -> PyResult<Bound<'_, PyArray1<isize>>> {
    let places: Vec<isize> = detached(py, || {
        let (predictor, margins) = (model.predictor()?, model.margins(&features, offsets.as_deref())?);
        Ok(predictor.classes(&margins).map(|place| place as isize).collect())
    })?;
    Ok(places.into_pyarray(py))
}

/// The numbers that `output` names. They are a vector if each row has one, and else a matrix.
#[pyfunction]
pub fn predict<'py>(
    py: Python<'py>,
    features: Features,
    model: Linear,
    output: &str,
    offsets: Option<Array<f64>>,
) -> PyResult<Bound<'py, PyArrayDyn<f64>>> {
    let numbers = detached(py, || {
        let (predictor, margins, outputs) =
            (model.predictor()?, model.margins(&features, offsets.as_deref())?, model.intercepts.len());
        let (rows, classes) = (margins.len() / outputs, outputs.max(2));
        let (numbers, width) = match output {
            "margins" => (margins, outputs),
            "means" => (predictor.means(&margins).collect(), outputs),
            "probabilities" => (predictor.class_probabilities(margins)?, classes),
            "log_probabilities" => (predictor.class_log_probabilities(margins)?, classes),
            _ => return Err(Error::Setting(format!("a model has no output {output:?}"))),
        };
        let shape = if width == 1 { vec![rows] } else { vec![rows, width] };
        ArrayD::from_shape_vec(shape, numbers).map_err(|error| Error::Data(error.to_string()))
    })?;
    Ok(numbers.into_pyarray(py))
}
