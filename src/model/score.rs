//! How well a model predicts labelled data.

use std::fmt;

use serde::Serialize;

use super::linear::Model;
use super::predictor::Predictor;
use crate::data::Dataset;
use crate::data::files::listed;
use crate::problem::family::{self, LabelKind, Margins, ScoreKind, area_under_curve, place};
use crate::solver::significant;
use crate::{Error, Result};

/// How well a model predicts labelled data. Every row counts the same, whatever its weight.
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
    /// For regression on labels that vary, the share of their variance that is explained.
    pub r2: Option<f64>,
}

impl fmt::Display for Score {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "rows      {}\nloss      {}", self.rows, significant(self.loss, 6))?;
        self.accuracy.map_or(Ok(()), |accuracy| write!(formatter, "\naccuracy  {:.2}%", 100.0 * accuracy))?;
        let others = [("AUC", self.auc), ("RMSE", self.rmse), ("R²", self.r2)];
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
        tally.add(&data.labels().iter().map(ours).collect::<Vec<_>>(), &self.margins(data.matrix()));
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
    /// For regression: the sum of the square errors, the labels' mean, and their sum of squares about it.
    errors: f64,
    mean: f64,
    scatter: f64,
    /// The first label that the loss cannot take.
    stranger: Option<f64>,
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
            errors: 0.0,
            mean: 0.0,
            scatter: 0.0,
            stranger: None,
        }
    }

    pub fn add(&mut self, labels: &[f64], margins: &[f64]) {
        let (Model { classes, outputs, .. }, family) = (self.model, &*self.predictor.family);
        let (kind, has_auc) = (family.label_kind(), family.scores().contains(&ScoreKind::Auc));
        let is_taken = |label: f64| match kind {
            LabelKind::Numbers => !label.is_nan() && family.check_label(label).is_ok(),
            _ => place(classes, label).is_some(),
        };
        self.stranger = self.stranger.or_else(|| labels.iter().copied().find(|&label| !is_taken(label)));
        if self.stranger.is_some() {
            return;
        }
        let encoded: Vec<f64> = labels.iter().map(|&label| kind.encode(classes, label)).collect();
        self.loss += family::values(family, Margins { labels: &encoded, margins }).iter().sum::<f64>();
        let predictions = self.predictor.labels(margins, classes);
        for ((&label, prediction), margins) in labels.iter().zip(predictions).zip(margins.chunks(outputs.len())) {
            let deviation = label - self.mean;
            self.rows += 1;
            self.hits += usize::from(prediction == label);
            self.errors += (prediction - label).powi(2);
            self.mean += deviation / self.rows as f64;
            self.scatter += deviation * (label - self.mean);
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
        let (rows, scores) = (self.rows as f64, self.predictor.family.scores());
        let ranked =
            |(margins, is_positive): (Vec<f64>, bool)| margins.into_iter().map(move |rank| (rank, is_positive, 1.0));
        let has_errors = scores.contains(&ScoreKind::SquaredError);
        Ok(Score {
            rows: self.rows,
            loss: self.loss / rows,
            accuracy: scores.contains(&ScoreKind::Accuracy).then_some(self.hits as f64 / rows),
            auc: area_under_curve(self.margins.into_iter().zip([false, true]).flat_map(ranked)),
            rmse: has_errors.then_some((self.errors / rows).sqrt()),
            r2: (has_errors && self.scatter > 0.0).then_some(1.0 - self.errors / self.scatter),
        })
    }
}
