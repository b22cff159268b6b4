//! What a user may ask for.

use std::collections::BTreeMap;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use super::{BackendChoice, Criterion, Ingredient, Inner, Loss, Method, Ties, Vary};
use crate::{Error, Result};

/// The problem to solve, and how. The defaults need no tuning. Set the fields, or chain the
/// methods of [`Settings::builder`].
///
/// ```
/// let mut settings = proxqn::Settings::default();
/// settings.l1 = Some(proxqn::L1::ShareOfMax(0.1));
/// settings.tolerance = 1e-8;
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// By default it is logistic for two classes and multinomial for more, squared for several targets, and Cox's for data
    /// with events.
    pub loss: Option<Loss>,
    /// δ, where Huber's loss turns from squared to linear: 1 by default.
    pub delta: Option<f64>,
    /// The loss's constant by its name, if it has one: `power` for Tweedie's, 1.5 by default, and `theta` for the negative
    /// binomial, 1 by default.
    pub loss_parameters: BTreeMap<String, f64>,
    /// Under Cox's loss, by default Efron's rule.
    pub ties: Option<Ties>,
    /// The weight λ of ‖x‖₁. With neither penalty given both are 10⁻³; with one given the other is 0.
    pub l1: Option<L1>,
    /// The weight μ of ‖x‖² / 2.
    pub l2: Option<f64>,
    /// The weight of Σ √|g| ‖x_g‖₂ over the [`Self::groups`]. If it is given, the other two penalties are 0 unless they are too.
    /// A share is of the least weight that leaves every group at 0 beside the given `l1`.
    pub group_l1: Option<L1>,
    /// By default they are [`FeatureGroups::Columns`].
    pub groups: Option<FeatureGroups>,
    /// The penalty that a path varies. That penalty's own field then gives the last value, and the other stays as it is.
    pub vary: Vary,
    /// Unless this is empty, a path varies α with `l1` = Rα and `l2` = (1 − R)α, for each ratio R in turn. One of
    /// those two fields may give the last value.
    pub l1_ratios: Vec<f64>,
    /// Unless this is empty, a path takes these values of the varied penalty or of α, from the largest down, and
    /// ignores its number of points.
    pub values: Vec<f64>,
    /// What cross-validation compares.
    pub criterion: Criterion,
    /// What multiplies both penalties for each column, unless this is empty. A 0 leaves its column
    /// unpenalised, and the fit without a gap unless both bounds are finite.
    pub penalty_factors: Vec<f64>,
    /// Whether to penalise each coefficient as if its column had a standard deviation of 1. The data
    /// is not changed, and coefficients and bounds stay in its own units.
    pub standardize: bool,
    /// Whether to weigh the rows so that every class has the same weight in all.
    pub balance_classes: bool,
    /// No coefficient may be below this, which must be at most 0. By default it is −∞.
    pub lower: f64,
    /// No coefficient may be above this, which must be at least 0. By default it is ∞.
    pub upper: f64,
    /// Whether to fit an intercept, which is never penalised.
    pub intercept: bool,
    /// A warm start: coefficients as [`Model::coefficients`](crate::Model::coefficients) lists them.
    /// The others start at 0, and the intercept at its best value. A start at which the loss overflows is
    /// dropped with a note, and under [`Method::Auto`] so is one that is worse than 0.
    pub start: Vec<(usize, f64)>,
    /// The relative duality gap to reach.
    pub tolerance: f64,
    /// Stop once this many passes are made under one penalty. The step under way and the closing proof
    /// add a few.
    pub max_passes: f64,
    /// Stop once this much time has gone by.
    pub time_limit: Option<Duration>,
    /// Where to run.
    pub backend: BackendChoice,
    /// Part of the name of the GPU to use. By default the most capable one is.
    pub adapter: Option<String>,
    /// The most bytes to hold on the GPU. Data that does not fit streams through.
    pub gpu_memory: Option<u64>,
    /// The number of CPU threads. By default there is one for each core, or as many as `OMP_NUM_THREADS` says.
    pub threads: Option<usize>,
    /// The caller's own threads to run on, in place of `threads`. Without them each fit starts and ends
    /// its own, which takes 1 to 2 ms. Fits can share a pool with each other and with other work.
    ///
    /// ```
    /// let pool = std::sync::Arc::new(rayon::ThreadPoolBuilder::new().num_threads(2).build()?);
    /// let settings = proxqn::Settings::builder().pool(pool).build()?;
    /// for rows in [100, 200] {
    ///     let data = proxqn::Synthetic::new(rows, 10, 1.0).generate()?;
    ///     assert!(proxqn::fit(&data, &settings)?.report.converged);
    /// }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub pool: Option<Arc<rayon::ThreadPool>>,
    /// The seed of all sampling.
    pub seed: u64,
    /// The outer method.
    pub method: Method,
    /// The solver of the L-BFGS subproblem.
    pub inner: Inner,
    /// Where every inner solver but [`Inner::Ssn`] starts each coefficient. By default that is the
    /// iterate, or for [`Inner::SsnDual`] the step under the base metric; the paper's experiments have 0.01.
    #[doc(hidden)]
    pub inner_start: Option<f64>,
    /// The step size η of a named method. By default a safe one is measured from the data.
    pub step: Option<f64>,
    /// The rows b in a named method's minibatch: 128 by default.
    pub batch: Option<usize>,
    /// The rows b_H in a named method's Hessian-vector product: 600 by default.
    pub hessian_batch: Option<usize>,
    /// The steps r between a named method's correction pairs: 10 by default.
    pub hessian_every: Option<usize>,
    /// The number l of correction pairs kept: by default 10, or for [`Method::Auto`] 5 to 20 by the data's shape.
    pub memory: Option<usize>,
    /// A named method's probability p of a new reference point at each step, or without a coin one
    /// over the steps between two. By default it is b / n; where they only judge progress, a fifth of that.
    pub refresh: Option<f64>,
    /// Parts of [`Method::Auto`] to switch off, to measure what they buy.
    #[doc(hidden)]
    pub without: Vec<Ingredient>,
}

