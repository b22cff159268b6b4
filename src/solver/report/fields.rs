//! What a fit tells about itself. The terminal summary and the JSON both come from here.

use std::fmt;

use serde::Serialize;

use crate::Remedy;
use crate::backend::gpu::GpuUsage;
use crate::solver::settings::{BackendChoice, Loss, Method};

/// The outcome of a fit.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The objective of the returned model, in f64.
    pub objective: f64,
    /// A proven bound on (objective − optimum) / objective. There is none without a penalty.
    pub gap: Option<f64>,
    /// Whether the gap is within the tolerance, or without one the fit is as near as that to an optimum.
    pub converged: bool,
    /// Why the fit ended.
    pub stop: Stop,
    /// Coefficients that are not 0, apart from the intercept.
    pub nonzeros: usize,
    /// Outer steps.
    pub iterations: u64,
    /// Stored entries read by arithmetic, over the entries in the data.
    pub passes: f64,
    /// From the matrix to the finished answer, with every copy, upload and shader compilation.
    pub solve_seconds: f64,
    /// Where that time went.
    pub phases: Phases,
    /// The loss that was used.
    pub loss: Loss,
    /// The weight of the L1 penalty that was used.
    pub l1: f64,
    /// The weight of the L2 penalty that was used.
    pub l2: f64,
    /// λ_max: the least `l1` at which every coefficient is 0.
    pub l1_max: f64,
    /// The weight of the groups' norms, and the least one at which every group is 0. Both are 0 without groups.
    pub group_l1: f64,
    /// See [`Self::group_l1`].
    pub group_l1_max: f64,
    /// The method that ran.
    pub method: Method,
    /// Where the fit ended: never [`BackendChoice::Auto`].
    pub backend: BackendChoice,
    /// Why it ran there, in words that complete "because".
    pub backend_reason: String,
    /// The name of the GPU, if that is where.
    pub adapter: Option<String>,
    /// The work of the subproblem solver.
    pub inner: InnerReport,
    /// The work of the GPU.
    pub gpu: Option<GpuUsage>,
    /// What the user should know, in whole sentences.
    pub notes: Vec<String>,
}

/// Seconds by the kind of work. A GPU's time counts where the host waits for it.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Phases {
    /// Setting up, choosing working sets, and proving gaps.
    pub surveys: f64,
    /// Copying or uploading working sets.
    pub copies: f64,
    /// Gradients, and whatever else a step takes.
    pub gradients: f64,
    /// Hessians and their diagonals.
    pub curvature: f64,
    /// The inner solver.
    pub subproblems: f64,
}

/// The outcome of [`minimise`](crate::minimise).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Minimum {
    /// The best x found.
    pub point: Vec<f64>,
    /// f + h there.
    pub objective: f64,
    /// ‖x − prox_h(x − ∇f(x))‖, which is 0 only at a minimum.
    pub residual: f64,
    /// Whether the residual is within the tolerance.
    pub converged: bool,
    /// Why the run ended.
    pub stop: Stop,
    /// Outer steps.
    pub iterations: u64,
    /// Terms evaluated, over the number of terms. A Hessian-vector product counts once.
    pub passes: f64,
    /// The work of the subproblem solver.
    pub inner: InnerReport,
}

/// The work of the subproblem solver.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct InnerReport {
    /// Subproblems solved.
    pub solves: u64,
    /// Newton or gradient steps for each.
    pub mean_iterations: f64,
    /// The most that one took.
    pub max_iterations: usize,
    /// The time of them all.
    pub seconds: f64,
}

impl InnerReport {
    pub(crate) fn record(&mut self, iterations: usize, seconds: f64) {
        self.solves += 1;
        self.mean_iterations += (iterations as f64 - self.mean_iterations) / self.solves as f64;
        self.max_iterations = self.max_iterations.max(iterations);
        self.seconds += seconds;
    }
}

