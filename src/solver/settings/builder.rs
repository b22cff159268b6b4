//! Settings by a chain of calls.

use std::sync::Arc;
use std::time::Duration;

use super::choices::{BackendChoice, Criterion, Inner, Loss, Method, Ties, Vary};
use super::options::{FeatureGroups, L1, Settings};
use crate::Result;

/// Makes [`Settings`] by a chain of calls, and checks them at its end. Each method sets the field of
/// the same name, and a field that is not set keeps its default.
///
/// ```
/// use proxqn::{L1, Loss, Settings};
///
/// let settings = Settings::builder().loss("huber".parse()?).l1(L1::ShareOfMax(0.1)).tolerance(1e-8).build()?;
/// assert_eq!(settings.loss, Some(Loss::Huber));
/// assert!(Settings::builder().l1(-0.5).build().is_err());
/// # Ok::<(), proxqn::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct SettingsBuilder {
    settings: Settings,
}

impl Settings {
    /// A builder that starts from the defaults.
    pub fn builder() -> SettingsBuilder {
        SettingsBuilder::default()
    }
}

/// Declares a method for each field. After `=` stands the field's value, where it is not the argument itself.
macro_rules! setters {
    ($($field:ident: $argument:ty $(= $value:expr)?,)*) => {$(
        #[doc = concat!("Sets [`Settings::", stringify!($field), "`].")]
        pub fn $field(mut self, $field: $argument) -> Self {
            $(let $field = $value;)?
            self.settings.$field = $field;
            self
        }
    )*};
}

impl SettingsBuilder {
    setters! {
        loss: Loss = Some(loss),
        delta: f64 = Some(delta),
        l1: impl Into<L1> = Some(l1.into()),
        l2: f64 = Some(l2),
        group_l1: impl Into<L1> = Some(group_l1.into()),
        groups: FeatureGroups = Some(groups),
        ties: Ties = Some(ties),
        vary: Vary,
        l1_ratios: impl IntoIterator<Item = f64> = l1_ratios.into_iter().collect(),
        values: impl IntoIterator<Item = f64> = values.into_iter().collect(),
        criterion: Criterion,
        penalty_factors: impl IntoIterator<Item = f64> = penalty_factors.into_iter().collect(),
        standardize: bool,
        balance_classes: bool,
        lower: f64,
        upper: f64,
        intercept: bool,
        start: impl IntoIterator<Item = (usize, f64)> = start.into_iter().collect(),
        tolerance: f64,
        max_passes: f64,
        time_limit: Duration = Some(time_limit),
        backend: BackendChoice,
        adapter: impl Into<String> = Some(adapter.into()),
        gpu_memory: u64 = Some(gpu_memory),
        threads: usize = Some(threads),
        pool: impl Into<Arc<rayon::ThreadPool>> = Some(pool.into()),
        seed: u64,
        method: Method,
        inner: Inner,
        step: f64 = Some(step),
        batch: usize = Some(batch),
        hessian_batch: usize = Some(hessian_batch),
        hessian_every: usize = Some(hessian_every),
        memory: usize = Some(memory),
        refresh: f64 = Some(refresh),
    }

    /// Sets one of [`Settings::loss_parameters`].
    pub fn loss_parameter(mut self, name: &str, value: f64) -> Self {
        self.settings.loss_parameters.insert(name.into(), value);
        self
    }

    /// The settings, unless [`Settings::validate`] finds fault with them.
    pub fn build(self) -> Result<Settings> {
        self.settings.validate().map(|()| self.settings)
    }
}
