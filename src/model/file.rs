//! The model file: JSON in which every number reads back exactly.

use std::collections::HashSet;
use std::io::Write;
use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Number, Value};

use super::linear::{Coefficients, Model};
use crate::data::files::{self, Layout, Table, quoted};
use crate::problem::family::LabelKind;
use crate::solver::Loss;
use crate::{Error, Result};

const FORMAT_VERSION: u32 = 1;

/// Read first, so that a file from a later release gets a message of its own.
#[derive(Deserialize)]
struct Version {
    format_version: u32,
    loss: Option<String>,
}

/// A later release may add fields, losses and roles of columns. It raises the version only if a release
/// that ignores the new fields would predict wrongly.
#[derive(Serialize, Deserialize)]
struct ModelFile {
    format_version: u32,
    loss: Loss,
    /// The family's parameter, under the name that the family gives it. Fields from later releases land here too.
    #[serde(flatten)]
    parameters: Map<String, Value>,
    classes: Option<Classes>,
    n_features: usize,
    index_base: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    table: Option<Table>,
    coefficients: Vec<Coefficients>,
}

#[derive(Serialize, Deserialize)]
#[serde(untagged, expecting = "the classes must be all numbers or all strings")]
enum Classes {
    Numbers(Vec<Number>),
    Names(Vec<String>),
}

impl From<Model> for ModelFile {
    fn from(Model { loss, delta, classes, features, outputs, layout }: Model) -> Self {
        // A whole label is written as the data had it: 1, not 1.0.
        let number = |label: f64| {
            Number::from_f64(label).filter(|_| label as i64 as f64 != label).unwrap_or((label as i64).into())
        };
        let Layout { class_names, index_base, table } = Layout::clone(&layout);
        let classes =
            class_names.map_or_else(|| Classes::Numbers(classes.into_iter().map(number).collect()), Classes::Names);
        Self {
            format_version: FORMAT_VERSION,
            loss,
            parameters: loss.parameter_name().map(|name| (name.into(), delta.into())).into_iter().collect(),
            classes: loss.classifies().then_some(classes),
            n_features: features,
            index_base,
            table,
            coefficients: outputs,
        }
    }
}

impl ModelFile {
    /// The model may break the rules of [`Model::checked`]. A parameter that is missing becomes NaN, which does.
    fn into_model(self) -> Model {
        let Self { loss, parameters, classes, n_features: features, index_base, table, coefficients, .. } = self;
        let given = |name| parameters.get(name).and_then(Value::as_f64).unwrap_or(f64::NAN);
        let delta = loss.parameter_name().map_or(Loss::DEFAULT_PARAMETER, given);
        let (classes, class_names): (Vec<f64>, _) = match classes {
            None => (Vec::new(), None),
            Some(Classes::Numbers(numbers)) => (numbers.iter().filter_map(Number::as_f64).collect(), None),
            Some(Classes::Names(names)) => ((0..names.len()).map(|place| place as f64).collect(), Some(names)),
        };
        let layout = Layout { class_names, index_base, table }.into();
        Model { loss, delta, classes, features, outputs: coefficients, layout }
    }
}

/// The message for a model that cannot be read, or that breaks a rule of the format.
fn damaged(reason: impl std::fmt::Display) -> String {
    format!("this is not a whole proxqn model ({reason}); `proxqn train --model` writes one")
}

