//! Choosing the penalty by cross-validation. A fold is a set of row weights, so the matrix is never copied.

use std::ops::ControlFlow;

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;

use super::fit::{check_points, trace_path};
use super::fitted::Fit;
use super::job::Job;
use super::placement::Venue;
use super::source::Source;
use crate::backend::gpu::GpuUsage;
use crate::data::Dataset;
use crate::problem::{Fold, Penalty};
use crate::solver::{Monitor, Observer, Progress, Settings, Stop};
use crate::{Error, Result};

/// Which rows are held out in turn.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Folds {
    /// This many folds, drawn with [`Settings::seed`]. Each has its share of every class.
    Stratified(usize),
    /// For each fold, the rows to train on and the rows to score, counted from 0.
    Given(Vec<(Vec<usize>, Vec<usize>)>),
}

/// The outcome of [`cross_validate`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Validation {
    /// The fit to all rows under each penalty, from the largest down.
    pub path: Vec<Fit>,
    /// For each of those, the weighted mean loss of the held-out rows. Empty if no fold was finished.
    pub losses: Vec<f64>,
    /// The standard error of that mean over the folds.
    pub standard_errors: Vec<f64>,
    /// The folds that were finished.
    pub folds: usize,
    /// [`Stop::Converged`] if every fit did, and else the last other reason.
    pub stop: Stop,
    /// The time of all the fits.
    pub solve_seconds: f64,
}

impl Validation {
    /// The place in [`Self::path`] of the least held-out loss.
    pub fn least(&self) -> Option<usize> {
        (0..self.losses.len()).min_by(|&a, &b| self.losses[a].total_cmp(&self.losses[b]))
    }

    /// The place of the largest penalty whose loss is within one standard error of the least.
    pub fn within_one_standard_error(&self) -> Option<usize> {
        let least = self.least()?;
        self.losses.iter().position(|&loss| loss <= self.losses[least] + self.standard_errors[least])
    }
}

/// Fits a [`path`](crate::path) to all rows, and then to each fold's training rows under the same
/// penalties. Standardisation and class weights are computed from a fold's training rows alone.
///
/// ```
/// let data = proxqn::Synthetic::new(500, 50, 0.2).generate()?;
/// let found = proxqn::cross_validate(&data, &Default::default(), 20, &proxqn::Folds::Stratified(5))?;
/// let model = &found.path[found.least().unwrap()].model;
/// assert!(model.score(&data)?.accuracy > Some(0.8));
/// # Ok::<(), proxqn::Error>(())
/// ```
pub fn cross_validate(data: &Dataset, settings: &Settings, points: usize, folds: &Folds) -> Result<Validation> {
    cross_validate_observed(data, settings, points, folds, |_| ControlFlow::Continue(()))
}

/// [`cross_validate`], with an observer as in [`fit_observed`](crate::fit_observed). If it stops the
/// run, the folds that were finished count.
pub fn cross_validate_observed(
    data: &Dataset,
    settings: &Settings,
    points: usize,
    folds: &Folds,
    mut observer: impl FnMut(&Progress) -> ControlFlow<()> + Send,
) -> Result<Validation> {
    Source::Here(data).cross_validate(settings, points, folds, &mut observer)
}

impl Source<'_> {
    /// As [`cross_validate_observed`]. The blocks of a cluster have their own folds, and ignore these.
    pub fn cross_validate(
        self,
        settings: &Settings,
        points: usize,
        folds: &Folds,
        observer: Observer,
    ) -> Result<Validation> {
        self.with_job(settings, 0.0, observer, &|job, monitor| {
            let splitter = Splitter::new(job, folds, monitor.plan.seed)?;
            job.at_venue((1 + splitter.count(), check_points(points)?), |venue| {
                validate(job, venue, points, &splitter, monitor)
            })
        })
    }
}