/// Why a fit ended. In every case the best model so far comes back.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Stop {
    /// The tolerance was reached.
    Converged,
    /// [`Settings::max_passes`](crate::Settings::max_passes) was reached.
    MaxPasses,
    /// [`Settings::time_limit`](crate::Settings::time_limit) was reached.
    TimeLimit,
    /// The observer asked to stop.
    Interrupted,
    /// A named method's step size is too large for this data.
    Diverged,
    /// There is no optimum: the loss falls for ever along some coefficients that have no penalty. A note
    /// names them.
    Separable,
    /// Rounding errors leave no way to improve the gap.
    Stalled,
    /// The GPU failed.
    DeviceFailed,
}

impl Stop {
    /// The change of a setting that would take the fit further, if one would.
    pub fn remedy(self) -> Option<Remedy> {
        match self {
            Self::MaxPasses => Some(Remedy::RaiseMaxPasses),
            Self::TimeLimit => Some(Remedy::RaiseTimeLimit),
            Self::Diverged => Some(Remedy::LowerStep),
            Self::DeviceFailed => Some(Remedy::TryCpu),
            Self::Converged | Self::Interrupted | Self::Separable | Self::Stalled => None,
        }
    }

    /// How several fits ended: as the last that did not converge, if there is one.
    pub(crate) fn of_all(stops: impl IntoIterator<Item = Self>) -> Self {
        stops.into_iter().filter(|&stop| stop != Self::Converged).last().unwrap_or(Self::Converged)
    }

    /// Whether it also ends the fits that were to follow.
    pub(crate) fn is_from_outside(self) -> bool {
        matches!(self, Self::TimeLimit | Self::Interrupted | Self::DeviceFailed)
    }
}

impl fmt::Display for Stop {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Converged => "converged",
            Self::MaxPasses => "reached the limit on passes",
            Self::TimeLimit => "reached the time limit",
            Self::Interrupted => "interrupted",
            Self::Diverged => "the steps diverge",
            Self::Separable => "the rows are separable, so no finite optimum exists",
            Self::Stalled => "rounding errors allow no further progress",
            Self::DeviceFailed => "the GPU failed",
        })?;
        self.remedy().map_or(Ok(()), |remedy| write!(formatter, "; {remedy}"))
    }
}

impl Report {
    pub(crate) fn device(&self) -> String {
        self.adapter.as_ref().map_or(self.backend.to_string(), |adapter| format!("{}: {adapter}", self.backend))
    }
}

impl fmt::Display for Report {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            formatter,
            "objective  {}  ({}, l1 {:.4e}, l2 {:.4e}{})",
            significant(self.objective, 10),
            self.loss,
            self.l1,
            self.l2,
            if self.group_l1 > 0.0 { format!(", group-l1 {:.4e}", self.group_l1) } else { String::new() }
        )?;
        match self.gap {
            Some(gap) => writeln!(formatter, "gap        {gap:.1e}  (a proven bound on the relative error)")?,
            None => writeln!(formatter, "gap        none, as not every coefficient is penalised")?,
        }
        writeln!(formatter, "nonzeros   {}", self.nonzeros)?;
        let Self { solve_seconds, passes, iterations, method, .. } = self;
        writeln!(formatter, "time       {solve_seconds:.3} s  ({passes:.1} passes, {iterations} steps of {method})")?;
        writeln!(formatter, "device     {}", self.device())?;
        writeln!(formatter, "because    {}", self.backend_reason)?;
        write!(formatter, "stopped    {}", self.stop)
    }
}

/// A number to this many digits, with an exponent only if it is very large or small.
pub fn significant(value: f64, digits: usize) -> String {
    match value.abs().log10().floor() {
        power @ -3.0..6.0 => format!("{value:.*}", (digits as f64 - 1.0 - power).max(0.0) as usize),
        _ if value == 0.0 => "0".into(),
        _ => format!("{value:.*e}", digits - 1),
    }
}
