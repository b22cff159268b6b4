//! Our errors as Python's.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};

use proxqn::{Error, Remedy};
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;

/// A remedy in terms of Python's parameters and estimators.
fn advice(remedy: Remedy) -> String {
    let advice = match remedy {
        Remedy::RaiseMaxPasses => "raise max_passes to go on",
        Remedy::RaiseTimeLimit => "raise time_limit to go on",
        Remedy::RaiseTolerance => "raise tol to accept it",
        Remedy::AddPenalty => "add a penalty with l1 or l2",
        Remedy::SetPenalty => "set l1 or l2",
        Remedy::LowerL1 => "try l1=\"10%\"",
        Remedy::UseCpu => "use backend=\"cpu\"",
        Remedy::TryCpu => "try backend=\"cpu\"",
        Remedy::LowerGpuMemory => "set gpu_memory lower, or use backend=\"cpu\"",
        Remedy::RaiseGpuMemory => "raise gpu_memory or use backend=\"cpu\"",
        Remedy::Standardize => "set standardize=True (--standardize in the command)",
        Remedy::LowerStep => "try a smaller step in method_options, or none, or method=\"auto\"",
        Remedy::UseAutoMethod => "use method=\"auto\"",
        Remedy::UseNamedMethod => "leave it out, or set method=\"spqn-lsvrg\"",
        Remedy::UseHuber => "leave it out, or use HuberRegressor",
        Remedy::DropClassWeight => "leave out class_weight",
        Remedy::CorrectMaxPasses => "max_passes must be above 0",
        Remedy::CorrectTolerance => "tol must be at least 1e-14 and below 1",
        Remedy::CorrectPathEnd => "a path ends at least_l1, which must be above 0 and below λ_max",
        Remedy::CorrectStart => "the objective overflows at the last fit's coef_; turn warm_start off",
        Remedy::UseClassification => "use LogisticRegression to fit classes",
        Remedy::UseRegression | Remedy::ConsiderRegression => "for regression use ElasticNet or PoissonRegressor",
        Remedy::TrySquared => "try ElasticNet",
        Remedy::TryMultinomial => "try loss=\"multinomial\"",
        Remedy::NameEvents => "give y a column of times and one of events",
        Remedy::GiveOffsets => "pass them as offset",
        Remedy::GiveStrata => "pass them as strata",
        Remedy::NameGroups => "give each feature a label in feature_groups",
        Remedy::CorrectIndexBase => "index_base must be 0 or 1",
        Remedy::CountFromZero => "give index_base=0",
        Remedy::CountFromOne => "the training file's indices, or index_base, start at 1",
        Remedy::NameEncoding | Remedy::CorrectEncoding => "save the file as UTF-8",
        Remedy::IgnoreColumn | Remedy::LeaveOutColumn => "drop it from the frame",
        Remedy::IgnoreOrEncodeText | Remedy::EncodeOrIgnoreMixed => "drop it from the frame, or list it in categorical",
        Remedy::ReadAsNumbers => "list it in numeric to read its numbers",
        Remedy::DropMissing => "leave such rows out with missing=\"drop\"",
        Remedy::DropOrFillMissing | Remedy::DropFillOrIgnoreMissing => {
            "leave such rows out with missing=\"drop\", or fill them in with missing=\"fill\""
        }
        Remedy::FillOrIgnoreMissing => "try missing=\"fill\", or drop an empty column",
        Remedy::NameDecimalMark => "convert them to numbers",
        // Of files, Python reads LIBSVM text only.
        Remedy::NameLabel | Remedy::NameSeparator | Remedy::SettleHeader | Remedy::AddHeader => {
            "read the table with pandas"
        }
        Remedy::NameOrIgnoreColumn => "read the table with pandas, and drop column",
        _ => return remedy.to_string(),
    };
    advice.into()
}

/// A message that names parameters where it named flags.
pub fn reworded(message: impl ToString) -> String {
    Remedy::reword(&message.to_string(), advice)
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
