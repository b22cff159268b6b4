//! A reader's account of a file, which stays with the data.

use super::layout::Layout;

/// How a file was understood.
#[derive(Clone, Debug, Default)]
pub struct Account {
    pub layout: Layout,
    /// The table's label column, as a message names it.
    pub label: Option<String>,
    /// The cells of the table's weight column.
    pub weights: Option<Vec<f64>>,
    /// For each row, the number of its level in the table's column of groups.
    pub groups: Option<Vec<usize>>,
    /// What was skipped or inferred.
    pub notes: Vec<String>,
    /// What may not be as the user meant it.
    pub warnings: Vec<String>,
}
