//! The one place where settings are checked, and what they then mean.

use super::{BackendChoice, Criterion, Ingredient, L1, Loss, Method, Settings, Vary};
use crate::backend::MAX_MEMORY;
use crate::problem::Penalty;
use crate::{Error, Remedy, Result, parallel};

/// The paper's λ and μ, used when neither penalty is given.
const DEFAULT_PENALTY: f64 = 1e-3;
/// The least tolerance: the objective's own rounding is not far below it.
const LEAST_TOLERANCE: f64 = 1e-14;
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

impl Settings {
    /// Finds what is wrong with these settings without fitting anything.
    pub fn validate(&self) -> Result<()> {
        let require = |name: &str, value: Option<f64>, holds: fn(f64) -> bool, range: &str| match value {
            Some(value) if !holds(value) => Err(Error::Setting(format!("{name} must be {range}, not {value}"))),
            _ => Ok(()),
        };
        let count = |count: Option<usize>| count.map(|count| count as f64);
        let is_positive = |value: f64| value > 0.0 && value.is_finite();
        let l1 = self.l1.map(|(L1::Value(value) | L1::ShareOfMax(value))| value);
        Penalty::elastic_net(l1.unwrap_or(0.0), self.l2.unwrap_or(0.0)).within(self.lower, self.upper).validate()?;
        for value in self.start.iter().map(|&(_, value)| value).chain(self.inner_start) {
            require("each coefficient of a start", Some(value), f64::is_finite, "finite")?;
        }
        for &factor in &self.penalty_factors {
            require(
                "each penalty factor",
                Some(factor),
                |value| (0.0..f64::INFINITY).contains(&value),
                "finite and not negative",
            )?;
        }
        for &ratio in &self.l1_ratios {
            require("each ratio of l1", Some(ratio), |value| (0.0..=1.0).contains(&value), "from 0 to 1")?;
        }
        for &value in &self.values {
            let is_weight = |value| (0.0..f64::INFINITY).contains(&value);
            require("each of a path's values", Some(value), is_weight, "finite and not negative")?;
        }
        let is_tied = !self.l1_ratios.is_empty();
        let ends = usize::from(self.l1.is_some() && (is_tied || self.vary == Vary::L1))
            + usize::from(self.l2.is_some() && (is_tied || self.vary == Vary::L2));
        let regresses = self.loss.is_some_and(|loss| !loss.classifies());
        for (is_faulty, fault) in [
            (is_tied && self.vary != Vary::L1, "a ratio varies both penalties: leave out the ratio, or vary"),
            (ends > 1, "under a ratio, l1 or l2 gives the path's last value: leave one of them out"),
            (ends > 0 && !self.values.is_empty(), "the values set the varied penalty: leave it out, or the values"),
            (
                regresses && self.criterion != Criterion::Loss,
                "a regression has no AUC or accuracy: score it by its loss",
            ),
        ] {
            if is_faulty {
                return Err(Error::Setting(fault.into()));
            }
        }
        require("delta", self.delta, is_positive, "finite and above 0")?;
        if self.delta.is_some() && self.loss.and_then(Loss::parameter_name) != Some("delta") {
            return Err(Error::Setting(format!("delta belongs to Huber's loss: {}", Remedy::UseHuber)));
        }
        if let Some(loss) = self.loss.filter(|loss| self.balance_classes && !loss.classifies()) {
            return Err(Error::Setting(format!(
                "the loss {loss} has no classes to balance: {}",
                Remedy::DropClassWeight
            )));
        }
        for (value, holds, remedy) in [
            (self.tolerance, (LEAST_TOLERANCE..1.0).contains(&self.tolerance), Remedy::CorrectTolerance),
            (self.max_passes, self.max_passes > 0.0, Remedy::CorrectMaxPasses),
        ] {
            if !holds {
                return Err(Error::Setting(format!("{remedy}, not {value}")));
            }
        }
        require("threads", count(self.threads), |value| (1.0..=4096.0).contains(&value), "from 1 to 4096")?;
        if self.threads.is_some() && self.pool.is_some() {
            return Err(Error::Setting("a pool has its own number of threads: leave out threads, or the pool".into()));
        }
        let is_memory = |value| (1.0..=MAX_MEMORY as f64).contains(&value);
        require("memory", count(self.memory), is_memory, &format!("from 1 to {MAX_MEMORY}"))?;
        require("refresh", self.refresh, |value| value <= 1.0, "a probability, above 0 and at most 1")?;
        for (name, value) in [
            ("step", self.step),
            ("batch", count(self.batch)),
            ("hessian-batch", count(self.hessian_batch)),
            ("hessian-every", count(self.hessian_every)),
            ("refresh", self.refresh),
        ] {
            require(name, value, is_positive, "finite and above 0")?;
            if value.is_some() && self.method == Method::Auto {
                return Err(Error::Setting(format!(
                    "the method auto chooses {name} itself: {}",
                    Remedy::UseNamedMethod
                )));
            }
        }
        if self.adapter.is_some() && self.backend == BackendChoice::Cpu {
            return Err(Error::Setting("adapter names a GPU, but the back end is cpu: leave one of them out".into()));
        }
        Ok(())
    }
}

impl<'a> Plan<'a> {
    pub fn new(settings: &'a Settings) -> Result<Self> {
        settings.validate().map(|()| Self { settings })
    }

    /// For a caller that takes its penalty by itself.
    pub fn without_penalty(settings: &'a Settings) -> Result<Self> {
        let Settings { loss, l1, l2, lower, upper, penalty_factors, standardize, balance_classes, .. } = settings;
        let has_penalty = l1.is_some() || l2.is_some() || lower.is_finite() || upper.is_finite();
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

    pub fn penalty(&self, l1_max: f64) -> Penalty {
        let (l1, l2) = match (self.l1, self.l2.unwrap_or(0.0)) {
            (None, _) if self.l2.is_none() => (DEFAULT_PENALTY, DEFAULT_PENALTY),
            (None, l2) => (0.0, l2),
            (Some(L1::Value(l1)), l2) => (l1, l2),
            (Some(L1::ShareOfMax(share)), l2) => (share * l1_max, l2),
        };
        Penalty::elastic_net(l1, l2).within(self.lower, self.upper)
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
