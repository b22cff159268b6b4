//! What a user may ask for, and the one place where it is checked.

mod builder;
mod choices;
mod grid;
mod options;
mod plan;

pub use builder::SettingsBuilder;
pub use choices::{BackendChoice, Criterion, Ingredient, Inner, Loss, Method, Rule, Vary};
pub use grid::Sweep;
pub use options::{L1, Settings};
pub use plan::{Constants, Gradient, Plan};
