//! Some rows on a worker, which answer the client's questions.

use std::sync::Arc;

use super::message::{Census, Location, Reply, Request, TaskSpec, decode, encode, garbled};
use super::working_set::{Gpus, Loaded};
use crate::data::Dataset;
use crate::problem::family::{Family, add_offsets};
use crate::problem::{Coding, ExactRows, Fold, LocalRows, Point, RowSum, Sample, products_about};
use crate::{Error, Result, parallel, simd};

/// One block of a fit's rows. It works on one thread, as a worker runs a block on each of its own.
pub struct Block<'a> {
    data: Arc<Dataset<'a>>,
    folds: Vec<Fold>,
    gpus: Gpus,
    session: Option<Session<'a>>,
}

/// A block's rows, coded and weighted as a [`TaskSpec`] says.
struct PreparedRows<'a> {
    data: Arc<Dataset<'a>>,
    spec: TaskSpec,
    loss: Box<dyn Family + Send>,
    labels: Vec<f64>,
    weights: Vec<f64>,
    offsets: Vec<f64>,
}

/// What would take a pass to make again.
#[derive(Default)]
struct Cache<'a> {
    products: Products,
    loaded: Option<Loaded<'a>>,
}

/// Coefficients, and the rows' products with them.
#[derive(Default)]
struct Products(Vec<(u32, f64)>, Vec<f64>);

self_cell::self_cell! {
    struct Session<'a> {
        owner: PreparedRows<'a>,
        #[not_covariant]
        dependent: Cache,
    }
}

impl<'a> Block<'a> {
    /// A block's data may have no weight at all. `folds` list, for cross-validation, its own rows to train on and to score.
    pub fn new(data: Dataset<'a>, folds: &[(Vec<usize>, Vec<usize>)]) -> Result<Self> {
        let rows = data.labels().len();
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
        let spec = match &request {
            _ if data.labels().is_empty() => return Ok(Reply::Nothing),
            Request::Census => return Ok(Reply::Census(Census::new(data, folds.len()))),
            Request::Tally(coding, number) => {
                return Ok(Reply::Sums(sample(data, coding, &coding.encode(data), fold(*number)?).tally()));
            }
            Request::Open(device) => return gpus.describe(device),
            Request::Sum(spec, ..)
            | Request::AccurateSums(spec, ..)
            | Request::Score(spec, ..)
            | Request::Load(spec, _)
            | Request::Operate(spec, ..) => spec,
        };
        let (fold, has_intercept) = (fold(spec.fold)?, spec.has_intercept);
        session.take_if(|session| session.borrow_owner().spec != *spec);
        let session =
            session.get_or_insert_with(|| Session::new(PreparedRows::new(data, spec, fold), |_| Cache::default()));
        session.with_dependent_mut(|rows, Cache { products, loaded }| {
            let local = rows.local();
            Ok(match request {
                Request::Sum(_, location, sum) if !sum.reads_margins() => {
                    Reply::Sums(local.sum(sum, &location.model(local.matrix.columns()), &[])?)
                }
                Request::AccurateSums(_, location, request) => {
                    Reply::AccurateSums(local.dual_sums(&location.model(local.matrix.columns()), &request))
                }
                Request::Sum(_, location, sum) => {
                    let point = products.point(rows, location);
                    let multiplies = matches!(sum, RowSum::Products | RowSum::ProductsAndSquares);
                    let slopes = if multiplies { local.slopes_at(&point.margins).0 } else { Vec::new() };
                    Reply::Sums(local.sum(sum, &point, &slopes)?)
                }
                Request::Score(spec, location, weight_scale, wants_auc) => {
                    let (all, point) = (sample(data, &spec.coding, local.labels, None), products.point(rows, location));
                    let fold = fold.ok_or_else(|| garbled("no fold to score"))?;
                    Reply::HeldOut(fold.score(
                        local.family,
                        (all, data.labels()),
                        weight_scale.as_ref(),
                        &point.margins,
                        wants_auc,
                    ))
                }
                Request::Load(_, working) => Loaded::keep(loaded, local, has_intercept, working, gpus)?
                    .map_or(Reply::Forgotten, |loaded| loaded.extent()),
                Request::Operate(_, working, anchor, moves, operation) => {
                    match Loaded::keep(loaded, local, has_intercept, working, gpus)? {
                        Some(loaded) => loaded.operate(
                            local,
                            anchor,
                            |location| products.point(rows, location),
                            moves,
                            operation,
                        )?,
                        None => Reply::Forgotten,
                    }
                }
                Request::Census | Request::Tally(..) | Request::Open(_) => Reply::Nothing,
            })
        })
    }
}

fn sample<'a>(data: &'a Dataset, coding: &'a Coding, labels: &'a [f64], fold: Option<&'a Fold>) -> Sample<'a> {
    Sample { coding, labels, given: data.weights(), counts: fold.map(|fold| &fold.counts[..]) }
}

impl<'a> PreparedRows<'a> {
    fn new(data: &Arc<Dataset<'a>>, spec: &TaskSpec, fold: Option<&Fold>) -> Self {
        let labels = spec.coding.encode(data).into_owned();
        let weights = sample(data, &spec.coding, &labels, fold).weights(spec.weight_scale.as_ref());
        let loss = spec.loss.family_of(spec.parameter, &spec.coding, data);
        Self {
            data: Arc::clone(data),
            spec: spec.clone(),
            loss,
            labels,
            weights,
            offsets: data.finite_offsets().into_owned(),
        }
    }

    fn local(&self) -> LocalRows<'_> {
        LocalRows {
            matrix: self.data.matrix(),
            family: &*self.loss,
            labels: &self.labels,
            weights: &self.weights,
            offsets: &self.offsets,
        }
    }
}

impl Products {
    /// The margins at a location. They take a pass only if its coefficients are new.
    fn point(&mut self, rows: &PreparedRows, location: Location) -> Point {
        let (matrix, margins) = (rows.data.matrix(), &location.margins);
        if self.0 != location.coefficients && !location.coefficients.is_empty() {
            let x = location.model(matrix.columns()).coefficients;
            *self = Self(location.coefficients.clone(), products_about(matrix, x, margins.len(), &rows.spec.origins));
        }
        let mut margins = margins.repeat(matrix.rows());
        simd::add_scaled(&mut margins, 1.0, if location.coefficients.is_empty() { &[] } else { &self.1[..] });
        add_offsets(&mut margins, &rows.offsets);
        Point { margins, ..Point::default() }
    }
}
