//! What checked settings mean.

use super::{Ingredient, Method, Settings};
use crate::problem::{Extremes, Penalty};
use crate::{Error, Result, parallel};

/// The paper's λ and μ, used when neither penalty is given.
const DEFAULT_PENALTY: f64 = 1e-3;
/// A method that needs no reference point is judged once in this many passes.
const JUDGED_EVERY: f64 = 5.0;

/// Settings that have been checked.
#[derive(Clone, Copy)]
pub struct Plan<'a> {
    settings: &'a Settings,
}

/// A named method's gradient estimate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gradient {
    Loopless,
    DoubleLoop,
    Saga,
    Sega,
    Plain,
    Accelerated,
}

impl Method {
    /// A named method is a gradient estimate, with or without correction pairs.
    fn parts(self) -> Option<(Gradient, bool)> {
        match self {
            Self::Auto => None,
            Self::SpqnLsvrg => Some((Gradient::Loopless, true)),
            Self::SpqnSvrg => Some((Gradient::DoubleLoop, true)),
            Self::SpqnSaga => Some((Gradient::Saga, true)),
            Self::SpqnSega => Some((Gradient::Sega, true)),
            Self::Spqn => Some((Gradient::Plain, true)),
            Self::ProxLsvrg => Some((Gradient::Loopless, false)),
            Self::Fista => Some((Gradient::Accelerated, false)),
        }
    }
}

impl Gradient {
    fn has_batches(self) -> bool {
        !matches!(self, Self::Sega | Self::Accelerated)
    }
}

/// The constants of a named method, for one number of rows.
#[derive(Clone, Copy, Debug)]
pub struct Constants {
    pub gradient: Gradient,
    pub has_pairs: bool,
    pub step_size: Option<f64>,
    pub batch: usize,
    pub hessian_batch: usize,
    pub hessian_every: usize,
    pub refresh: f64,
}

impl std::ops::Deref for Plan<'_> {
    type Target = Settings;

    fn deref(&self) -> &Settings {
        self.settings
    }
}

impl<'a> Plan<'a> {
    pub fn new(settings: &'a Settings) -> Result<Self> {
        settings.validate().map(|()| Self { settings })
    }

    /// For a caller that takes its penalty by itself.
    pub fn without_penalty(settings: &'a Settings) -> Result<Self> {
        let Settings { loss, l1, l2, lower, upper, penalty_factors, standardize, balance_classes, .. } = settings;
        let has_penalty =
            l1.is_some() || l2.is_some() || settings.has_groups() || lower.is_finite() || upper.is_finite();
        if has_penalty || loss.is_some() || !penalty_factors.is_empty() || *standardize || *balance_classes {
            return Err(Error::Setting(
                "here the problem is given by the arguments; leave the settings' loss, penalty and bounds unset".into(),
            ));
        }
        Self::new(settings)
    }

    /// Runs `work` on the pool that the caller lent, or else on threads of its own.
    pub fn in_pool<R: Send>(&self, work: impl FnOnce() -> R + Send) -> Result<R> {
        match &self.pool {
            Some(pool) => Ok(pool.install(work)),
            None => parallel::in_pool(self.threads, work),
        }
    }

    pub fn penalty(&self, extremes: &Extremes) -> Penalty {
        let given = self.given_penalty(extremes);
        let is_default = self.l1.is_none() && self.l2.is_none() && !self.has_groups();
        if is_default { Penalty { l1: DEFAULT_PENALTY, l2: DEFAULT_PENALTY, ..given } } else { given }
    }

    /// With 0 for each weight that was not given.
    pub fn given_penalty(&self, &Extremes { l1_max, group_l1_max, .. }: &Extremes) -> Penalty {
        let (l1, group_l1) = (self.l1.map(|l1| l1.beside(l1_max)), self.group_l1.map(|own| own.beside(group_l1_max)));
        let own = Penalty::elastic_net(l1.unwrap_or(0.0), self.l2.unwrap_or(0.0)).within(self.lower, self.upper);
        Penalty { group_l1: group_l1.unwrap_or(0.0), ..own }
    }

    /// Fails unless the warm start fits this many coefficients.
    pub fn check_start(&self, length: usize) -> Result<()> {
        self.start.iter().find(|&&(place, _)| place >= length).map_or(Ok(()), |(place, _)| {
            Err(Error::Setting(format!(
                "`start` sets coefficient {place}, counted from 0, but there are only {length}"
            )))
        })
    }

    /// The correction pairs to keep, unless the controller is to choose.
    pub fn memory(&self) -> Option<usize> {
        self.method
            .parts()
            .map_or(self.memory, |(_, has_pairs)| Some(if has_pairs { self.memory.unwrap_or(10) } else { 1 }))
    }

    pub fn uses(&self, ingredient: Ingredient) -> bool {
        !self.without.contains(&ingredient)
    }

    /// A note on the settings that the method has no use for, if there are any.
    pub fn unused(&self) -> Option<String> {
        let (gradient, has_pairs) = self.method.parts()?;
        let settings = [
            ("batch", self.batch.is_some(), gradient.has_batches()),
            ("hessian-batch", self.hessian_batch.is_some(), has_pairs),
            ("hessian-every", self.hessian_every.is_some(), has_pairs),
            ("memory", self.memory.is_some(), has_pairs),
            ("inner", self.inner != Settings::default().inner, has_pairs),
        ];
        let unused: Vec<_> =
            settings.iter().filter(|&&(_, given, used)| given && !used).map(|setting| setting.0).collect();
        (!unused.is_empty()).then(|| format!("the method {} has no use for {}", self.method, unused.join(" or ")))
    }

    /// The paper's values where none is given, unless the method is the default one. A batch cannot
    /// be larger than the data.
    pub fn constants(&self, rows: usize) -> Option<Constants> {
        let (gradient, has_pairs) = self.method.parts()?;
        let batch = if gradient.has_batches() { self.batch.unwrap_or(128).min(rows) } else { rows };
        let passes = if matches!(gradient, Gradient::Loopless | Gradient::DoubleLoop) { 1.0 } else { JUDGED_EVERY };
        Some(Constants {
            gradient,
            has_pairs,
            step_size: self.step,
            batch,
            hessian_batch: self.hessian_batch.unwrap_or(600).min(rows),
            hessian_every: self.hessian_every.unwrap_or(10),
            refresh: self.refresh.unwrap_or(batch as f64 / (passes * rows as f64)),
        })
    }
}
