//! Fits, paths and cross-validation, here or on a cluster.

use proxqn::binding::Source;
use proxqn::{Dataset, Fit, Folds, Settings, Stop};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{Features, Targets};
use crate::errors::reworded;
use crate::outputs::{Outputs, outputs_of};
use crate::settings::Parameters;
use crate::waiting::{Observer, wait_for};

/// Arrays, or a function that puts a request to every block of a cluster.
#[derive(FromPyObject)]
pub enum Rows {
    Here(Features, Targets),
    Cluster(Py<PyAny>),
}

#[derive(IntoPyObject)]
struct Point<'py> {
    report: String,
    intercepts: Vec<f64>,
    outputs: Outputs<'py>,
}

#[derive(IntoPyObject)]
pub struct Solved<'py> {
    points: Vec<Point<'py>>,
    losses: Vec<f64>,
    standard_errors: Vec<f64>,
    /// Why some fit stopped short, if one did.
    shortfall: Option<String>,
}

/// The fits, the held-out losses and their errors, and how the fits ended.
type Found = (Vec<Fit>, [Vec<f64>; 2], Stop);

/// One fit, or a path of `points`, which is cross-validated if the parameters have `validates`.
#[pyfunction]
pub fn solve<'py>(py: Python<'py>, rows: Rows, parameters: &Bound<'py, PyDict>) -> PyResult<Solved<'py>> {
    let parameters = Parameters(parameters);
    let (settings, points) = (parameters.settings()?, parameters.get("points", "a whole number from 2 to 10000")?);
    let validates = parameters.get("validates", "True or False")? == Some(true);
    let carrier = if let Rows::Cluster(carrier) = &rows { Some(carrier) } else { None };
    let (fits, [losses, standard_errors], stop) = wait_for(py, carrier, |exchange, observer| {
        let Rows::Here(features, targets) = &rows else {
            return find(Source::Cluster(exchange), &settings, points, validates.then(Vec::new), observer);
        };
        let data = Dataset::new(features.matrix()?, targets.labels())?;
        let data = if let Some(weights) = targets.weights() { data.with_weights(weights)? } else { data };
        find(Source::Here(&data), &settings, points, validates.then(|| targets.folds()), observer)
    })?;
    let point = |Fit { model, mut report, .. }: Fit| {
        report.notes.iter_mut().for_each(|note| *note = reworded(&note));
        let report = serde_json::to_string(&report).map_err(std::io::Error::from)?;
        Ok(Point { report, intercepts: model.intercepts(), outputs: outputs_of(py, model) })
    };
    let (points, shortfall) =
        (fits.into_iter().map(point).collect::<PyResult<_>>()?, (stop != Stop::Converged).then(|| reworded(stop)));
    Ok(Solved { points, losses, standard_errors, shortfall })
}

fn find(
    source: Source,
    settings: &Settings,
    points: Option<usize>,
    folds: Option<Vec<(Vec<usize>, Vec<usize>)>>,
    observer: Observer,
) -> proxqn::Result<Found> {
    let fits = match (points, folds) {
        (None, _) => vec![source.fit(settings, observer)?],
        (Some(points), None) => source.path(settings, points, observer)?,
        (Some(points), Some(folds)) => {
            let found = source.cross_validate(settings, points, &Folds::Given(folds), observer)?;
            return Ok((found.path, [found.losses, found.standard_errors], found.stop));
        }
    };
    let stop = fits.iter().map(|fit| fit.report.stop).rfind(|&stop| stop != Stop::Converged);
    Ok((fits, Default::default(), stop.unwrap_or(Stop::Converged)))
}
