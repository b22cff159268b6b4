//! The client's view of the blocks, and their rows as a problem's exact rows.

use std::hash::{BuildHasher, RandomState};
use std::sync::Mutex;

use super::message::{Census, Location, Reply, Request, TaskSpec, WorkerGpu, decode, encode, garbled};
use crate::data::files::Layout;
use crate::data::{Dataset, Matrix};
use crate::parallel::lock;
use crate::problem::family::Family;
use crate::problem::{
    Accurate, AccurateSums, Coding, ColumnSample, ExactRows, HeldOut, Point, RowSum, Shape, WeightScale,
};
use crate::{Error, Result};

/// What a question costs for each block, as entries that could be read in that time: about 10 ms.
const LATENCY: f64 = 1e7;

/// Has every [`Block`](super::Block) answer a request, and returns the [`merge`](super::merge) of the replies.
pub type Exchange<'a> = &'a (dyn Fn(Vec<u8>) -> Result<Vec<u8>> + Sync);

/// The client's view of the blocks.
pub(crate) struct Cluster<'a> {
    pub exchange: Exchange<'a>,
    pub census: Census,
    /// The blocks' columns, and no rows.
    pub blank: Dataset<'static>,
    /// The last number given to something that the blocks keep. It starts at random, to differ from
    /// any other fit's.
    numbers: Mutex<u64>,
}

/// The blocks' rows under one family, one fold and one set of weights.
pub(crate) struct ClusterRows<'a> {
    pub cluster: &'a Cluster<'a>,
    pub spec: TaskSpec,
    pub family: &'a dyn Family,
}

pub fn ask(exchange: Exchange, request: &Request) -> Result<Reply> {
    match decode(&exchange(encode(request)?)?)? {
        Reply::BadSetting(message) => Err(Error::Setting(message)),
        Reply::Failed(message) => Err(Error::Device(message)),
        reply => Ok(reply),
    }
}

impl Reply {
    pub fn sums(self) -> Result<Vec<f64>> {
        if let Self::Sums(sums) = self { Ok(sums) } else { Err(garbled("it has no sums")) }
    }
}

impl<'a> Cluster<'a> {
    pub fn new(exchange: Exchange<'a>, layout: &Layout) -> Result<Self> {
        let Reply::Census(census) = ask(exchange, &Request::Census)? else {
            return Err(Error::Data("there are no rows to fit".into()));
        };
        let blank =
            Dataset::new(Matrix::without_rows(census.columns, census.is_dense)?, [])?.with_layout(layout.clone());
        Ok(Self { exchange, census, blank, numbers: Mutex::new(RandomState::new().hash_one(0) >> 1) })
    }

    pub fn next_number(&self) -> u64 {
        let mut number = lock(&self.numbers);
        *number += 1;
        *number
    }

    pub fn tally(&self, coding: &Coding, fold: Option<usize>) -> Result<Vec<f64>> {
        ask(self.exchange, &Request::Tally(coding.clone(), fold))?.sums()
    }

    /// Opens a GPU on every worker. Returns the name of one, and whether any is a software driver.
    pub fn open(&self, device: &WorkerGpu) -> Result<(String, bool)> {
        match ask(self.exchange, &Request::Open(device.clone()))? {
            Reply::Opened(name, software) => Ok((name, software)),
            _ => Err(garbled("it names no GPU")),
        }
    }
}

impl ClusterRows<'_> {
    /// [`Fold::score`](crate::problem::Fold::score) of the fold that these rows train on.
    pub fn score(&self, weight_scale: Option<&WeightScale>, point: &Point, wants_auc: bool) -> Result<HeldOut> {
        let request = Request::Score(self.spec.clone(), Location::new(point), weight_scale.cloned(), wants_auc);
        match ask(self.cluster.exchange, &request)? {
            Reply::HeldOut(found) => Ok(found),
            _ => Err(garbled("it has no score")),
        }
    }
}

impl ExactRows for ClusterRows<'_> {
    fn family(&self) -> &dyn Family {
        self.family
    }

    fn shape(&self) -> Shape {
        let Census { rows, columns, entries, is_dense, largest, merges, blocks, has_offsets, .. } = self.cluster.census;
        let (additions, latency) = ((largest.0, merges), LATENCY * blocks as f64);
        Shape {
            rows,
            columns,
            entries,
            is_dense,
            is_double: true,
            additions,
            latency,
            keeps_margins: false,
            has_offsets,
        }
    }

    fn column_sample(&self) -> ColumnSample {
        self.cluster.census.column_sample.clone()
    }

    fn margins(&self, point: &Point) -> Vec<f64> {
        let at_origins = |(output, intercept): (usize, &f64)| {
            let x = &point.coefficients[output * self.cluster.census.columns..];
            let terms =
                || self.spec.origins.iter().map(|&(column, origin)| origin * x[column as usize]).chain([*intercept]);
            let (sum, rounding) = (terms().sum(), 4.0 * f64::EPSILON * terms().map(f64::abs).sum::<f64>());
            // The terms may cancel. A margin that has followed the steps then has more digits than their sum.
            point.margins.get(output).copied().filter(|kept| f64::abs(kept - sum) <= rounding).unwrap_or(sum)
        };
        point.intercepts.iter().enumerate().map(at_origins).collect()
    }

    fn slopes(&self, point: &Point) -> Result<(Vec<f64>, Vec<f64>)> {
        Ok((Vec::new(), self.sum(RowSum::Residuals, point, &[])?))
    }

    fn sum(&self, sum: RowSum, point: &Point, _: &[f64]) -> Result<Vec<f64>> {
        ask(self.cluster.exchange, &Request::Sum(self.spec.clone(), Location::new(point), sum))?.sums()
    }

    fn accurate_sums(&self, point: &Point, request: &Accurate) -> Result<AccurateSums> {
        let request = Request::AccurateSums(self.spec.clone(), Location::new(point), request.clone());
        match ask(self.cluster.exchange, &request)? {
            Reply::AccurateSums(sums) => Ok(sums),
            _ => Err(garbled("it has no sums")),
        }
    }
}
