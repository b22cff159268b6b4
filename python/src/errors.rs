//! Our errors as Python's.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};

use proxqn::Error;
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;

/// The command's advice, and the same in Python's words. The first that matches is taken.
const ADVICE: [(&str, &str); 18] = [
    ("try --loss squared, or leave out --loss to fit classes", "try ElasticNet"),
    (
        "for regression add --loss squared, or --loss poisson for counts",
        "for regression use ElasticNet or PoissonRegressor",
    ),
    ("--loss multinomial", "loss=\"multinomial\""),
    ("for regression add --loss squared or poisson", "for regression use ElasticNet or PoissonRegressor"),
    ("a path ends at l1", "a path ends at least_l1"),
    ("at `start`; give smaller coefficients, or none", "at the last fit's coef_; turn warm_start off"),
    ("--l1 10%", "l1=\"10%\""),
    ("--backend cpu", "backend=\"cpu\""),
    ("--max-passes", "max_passes"),
    ("max-passes", "max_passes"),
    ("--time-limit", "time_limit"),
    ("--gpu-memory, lower --memory,", "gpu_memory"),
    ("--gpu-memory", "gpu_memory"),
    ("--index-base", "index_base"),
    ("the tolerance must", "tol must"),
    ("--tol", "tol"),
    ("--l1", "l1"),
    ("--l2", "l2"),
];

/// A message that names parameters where it named flags.
pub fn reworded(message: impl ToString) -> String {
    ADVICE.iter().fold(message.to_string(), |message, (flag, parameter)| message.replace(flag, parameter))
}

pub fn raised(error: Error) -> PyErr {
    let message = reworded(&error);
    match error {
        Error::Write { source, .. } => io::Error::new(source.kind(), message).into(),
        Error::Device(_) => PyRuntimeError::new_err(message),
        _ => PyValueError::new_err(message),
    }
}

/// Makes an error of a panic, which Python would not count as an `Exception`.
pub fn guarded<R>(work: impl FnOnce() -> proxqn::Result<R>) -> proxqn::Result<R> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let cause = panic.downcast_ref::<String>().map(String::as_str).or_else(|| panic.downcast_ref().copied());
        Err(Error::Device(format!("this is a bug in proxqn; please report it: {}", cause.unwrap_or("a panic"))))
    })
}

/// Does `work` without the GIL.
pub fn detached<R: Send>(py: Python, work: impl FnOnce() -> proxqn::Result<R> + Send) -> PyResult<R> {
    py.detach(|| guarded(work)).map_err(raised)
}
