//! Where the rows of a fit are, and the checks and threads that every kind of fit begins with.

use std::time::Instant;

use super::job::Job;
use crate::Result;
use crate::cluster::{Cluster, Exchange};
use crate::data::Dataset;
use crate::data::files::Layout;
use crate::solver::{Monitor, Observer, Plan, Settings};

/// Rows to fit.
#[derive(Clone, Copy)]
pub enum Source<'a> {
    /// In this process.
    Here(&'a Dataset<'a>),
    /// In the blocks that this reaches. The layout names their columns and classes in messages.
    Cluster(Exchange<'a>, &'a Layout),
}

impl Source<'_> {
    /// Checks the settings and the data, and does `work` on a pool of threads. See [`Job::new`] for `least_l1`.
    pub(super) fn with_job<R: Send>(
        self,
        settings: &Settings,
        least_l1: f64,
        observer: Observer,
        work: &(dyn Fn(&Job, &mut Monitor) -> Result<R> + Sync),
    ) -> Result<R> {
        let (started, plan) = (Instant::now(), Plan::new(settings)?);
        let mut monitor = Monitor::new(plan, started, observer);
        plan.in_pool(move || match self {
            Self::Here(data) => work(&Job::new(data, None, plan, least_l1)?, &mut monitor),
            Self::Cluster(exchange, layout) => {
                let cluster = Cluster::new(exchange, layout)?;
                work(&Job::new(&cluster.blank, Some(&cluster), plan, least_l1)?, &mut monitor)
            }
        })?
    }
}
