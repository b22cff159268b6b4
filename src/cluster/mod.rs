//! Fits to rows that are held in [`Block`]s on other machines.
//!
//! The client runs the same loop as ever. Whatever it needs of the rows is a sum, so it puts one
//! question to every block and adds up the replies. Someone else carries the bytes: see [`Exchange`].
//!
//! A question says all that its answer depends on, and what a block remembers is only a cache. So a
//! block may be moved, written to disk or made anew between any two questions.

mod block;
mod message;
mod stage;
mod workers;

use std::hash::{BuildHasher, RandomState};
use std::sync::Mutex;

pub use block::Block;
pub use message::merge;
pub(crate) use message::{Census, Device, Pose};
pub(crate) use workers::Workers;

use crate::data::{Dataset, Matrix};
use crate::parallel::lock;
use crate::problem::{Accurate, AccurateSums, Coding, ColumnSample, Elsewhere, Point, RowSum, WeightScale};
use crate::{Error, Result};
use message::{Location, Reply, Request, decode, encode, garbled};

/// What a question costs for each block, as entries that could be read in that time: about 10 ms.
const LATENCY: f64 = 1e7;

/// Has every [`Block`] answer a request, and returns the [`merge`] of the replies.
pub type Exchange<'a> = &'a (dyn Fn(Vec<u8>) -> Result<Vec<u8>> + Sync);

/// The client's view of the blocks.
pub(crate) struct Cluster<'a> {
    exchange: Exchange<'a>,
    pub census: Census,
    /// The blocks' columns, and no rows.
    pub blank: Dataset<'static>,
    /// The last number given to something that the blocks keep. It starts at random, to differ from
    /// any other fit's.
    numbers: Mutex<u64>,
}

/// A cluster with a task to do.
pub(crate) struct Posed<'a> {
    pub cluster: &'a Cluster<'a>,
    pub pose: Pose,
}

fn ask(exchange: Exchange, request: &Request) -> Result<Reply> {
    match decode(&exchange(encode(request)?)?)? {
        Reply::BadSetting(message) => Err(Error::Setting(message)),
        Reply::Failed(message) => Err(Error::Device(message)),
        reply => Ok(reply),
    }
}

impl Reply {
    fn sums(self) -> Result<Vec<f64>> {
        if let Self::Sums(sums) = self { Ok(sums) } else { Err(garbled("it has no sums")) }
    }
}

impl<'a> Cluster<'a> {
    pub fn new(exchange: Exchange<'a>) -> Result<Self> {
        let Reply::Census(census) = ask(exchange, &Request::Census)? else {
            return Err(Error::Data("there are no rows to fit".into()));
        };
        let blank = Dataset::new(Matrix::without_rows(census.columns, census.is_dense)?, [])?;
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
    pub fn open(&self, device: &Device) -> Result<(String, bool)> {
        match ask(self.exchange, &Request::Open(device.clone()))? {
            Reply::Opened(name, software) => Ok((name, software)),
            _ => Err(garbled("it names no GPU")),
        }
    }
}

impl Posed<'_> {
    /// [`Fold::score`](crate::problem::Fold::score) of the fold that is posed.
    pub fn score(&self, weight_scale: Option<&WeightScale>, point: &Point) -> Result<[f64; 2]> {
        let request = Request::Score(self.pose.clone(), Location::new(point), weight_scale.cloned());
        ask(self.cluster.exchange, &request)?.sums()?.try_into().map_err(|_| garbled("it has no score"))
    }
}

impl Elsewhere for Posed<'_> {
    fn rows(&self) -> usize {
        self.cluster.census.rows
    }

    fn entries(&self) -> usize {
        self.cluster.census.entries
    }

    fn additions(&self) -> (usize, usize) {
        (self.cluster.census.largest.0, self.cluster.census.merges)
    }

    fn column_sample(&self) -> ColumnSample {
        self.cluster.census.column_sample.clone()
    }

    fn latency(&self) -> f64 {
        LATENCY * self.cluster.census.blocks as f64
    }

    fn sum(&self, sweep: RowSum, point: &Point) -> Result<Vec<f64>> {
        ask(self.cluster.exchange, &Request::RowSum(self.pose.clone(), Location::new(point), sweep))?.sums()
    }

    fn column_sums(&self, request: Accurate, point: &Point) -> Result<AccurateSums> {
        match ask(self.cluster.exchange, &Request::ColumnSums(self.pose.clone(), Location::new(point), request))? {
            Reply::ColumnSums(sums) => Ok(sums),
            _ => Err(garbled("it has no sums")),
        }
    }
}
