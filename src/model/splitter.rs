//! Which rows each fold of a cross-validation holds out.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;

use super::job::Job;
use crate::problem::Fold;
use crate::{Error, Result};

/// Which rows are held out in turn.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Folds {
    /// This many folds, drawn with [`Settings::seed`](crate::Settings::seed). Each has its share of every class, or under Cox's loss of the events.
    Stratified(usize),
    /// This many folds of about equal size, and each row's group, as from [`Dataset::groups`](crate::Dataset::groups). A group
    /// is held out as a whole.
    Grouped(usize, Vec<usize>),
    /// For each fold, the rows to train on and the rows to score, counted from 0. A row that is listed twice counts twice.
    Given(Vec<(Vec<usize>, Vec<usize>)>),
}

pub enum Splitter {
    Listed(Vec<Fold>),
    /// The rows that each fold holds out, of this many. It trains on the others.
    Dealt(Vec<Vec<usize>>, usize),
}

impl Splitter {
    pub fn new(job: &Job, folds: &Folds, seed: u64) -> Result<Self> {
        let (sample, rows) = (job.targets.sample(None), job.targets.labels.len());
        let random = &mut Xoshiro256PlusPlus::seed_from_u64(seed);
        let with_weight = (0..rows).filter(|&row| sample.given.is_none_or(|weights| weights[row] > 0.0));
        let check = |count: usize, most: usize, unit: &str| {
            let fault = || format!("there must be from 2 to {most} folds, one for each {unit} at most, not {count}");
            if (2..=most).contains(&count) { Ok(()) } else { Err(Error::Setting(fault())) }
        };
        let splitter = match (job.cluster, folds) {
            (Some(cluster), _) => {
                Self::Listed((0..cluster.census.folds).map(|number| Fold { number, ..Fold::default() }).collect())
            }
            (None, Folds::Given(splits)) => Self::Listed(Fold::listed(splits, rows)?),
            (None, &Folds::Stratified(count)) => {
                // The rows lie class by class and else at random, and are dealt out to the folds in turn.
                let mut deck = Vec::from_iter(with_weight);
                check(count, deck.len(), "row")?;
                deck.shuffle(random);
                let events = job.targets.times().map_or(&[][..], |times| times.events);
                deck.sort_by_key(|&row| events.get(row).map_or_else(|| sample.class(row), |&event| event as usize));
                Self::Dealt(
                    (0..count).map(|fold| deck[fold..].iter().step_by(count).copied().collect()).collect(),
                    rows,
                )
            }
            (None, Folds::Grouped(_, groups)) if groups.len() != rows => {
                return Err(Error::Setting(format!(
                    "there are {} groups for {rows} rows; each row needs one",
                    groups.len()
                )));
            }
            (None, Folds::Grouped(count, groups)) => {
                let mut members = BTreeMap::<usize, Vec<usize>>::new();
                with_weight.for_each(|row| members.entry(groups[row]).or_default().push(row));
                check(*count, members.len(), "group")?;
                // From the largest down, each group goes to the fold that has the fewest rows.
                let (mut deck, mut folds) = (Vec::from_iter(members.into_values()), vec![Vec::new(); *count]);
                deck.shuffle(random);
                deck.sort_by_key(|rows| Reverse(rows.len()));
                for rows in deck {
                    folds.iter_mut().min_by_key(|fold| fold.len()).into_iter().for_each(|fold| fold.extend(&rows));
                }
                Self::Dealt(folds, rows)
            }
        };
        if splitter.count() == 0 { Err(Error::Setting("there must be at least one fold".into())) } else { Ok(splitter) }
    }

    pub fn count(&self) -> usize {
        match self {
            Self::Listed(folds) => folds.len(),
            Self::Dealt(folds, _) => folds.len(),
        }
    }

    pub fn fold(&self, number: usize) -> Fold {
        match self {
            Self::Listed(folds) => folds[number].clone(),
            Self::Dealt(folds, rows) => {
                let (held_out, mut counts) = (folds[number].clone(), vec![1; *rows]);
                held_out.iter().for_each(|&row| counts[row] = 0);
                Fold { number, counts, held_out }
            }
        }
    }
}
