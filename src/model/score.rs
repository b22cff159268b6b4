//! How well a model predicts labelled data.

use std::fmt;

use serde::Serialize;

use super::linear::Model;
use super::predictor::Predictor;
use super::survival::Survival;
use crate::data::files::Role;
use crate::data::files::listed;
use crate::data::{Asides, Dataset};
use crate::problem::family::{self, LabelKind, Margins, ScoreKind, area_under_curve, place};
use crate::problem::{RiskSets, Times, concordance};
use crate::solver::{Ties, significant};
use crate::{Error, Remedy, Result};

/// How well a model predicts labelled data. Every row counts the same, whatever its weight, but one without
/// exposure and without a claim does not count.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Score {
    /// The number of examples.
    pub rows: usize,
    /// The mean loss, without the penalty.
    pub loss: f64,
    /// For classes, the share of labels predicted rightly.
    pub accuracy: Option<f64>,
    /// For two classes that both occur, the chance that a positive row has a larger margin than a
    /// negative one, with ties counted as halves.
    pub auc: Option<f64>,
    /// For regression, the root of the mean square error.
    pub rmse: Option<f64>,
    /// For regression on labels that vary, the share of their variance that is explained, in the mean over the targets.
    pub r2: Option<f64>,
    /// Under Cox's loss, the share of the comparable pairs of rows in which the earlier event has the higher risk.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub concordance: Option<f64>,
}

impl fmt::Display for Score {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "rows      {}\nloss      {}", self.rows, significant(self.loss, 6))?;
        self.accuracy.map_or(Ok(()), |accuracy| write!(formatter, "\naccuracy  {:.2}%", 100.0 * accuracy))?;
        let others = [("AUC", self.auc), ("RMSE", self.rmse), ("R²", self.r2), ("C-index", self.concordance)];
        let mut others = others.into_iter().filter_map(|(name, value)| Some((name, significant(value?, 4))));
        others.try_for_each(|(name, value)| write!(formatter, "\n{name:10}{value}"))
    }
}

impl Model {
    /// Compares the predictions with the data's labels, which must be of the model's kind.
    pub fn score(&self, data: &Dataset) -> Result<Score> {
        if let (Some(ours), Some(theirs)) = (&self.layout.table, &data.account.layout.table)
            && !ours.has_features_of(theirs)
        {
            return Err(Error::Data(
                "this table's columns or levels are not the model's; read it with Model::read_data".into(),
            ));
        }
        // The data may have more classes or fewer, and so number them otherwise.
        let place = |name| self.class_names()?.iter().position(|class| class == name);
        let places: Option<Vec<_>> = data.class_names().map(|names| names.iter().map(place).collect());
        let ours = |&label: &f64| match &places {
            Some(places) if !label.is_nan() => places[label as usize].map_or(f64::NAN, |place| place as f64),
            _ => label,
        };
        let mut tally = Tally::new(self);
        let margins = self.margins_with_offsets(data.matrix(), data.offsets())?;
        tally.add(&data.labels().iter().map(ours).collect::<Vec<_>>(), &data.asides, &margins);
        tally.score()
    }
}

/// A [`Score`] that is added up a block of rows at a time.
pub struct Tally<'a> {
    model: &'a Model,
    predictor: Predictor,
    rows: usize,
    loss: f64,
    hits: usize,
    /// For two classes, the margins of the rows of each, from which the AUC comes.
    margins: [Vec<f64>; 2],
    /// For each target of a regression: the sum of the square errors, the labels' mean, and their sum of squares about it.
    errors: Vec<[f64; 3]>,
    /// Under Cox's loss, every row's stop and its other times. Its margin is among the first of `margins`.
    times: (Vec<f64>, Asides),
    /// The first label that the loss cannot take.
    stranger: Option<f64>,
    /// The first row with a claim but no exposure.
    unexposed: Option<usize>,
    seen: usize,
}

impl<'a> Tally<'a> {
    pub fn new(model: &'a Model) -> Self {
        Self {
            model,
            predictor: model.predictor(),
            rows: 0,
            loss: 0.0,
            hits: 0,
            margins: Default::default(),
            errors: vec![[0.0; 3]; if model.has_targets() { model.outputs.len() } else { 1 }],
            times: Default::default(),
            stranger: None,
            unexposed: None,
            seen: 0,
        }
    }

