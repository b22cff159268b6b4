//! A fitted linear model, and what it says of itself.

use std::path::Path;
use std::sync::Arc;

use ndarray::Array2;
use serde::{Deserialize, Deserializer};

use super::survival::Survival;
use crate::data::files::{self, Known, Layout};
use crate::data::{Dataset, ReadOptions};
use crate::problem::family::Family;
use crate::solver::Loss;
use crate::{Error, Result};

/// A linear model. It has one output, or one for each class under the multinomial loss, or for each target.
#[derive(Clone, Debug, PartialEq)]
pub struct Model {
    pub(super) loss: Loss,
    /// The value of the family's parameter, such as Huber's δ. A family without one ignores it.
    pub(super) parameter: f64,
    /// In ascending order. Empty for regression.
    pub(super) classes: Vec<f64>,
    pub(super) features: usize,
    pub(super) outputs: Vec<Coefficients>,
    /// Whether it was trained with offsets.
    pub(super) needs_offsets: bool,
    pub(super) survival: Option<Survival>,
    /// How the training file was read.
    pub(super) layout: Arc<Layout>,
}

/// One output's intercept and coefficients.
#[derive(Clone, Debug, PartialEq, serde::Serialize, Deserialize)]
pub(super) struct Coefficients {
    pub(super) intercept: f64,
    /// The columns whose coefficients are not 0, in ascending order, and those coefficients.
    #[serde(deserialize_with = "exact_list")]
    pub(super) indices: Vec<u32>,
    #[serde(deserialize_with = "exact_list")]
    pub(super) values: Vec<f64>,
}

/// Reads a list of numbers, and gives back the room that it did not fill as it grew.
fn exact_list<'de, T: Deserialize<'de> + Copy, D: Deserializer<'de>>(json: D) -> Result<Vec<T>, D::Error> {
    /// An allocator may keep a block that shrinks by less than half, so a list up to this size is copied instead. The
    /// spare pages of a longer one are never touched.
    const MOST_COPIED_BYTES: usize = 32 << 20;
    let list = Vec::deserialize(json)?;
    Ok(if size_of_val(&list[..]) <= MOST_COPIED_BYTES { list[..].to_vec() } else { list })
}

impl Model {
    /// A model of `data` that has no coefficients yet.
    pub(super) fn new(data: &Dataset, loss: Loss, parameter: f64, classes: &[f64]) -> Self {
        // Some of the file's classes may have been filtered out.
        let class_names =
            data.class_names().map(|names| classes.iter().map(|&class| names[class as usize].clone()).collect());
        let classes =
            if class_names.is_some() { (0..classes.len()).map(|place| place as f64).collect() } else { classes.into() };
        let layout = Arc::new(Layout { class_names, ..data.account.layout.clone() });
        Self {
            loss,
            parameter,
            classes,
            features: data.matrix().columns(),
            outputs: Vec::new(),
            needs_offsets: false,
            survival: None,
            layout,
        }
    }

    pub(super) fn family(&self) -> Box<dyn Family + Send> {
        self.loss.family(self.classes.len(), self.parameter)
    }

    /// Whether its outputs are several targets.
    pub(super) fn has_targets(&self) -> bool {
        self.outputs.len() > 1 && !self.loss.classifies()
    }

    /// The loss that it was fitted under.
    pub fn loss(&self) -> Loss {
        self.loss
    }

    /// The labels in ascending order, or none for regression. Of two, the second is the positive one.
    /// Labels that were text are places in [`Self::class_names`].
    pub fn classes(&self) -> &[f64] {
        &self.classes
    }

    /// If the labels were text or booleans: the classes, as the training file spelled them.
    pub fn class_names(&self) -> Option<&[String]> {
        self.layout.class_names.as_deref()
    }

    /// Whether it was trained with offsets, and so needs them to predict: see [`Self::margins_with_offsets`].
    pub fn needs_offsets(&self) -> bool {
        self.needs_offsets
    }

