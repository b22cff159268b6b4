//! What a user may ask for, and the one place where it is checked.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::Serialize;

use crate::backend::MAX_MEMORY;
use crate::problem::Penalty;
use crate::{Error, Result};

/// The paper's λ and μ, used when neither penalty is given.
const DEFAULT_PENALTY: f64 = 1e-3;
/// The least tolerance: the objective's own rounding is not far below it.
const LEAST_TOLERANCE: f64 = 1e-14;

/// The problem to solve, and how. The defaults need no tuning.
///
/// ```
/// let mut settings = proxqn::Settings::default();
/// settings.l1 = Some(proxqn::L1::ShareOfMax(0.1));
/// settings.tolerance = 1e-8;
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// The weight λ of ‖x‖₁. With neither penalty given both are 10⁻³; with one given the other is 0.
    pub l1: Option<L1>,
    /// The weight μ of ‖x‖² / 2.
    pub l2: Option<f64>,
    /// Whether to fit an intercept, which is never penalised.
    pub intercept: bool,
    /// The relative duality gap to reach.
    pub tolerance: f64,
    /// Stop once this many passes are made. Proving how good the model is may take two more.
    pub max_passes: f64,
    /// Stop once this much time has gone by.
    pub time_limit: Option<Duration>,
    /// Where to run.
    pub backend: BackendChoice,
    /// Part of the name of the GPU to use. By default the most capable one is.
    pub adapter: Option<String>,
    /// The most bytes to hold on the GPU. Data that does not fit streams through.
    pub gpu_memory: Option<u64>,
    /// The number of CPU threads. By default there is one for each core.
    pub threads: Option<usize>,
    /// The seed of all sampling.
    pub seed: u64,
    /// The outer method.
    pub method: Method,
    /// The solver of the L-BFGS subproblem.
    pub inner: Inner,
    /// The step size η of a named method.
    pub step: Option<f64>,
    /// The rows b in a named method's minibatch: 128 by default.
    pub batch: Option<usize>,
    /// The rows b_H in a named method's Hessian-vector product: 600 by default.
    pub hessian_batch: Option<usize>,
    /// The steps r between a named method's correction pairs: 10 by default.
    pub hessian_every: Option<usize>,
    /// The number l of correction pairs kept: by default 10, or for [`Method::Auto`] 5 to 20 by the data's shape.
    pub memory: Option<usize>,
    /// A named method's probability p of a new reference point at each step: b / n by default.
    pub refresh: Option<f64>,
    /// Parts of [`Method::Auto`] to switch off, to measure what they buy.
    #[doc(hidden)]
    pub without: Vec<Ingredient>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            l1: None,
            l2: None,
            intercept: true,
            tolerance: 1e-6,
            max_passes: 10_000.0,
            time_limit: None,
            backend: BackendChoice::Auto,
            adapter: None,
            gpu_memory: None,
            threads: None,
            seed: 0,
            method: Method::Auto,
            inner: Inner::Ssn,
            step: None,
            batch: None,
            hessian_batch: None,
            hessian_every: None,
            memory: None,
            refresh: None,
            without: Vec::new(),
        }
    }
}

/// The weight of the L1 penalty.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum L1 {
    /// This number.
    Value(f64),
    /// This share of λ_max, the least weight at which every coefficient is 0.
    ShareOfMax(f64),
}

impl FromStr for L1 {
    type Err = Error;

    /// Reads `0.001` or `10%`.
    fn from_str(text: &str) -> Result<Self> {
        let parsed = match text.strip_suffix('%') {
            Some(percent) => percent.trim().parse().map(|percent: f64| Self::ShareOfMax(percent / 100.0)),
            None => text.parse().map(Self::Value),
        };
        parsed.map_err(|_| Error::Setting("give a number such as 0.001, or a share of λ_max such as 10%".into()))
    }
}

/// Declares a choice among names that the command line, JSON and messages all spell alike.
macro_rules! choice {
    ($(#[$doc:meta])* $name:ident { $($(#[$variant_doc:meta])* $variant:ident = $text:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
        #[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$variant_doc])* #[serde(rename = $text)] #[cfg_attr(feature = "cli", value(name = $text))] $variant,)*
        }

        impl fmt::Display for $name {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.pad(match self { $(Self::$variant => $text,)* })
            }
        }
    };
}