fn validate(
    job: &Job,
    venue: &mut Venue,
    points: usize,
    splitter: &Splitter,
    monitor: &mut Monitor,
) -> Result<Validation> {
    let (plan, targets) = (monitor.plan, &job.targets);
    let all = targets.weight_scale(None)?;
    // A fold that cannot be fitted is refused before any work is done.
    let weigh = |number| targets.weight_scale(Some(&splitter.fold(number)));
    let weight_scales: Vec<_> = (0..splitter.count()).map(weigh).collect::<Result<_>>()?;

    let (mut path, mut usage) = (trace_path(job, venue, points, monitor)?, None);
    let mut stop = Stop::of_all(path.iter().map(|fit| fit.report.stop));
    let penalty = |fit: &Fit| Penalty::elastic_net(fit.report.l1, fit.report.l2).within(plan.lower, plan.upper);
    // For each fold: its held-out weight, and the mean loss there under each penalty.
    let mut scores: Vec<(f64, Vec<f64>)> = Vec::new();
    while scores.len() < splitter.count() && !stop.is_from_outside() {
        let (fold, mut total, mut losses) = (splitter.fold(scores.len()), 0.0, Vec::new());
        let (rows, penalties) =
            (job.rows(Some(&fold), weight_scales[fold.number].clone()), |_| Ok(path.iter().map(penalty).collect()));
        let account = job.run(&rows, (venue, &mut Vec::new()), &penalties, monitor, &mut |outcome, _| {
            let point = &outcome.evaluation.point;
            let [loss, weight] = match &rows.on_cluster {
                Some(blocks) => blocks.score(all.as_ref(), point)?,
                None => fold.score(&*targets.family, targets.sample(None), all.as_ref(), &point.margins),
            };
            if weight == 0.0 {
                let number = fold.number + 1;
                return Err(Error::Data(format!("fold {number} has no row with weight to score; use fewer folds")));
            }
            losses.push(loss / weight);
            (total, stop) = (weight, Stop::of_all([stop, outcome.stop]));
            Ok(())
        })?;
        scores.extend((!stop.is_from_outside()).then_some((total, losses)));
        usage = account.and_then(|account| account.usage).or(usage);
    }
    for (reported, usage) in path.iter_mut().filter_map(|fit| fit.report.gpu.as_mut().zip(usage)) {
        *reported = GpuUsage { host_passes: monitor.host_passes, ..usage };
    }

    let total: f64 = scores.iter().map(|(weight, _)| weight).sum();
    let mean =
        |of: &dyn Fn(&[f64]) -> f64| scores.iter().map(|(weight, losses)| weight / total * of(losses)).sum::<f64>();
    let summarise = |point: usize| {
        let loss = mean(&|losses| losses[point]);
        (loss, (mean(&|losses| (losses[point] - loss).powi(2)) / (scores.len() - 1).max(1) as f64).sqrt())
    };
    let (losses, standard_errors) = (0..path.len()).filter(|_| !scores.is_empty()).map(summarise).unzip();
    Ok(Validation { path, losses, standard_errors, folds: scores.len(), stop, solve_seconds: monitor.seconds() })
}

enum Splitter {
    Listed(Vec<Fold>),
    /// The rows with weight, class by class and else at random, to be dealt out to the folds in turn.
    Dealt {
        deck: Vec<u32>,
        count: usize,
        rows: usize,
    },
}

impl Splitter {
    fn new(job: &Job, folds: &Folds, seed: u64) -> Result<Self> {
        let (sample, rows) = (job.targets.sample(None), job.targets.labels.len());
        let listed = match (job.cluster, folds) {
            (Some(cluster), _) => (0..cluster.census.folds).map(|number| Fold { number, ..Fold::default() }).collect(),
            (None, Folds::Given(splits)) => Fold::listed(splits, rows)?,
            (None, &Folds::Stratified(count)) => {
                let has_weight = |&row: &u32| sample.given.is_none_or(|weights| weights[row as usize] > 0.0);
                let mut deck: Vec<u32> = (0..rows as u32).filter(has_weight).collect();
                deck.shuffle(&mut Xoshiro256PlusPlus::seed_from_u64(seed));
                deck.sort_by_key(|&row| sample.class(row as usize));
                if !(2..=deck.len()).contains(&count) {
                    return Err(Error::Setting(format!(
                        "there must be from 2 to {} folds, one for each row at most, not {count}",
                        deck.len()
                    )));
                }
                return Ok(Self::Dealt { deck, count, rows });
            }
        };
        if listed.is_empty() {
            Err(Error::Setting("there must be at least one fold".into()))
        } else {
            Ok(Self::Listed(listed))
        }
    }

    fn count(&self) -> usize {
        match self {
            Self::Listed(folds) => folds.len(),
            Self::Dealt { count, .. } => *count,
        }
    }

    fn fold(&self, number: usize) -> Fold {
        match self {
            Self::Listed(folds) => folds[number].clone(),
            Self::Dealt { deck, count, rows } => {
                let held_out: Vec<usize> = deck[number..].iter().step_by(*count).map(|&row| row as usize).collect();
                let mut training = vec![true; *rows];
                held_out.iter().for_each(|&row| training[row] = false);
                Fold { number, training, held_out }
            }
        }
    }
}
