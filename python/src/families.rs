//! What Python needs to know of the losses and their labels, so that it keeps no list or rule of its own.

use proxqn::Loss;
use pyo3::prelude::*;

#[derive(IntoPyObject)]
pub struct Family {
    classifies: bool,
    /// The name of the constant that the user may set, if the loss has one.
    parameter: Option<&'static str>,
    default: f64,
}

/// Every loss, with its name.
#[pyfunction]
pub fn losses() -> Vec<(String, Family)> {
    let family = |loss: Loss| Family {
        classifies: loss.classifies(),
        parameter: loss.parameter_name(),
        default: loss.parameter_default().unwrap_or(f64::NAN),
    };
    Loss::all().map(|loss| (loss.to_string(), family(loss))).collect()
}

/// Whether these distinct labels are measurements, and so cannot be taken as classes.
#[pyfunction]
pub fn are_continuous(labels: Vec<f64>) -> bool {
    proxqn::binding::fractional_class(&labels).is_some()
}
