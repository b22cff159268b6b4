//! What a user may ask for, and the one place where it is checked.

mod builder;
mod checks;
mod choices;
mod grid;
mod options;
mod plan;

pub use builder::SettingsBuilder;
pub use choices::{BackendChoice, Criterion, Ingredient, Inner, Loss, Method, Rule, Ties, Vary};
pub use grid::Sweep;
pub use options::{FeatureGroups, L1, Settings};
pub use plan::{Constants, Gradient, Plan};
