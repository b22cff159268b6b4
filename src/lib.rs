//! Elastic-net linear models for large sparse data, on any GPU and on the CPU.
//!
//! The method is a single-loop stochastic proximal quasi-Newton algorithm with a semismooth Newton
//! inner solver. It has nothing to tune, and the answer to a penalised problem comes with a proven
//! bound on its error.
//!
//! [`fit`], [`path`] and [`cross_validate`] fit a [`Dataset`] under any [`Loss`]. [`minimise`] runs the
//! same loop on a [`FiniteSum`] of your own, and [`ScaledProx`] is its subproblem solver by itself.
//!
//! ```
//! use proxqn::{Dataset, L1, Matrix, Settings};
//!
//! let features = ndarray::array![[1.0, 0.0], [0.9, 0.4], [-0.2, 1.0], [-1.0, 0.3]];
//! let data = Dataset::new(Matrix::try_from(features.view())?, [1.0, 1.0, 0.0, 0.0])?;
//! let mut settings = Settings::default();
//! settings.l1 = Some(L1::Value(0.01));
//!
//! let fit = proxqn::fit(&data, &settings)?;
//! assert!(fit.report.converged);
//! assert_eq!(fit.model.predict(data.matrix()), data.labels());
//! # Ok::<(), proxqn::Error>(())
//! ```

#![warn(missing_docs)]

#[cfg(feature = "cli")]
mod allocator;
mod backend;
#[cfg(feature = "cli")]
mod bench;
mod choice;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
mod cluster;
mod data;
mod error;
mod model;
mod output;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod page;
mod parallel;
mod problem;
mod remedy;
mod simd;
mod solver;
mod toolkit;
mod twofold;

/// What the Python package needs beyond the rest. It may change in any release.
#[doc(hidden)]
pub mod binding {
    #[cfg(feature = "cli")]
    pub use crate::allocator::Allocator;
    pub use crate::cluster::{Block, Exchange, merge};
    pub use crate::data::files::{Encoded, Frame, Layout, Table, Typed, is_missing, read_frame};
    pub use crate::data::{Asides, Compressed, Element};
    pub use crate::model::{ModelParts, Predictor, Scorer, Source, Survival, frame_table, into_outputs};
    pub use crate::parallel::{in_pool, thread_count};
    pub use crate::problem::family::{add_offsets, fractional_class};
    pub use crate::problem::{Times, concordance};
}

pub use backend::gpu::{Adapter, GpuUsage, adapters};
pub use data::{Dataset, Labels, Matrix, Missing, ReadOptions, Synthetic};
pub use error::{Error, Result};
pub use model::{
    Curve, Fit, Folds, Model, Score, Validation, cross_validate, cross_validate_observed, fit, fit_observed, path,
    path_observed,
};
pub use problem::{FiniteSum, Penalty, Separable};
pub use remedy::Remedy;
#[doc(hidden)]
pub use solver::Ingredient;
pub use solver::{
    BackendChoice, Criterion, FeatureGroups, Inner, InnerReport, L1, Loss, Method, Minimum, Phases, Progress, Report,
    Rule, Settings, SettingsBuilder, Stage, Stop, Ties, Vary,
};
pub use toolkit::{ScaledProx, minimise, minimise_observed};