    /// What an output is for, if there are several: its class, or the name or number of its target.
    #[cfg(feature = "cli")]
    pub(crate) fn output_name(&self, output: usize) -> Option<String> {
        let targets = self
            .layout
            .table
            .as_ref()
            .map(files::Table::target_names)
            .filter(|names| names.len() == self.outputs.len());
        let target = targets.map(|names| names[output].to_owned()).filter(|name| !name.is_empty());
        (self.outputs.len() > 1).then(|| match (self.class_names(), self.classes.get(output)) {
            (Some(names), _) => names[output].clone(),
            (None, Some(class)) => class.to_string(),
            (None, None) => target.unwrap_or_else(|| format!("target {}", output + 1)),
        })
    }

    /// The number of columns in the training data.
    pub fn features(&self) -> usize {
        self.features
    }

    /// What the training file calls a column, counted from 0: its name in a table, with `=level` for
    /// text, and else its number.
    pub fn feature_name(&self, column: usize) -> String {
        self.layout.feature_name(column)
    }

    /// Every [`Self::feature_name`], if the training file was a table with a header.
    #[doc(hidden)]
    pub fn table_features(&self) -> Option<Vec<String>> {
        let is_named = |table: &&files::Table| table.columns.iter().any(|column| !column.name.is_empty());
        self.layout.table.as_ref().filter(is_named).map(|table| table.feature_names().collect())
    }

    /// The intercept of each output, which is 0 if none was fitted.
    pub fn intercepts(&self) -> Vec<f64> {
        self.outputs.iter().map(|output| output.intercept).collect()
    }

    /// Each coefficient that is not 0, with its place: its column counted from 0, plus
    /// [`Self::features`] for each output ahead of its own.
    pub fn coefficients(&self) -> impl Iterator<Item = (usize, f64)> {
        self.outputs.iter().enumerate().flat_map(|(output, own)| {
            let first = output * self.features;
            own.indices.iter().map(move |&column| first + column as usize).zip(own.values.iter().copied())
        })
    }

    /// The coefficient at a place as [`Self::coefficients`] counts them, which may be 0.
    #[cfg(feature = "cli")]
    pub(crate) fn coefficient(&self, place: usize) -> f64 {
        let Coefficients { indices, values, .. } = &self.outputs[place / self.features];
        indices.binary_search(&((place % self.features) as u32)).map_or(0.0, |found| values[found])
    }

    /// All coefficients, zeros included, with a row for each output and a column for each feature. It is an error
    /// if the system refuses that much memory; [`Self::coefficients`] needs none.
    ///
    /// ```
    /// let data = proxqn::Synthetic::new(200, 30, 0.2).generate()?;
    /// let model = proxqn::fit(&data, &Default::default())?.model;
    /// assert_eq!(model.dense_coefficients()?.dim(), (1, 30));
    /// # Ok::<(), proxqn::Error>(())
    /// ```
    pub fn dense_coefficients(&self) -> Result<Array2<f64>> {
        let (outputs, features) = (self.outputs.len(), self.features);
        let zeros = outputs.checked_mul(features).and_then(|count| bytemuck::allocation::try_zeroed_vec(count).ok());
        let mut dense = zeros.and_then(|zeros| Array2::from_shape_vec((outputs, features), zeros).ok()).ok_or_else(|| {
            Error::Data(format!(
                "{outputs} × {features} coefficients do not fit in memory; Model::coefficients gives those that are not 0"
            ))
        })?;
        for (mut row, output) in dense.rows_mut().into_iter().zip(&self.outputs) {
            output.indices.iter().zip(&output.values).for_each(|(&column, &value)| row[column as usize] = value);
        }
        Ok(dense)
    }

    /// Reads a file as the training file was read. A table's columns are matched by name, and it
    /// needs no labels.
    pub fn read_data(&self, path: impl AsRef<Path>) -> Result<Dataset<'static>> {
        self.read_data_with(path, &ReadOptions::default())
    }

    /// [`Self::read_data`], for a file that is written otherwise than the training file.
    pub fn read_data_with(&self, path: impl AsRef<Path>, options: &ReadOptions) -> Result<Dataset<'static>> {
        files::read(path.as_ref(), options, Some(self.known()))
    }

    pub(crate) fn known(&self) -> Known<'_> {
        Known { layout: &self.layout, features: self.features }
    }
}
