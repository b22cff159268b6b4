//! Labels and weights in the form that a loss takes them, or advice on which loss would.

use std::borrow::Cow;

use crate::data::Dataset;
use crate::problem::loss::RowLoss;
use crate::solver::{Loss, Plan};
use crate::{Error, Result};

/// The most classes. The intercepts' Newton step has a row for each.
const MOST_CLASSES: usize = 1000;

pub struct Targets<'a> {
    data: &'a Dataset<'a>,
    pub loss: Loss,
    pub of_rows: Box<dyn RowLoss + Send>,
    /// The labels that rows with weight have, in ascending order. Empty for regression.
    pub classes: Vec<f64>,
    /// ±1 for two classes, a class's place for the multinomial loss, and else as they came.
    pub labels: Cow<'a, [f64]>,
    balances: bool,
}

fn fail<T>(message: impl Into<String>) -> Result<T> {
    Err(Error::Data(message.into()))
}

impl<'a> Targets<'a> {
    pub fn new(data: &'a Dataset<'a>, plan: Plan) -> Result<Self> {
        data.check_labelled()?;
        if data.labels().is_empty() {
            return fail("there are no rows to fit");
        }
        let weights = data.weights().unwrap_or_default().iter().chain(std::iter::repeat(&1.0));
        let counted =
            || data.labels().iter().zip(weights.clone()).filter(|(_, weight)| **weight > 0.0).map(|row| *row.0);
        let (loss, classes) = match plan.loss {
            Some(loss) if !loss.classifies() => (check_numbers(data, loss, counted()).map(|()| loss)?, Vec::new()),
            loss => find_classes(data, loss, counted())?,
        };
        let labels = match classes[..] {
            [] => data.labels().into(),
            [_, positive] if loss != Loss::Multinomial => {
                data.labels().iter().map(|&label| if label == positive { 1.0 } else { -1.0 }).collect()
            }
            // A label that is no class has no weight.
            _ => data.labels().iter().map(|&label| place(&classes, label).unwrap_or(0) as f64).collect(),
        };
        let of_rows = loss.of_rows(classes.len(), plan.delta.unwrap_or(1.0));
        Ok(Self { data, loss, of_rows, classes, labels, balances: plan.balance_classes })
    }

    /// A row's place in `classes`, or 0 for regression.
    pub fn class(&self, row: usize) -> usize {
        if self.classes.is_empty() { 0 } else { self.labels[row].max(0.0) as usize }
    }

    /// The weights of a fit to the rows that `keep` accepts, with a mean of 1. Empty if all are 1.
    pub fn weights(&self, keep: Option<&dyn Fn(usize) -> bool>, has_intercept: bool) -> Result<Vec<f64>> {
        let (given, rows) = (self.data.weights(), self.labels.len());
        let largest = given.map_or(1.0, |weights| weights.iter().copied().fold(0.0, f64::max));
        let weight =
            |row: usize| given.map_or(1.0, |given| given[row] / largest) * f64::from(keep.is_none_or(|keep| keep(row)));
        if self.loss == Loss::Poisson && has_intercept && (0..rows).all(|row| self.labels[row] * weight(row) == 0.0) {
            return fail("every count is 0, so the best rate is 0, and no finite intercept gives that");
        } else if given.is_none() && keep.is_none() && !self.balances {
            return Ok(Vec::new());
        }
        let mut totals = vec![0.0; self.classes.len().max(1)];
        (0..rows).for_each(|row| totals[self.class(row)] += weight(row));
        if let Some(class) = totals.iter().position(|&total| total == 0.0) {
            let rows = self.classes.get(class).map(|&label| format!(" of the class {}", self.data.spell(label)));
            return fail(format!(
                "a fold leaves no rows{} to train on; it needs at least two",
                rows.unwrap_or_default()
            ));
        }
        let total: f64 = totals.iter().sum();
        let share = |row: usize| if self.balances { totals.len() as f64 * totals[self.class(row)] } else { total };
        Ok((0..rows).map(|row| weight(row) / share(row) * rows as f64).collect())
    }
}

/// Where a label is among ascending classes.
pub fn place(classes: &[f64], label: f64) -> Option<usize> {
    Some(classes.partition_point(|&class| class < label)).filter(|&place| classes.get(place) == Some(&label))
}

fn check_numbers(data: &Dataset, loss: Loss, mut labels: impl Iterator<Item = f64>) -> Result<()> {
    if data.class_names().is_some() {
        return fail(format!(
            "the loss {loss} needs numbers, but the labels are text; leave out --loss to fit classes"
        ));
    }
    match labels.find(|&label| loss == Loss::Poisson && label < 0.0) {
        Some(label) => fail(format!(
            "the loss poisson needs counts, but a label is {label}; try --loss squared, or leave out --loss to fit classes"
        )),
        None => Ok(()),
    }
}

fn find_classes(data: &Dataset, loss: Option<Loss>, labels: impl Iterator<Item = f64>) -> Result<(Loss, Vec<f64>)> {
    const REGRESSION: &str = "for regression add --loss squared, or --loss poisson for counts";
    let mut classes: Vec<f64> = Vec::new();
    for label in labels {
        // Two classes are the usual case, and need no search.
        let is_known = if let [first, second] = classes[..] {
            (label == first) | (label == second)
        } else {
            place(&classes, label).is_some()
        };
        if !is_known {
            classes.insert(classes.partition_point(|&class| class < label), label + 0.0);
            if classes.len() > MOST_CLASSES {
                return fail(format!(
                    "the labels have over {MOST_CLASSES} values, which is the limit on classes; {REGRESSION}"
                ));
            }
        }
    }
    let (count, fraction) = (classes.len(), classes.iter().find(|class| class.fract() != 0.0));
    let loss = match (loss, fraction) {
        _ if count == 1 => {
            let label = data.spell(classes[0]);
            return fail(format!("there is one class only: every row has the label {label}, and a fit needs two"));
        }
        _ if count == 2 => loss.unwrap_or(Loss::Logistic),
        (_, Some(label)) => {
            return fail(format!(
                "the labels have {count} values, such as {label}, which are not classes; {REGRESSION}"
            ));
        }
        (None | Some(Loss::Multinomial), None) => Loss::Multinomial,
        (Some(loss), None) => {
            let [first, second, third] = [0, 1, 2].map(|place| data.spell(classes[place]));
            return fail(format!(
                "the loss {loss} needs two classes, but the labels include {first}, {second} and {third}; try --loss multinomial"
            ));
        }
    };
    Ok((loss, classes))
}
