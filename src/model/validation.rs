//! Choosing the penalty by cross-validation. A fold is a set of row weights, so the matrix is never copied.

use std::ops::ControlFlow;

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;

use super::Fit;
use super::fit::{trace_path, with_job};
use super::job::Job;
use crate::data::Dataset;
use crate::problem::{Penalty, loss};
use crate::solver::{Monitor, Progress, Settings, Stop};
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
    with_job(data, settings, &mut observer, &|job, monitor| validate(job, data, points, folds, monitor))
}

fn validate(job: &Job, data: &Dataset, points: usize, folds: &Folds, monitor: &mut Monitor) -> Result<Validation> {
    let (plan, targets, rows) = (monitor.plan, &job.targets, data.labels().len());
    let (all_weights, splitter) = (targets.weights(None, plan.intercept)?, Splitter::new(job, data, folds, plan.seed)?);
    // A fold that cannot be fitted is refused before any work is done.
    let weights_for = |training: &[bool]| targets.weights(Some(&|row| training[row]), plan.intercept);
    (0..splitter.count).try_for_each(|fold| weights_for(&splitter.split(fold).0).map(drop))?;

    let path = trace_path(job, data, points, monitor)?;
    let mut stop = Stop::of_all(path.iter().map(|fit| fit.report.stop));
    let penalty = |fit: &Fit| Penalty::elastic_net(fit.report.l1, fit.report.l2).within(plan.lower, plan.upper);
    // For each fold: its held-out weight, and the mean loss there under each penalty.
    let mut scores: Vec<(f64, Vec<f64>)> = Vec::new();
    while scores.len() < splitter.count && !stop.is_from_outside() {
        let ((training, held_out), mut losses) = (splitter.split(scores.len()), Vec::new());
        let weights: Vec<f64> = held_out.iter().map(|&row| all_weights.get(row).copied().unwrap_or(1.0)).collect();
        let (labels, total): (Vec<f64>, f64) =
            (held_out.iter().map(|&row| targets.labels[row]).collect(), weights.iter().sum());
        if total == 0.0 {
            return Err(Error::Data(format!(
                "fold {} has no row with weight to score, among {rows}; use fewer folds",
                scores.len() + 1
            )));
        }
        let penalties = |_| Ok(path.iter().map(penalty).collect());
        job.at_venue(|(gpu, mut notes)| {
            job.run(&weights_for(&training)?, (gpu, &mut notes), &penalties, monitor, &mut |arrival, _| {
                // A row without weight has its margins all the same.
                let margins =
                    loss::pick(&arrival.survey.point.margins, targets.of_rows.outputs(), held_out.iter().copied());
                let mut values = loss::values(&*targets.of_rows, loss::Block { labels: &labels, margins: &margins });
                loss::weigh(&mut values, &weights);
                losses.push(values.iter().sum::<f64>() / total);
                stop = Stop::of_all([stop, arrival.stop]);
            })
        })?;
        scores.extend((!stop.is_from_outside()).then_some((total, losses)));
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

struct Splitter<'a> {
    folds: &'a Folds,
    count: usize,
    rows: usize,
    /// The rows with weight, class by class and else at random, to be dealt out to the folds in turn.
    deck: Vec<u32>,
}

impl<'a> Splitter<'a> {
    fn new(job: &Job, data: &Dataset, folds: &'a Folds, seed: u64) -> Result<Self> {
        let (rows, mut deck) = (data.labels().len(), Vec::new());
        let count = match folds {
            &Folds::Stratified(count) => {
                deck.extend(
                    (0..rows as u32).filter(|&row| data.weights().is_none_or(|weights| weights[row as usize] > 0.0)),
                );
                deck.shuffle(&mut Xoshiro256PlusPlus::seed_from_u64(seed));
                deck.sort_by_key(|&row| job.targets.class(row as usize));
                Some(count).filter(|count| (2..=deck.len()).contains(count)).ok_or_else(|| {
                    Error::Setting(format!(
                        "there must be from 2 to {} folds, one for each row at most, not {count}",
                        deck.len()
                    ))
                })?
            }
            Folds::Given(splits) => {
                let are_rows = splits
                    .iter()
                    .flat_map(|(training, held_out)| training.iter().chain(held_out))
                    .all(|&row| row < rows);
                Some(splits.len()).filter(|&count| count > 0 && are_rows).ok_or_else(|| {
                    Error::Setting(format!("there must be at least one fold, and its rows must be below {rows}"))
                })?
            }
        };
        Ok(Self { folds, count, rows, deck })
    }

    /// Whether each row is trained on, and the rows that are scored.
    fn split(&self, fold: usize) -> (Vec<bool>, Vec<usize>) {
        let mut training = vec![true; self.rows];
        if let Folds::Given(splits) = self.folds {
            training.fill(false);
            splits[fold].0.iter().for_each(|&row| training[row] = true);
            return (training, splits[fold].1.clone());
        }
        let held_out: Vec<usize> = self.deck[fold..].iter().step_by(self.count).map(|&row| row as usize).collect();
        held_out.iter().for_each(|&row| training[row] = false);
        (training, held_out)
    }
}
