//! A model as JSON in which every number reads back exactly. The coefficients are written from where they lie and
//! read in one pass, so no text or copy of them is held.
//!
//! A later release may add fields, losses and roles of columns. It raises the version only if a release
//! that ignores the new fields would predict wrongly.

use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::io::{self, Write};

use serde::de::{self, Deserializer, MapAccess, Visitor};
use serde::{Deserialize, Serialize};
use serde_json::{Number, Value};

use super::linear::{Coefficients, Model};
use super::survival::Survival;
use crate::data::files::{Layout, Table, quoted};
use crate::solver::Loss;

/// The latest version. Only a model with offsets or with several targets needs it, and any other is written as version 1.
const FORMAT_VERSION: u32 = 2;

/// The fields of a file in their order. `C` serialises as a list of [`Coefficients`] does.
#[derive(Serialize)]
pub struct Written<'a, C> {
    format_version: u32,
    loss: Loss,
    /// The family's parameter, under the name that the family gives it.
    #[serde(flatten)]
    parameter: BTreeMap<&'static str, f64>,
    classes: Option<Classes>,
    #[serde(skip_serializing_if = "Option::is_none")]
    boolean_classes: Option<bool>,
    n_features: usize,
    index_base: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    table: Option<&'a Table>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    needs_offsets: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    strata: Option<&'a [String]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    survival: Option<&'a Survival>,
    coefficients: C,
}

#[derive(Serialize, Deserialize)]
#[serde(untagged, expecting = "the classes must be all numbers or all strings")]
enum Classes {
    Numbers(Vec<Number>),
    Names(Vec<String>),
}

impl<'a, C> Written<'a, C> {
    /// `coefficients` stand for the model's own.
    pub fn new(model: &'a Model, coefficients: C) -> Self {
        // A whole label is written as the data had it: 1, not 1.0.
        let number = |&label: &f64| {
            Number::from_f64(label).filter(|_| label as i64 as f64 != label).unwrap_or((label as i64).into())
        };
        let (loss, Layout { class_names, boolean_classes, index_base, table, strata }) = (model.loss, &*model.layout);
        let numbers = || Classes::Numbers(model.classes.iter().map(number).collect());
        Self {
            format_version: if model.needs_offsets || model.has_targets() { FORMAT_VERSION } else { 1 },
            loss,
            parameter: loss.parameter_name().map(|name| (name, model.parameter)).into_iter().collect(),
            classes: loss.classifies().then(|| class_names.clone().map_or_else(numbers, Classes::Names)),
            boolean_classes: *boolean_classes,
            n_features: model.features,
            index_base: *index_base,
            table: table.as_ref(),
            needs_offsets: model.needs_offsets,
            strata: strata.as_deref(),
            survival: model.survival.as_ref(),
            coefficients,
        }
    }
}

/// Writes a whole file. `coefficients` stand for the model's own.
pub fn write_line(out: &mut impl Write, model: &Model, coefficients: impl Serialize) -> io::Result<()> {
    serde_json::to_writer(&mut *out, &Written::new(model, coefficients))?;
    out.write_all(b"\n")
}

/// The message for a model that cannot be read, or that breaks a rule of the format.
pub fn damaged(reason: impl fmt::Display) -> String {
    format!("this is not a whole proxqn model ({reason}); `proxqn train --model` writes one")
}

/// A model that may yet break the rules of [`Model::checked`], or a message with what is wrong with the text.
pub fn read<'de>(text: impl serde_json::de::Read<'de>) -> Result<Model, String> {
    let (mut json, mut found) = (serde_json::Deserializer::new(text), Found::default());
    match json.deserialize_map(&mut found).and_then(|()| json.end()) {
        Ok(()) => found.into_model(),
        Err(error) if error.is_io() => Err(io::Error::from(error).to_string()),
        // A later release may give a field another type.
        Err(error) if error.is_data() => found.known_loss().and(Err(damaged(error))),
        Err(error) => Err(damaged(error)),
    }
}