choice! {
    /// Where a fit runs.
    BackendChoice {
        /// A hardware GPU if there is one and the problem is large, else the CPU.
        Auto = "auto",
        /// The CPU's cores.
        Cpu = "cpu",
        /// A GPU, or a software driver if there is nothing else.
        Gpu = "gpu",
    }
}

choice! {
    /// The outer method.
    Method {
        /// The paper's loop under a controller, with nothing to tune.
        Auto = "auto",
        /// The paper's Algorithm 1, with a fixed step size.
        SpqnLsvrg = "spqn-lsvrg",
    }
}

choice! {
    /// The solver of the L-BFGS subproblem.
    Inner {
        /// Newton's method on 2m unknowns, with Algorithm 3 behind it.
        Ssn = "ssn",
        /// The paper's Algorithm 3 alone.
        SsnDual = "ssn-dual",
    }
}

choice! {
    /// A part of the default method.
    #[doc(hidden)]
    Ingredient {
        /// Variance-reduced minibatch steps between full gradients.
        Batches = "batches",
        /// Working on the columns that matter.
        WorkingSets = "working-sets",
        /// The exact Hessian on a small working set.
        Hessian = "hessian",
        /// The Hessian's diagonal under the correction pairs.
        Diagonal = "diagonal",
        /// The correction pairs.
        Pairs = "pairs",
        /// Copies in f32 on the CPU.
        Rounding = "rounding",
    }
}

/// Settings that have been checked.
#[derive(Clone, Copy)]
pub struct Plan<'a> {
    settings: &'a Settings,
}

/// The constants of a named method, for one number of rows.
#[derive(Clone, Copy, Debug)]
pub struct Constants {
    pub step_size: f64,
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
        let is_penalty = |value: f64| (0.0..f64::INFINITY).contains(&value);
        let is_positive = |value: f64| value > 0.0 && value.is_finite();
        let l1 = self.l1.map(|(L1::Value(value) | L1::ShareOfMax(value))| value);
        require("the penalty l1", l1, is_penalty, "finite and not negative")?;
        require("the penalty l2", self.l2, is_penalty, "finite and not negative")?;
        let is_tolerance = |value| (LEAST_TOLERANCE..1.0).contains(&value);
        require("the tolerance", Some(self.tolerance), is_tolerance, "at least 1e-14 and below 1")?;
        require("max-passes", Some(self.max_passes), |value| value > 0.0, "above 0")?;
        require("threads", count(self.threads), |value| (1.0..=4096.0).contains(&value), "from 1 to 4096")?;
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
                    "the method auto chooses {name} itself: leave it out, or add --method spqn-lsvrg"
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

    pub fn penalty(&self, l1_max: f64) -> Penalty {
        let l1 = match self.l1 {
            None if self.l2.is_none() => return Penalty { l1: DEFAULT_PENALTY, l2: DEFAULT_PENALTY },
            None => 0.0,
            Some(L1::Value(l1)) => l1,
            Some(L1::ShareOfMax(share)) => share * l1_max,
        };
        Penalty { l1, l2: self.l2.unwrap_or(0.0) }
    }

    /// The correction pairs to keep, unless the controller is to choose.
    pub fn memory(&self) -> Option<usize> {
        self.memory.or((self.method != Method::Auto).then_some(10))
    }

    pub fn uses(&self, ingredient: Ingredient) -> bool {
        !self.without.contains(&ingredient)
    }

    /// The paper's values where none is given. A batch cannot be larger than the data.
    pub fn constants(&self, rows: usize) -> Constants {
        let batch = self.batch.unwrap_or(128).min(rows);
        Constants {
            step_size: self.step.unwrap_or(0.01),
            batch,
            hessian_batch: self.hessian_batch.unwrap_or(600).min(rows),
            hessian_every: self.hessian_every.unwrap_or(10),
            refresh: self.refresh.unwrap_or(batch as f64 / rows as f64),
        }
    }
}
