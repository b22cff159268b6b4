//! What passes between a reader and its caller: the model to read for, and the rows that were read.

use super::fault::Fault;
use crate::data::asides::Asides;
use crate::data::layout::Layout;
use crate::data::matrix::Matrix;

/// Some consecutive rows of a file.
pub struct LabelledRows {
    pub matrix: Matrix<'static>,
    /// NaN where new data has no label that the model knows.
    pub labels: Vec<f64>,
    /// There too, NaN stands for a missing label, event or start.
    pub asides: Asides,
    /// For each row that was dropped, the number of this block's rows ahead of it.
    pub gaps: Vec<usize>,
    /// The cells of the columns that are to be kept, row by row, with those of the dropped rows.
    #[cfg_attr(not(feature = "cli"), expect(dead_code, reason = "only the command keeps a column"))]
    pub kept: Vec<String>,
}

/// Where a reader's rows go.
pub struct Sink<'a> {
    /// Whether rows are wanted as they come. If not, they are handed over as one block.
    pub streams: bool,
    pub take: &'a mut (dyn FnMut(LabelledRows) -> Result<(), Fault> + Send),
}

/// What a model knows of its training data. New data is read to match.
#[derive(Clone, Copy)]
pub struct Known<'a> {
    pub layout: &'a Layout,
    pub features: usize,
}