    pub fn add(&mut self, labels: &[f64], asides: &Asides, margins: &[f64]) {
        let (targets, width) = (self.errors.len(), self.model.outputs.len() / self.errors.len());
        if asides.width(labels.len()) != targets && !labels.is_empty() {
            self.stranger = Some(f64::NAN);
        }
        let first = self.seen;
        self.seen += labels.len();
        let labels = if asides.targets.is_empty() { labels } else { &asides.targets };
        let (Model { classes, .. }, family) = (self.model, &*self.predictor.family);
        let (kind, has_auc) = (family.label_kind(), family.scores().contains(&ScoreKind::Auc));
        let is_taken = |label: f64| match kind {
            LabelKind::Numbers => !label.is_nan() && family.check_label(label).is_ok(),
            _ => place(classes, label).is_some(),
        };
        self.stranger = self.stranger.or_else(|| labels.iter().copied().find(|&label| !is_taken(label)));
        if self.stranger.is_some() {
            return;
        } else if self.model.survival.is_some() {
            self.times.0.extend_from_slice(labels);
            self.times.1.append_times(asides);
            return self.margins[0].extend_from_slice(margins);
        }
        let encoded: Vec<f64> = labels.iter().map(|&label| kind.encode(classes, label)).collect();
        let losses = family::values(family, Margins { labels: &encoded, margins });
        let predictions = self.predictor.labels(margins, classes).into_iter().zip(losses);
        for (at, ((&label, (prediction, loss)), margins)) in
            labels.iter().zip(predictions).zip(margins.chunks(width)).enumerate()
        {
            if margins[0] == f64::NEG_INFINITY && label == 0.0 {
                continue;
            } else if margins[0] == f64::NEG_INFINITY {
                self.unexposed.get_or_insert(first + at / targets);
            }
            let [errors, mean, scatter] = &mut self.errors[at % targets];
            let deviation = label - *mean;
            self.rows += usize::from(at % targets == 0);
            self.loss += loss;
            self.hits += usize::from(prediction == label);
            *errors += (prediction - label).powi(2);
            *mean += deviation / self.rows as f64;
            *scatter += deviation * (label - *mean);
            if has_auc && let [_, positive] = classes[..] {
                let odds = if let [first, second] = margins { second - first } else { margins[0] };
                self.margins[usize::from(label == positive)].push(odds);
            }
        }
    }

    pub fn score(self) -> Result<Score> {
        let Model { classes, layout, .. } = self.model;
        if let Some(stranger) = self.stranger {
            let label =
                if stranger.is_nan() { "a label is missing or".into() } else { format!("the label {stranger}") };
            let names = listed(classes.iter().map(|&class| layout.spell(class)));
            return Err(Error::Data(match classes.len() {
                0 => format!("{label} is not one that the loss {} takes", self.model.loss),
                2 => format!("{label} is neither of the model's classes, {}", names.replacen(", ", " and ", 1)),
                _ => format!("{label} is none of the model's classes, {names}"),
            }));
        }
        let has_starts = layout.table.iter().flat_map(|table| &table.columns).any(|column| column.role == Role::Start);
        if let Some(row) = self.unexposed {
            return Err(Error::Data(format!("row {row} (counted from 0) has an exposure of 0, but not the label 0")));
        } else if has_starts && self.times.1.events.is_some() && self.times.1.starts.is_none() {
            return Err(Error::Data(
                "the model was trained with the rows' starts, and a score needs that column too".into(),
            ));
        } else if let Some(survival) = &self.model.survival {
            return score_times(survival, self.times, &self.margins[0]);
        }
        let (rows, scores) = (self.rows as f64, self.predictor.family.scores());
        let ranked =
            |(margins, is_positive): (Vec<f64>, bool)| margins.into_iter().map(move |rank| (rank, is_positive, 1.0));
        let has_errors = scores.contains(&ScoreKind::SquaredError);
        let mean =
            |of: fn([f64; 3]) -> f64| self.errors.iter().copied().map(of).sum::<f64>() / self.errors.len() as f64;
        Ok(Score {
            rows: self.rows,
            loss: self.loss / rows,
            accuracy: scores.contains(&ScoreKind::Accuracy).then_some(self.hits as f64 / rows),
            auc: area_under_curve(self.margins.into_iter().zip([false, true]).flat_map(ranked)),
            rmse: has_errors.then_some((mean(|[errors, ..]| errors) / rows).sqrt()),
            r2: (has_errors && self.errors.iter().all(|own| own[2] > 0.0)).then_some(1.0 - mean(|own| own[0] / own[2])),
            concordance: None,
        })
    }
}

fn score_times(survival: &Survival, (stops, asides): (Vec<f64>, Asides), margins: &[f64]) -> Result<Score> {
    let fault = match (Times::of(&stops, &asides), asides.fault(&stops, None, |row| row)) {
        (None, _) => format!("a score needs to know which rows have an event; {}", Remedy::NameEvents),
        (_, Some(fault)) => fault,
        _ if survival.is_stratified && asides.strata.as_ref().is_none_or(|strata| strata.contains(&usize::MAX)) => {
            format!("a score needs each row's stratum, among those that the model knows; {}", Remedy::GiveStrata)
        }
        (Some(times), None) => {
            let (rows, risk_sets) = (stops.len(), RiskSets::new(times, &[], survival.ties == Ties::Efron));
            let (loss, concordance) =
                (risk_sets.hazards(margins).loss(margins) / rows as f64, concordance(times, &[], margins));
            return Ok(Score { rows, loss, accuracy: None, auc: None, rmse: None, r2: None, concordance });
        }
    };
    Err(Error::Data(fault))
}
