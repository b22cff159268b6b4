//! Fits, paths and cross-validation, here or on a cluster.

use proxqn::binding::{Layout, ModelParts, Scorer, Source};
use proxqn::{Curve, Fit, Folds, Model, Rule, Stop, Validation};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};

use crate::arrays::{Features, Targets};
use crate::errors::reworded;
use crate::files::Table;
use crate::outputs::{Outputs, outputs_of};
use crate::settings::Parameters;
use crate::survival::survival_text;
use crate::waiting::wait_for;

/// Arrays, or a function that puts a request to every block of a cluster.
#[derive(FromPyObject)]
#[expect(clippy::large_enum_variant, reason = "there is one for a whole fit")]
pub enum Rows {
    Here(Features, Targets),
    Cluster(Py<PyAny>),
}

#[derive(IntoPyObject)]
struct Point<'py> {
    report: String,
    intercepts: Vec<f64>,
    outputs: Outputs<'py>,
    /// Under Cox's loss, the baselines of the only point or of the chosen one.
    survival: Option<String>,
}

#[derive(IntoPyObject)]
pub struct Solved<'py> {
    points: Vec<Point<'py>>,
    choice: Option<Choice>,
    /// Why some fit stopped short, if one did.
    shortfall: Option<String>,
}

/// What cross-validation has found beside its fits.
#[derive(IntoPyObject)]
struct Choice {
    chosen: Option<usize>,
    /// Each is its means, their standard errors, and its baseline.
    loss: (Vec<f64>, Vec<f64>, Option<f64>),
    score: Option<(Vec<f64>, Vec<f64>, f64)>,
    warnings: Vec<String>,
}

/// One fit, or a path of `points`, which is cross-validated if the parameters have `validates`.
#[pyfunction]
pub fn solve<'py>(py: Python<'py>, rows: Rows, parameters: &Bound<'py, PyDict>) -> PyResult<Solved<'py>> {
    let parameters = Parameters(parameters);
    let (settings, points) = (parameters.settings()?, parameters.get("points", "a whole number from 2 to 10000")?);
    let validates = parameters.get("validates", "True or False")? == Some(true);
    let rule = parameters.choice("rule", Rule::NAMES)?.unwrap_or(Rule::Least);
    let (show, scorer): (Option<Py<PyAny>>, Option<Py<PyAny>>) =
        (parameters.get("show", "a function")?, parameters.get("scorer", "a function")?);
    let table = parameters.get::<Table>("table", "a table")?.map(Table::parse).transpose()?;
    let layout = Layout { class_names: parameters.get("class_names", "some strings")?, table, ..Layout::default() };
    let (rows, scorer) = (&rows, scorer.as_ref());
    let (fits, choice, stop) = wait_for(py, show.as_ref(), |caller, observer| {
        let exchange = |request: Vec<u8>| {
            caller.ask(move |py| {
                let Rows::Cluster(carrier) = rows else { return Ok(Vec::new()) };
                Ok(carrier.bind(py).call1((PyBytes::new(py, &request),))?.cast::<PyBytes>()?.as_bytes().to_vec())
            })
        };
        let score = scorer.map(|scorer| {
            move |fold: usize, classes: &[f64], model: Model| {
                let (classes, intercepts) = (classes.to_vec(), model.intercepts());
                caller
                    .ask(move |py| scorer.bind(py).call1((fold, classes, intercepts, outputs_of(py, model)))?.extract())
            }
        });
        let data;
        let (source, folds) = match rows {
            Rows::Cluster(_) => (Source::Cluster(&exchange, &layout), Vec::new()),
            Rows::Here(features, targets) => {
                data = targets.dataset(features.matrix()?)?.with_layout(layout.clone());
                (Source::Here(&data), targets.folds())
            }
        };
        let fits = match points {
            None => vec![source.fit(&settings, observer)?],
            Some(points) if !validates => source.path(&settings, points, observer)?,
            Some(points) => {
                let scorer = score.as_ref().map(|score| score as Scorer);
                let found = source.cross_validate(&settings, points, &Folds::Given(folds), scorer, observer)?;
                let chosen = found.choose(rule);
                let Validation { path, losses, standard_errors, baseline_loss, score, warnings, stop, .. } = found;
                let score =
                    score.map(|Curve { means, standard_errors, baseline, .. }| (means, standard_errors, baseline));
                return Ok((
                    path,
                    Some(Choice { chosen, loss: (losses, standard_errors, baseline_loss), score, warnings }),
                    stop,
                ));
            }
        };
        let stop = fits.iter().map(|fit| fit.report.stop).rfind(|&stop| stop != Stop::Converged);
        Ok((fits, None, stop.unwrap_or(Stop::Converged)))
    })?;
    let kept = if points.is_none() { Some(0) } else { choice.as_ref().and_then(|choice| choice.chosen) };
    let point = |(number, Fit { model, mut report, .. }): (usize, Fit)| {
        let survival = if Some(number) == kept { survival_text(&ModelParts::of(&model).0)? } else { None };
        report.notes.iter_mut().for_each(|note| *note = reworded(&note));
        let report = serde_json::to_string(&report).map_err(std::io::Error::from)?;
        Ok(Point { report, intercepts: model.intercepts(), outputs: outputs_of(py, model), survival })
    };
    let (points, shortfall) = (
        fits.into_iter().enumerate().map(point).collect::<PyResult<_>>()?,
        (stop != Stop::Converged).then(|| reworded(stop)),
    );
    Ok(Solved { points, choice, shortfall })
}
