//! Labels and weights in the form that a loss takes them, or advice on which loss would.

use std::borrow::Cow;

use crate::cluster::Cluster;
use crate::data::{Asides, Dataset, NO_WEIGHT};
use crate::problem::family::{Family, LabelKind, MOST_CLASSES, distinct, fractional_class};
use crate::problem::{Coding, Fold, RiskSets, Sample, Times, WeightScale};
use crate::solver::{Criterion, Loss, Method, Plan, Ties};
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
    /// Those of the rows in this process. None at all stand for zeros.
    pub offsets: Cow<'a, [f64]>,
    pub has_offsets: bool,
    /// Whether the solver has an intercept. Under Cox's loss it has one that the model leaves out.
    pub has_intercept: bool,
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
        let (targets, has_offsets, lacks_exposure) = match census {
            Some(census) => (census.targets, census.has_offsets, census.lacks_exposure),
            None => (data.targets(), data.offsets().is_some(), data.lacks_exposure()),
        };
        let implied =
            if data.asides.events.is_some() { Some(Loss::Cox) } else { (targets > 1).then_some(Loss::Squared) };
        let (loss, classes) = match plan.loss.or(implied) {
            Some(loss) if !loss.classifies() => (loss, Vec::new()),
            Some(loss) if targets > 1 => {
                return fail(format!("the loss {loss} takes one label a row, not {targets}; fit each by itself"));
            }
            loss => find_classes(data, loss, distinct(counted()))?,
        };
        let coding = Coding { classes, kind: loss.label_kind(), targets, heaviest: heaviest.unwrap_or(1.0) };
        let family = loss.family_of(plan.parameter_of(loss), &coding, data);
        if coding.kind == LabelKind::Numbers {
            let elsewhere = census.into_iter().flat_map(|census| &census.labels).map(|&label| (None, label));
            check_numbers(
                data,
                loss,
                &*family,
                data.counted().map(|(row, label)| (Some(row), label)).chain(elsewhere),
            )?;
        }
        check_times(data, loss, plan, cluster.is_some())?;
        if has_offsets && family.is_softmax() {
            return fail(
                "an offset moves all classes alike, and so has no effect on the loss multinomial; leave it out",
            );
        } else if lacks_exposure && family.inverse_link(f64::NEG_INFINITY) != 0.0 {
            let found = data.offsets().and_then(|offsets| offsets.iter().position(|offset| offset.is_infinite()));
            let row = found.map_or("a row".into(), |row| format!("row {} (counted from 0)", data.row_in_file(row)));
            return fail(format!(
                "{row} has an exposure of 0, or the offset −∞, which the loss {loss} cannot take; drop it"
            ));
        }
        let is_plain = targets == 1 && !has_offsets && loss != Loss::Cox;
        let only_label = counted().next().filter(|&first| is_plain && counted().all(|label| label == first));
        let (labels, is_weighted) = (coding.encode(data), heaviest.is_some() || plan.balance_classes);
        let (offsets, has_intercept) = (data.finite_offsets(), plan.intercept || loss == Loss::Cox);
        Ok(Self {
            data,
            cluster,
            loss,
            family,
            coding,
            labels,
            only_label,
            offsets,
            has_offsets,
            has_intercept,
            is_weighted,
            plan,
        })
    }

    /// Under Cox's loss, the rows' times at risk.
    pub fn times(&self) -> Option<Times<'a>> {
        Times::of(self.data.labels(), &self.data.asides)
    }

    /// Under Cox's loss, the risk sets of the rows under these weights.
    pub fn risk_sets(&self, weights: &[f64]) -> Option<RiskSets> {
        self.times().map(|times| RiskSets::new(times, weights, self.plan.ties != Some(Ties::Breslow)))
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
        self.family.no_null_model_at_zero().filter(|_| self.has_intercept && nonzero_weight == 0.0)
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
        let family = self.loss.family_of(self.plan.parameter_of(self.loss), &coding, self.data);
        Self { family, labels: coding.encode(self.data), coding, offsets: self.offsets.clone(), ..*self }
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

/// Each label comes with its row, unless that is on a cluster.
fn check_numbers(
    data: &Dataset,
    loss: Loss,
    family: &dyn Family,
    mut labels: impl Iterator<Item = (Option<usize>, f64)>,
) -> Result<()> {
    if data.class_names().is_some() {
        return fail(format!("the loss {loss} needs numbers, but the labels are text; {}", Remedy::UseClassification));
    }
    let Some((row, label, needed)) =
        labels.find_map(|(row, label)| Some((row, label, family.check_label(label).err()?)))
    else {
        return Ok(());
    };
    let place = row.map(|row| format!(" in row {} (counted from 0)", data.row_in_file(row))).unwrap_or_default();
    let remedy =
        if label == 0.0 { "drop such rows, or use the loss tweedie".into() } else { Remedy::TrySquared.to_string() };
    fail(format!("the loss {loss} needs {needed}, but a label is {label}{place}; {remedy}"))
}

/// Fails unless Cox's loss has what it needs, or another loss none of that.
fn check_times(data: &Dataset, loss: Loss, plan: Plan, is_on_cluster: bool) -> Result<()> {
    let Asides { events, starts, strata, .. } = &data.asides;
    let has_times = events.is_some() || starts.is_some() || strata.is_some();
    let fault = match () {
        () if loss != Loss::Cox && (has_times || plan.ties.is_some()) => {
            format!("events, starts, strata and ties belong to the loss cox, not {loss}; leave them out, or choose it")
        }
        () if loss != Loss::Cox && plan.criterion == Criterion::Concordance => {
            format!("the concordance scores the loss cox, not {loss}; choose another score")
        }
        () if !loss.classifies() && matches!(plan.criterion, Criterion::Auc | Criterion::Accuracy) => {
            format!("the loss {loss} has no AUC or accuracy; choose another score")
        }
        () if loss != Loss::Cox => return Ok(()),
        () if is_on_cluster => {
            "Cox's risk sets span all rows, so it cannot run on a cluster; bring the data into one process".into()
        }
        () if events.is_none() => {
            format!("the loss cox needs to know which rows have an event; {}", Remedy::NameEvents)
        }
        () if data.targets() > 1 => "the loss cox takes one label a row, which is its time".into(),
        () if plan.method != Method::Auto => {
            format!("Cox's loss is no sum over the rows, as the named methods need; {}", Remedy::UseAutoMethod)
        }
        () => return Ok(()),
    };
    fail(fault)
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