impl Model {
    /// This model, or a message with the first rule of the format that it breaks. Prediction relies on these rules.
    pub(super) fn checked(self) -> Result<Self, String> {
        const ONE_SET: &str = "there must be one set of coefficients";
        let (Self { classes, features, outputs, .. }, family) = (&self, self.family());
        let (Layout { class_names, index_base, table }, features) = (&*self.layout, *features);
        let (has_classes, has_outputs) = match family.label_kind() {
            LabelKind::ManyClasses => (
                (classes.len() >= 2, "there must be two classes or more"),
                (outputs.len() == classes.len(), "there must be a set of coefficients for each class"),
            ),
            LabelKind::TwoClasses => ((classes.len() == 2, "there must be two classes"), (outputs.len() == 1, ONE_SET)),
            LabelKind::Numbers => (
                (classes.is_empty() && class_names.is_none(), "a regression has no classes"),
                (outputs.len() == 1, ONE_SET),
            ),
        };
        let ascends = |Coefficients { indices, .. }: &Coefficients| {
            indices.is_sorted_by(|a, b| a < b) && indices.last().is_none_or(|&last| (last as usize) < features)
        };
        let are_distinct = |names: &Vec<String>| names.iter().collect::<HashSet<_>>().len() == names.len();
        let is_finite = |output: &Coefficients| output.values.iter().chain([&output.intercept]).all(|x| x.is_finite());
        let broken_range = family.parameter().filter(|parameter| !(parameter.is_in_range)(self.delta));
        let range_rule = broken_range.map(|parameter| format!("{} must be {}", parameter.name, parameter.range));
        let checks = [
            has_outputs,
            has_classes,
            (
                outputs.iter().all(|output| output.indices.len() == output.values.len()),
                "there must be a value for each index",
            ),
            (outputs.iter().all(ascends), "the indices must ascend and stay below n_features"),
            (features <= u32::MAX as usize, "n_features is past the limit"),
            (classes.is_sorted_by(|a, b| a < b), "the classes must ascend"),
            (class_names.as_ref().is_none_or(are_distinct), "the classes must differ"),
            (range_rule.is_none(), range_rule.as_deref().unwrap_or_default()),
            (outputs.iter().all(is_finite) && classes.iter().all(|x| x.is_finite()), "every number must be finite"),
            (index_base.is_none_or(|base| base <= 1), "index_base must be 0, 1 or null"),
            (
                table.as_ref().is_none_or(Table::is_sound),
                "the table must have one label, levels for its text, and a point or comma for decimals",
            ),
            (
                table.as_ref().is_none_or(|table| table.features() == features),
                "the table's columns must give n_features",
            ),
        ];
        match checks.iter().find(|(holds, _)| !holds) {
            Some((_, rule)) => Err(damaged(rule)),
            None => Ok(self),
        }
    }

    /// Writes the model as JSON. If that fails or is cut short, the old file stays whole.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        crate::output::write_atomically(path.as_ref(), |file| file.write_all(&self.to_bytes()))
    }

    /// Reads a model that [`Self::save`] wrote, in this release or an earlier one.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::from_json(&files::read_json(path.as_ref())?, path.as_ref())
    }

    /// The bytes that [`Self::save`] writes: a line of JSON in UTF-8.
    ///
    /// ```
    /// let data = proxqn::Synthetic::new(200, 30, 0.2).generate()?;
    /// let model = proxqn::fit(&data, &Default::default())?.model;
    /// assert_eq!(proxqn::Model::from_bytes(&model.to_bytes())?, model);
    /// # Ok::<(), proxqn::Error>(())
    /// ```
    pub fn to_bytes(&self) -> Vec<u8> {
        (self.to_json().expect("every key in a model file is a string") + "\n").into_bytes()
    }

    /// Reads what [`Self::to_bytes`] or [`Self::save`] wrote, in this release or an earlier one. Anything else is an
    /// [`Error::Data`].
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Self::parse(bytes).map_err(Error::Data)
    }

    #[doc(hidden)]
    pub fn to_json(&self) -> serde_json::Result<String> {
        serde_json::to_string(&ModelFile::from(self.clone()))
    }

    /// [`Self::from_bytes`], with errors that name the file at `path`.
    #[doc(hidden)]
    pub fn from_json(text: &[u8], path: &Path) -> Result<Self> {
        Self::parse(text).map_err(|message| Error::read(path, message))
    }

    fn parse(text: &[u8]) -> Result<Self, String> {
        let newer =
            |has: String, knows: String| Err(format!("the model has {has}, and this proxqn reads {knows}; upgrade it"));
        match serde_json::from_slice(text).map_err(damaged)? {
            Version { format_version: 0, .. } => Err(damaged("there is no format 0")),
            Version { format_version, .. } if format_version > FORMAT_VERSION => {
                newer(format!("format {format_version}"), format!("up to {FORMAT_VERSION}"))
            }
            Version { loss: Some(loss), .. } if serde_json::from_value::<Loss>(loss.as_str().into()).is_err() => {
                newer(format!("the loss {}", quoted(loss)), "no such loss".into())
            }
            _ => serde_json::from_slice::<ModelFile>(text).map_err(damaged)?.into_model().checked(),
        }
    }
}
