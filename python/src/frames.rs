//! Data frames, through the encoder that reads the command's tables.

use numpy::{IntoPyArray, PyArray1};
use proxqn::binding::{self, Compressed, Frame, Layout, Typed, in_pool, read_frame};
use proxqn::{Missing, ReadOptions};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::Array;
use crate::errors::{detached, reworded};
use crate::files::Table;
use crate::settings::Parameters;

/// `Column` in `_frames.py`.
#[derive(FromPyObject)]
pub struct Column {
    name: String,
    cells: Cells,
    is_boolean: bool,
    words: Vec<String>,
}

#[derive(FromPyObject)]
enum Cells {
    Numbers(Array<f64>),
    Codes(Array<i64>),
}

type Structure<'py> = (Bound<'py, PyArray1<usize>>, Bound<'py, PyArray1<u32>>);

#[derive(IntoPyObject)]
pub struct Encoded<'py> {
    shape: (usize, usize),
    data: Bound<'py, PyArray1<f64>>,
    /// For a sparse matrix: `indptr` and `indices`.
    structure: Option<Structure<'py>>,
    gaps: Vec<usize>,
    table: String,
    notes: Vec<String>,
    warnings: Vec<String>,
}

/// Encodes these columns as the parameters' `table` says. Without one it learns that, and the last column is the label.
#[pyfunction]
pub fn encode<'py>(
    py: Python<'py>,
    columns: Vec<Column>,
    rows: usize,
    parameters: &Bound<'py, PyDict>,
) -> PyResult<Encoded<'py>> {
    const NAMES: &str = "a list of column names";
    let (parameters, mut options) = (Parameters(parameters), ReadOptions::default());
    options.missing = parameters.choice("missing", Missing::NAMES)?;
    options.categorical = parameters.get("categorical", NAMES)?.unwrap_or_default();
    options.numeric = parameters.get("numeric", NAMES)?.unwrap_or_default();
    let table = parameters.get::<Table>("table", "a table")?.map(Table::parse).transpose()?;
    let model = table.map(|table| Layout { table: Some(table), ..Layout::default() });
    let threads = parameters.get("threads", "a whole number")?.map(binding::thread_count);
    let names = Vec::from_iter(columns.iter().map(|column| column.name.clone()));
    // A name counts before a number, so the last column's number gets as many zeros ahead as tell it from every name.
    let mut spellings = (1..).map(|width| format!("-{:0width$}", 1));
    options.label = spellings.find(|number| !names.contains(number)).filter(|_| model.is_none());
    let frame = Frame { rows, columns: columns.iter().map(typed).collect() };
    let binding::Encoded { matrix, gaps, table, notes, warnings } =
        detached(py, || in_pool(threads, || read_frame(&names, frame, &options, model.as_ref()))?)?;
    let (shape, is_dense) = ((matrix.rows(), matrix.columns()), matrix.entries() == matrix.rows() * matrix.columns());
    let Compressed { starts, indices, values, .. } = matrix.into_compressed();
    Ok(Encoded {
        shape,
        data: values.into_owned().into_pyarray(py),
        structure: (!is_dense).then(|| (starts.into_pyarray(py), indices.into_owned().into_pyarray(py))),
        gaps,
        table: serde_json::to_string(&table).map_err(std::io::Error::from)?,
        notes: notes.iter().map(reworded).collect(),
        warnings: warnings.iter().map(reworded).collect(),
    })
}

fn typed(Column { cells, is_boolean, words, .. }: &Column) -> Typed<'_> {
    match cells {
        Cells::Numbers(numbers) if *is_boolean => Typed::Booleans(numbers[..].into()),
        Cells::Numbers(numbers) => Typed::Numbers(numbers[..].into()),
        Cells::Codes(codes) => Typed::Words(codes[..].into(), words.iter().map(|word| word.clone().into()).collect()),
    }
}

/// Whether each word stands for a missing cell.
#[pyfunction]
pub fn are_missing(words: Vec<String>) -> Vec<bool> {
    words.iter().map(|word| binding::is_missing(word.as_bytes().trim_ascii())).collect()
}
