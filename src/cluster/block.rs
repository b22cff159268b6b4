//! Some rows on a worker, which answer the client's questions.

use std::sync::Arc;

use super::message::{Census, Location, Pose, Reply, Request, decode, encode, garbled};
use super::stage::{Gpus, Stage};
use crate::data::{Dataset, Matrix};
use crate::problem::family::Family;
use crate::problem::{Coding, Fold, Point, RowSum, Sample, Task, products_about};
use crate::{Error, Result, parallel};

/// One block of a fit's rows. It works on one thread, as a worker runs a block on each of its own.
pub struct Block<'a> {
    data: Arc<Dataset<'a>>,
    folds: Vec<Fold>,
    gpus: Gpus,
    session: Option<Session<'a>>,
}

/// The rows under a pose.
struct Rows<'a> {
    data: Arc<Dataset<'a>>,
    pose: Pose,
    loss: Box<dyn Family + Send>,
    labels: Vec<f64>,
    weights: Vec<f64>,
}

/// What would take a pass to make again.
#[derive(Default)]
struct Cache<'a> {
    products: Products,
    stage: Option<Stage<'a>>,
}

/// Coefficients, and the rows' products with them.
#[derive(Default)]
struct Products(Vec<(u32, f64)>, Vec<f64>);

self_cell::self_cell! {
    struct Session<'a> {
        owner: Rows<'a>,
        #[not_covariant]
        dependent: Cache,
    }
}

impl<'a> Block<'a> {
    /// Unlike a [`Dataset`], a block may have no weight at all. `folds` list, for cross-validation, the
    /// block's own rows to train on and to score.
    pub fn new(
        matrix: Matrix<'a>,
        labels: Vec<f64>,
        weights: Option<Vec<f64>>,
        folds: &[(Vec<usize>, Vec<usize>)],
    ) -> Result<Self> {
        let (rows, data) = (matrix.rows(), Dataset::new(matrix, labels)?);
        let data = if let Some(weights) = weights { data.with_any_weights(weights)? } else { data };
        Ok(Self { data: Arc::new(data), folds: Fold::listed(folds, rows)?, gpus: Gpus::default(), session: None })
    }

    /// The reply to a request that an [`Exchange`](super::Exchange) was given.
    pub fn answer(&mut self, request: &[u8]) -> Result<Vec<u8>> {
        let request = decode(request)?;
        encode(&match parallel::in_pool(Some(1), || self.reply(request))? {
            Ok(reply) => reply,
            Err(Error::Device(message)) => Reply::Failed(message),
            Err(error) => Reply::BadSetting(error.to_string()),
        })
    }

    fn reply(&mut self, request: Request) -> Result<Reply> {
        let Self { data, folds, gpus, session } = self;
        let fold =
            |number: Option<usize>| number.map(|n| folds.get(n).ok_or_else(|| garbled("no such fold"))).transpose();
        let pose = match &request {
            _ if data.labels().is_empty() => return Ok(Reply::Nothing),
            Request::Census => return Ok(Reply::Census(Census::new(data, folds.len()))),
            Request::Tally(coding, number) => {
                return Ok(Reply::Sums(sample(data, coding, &coding.encode(data.labels()), fold(*number)?).tally()));
            }
            Request::Open(device) => return gpus.describe(device),
            Request::RowSum(pose, ..)
            | Request::ColumnSums(pose, ..)
            | Request::Score(pose, ..)
            | Request::Load(pose, _)
            | Request::Operate(pose, ..) => pose,
        };
        let fold = fold(pose.fold)?;
        session.take_if(|session| session.borrow_owner().pose != *pose);
        let session = session.get_or_insert_with(|| Session::new(Rows::new(data, pose, fold), |_| Cache::default()));
        session.with_dependent_mut(|rows, Cache { products, stage }| {
            let task = rows.task();
            Ok(match request {
                Request::RowSum(_, location, sweep) if !sweep.reads_margins() => {
                    Reply::Sums(task.sum(sweep, &location.model(task.matrix.columns()), &[])?)
                }
                Request::ColumnSums(_, location, request) => {
                    Reply::ColumnSums(task.column_sums(&location.model(task.matrix.columns()), &request))
                }
                Request::RowSum(_, location, sweep) => {
                    let point = products.point(rows, location);
                    let multiplies = matches!(sweep, RowSum::Products | RowSum::ProductsAndSquares);
                    let slopes = if multiplies { task.slopes(&point.margins).0 } else { Vec::new() };
                    Reply::Sums(task.sum(sweep, &point, &slopes)?)
                }
                Request::Score(pose, location, weight_scale) => {
                    let (all, point) = (sample(data, &pose.coding, task.labels, None), products.point(rows, location));
                    let fold = fold.ok_or_else(|| garbled("no fold to score"))?;
                    Reply::Sums(fold.score(task.loss, all, weight_scale.as_ref(), &point.margins).into())
                }
                Request::Load(_, working) => {
                    Stage::keep(stage, task, working, gpus)?.map_or(Reply::Forgotten, |stage| stage.extent())
                }
                Request::Operate(_, working, frame, moves, operation) => match Stage::keep(stage, task, working, gpus)?
                {
                    Some(stage) => {
                        stage.operate(task, frame, |anchor| products.point(rows, anchor), moves, operation)?
                    }
                    None => Reply::Forgotten,
                },
                Request::Census | Request::Tally(..) | Request::Open(_) => Reply::Nothing,
            })
        })
    }
}

fn sample<'a>(data: &'a Dataset, coding: &'a Coding, labels: &'a [f64], fold: Option<&'a Fold>) -> Sample<'a> {
    Sample { coding, labels, given: data.weights(), kept: fold.map(|fold| &fold.training[..]) }
}

impl<'a> Rows<'a> {
    fn new(data: &Arc<Dataset<'a>>, pose: &Pose, fold: Option<&Fold>) -> Self {
        let labels = pose.coding.encode(data.labels()).into_owned();
        let weights = sample(data, &pose.coding, &labels, fold).weights(pose.weight_scale.as_ref());
        let loss = pose.loss.family(pose.coding.classes.len(), pose.delta);
        Self { data: Arc::clone(data), pose: pose.clone(), loss, labels, weights }
    }

    fn task(&self) -> Task<'_> {
        Task {
            weights: &self.weights,
            ..Task::new(self.data.matrix(), &*self.loss, &self.labels, self.pose.has_intercept)
        }
    }
}

impl Products {
    /// The margins at a location. They take a pass only if its coefficients are new.
    fn point(&mut self, rows: &Rows, location: Location) -> Point {
        let (matrix, margins) = (rows.data.matrix(), &location.margins);
        if location.coefficients.is_empty() {
            return Point { margins: margins.repeat(matrix.rows()), ..Point::default() };
        } else if self.0 != location.coefficients {
            let x = location.model(matrix.columns()).coefficients;
            *self = Self(location.coefficients.clone(), products_about(matrix, x, margins.len(), &rows.pose.offsets));
        }
        let margins = self.1.iter().zip(margins.iter().cycle()).map(|(product, common)| product + common);
        Point { margins: margins.collect(), ..Point::default() }
    }
}