// A pool is the only field that lacks these traits, and rayon keeps one usable after a job panics.
impl UnwindSafe for Settings {}
impl RefUnwindSafe for Settings {}

impl Default for Settings {
    fn default() -> Self {
        Self {
            loss: None,
            delta: None,
            loss_parameters: BTreeMap::new(),
            ties: None,
            group_l1: None,
            groups: None,
            l1: None,
            l2: None,
            vary: Vary::L1,
            l1_ratios: Vec::new(),
            values: Vec::new(),
            criterion: Criterion::Loss,
            penalty_factors: Vec::new(),
            standardize: false,
            balance_classes: false,
            lower: f64::NEG_INFINITY,
            upper: f64::INFINITY,
            intercept: true,
            start: Vec::new(),
            tolerance: 1e-6,
            max_passes: 10_000.0,
            time_limit: None,
            backend: BackendChoice::Auto,
            adapter: None,
            gpu_memory: None,
            threads: None,
            pool: None,
            seed: 0,
            method: Method::Auto,
            inner: Inner::Ssn,
            inner_start: None,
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

/// Which features enter and leave a model together. A group holds their coefficients for all classes or targets.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FeatureGroups {
    /// The levels of each column of the training table. Any other feature is a group by itself.
    Columns,
    /// Each feature by itself.
    Outputs,
    /// For each feature, a number that its group shares.
    Listed(Vec<usize>),
}

/// The weight of the L1 penalty, or of the groups' norms.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum L1 {
    /// This number.
    Value(f64),
    /// This share of λ_max, the least weight at which every coefficient is 0.
    ShareOfMax(f64),
}

impl L1 {
    /// The weight, where λ_max is this.
    pub(crate) fn beside(self, max: f64) -> f64 {
        match self {
            Self::Value(value) => value,
            Self::ShareOfMax(share) => share * max,
        }
    }
}

impl From<f64> for L1 {
    fn from(value: f64) -> Self {
        Self::Value(value)
    }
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
