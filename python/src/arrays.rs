//! NumPy's and SciPy's arrays, borrowed.

use std::borrow::Cow;

use ndarray::{ArrayView2, ShapeBuilder};
use numpy::{PyArrayDyn, PyArrayMethods, PyUntypedArrayMethods};
use proxqn::binding::{Asides, Compressed, Element};
use proxqn::{Dataset, Error, Matrix};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

/// A contiguous array that can be read without the GIL. A block keeps it from call to call, which
/// the `numpy` crate's own guards do not allow, and a copy would double a worker's memory.
pub struct Array<T> {
    _owner: Py<PyArrayDyn<T>>,
    address: usize,
    len: usize,
}

impl<'a, 'py, T: numpy::Element> FromPyObject<'a, 'py> for Array<T> {
    type Error = PyErr;

    fn extract(object: Borrowed<'a, 'py, PyAny>) -> PyResult<Self> {
        let array = object.cast::<PyArrayDyn<T>>()?;
        let is_readable = array.is_empty() || (array.is_c_contiguous() && array.data().is_aligned());
        if !is_readable {
            return Err(PyValueError::new_err("an array must be contiguous and aligned"));
        }
        Ok(Self { address: array.data().expose_provenance(), len: array.len(), _owner: array.to_owned().unbind() })
    }
}

impl<T> std::ops::Deref for Array<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        if self.len == 0 {
            return &[];
        }
        // SAFETY: these are `len` aligned elements in a row, and NumPy neither frees nor resizes an array
        // that `_owner` refers to. As with any code that releases the GIL, nobody may write to it meanwhile.
        unsafe { std::slice::from_raw_parts(std::ptr::with_exposed_provenance(self.address), self.len) }
    }
}

#[derive(FromPyObject)]
enum Values {
    Single(Array<f32>),
    Double(Array<f64>),
}

#[derive(FromPyObject)]
enum Indices {
    Narrow(Array<i32>),
    Wide(Array<i64>),
}

/// `Features` in `_arrays.py`.
#[derive(FromPyObject)]
pub struct Features {
    shape: (usize, usize),
    data: Values,
    is_by_rows: bool,
    /// For a sparse matrix: `indptr` and `indices`.
    structure: Option<(Indices, Indices)>,
}

impl Features {
    pub fn matrix(&self) -> proxqn::Result<Matrix<'_>> {
        match &self.data {
            Values::Single(values) => self.matrix_of(values),
            Values::Double(values) => self.matrix_of(values),
        }
    }

    fn matrix_of<'a, T: Element>(&'a self, values: &'a [T]) -> proxqn::Result<Matrix<'a>> {
        let Some((starts, indices)) = &self.structure else {
            return ArrayView2::from_shape(self.shape.set_f(!self.is_by_rows), values)
                .map_err(|error| Error::Data(error.to_string()))?
                .try_into();
        };
        // A negative or huge number becomes one that is out of range.
        let starts = match starts {
            Indices::Narrow(starts) => starts.iter().map(|&start| start as usize).collect(),
            Indices::Wide(starts) => starts.iter().map(|&start| start as usize).collect(),
        };
        let indices = match indices {
            Indices::Narrow(indices) => Cow::Borrowed(bytemuck::cast_slice(indices)),
            Indices::Wide(indices) => indices.iter().map(|&index| u32::try_from(index).unwrap_or(u32::MAX)).collect(),
        };
        Compressed { shape: self.shape, is_by_rows: self.is_by_rows, starts, indices, values: values.into() }
            .into_matrix()
    }
}

/// `Targets` in `_arrays.py`.
#[derive(FromPyObject)]
pub struct Targets {
    /// A row's lie side by side. Under Cox's loss they are its stop alone.
    labels: Array<f64>,
    weights: Option<Array<f64>>,
    folds: Vec<(Array<u64>, Array<u64>)>,
    offsets: Option<Array<f64>>,
    times: Option<Times>,
}

/// `Times` in `_arrays.py`.
#[derive(FromPyObject)]
pub struct Times {
    pub events: Array<f64>,
    pub starts: Option<Array<f64>>,
    strata: Option<Array<u64>>,
}

impl Times {
    pub fn strata(&self) -> Option<Vec<usize>> {
        self.strata.as_deref().map(numbers)
    }
}

pub fn numbers(listed: &[u64]) -> Vec<usize> {
    listed.iter().map(|&number| number as usize).collect()
}

impl Targets {
    /// Its rows may have no weight at all.
    pub fn dataset<'a>(&self, matrix: Matrix<'a>) -> proxqn::Result<Dataset<'a>> {
        let (width, times) = ((self.labels.len() / matrix.rows().max(1)).max(1), self.times.as_ref());
        let mut data = Dataset::new(matrix, Vec::from_iter(self.labels.iter().step_by(width).copied()))?;
        if let Some(weights) = &self.weights {
            data = data.with_any_weights(weights.to_vec())?;
        }
        data.with_asides(Asides {
            targets: if width > 1 { self.labels.to_vec() } else { Vec::new() },
            offsets: self.offsets.as_deref().map(Vec::from),
            events: times.map(|times| times.events.to_vec()),
            starts: times.and_then(|times| times.starts.as_deref().map(Vec::from)),
            strata: times.and_then(Times::strata),
        })
    }

    pub fn folds(&self) -> Vec<(Vec<usize>, Vec<usize>)> {
        self.folds.iter().map(|(training, held_out)| (numbers(training), numbers(held_out))).collect()
    }
}
