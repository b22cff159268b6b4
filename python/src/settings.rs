//! An estimator's parameters as [`Settings`]. Only their types are checked here.

use std::str::FromStr;
use std::time::Duration;

use proxqn::{BackendChoice, Criterion, FeatureGroups, Inner, L1, Loss, Method, Settings, Ties, Vary};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::Array;

/// Parameters by name. One that is absent or None keeps its default.
pub struct Parameters<'a, 'py>(pub &'a Bound<'py, PyDict>);

impl<'py> Parameters<'_, 'py> {
    fn read<T>(
        &self,
        name: &str,
        kind: &str,
        convert: impl FnOnce(&Bound<'py, PyAny>) -> Option<T>,
    ) -> PyResult<Option<T>> {
        let Some(value) = self.0.get_item(name)?.filter(|value| !value.is_none()) else { return Ok(None) };
        convert(&value).map(Some).ok_or_else(|| PyValueError::new_err(format!("{name} must be {kind}, not {value:?}")))
    }

    pub fn get<T: FromPyObjectOwned<'py>>(&self, name: &str, kind: &str) -> PyResult<Option<T>> {
        self.read(name, kind, |value| value.extract().ok())
    }

    pub fn choice<T: FromStr>(&self, name: &str, choices: &[&str]) -> PyResult<Option<T>> {
        let names: Vec<_> = choices.iter().map(|choice| format!("'{choice}'")).collect();
        self.read(name, &names.join(" or "), |value| value.extract::<&str>().ok()?.parse().ok())
    }

    fn l1(&self, name: &str) -> PyResult<Option<L1>> {
        self.read(name, "a number, or a share of λ_max such as '10%'", |value| {
            value.extract().map(L1::Value).ok().or_else(|| value.extract::<&str>().ok()?.parse().ok())
        })
    }

    fn numbers(&self, name: &str) -> PyResult<Vec<f64>> {
        let listed = self.read(name, "a number, or a list of some", |value| {
            value
                .extract()
                .ok()
                .or_else(|| Some(vec![value.extract().ok()?]))
                .filter(|list: &Vec<f64>| !list.is_empty())
        });
        listed.map(Option::unwrap_or_default)
    }

    pub fn settings(&self) -> PyResult<Settings> {
        const NUMBER: &str = "a number";
        const FLAG: &str = "True or False";
        let mut settings = Settings::default();
        settings.loss = self.choice("loss", Loss::NAMES)?;
        for name in Loss::all().filter_map(Loss::parameter_name) {
            settings.loss_parameters.extend(self.get(name, NUMBER)?.map(|value| (name.into(), value)));
        }
        settings.ties = self.choice("ties", Ties::NAMES)?;
        settings.group_l1 = self.l1("group_l1")?;
        settings.groups =
            self.read("feature_groups", "'columns', 'outputs', or a label for each feature", |value| {
                match value.extract::<&str>() {
                    Ok("columns") => Some(FeatureGroups::Columns),
                    Ok("outputs") => Some(FeatureGroups::Outputs),
                    _ => value.extract().ok().map(FeatureGroups::Listed),
                }
            })?;
        settings.l1 = self.l1("l1")?.or(self.l1("least_l1")?);
        settings.l2 = self.get("l2", NUMBER)?;
        settings.vary = self.choice("vary", Vary::NAMES)?.unwrap_or(settings.vary);
        (settings.l1_ratios, settings.values) = (self.numbers("l1_ratio")?, self.numbers("values")?);
        settings.criterion = self.choice("criterion", Criterion::NAMES)?.unwrap_or(settings.criterion);
        settings.penalty_factors = self.get("penalty_factors", "a number for each column")?.unwrap_or_default();
        settings.standardize = self.get("standardize", FLAG)?.unwrap_or(settings.standardize);
        settings.lower = self.get("lower", NUMBER)?.unwrap_or(settings.lower);
        settings.upper = self.get("upper", NUMBER)?.unwrap_or(settings.upper);
        settings.intercept = self.get("fit_intercept", FLAG)?.unwrap_or(settings.intercept);
        if let Some(start) = self.get::<Array<f64>>("start", "an array")? {
            settings.start = start.iter().copied().enumerate().filter(|&(_, value)| value != 0.0).collect();
        }
        settings.tolerance = self.get("tol", NUMBER)?.unwrap_or(settings.tolerance);
        settings.max_passes = self.get("max_passes", NUMBER)?.unwrap_or(settings.max_passes);
        settings.time_limit = self.read("time_limit", "a number of seconds", |value| {
            Duration::try_from_secs_f64(value.extract().ok()?).ok()
        })?;
        settings.backend = self.choice("backend", BackendChoice::NAMES)?.unwrap_or(settings.backend);
        settings.adapter = self.get("adapter", "a string")?;
        settings.gpu_memory = self.get("gpu_memory", "a whole number of bytes")?;
        settings.threads =
            self.get("threads", "from 1 to 4096, or -1 for all cores")?.map(proxqn::binding::thread_count);
        settings.seed =
            self.get("random_state", "None, a RandomState, or a whole number that is not negative")?.unwrap_or(0);
        settings.inner = self.choice("inner", Inner::NAMES)?.unwrap_or(settings.inner);
        settings.method = self.choice("method", Method::NAMES)?.unwrap_or(settings.method);
        (settings.step, settings.refresh) = (self.get("step", NUMBER)?, self.get("refresh", NUMBER)?);
        for (name, count) in [
            ("memory", &mut settings.memory),
            ("batch", &mut settings.batch),
            ("hessian_batch", &mut settings.hessian_batch),
            ("hessian_every", &mut settings.hessian_every),
        ] {
            *count = self.get(name, "a whole number above 0")?;
        }
        settings.validate().map_err(crate::errors::raised)?;
        Ok(settings)
    }
}
