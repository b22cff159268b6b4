//! Labels and weights in the form that a loss takes them, or advice on which loss would.

use std::borrow::Cow;

use crate::cluster::Cluster;
use crate::data::{Dataset, NO_WEIGHT};
use crate::problem::family::{Family, LabelKind, MOST_CLASSES, distinct, fractional_class};
use crate::problem::{Coding, Fold, Sample, WeightScale};
use crate::solver::{Loss, Plan};
use crate::{Error, Remedy, Result};

pub struct Targets<'a> {
    data: &'a Dataset<'a>,
    cluster: Option<&'a Cluster<'a>>,
    pub loss: Loss,
    pub family: Box<dyn Family + Send>,
    pub coding: Coding,
    /// The coded labels of the rows in this process. There are none if the rows are on a cluster.
    pub labels: Cow<'a, [f64]>,
    /// The label of every row with weight, if they all have the same.
    pub only_label: Option<f64>,
    is_weighted: bool,
    plan: Plan<'a>,
}

fn fail<T>(message: impl Into<String>) -> Result<T> {
    Err(Error::Data(message.into()))
}

impl<'a> Targets<'a> {
    pub fn new(data: &'a Dataset<'a>, cluster: Option<&'a Cluster<'a>>, plan: Plan<'a>) -> Result<Self> {
        data.check_labelled()?;
        let census = cluster.map(|cluster| &cluster.census);
        let heaviest = census.map_or_else(|| data.heaviest(), |census| census.heaviest);
        if census.is_none() && data.labels().is_empty() {
            return fail("there are no rows to fit");
        } else if heaviest == Some(0.0) {
            return fail(NO_WEIGHT);
        }
        let counted = || data.counted_labels().chain(census.into_iter().flat_map(|census| &census.labels).copied());
        let only_label = counted().next().filter(|&first| counted().all(|label| label == first));
        let (loss, classes) = match plan.loss {
            Some(loss) if !loss.classifies() => (loss, Vec::new()),
            loss => find_classes(data, loss, distinct(counted()))?,
        };
        let family = loss.family(classes.len(), plan.delta.unwrap_or(Loss::DEFAULT_PARAMETER));
        let kind = family.label_kind();
        if kind == LabelKind::Numbers {
            check_numbers(data, loss, &*family, counted())?;
        }
        let coding = Coding { classes, kind, heaviest: heaviest.unwrap_or(1.0) };
        let (labels, is_weighted) = (coding.encode(data.labels()), heaviest.is_some() || plan.balance_classes);
        Ok(Self { data, cluster, loss, family, coding, labels, only_label, is_weighted, plan })
    }

    /// The rows that are here: all of them, or a fold's training rows.
    pub fn sample<'s>(&'s self, fold: Option<&'s Fold>) -> Sample<'s> {
        let counts = fold.map(|fold| &fold.counts[..]);
        Sample { coding: &self.coding, labels: &self.labels, given: self.data.weights(), counts }
    }

    /// As [`Sample::tally`], wherever the rows are.
    fn tally(&self, fold: Option<&Fold>) -> Result<Vec<f64>> {
        match self.cluster {
            Some(cluster) => cluster.tally(&self.coding, fold.map(|fold| fold.number)),
            None => Ok(self.sample(fold).tally()),
        }
    }

