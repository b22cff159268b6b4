//! What travels between the client and the blocks, and how two blocks' replies become one.

use serde::{Deserialize, Serialize};

use crate::backend::HessianPart;
use crate::data::{Dataset, Selection};
use crate::problem::{Accurate, AccurateSums, Coding, ColumnSample, HeldOut, Point, RowSum, WeightScale, distinct};
use crate::solver::Loss;
use crate::{Error, Result, simd};

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// A question to every block. The answer depends on nothing but the question and the block's rows.
#[derive(Serialize, Deserialize)]
pub enum Request {
    Census,
    /// [`Sample::tally`](crate::problem::Sample::tally), of all rows or of a fold's training rows.
    Tally(Coding, Option<usize>),
    Open(WorkerGpu),
    /// [`ExactRows::sum`](crate::problem::ExactRows::sum).
    Sum(TaskSpec, Location, RowSum),
    /// [`ExactRows::accurate_sums`](crate::problem::ExactRows::accurate_sums).
    AccurateSums(TaskSpec, Location, Accurate),
    /// [`Fold::score`](crate::problem::Fold::score), under the weighing of all rows, and whether for an AUC.
    Score(TaskSpec, Location, Option<WeightScale>, bool),
    /// Loads a working set, and asks for its [`Extent`](crate::backend::Extent).
    Load(TaskSpec, Cached<WorkingSet>),
    /// An operation at a move from the anchor. No move at all stands for zeros.
    Operate(TaskSpec, Cached<WorkingSet>, Cached<AnchorSpec>, Vec<f64>, Operation),
}

/// What a block needs in order to code and weigh its rows for a fit.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct TaskSpec {
    pub loss: Loss,
    pub parameter: f64,
    pub has_intercept: bool,
    pub coding: Coding,
    pub fold: Option<usize>,
    pub weight_scale: Option<WeightScale>,
    /// The columns' origins, as [`Shape::keeps_margins`](crate::problem::Shape::keeps_margins) explains.
    pub origins: Vec<(u32, f64)>,
}

/// A point without its zeros, and the margins of the row of origins.
#[derive(Clone, Serialize, Deserialize)]
pub struct Location {
    pub coefficients: Vec<(u32, f64)>,
    pub intercepts: Vec<f64>,
    pub margins: Vec<f64>,
}

/// Something long that a block remembers, so that its number is enough after the first time.
#[derive(Clone, Serialize, Deserialize)]
pub struct Cached<T> {
    pub number: u64,
    pub content: Option<T>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct WorkingSet {
    pub selection: Selection,
    pub is_precise: bool,
    /// None for the CPU.
    pub device: Option<WorkerGpu>,
}

/// An [`Anchor`](crate::backend::Anchor) without its ridge, which the client adds once.
#[derive(Clone, Serialize, Deserialize)]
pub struct AnchorSpec {
    pub point: Location,
    pub shift: Vec<f64>,
}

/// A GPU on each worker. The blocks of one fit share it.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct WorkerGpu {
    pub fit: u64,
    pub adapter: Option<String>,
    pub needs_hardware: bool,
    pub budget: Option<u64>,
    pub longest_vector: u64,
}

/// As in [`RestrictedRows`](crate::backend::RestrictedRows), but every mean over the rows is a sum.
#[derive(Clone, Serialize, Deserialize)]
pub enum Operation {
    /// The gradient, and then the loss.
    FullPass,
    /// The means, and then the diagonal.
    Diagonal { floor: f64 },
    /// From this share of the rows: the products in each line, and then the other fields of
    /// [`Moments`](crate::backend::Moments).
    Hessian { part: HessianPart, share: f64 },
}

/// What some blocks say.
#[derive(Serialize, Deserialize)]
pub enum Reply {
    /// They have no rows.
    Nothing,
    Census(Census),
    /// The name of one of their GPUs, and whether any is a software driver.
    Opened(String, bool),
    Sums(Vec<f64>),
    AccurateSums(AccurateSums),
    HeldOut(HeldOut),
    /// One of them needs the content of a [`Cached`].
    Forgotten,
    BadSetting(String),
    Failed(String),
}

/// The shape of some blocks.
#[derive(Serialize, Deserialize)]
pub struct Census {
    pub blocks: usize,
    /// The most merges that a block's reply has gone through.
    pub merges: usize,
    pub rows: usize,
    pub columns: usize,
    pub entries: usize,
    /// The most rows in a block, and the most entries.
    pub largest: (usize, usize),
    pub is_dense: bool,
    pub column_sample: ColumnSample,
    /// The least [`distinct`] labels of the rows with weight.
    pub labels: Vec<f64>,
    /// The largest weight, if any were given.
    pub heaviest: Option<f64>,
    pub folds: usize,
    /// The labels that a row has.
    pub targets: usize,
    /// Whether the rows have offsets, and whether one of those is −∞.
    pub has_offsets: bool,
    pub lacks_exposure: bool,
}

