//! A model to and from the parts that a Python estimator keeps, whose coefficients are dense and may be assigned to.

use std::path::Path;

use serde::{Serialize, Serializer};

use super::file::FINITE_RULE;
use super::json;
use super::linear::{Coefficients, Model};
use super::predictor::Predictor;
use super::survival::Survival;
use crate::data::Missing;
use crate::data::files::{Column, Layout, Role, Table};
use crate::{Error, Result};

/// What a model holds beside its loss and its coefficients.
pub struct ModelParts {
    /// The classes in ascending order, if they are numbers.
    pub classes: Vec<f64>,
    /// The classes, if they are text. `classes` is then ignored.
    pub class_names: Option<Vec<String>>,
    /// Whether those names stand for booleans.
    pub has_booleans: bool,
    /// The number of columns in the training data.
    pub features: usize,
    /// The number that LIBSVM text gives to the first column.
    pub index_base: Option<u32>,
    /// The columns of the training data, if it was a table.
    pub table: Option<Table>,
    /// Whether it was trained with offsets.
    pub needs_offsets: bool,
    /// Under Cox's loss, its baselines.
    pub survival: Option<Survival>,
    /// The names of their strata.
    pub strata: Option<Vec<String>>,
}

impl ModelParts {
    /// The parts of a model, and the value of its family's parameter.
    pub fn of(model: &Model) -> (Self, f64) {
        let (Layout { class_names, index_base, table, strata, .. }, has_booleans) =
            (Layout::clone(&model.layout), model.layout.has_booleans());
        (
            Self {
                classes: model.classes.clone(),
                class_names,
                has_booleans,
                features: model.features,
                index_base,
                table,
                needs_offsets: model.needs_offsets,
                survival: model.survival.clone(),
                strata,
            },
            model.parameter,
        )
    }

    /// Writes a model file, unless the parts break its rules. `dense` has a run of coefficients for each intercept.
    pub fn save(self, predictor: &Predictor, dense: &[f64], intercepts: &[f64], path: &Path) -> Result<()> {
        let Self { classes, class_names, has_booleans, features, index_base, table, needs_offsets, survival, strata } =
            self;
        let mut layout = Layout { class_names, boolean_classes: None, index_base, table, strata };
        layout.boolean_classes = (layout.has_booleans() != has_booleans).then_some(has_booleans);
        if intercepts.len().checked_mul(features) != Some(dense.len()) {
            return Err(Error::Data("a model needs one intercept for each row of its coefficients".into()));
        }
        let blank = |&intercept: &f64| Coefficients { intercept, indices: Vec::new(), values: Vec::new() };
        let model = Model {
            loss: predictor.loss,
            parameter: predictor.parameter,
            needs_offsets,
            survival,
            classes: layout
                .class_names
                .as_ref()
                .map_or(classes, |names| (0..names.len()).map(|place| place as f64).collect()),
            features,
            outputs: intercepts.iter().map(blank).collect(),
            layout: layout.into(),
        };
        let model = model.checked().map_err(|message| Error::read(path, message))?;
        if !dense.iter().all(|value| value.is_finite()) {
            return Err(Error::read(path, json::damaged(FINITE_RULE)));
        }
        let of_output = |(output, &intercept): (usize, &f64)| {
            let own = &dense[output * features..][..features];
            DenseOutput { intercept, indices: own, values: own }
        };
        let outputs: Vec<_> = intercepts.iter().enumerate().map(of_output).collect();
        crate::output::write_atomically(path, |file| json::write_line(file, &model, &outputs))
    }
}

/// Serialises a dense run of coefficients as the [`Coefficients`] that it stands for.
#[derive(Serialize)]
struct DenseOutput<'a> {
    intercept: f64,
    #[serde(serialize_with = "nonzero_indices")]
    indices: &'a [f64],
    #[serde(serialize_with = "nonzero_values")]
    values: &'a [f64],
}

fn nonzero_indices<S: Serializer>(dense: &[f64], out: S) -> Result<S::Ok, S::Error> {
    out.collect_seq((0..dense.len()).filter(|&column| dense[column] != 0.0))
}

fn nonzero_values<S: Serializer>(dense: &[f64], out: S) -> Result<S::Ok, S::Error> {
    out.collect_seq(dense.iter().filter(|&&value| value != 0.0))
}

/// For each output, the columns whose coefficients are not 0 and those coefficients. Nothing is copied.
pub fn into_outputs(model: Model) -> impl Iterator<Item = (Vec<u32>, Vec<f64>)> {
    model.outputs.into_iter().map(|output| (output.indices, output.values))
}

/// The table that a data frame would be as a CSV file, so that the command can match its columns by name. Each
/// feature comes with whether it is boolean.
pub fn frame_table(features: Vec<(String, bool)>, label: String) -> Table {
    let column = |(name, is_boolean)| Column {
        name,
        role: if is_boolean { Role::Boolean { mean: None } } else { Role::Number { mean: None, unit: None } },
    };
    let columns = features.into_iter().map(column).chain([Column { name: label, role: Role::Label }]).collect();
    Table { separator: ',', decimal: None, encoding: None, missing: Missing::Error, columns }
}