    /// Why labels whose nonzero ones have this weight leave no finite null model, if they do.
    fn fault_at_zero(&self, nonzero_weight: f64) -> Option<&'static str> {
        self.family.no_null_model_at_zero().filter(|_| self.plan.intercept && nonzero_weight == 0.0)
    }

    /// What a fold's training rows lack.
    pub fn lack(&self, fold: &Fold) -> Result<Lack> {
        let mut totals = self.tally(Some(fold))?;
        let has_no_model = self.fault_at_zero(totals.pop().unwrap_or(0.0)).is_some();
        let present = Vec::from_iter((0..totals.len()).filter(|&class| totals[class] > 0.0));
        let is_barren = has_no_model || present.len() < totals.len().min(2);
        Ok(Lack {
            absent: (0..self.coding.classes.len()).filter(|class| !present.contains(class)).collect(),
            is_barren,
        })
    }

    /// The same labels, as if there were none of the `absent` classes.
    pub fn without(&self, absent: &[usize]) -> Self {
        let kept = (0..self.coding.classes.len()).filter(|class| !absent.contains(class));
        let coding = Coding { classes: kept.map(|class| self.coding.classes[class]).collect(), ..self.coding };
        let family = self.loss.family(coding.classes.len(), self.plan.delta.unwrap_or(Loss::DEFAULT_PARAMETER));
        Self { family, labels: coding.encode(self.data.labels()), coding, ..*self }
    }

    /// How to weigh all rows or a fold's training rows, unless every weight is 1. Each class must have some weight there.
    pub fn weight_scale(&self, fold: Option<&Fold>) -> Result<Option<WeightScale>> {
        let is_plain = !self.is_weighted && fold.is_none();
        if is_plain && self.fault_at_zero(0.0).is_none() {
            return Ok(None);
        }
        let (mut totals, rows) =
            (self.tally(fold)?, self.cluster.map_or(self.labels.len(), |cluster| cluster.census.rows));
        if let Some(fault) = self.fault_at_zero(totals.pop().unwrap_or(0.0)) {
            return fail(fault);
        } else if let Some(class) = totals.iter().position(|&total| total == 0.0) {
            let class = self.coding.classes.get(class).map(|&label| self.data.spell(label)).unwrap_or_default();
            return fail(format!("beside the other rows, the class {class} has no weight that f64 can hold; drop it"));
        }
        let (total, count) = (totals.iter().sum::<f64>(), totals.len() as f64);
        let shares = totals.iter().map(|own| if self.plan.balance_classes { count * own } else { total }).collect();
        Ok((!is_plain).then_some(WeightScale { shares, rows: rows as f64 }))
    }
}

/// What a fold's training rows lack.
pub struct Lack {
    /// The places of the classes that have no weight there.
    pub absent: Vec<usize>,
    /// Whether no model can be fitted to them.
    pub is_barren: bool,
}

fn check_numbers(data: &Dataset, loss: Loss, family: &dyn Family, mut labels: impl Iterator<Item = f64>) -> Result<()> {
    if data.class_names().is_some() {
        return fail(format!("the loss {loss} needs numbers, but the labels are text; {}", Remedy::UseClassification));
    }
    match labels.find_map(|label| Some((label, family.check_label(label).err()?))) {
        Some((label, needed)) => {
            fail(format!("the loss {loss} needs {needed}, but a label is {label}; {}", Remedy::TrySquared))
        }
        None => Ok(()),
    }
}

fn find_classes(data: &Dataset, loss: Option<Loss>, classes: Vec<f64>) -> Result<(Loss, Vec<f64>)> {
    const REGRESSION: Remedy = Remedy::UseRegression;
    if classes.len() > MOST_CLASSES {
        return fail(format!(
            "the labels have over {MOST_CLASSES} values, which is the limit on classes; {REGRESSION}"
        ));
    }
    let (count, fraction) = (classes.len(), fractional_class(&classes));
    let loss = match (loss, fraction) {
        _ if count == 1 => {
            let label = data.spell(classes[0]);
            return fail(format!("there is one class only: every row has the label {label}, and a fit needs two"));
        }
        _ if count == 2 => loss.unwrap_or(Loss::default_for(LabelKind::TwoClasses)),
        (_, Some(label)) => {
            return fail(format!(
                "the labels have {count} values, such as {label}, which are not classes; {REGRESSION}"
            ));
        }
        (None, None) => Loss::default_for(LabelKind::ManyClasses),
        (Some(loss), None) if loss.label_kind() == LabelKind::ManyClasses => loss,
        (Some(loss), None) => {
            let [first, second, third] = [0, 1, 2].map(|place| data.spell(classes[place]));
            return fail(format!(
                "the loss {loss} needs two classes, but the labels include {first}, {second} and {third}; {}",
                Remedy::TryMultinomial
            ));
        }
    };
    Ok((loss, classes))
}