/// The fields that have been read so far. They outlive an error, so that a file from a later release gets a
/// message of its own.
#[derive(Default)]
struct Found {
    format_version: Option<u32>,
    loss: Option<String>,
    classes: Option<Option<Classes>>,
    boolean_classes: Option<Option<bool>>,
    n_features: Option<usize>,
    index_base: Option<Option<u32>>,
    table: Option<Option<Table>>,
    needs_offsets: Option<bool>,
    strata: Option<Vec<String>>,
    survival: Option<Survival>,
    coefficients: Option<Vec<Coefficients>>,
    /// The other fields that hold a number. The family's parameter is among them.
    numbers: HashMap<String, f64>,
}

impl<'de> Visitor<'de> for &mut Found {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<M: MapAccess<'de>>(self, mut map: M) -> Result<(), M::Error> {
        while let Some(name) = map.next_key::<String>()? {
            let is_repeated = match name.as_str() {
                "format_version" => self.format_version.replace(map.next_value()?).is_some(),
                "loss" => self.loss.replace(map.next_value()?).is_some(),
                "classes" => self.classes.replace(map.next_value()?).is_some(),
                "boolean_classes" => self.boolean_classes.replace(map.next_value()?).is_some(),
                "n_features" => self.n_features.replace(map.next_value()?).is_some(),
                "index_base" => self.index_base.replace(map.next_value()?).is_some(),
                "table" => self.table.replace(map.next_value()?).is_some(),
                "needs_offsets" => self.needs_offsets.replace(map.next_value()?).is_some(),
                "strata" => self.strata.replace(map.next_value()?).is_some(),
                "survival" => self.survival.replace(map.next_value()?).is_some(),
                "coefficients" => self.coefficients.replace(map.next_value()?).is_some(),
                _ => {
                    self.numbers.extend(map.next_value::<Value>()?.as_f64().map(|number| (name, number)));
                    continue;
                }
            };
            if is_repeated {
                return Err(de::Error::custom(format!("duplicate field `{name}`")));
            }
        }
        Ok(())
    }
}

impl Found {
    /// The loss, if it has been read. It is an error unless this release knows both it and the version.
    fn known_loss(&self) -> Result<Option<Loss>, String> {
        let newer =
            |has: String, knows: &str| format!("the model has {has}, and this proxqn reads {knows}; upgrade it");
        let parse = |name: &str| {
            serde_json::from_value(name.into()).map_err(|_| newer(format!("the loss {}", quoted(name)), "no such loss"))
        };
        match self.format_version {
            None => Ok(None),
            Some(0) => Err(damaged("there is no format 0")),
            Some(1..=FORMAT_VERSION) => self.loss.as_deref().map(parse).transpose(),
            Some(version) => Err(newer(format!("format {version}"), &format!("up to {FORMAT_VERSION}"))),
        }
    }

    /// A parameter that is missing becomes NaN, which breaks a rule of [`Model::checked`].
    fn into_model(self) -> Result<Model, String> {
        let missing = |name| damaged(format!("missing field `{name}`"));
        self.format_version.ok_or_else(|| missing("format_version"))?;
        let loss = self.known_loss()?.ok_or_else(|| missing("loss"))?;
        let features = self.n_features.ok_or_else(|| missing("n_features"))?;
        let outputs = self.coefficients.ok_or_else(|| missing("coefficients"))?;
        let given = |name| self.numbers.get(name).copied().unwrap_or(f64::NAN);
        let parameter = loss.parameter_name().map_or(1.0, given);
        let (classes, class_names): (Vec<f64>, _) = match self.classes.flatten() {
            None => (Vec::new(), None),
            Some(Classes::Numbers(numbers)) => (numbers.iter().filter_map(Number::as_f64).collect(), None),
            Some(Classes::Names(names)) => ((0..names.len()).map(|place| place as f64).collect(), Some(names)),
        };
        let layout = Layout {
            class_names,
            boolean_classes: self.boolean_classes.flatten(),
            index_base: self.index_base.flatten(),
            table: self.table.flatten(),
            strata: self.strata,
        }
        .into();
        let (needs_offsets, survival) = (self.needs_offsets.unwrap_or(false), self.survival);
        let model = Model { loss, parameter, classes, features, outputs, needs_offsets, survival, layout };
        if self.format_version == Some(1) && model.has_targets() {
            return Err(damaged("there must be one set of coefficients"));
        }
        Ok(model)
    }
}