impl Location {
    pub fn new(point: &Point) -> Self {
        let nonzero = (0..).zip(point.coefficients.iter().copied()).filter(|&(_, value)| value != 0.0);
        Self { coefficients: nonzero.collect(), intercepts: point.intercepts.clone(), margins: point.margins.clone() }
    }

    /// The coefficients with their zeros, and the intercepts.
    pub fn model(&self, columns: usize) -> Point {
        let mut coefficients = vec![0.0; self.intercepts.len() * columns];
        self.coefficients.iter().for_each(|&(place, value)| coefficients[place as usize] = value);
        Point { coefficients, intercepts: self.intercepts.clone(), ..Point::default() }
    }
}

impl Census {
    pub fn new(data: &Dataset, folds: usize) -> Self {
        let (matrix, (rows, entries)) = (data.matrix(), (data.matrix().rows(), data.matrix().entries()));
        Self {
            blocks: 1,
            merges: 0,
            rows,
            columns: matrix.columns(),
            entries,
            largest: (rows, entries),
            is_dense: matrix.is_dense(),
            column_sample: ColumnSample::new(matrix, data.weights().unwrap_or_default()),
            labels: distinct(data.counted_labels()),
            heaviest: data.heaviest(),
            folds,
            targets: data.targets(),
            has_offsets: data.offsets().is_some(),
            lacks_exposure: data.lacks_exposure(),
        }
    }

    fn merge(self, other: Self) -> Self {
        Self {
            blocks: self.blocks + other.blocks,
            merges: self.merges.max(other.merges) + 1,
            rows: self.rows + other.rows,
            entries: self.entries + other.entries,
            largest: (self.largest.0.max(other.largest.0), self.largest.1.max(other.largest.1)),
            is_dense: self.is_dense && other.is_dense,
            column_sample: self.column_sample.merge(other.column_sample),
            labels: distinct(self.labels.into_iter().chain(other.labels)),
            heaviest: self.heaviest.into_iter().chain(other.heaviest).reduce(f64::max),
            lacks_exposure: self.lacks_exposure || other.lacks_exposure,
            ..self
        }
    }
}

impl Reply {
    fn merge(self, other: Self) -> Self {
        match (self, other) {
            (Self::Nothing, reply) | (reply, Self::Nothing) => reply,
            (fault @ (Self::BadSetting(_) | Self::Failed(_)), _)
            | (_, fault @ (Self::BadSetting(_) | Self::Failed(_))) => fault,
            (Self::Forgotten, _) | (_, Self::Forgotten) => Self::Forgotten,
            (Self::Census(ours), Self::Census(theirs))
                if (ours.columns, ours.folds, ours.targets, ours.has_offsets)
                    == (theirs.columns, theirs.folds, theirs.targets, theirs.has_offsets) =>
            {
                Self::Census(ours.merge(theirs))
            }
            (Self::HeldOut(ours), Self::HeldOut(theirs)) => Self::HeldOut(ours.merge(theirs)),
            (Self::Opened(name, ours), Self::Opened(_, theirs)) => Self::Opened(name, ours || theirs),
            (Self::Sums(mut ours), Self::Sums(theirs)) if ours.len() == theirs.len() => {
                simd::add_scaled(&mut ours, 1.0, &theirs);
                Self::Sums(ours)
            }
            (Self::AccurateSums(ours), Self::AccurateSums(theirs)) if ours.columns.len() == theirs.columns.len() => {
                Self::AccurateSums(ours.merge(theirs))
            }
            _ => {
                Self::BadSetting("the blocks differ in their columns, targets or folds; all must have the same".into())
            }
        }
    }
}

/// Makes one reply of several, in this order.
pub fn merge<'a>(replies: impl IntoIterator<Item = &'a [u8]>) -> Result<Vec<u8>> {
    let add = |all: Reply, reply| decode(reply).map(|reply| all.merge(reply));
    encode(&replies.into_iter().try_fold(Reply::Nothing, add)?)
}

pub fn encode(message: &impl Serialize) -> Result<Vec<u8>> {
    postcard::to_allocvec(&(VERSION, message)).map_err(garbled)
}

pub fn decode<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T> {
    match postcard::take_from_bytes::<&str>(bytes).map_err(garbled)? {
        (VERSION, message) => postcard::from_bytes(message).map_err(garbled),
        (other, _) => Err(Error::Device(format!(
            "proxqn {VERSION} got a message from proxqn {other}; install one version on the client and every worker"
        ))),
    }
}

pub fn garbled(cause: impl std::fmt::Display) -> Error {
    Error::Device(format!("a message between the client and a worker is garbled ({cause}); install one build on all"))
}
