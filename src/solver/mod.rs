//! The solver, written once for every back end. Each folder imports only from those above it in this table.
//!
//! | folder | its part |
//! |---|---|
//! | [`settings`] | what a user may ask for, checked once into a [`Plan`] |
//! | [`report`] | the accounts of a fit, its limits, and what it tells at the end |
//! | [`subproblem`] | solvers of the prox under a metric: semismooth Newton, proximal gradient, and an active set |
//! | [`metric`] | L-BFGS over a diagonal, over blocks of the Hessian, or over all of it |
//! | [`objective`] | what the loop minimises, and the vectors that it keeps |
//! | [`estimator`] | gradient estimates, and the paper's sampled correction pairs |
//! | [`single_loop`] | the paper's Algorithm 1, and the rule that ends a run of it |
//! | [`named`] | the policy of the paper's methods |
//! | [`control`] | the policy of the default method, with its cost model and its working sets |
//! | [`row_space`] | the default method for wide sparse data under `l2` alone, on a number for each row |
//! | [`driver`] | the host's outer loop: choose columns, run the loop on them, and evaluate the result in f64 |

mod control;
mod driver;
mod estimator;
mod metric;
mod named;
mod objective;
mod report;
mod row_space;
mod settings;
mod single_loop;
mod subproblem;

pub use driver::{Sequence, minimise, recover, solve, start_from};
pub use metric::Lbfgs;
pub use report::{InnerReport, Minimum, Monitor, Observer, Phases, Progress, Report, Stage, Stop, significant};
pub use settings::{
    BackendChoice, Criterion, FeatureGroups, Ingredient, Inner, L1, Loss, Method, Plan, Rule, Settings,
    SettingsBuilder, Sweep, Ties, Vary,
};
pub use subproblem::Accuracy;
