//! The model file: JSON in which every number reads back exactly.

use std::io::Write;
use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::Number;

use super::Model;
use crate::{Error, Result};

const FORMAT_VERSION: u32 = 1;

/// Read first, so that a file from a later release gets a message of its own.
#[derive(Deserialize)]
struct Version {
    format_version: u32,
}

#[derive(Serialize, Deserialize)]
struct ModelFile {
    format_version: u32,
    loss: Loss,
    classes: [Number; 2],
    n_features: usize,
    index_base: Option<u32>,
    coefficients: [Coefficients; 1],
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Loss {
    Logistic,
}

#[derive(Serialize, Deserialize)]
struct Coefficients {
    intercept: f64,
    indices: Vec<u32>,
    values: Vec<f64>,
}

impl Model {
    /// Writes the model as JSON. If that fails or is cut short, the old file stays whole.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        // A whole label is written as the data had it: 1, not 1.0.
        let class = |label: f64| {
            Number::from_f64(label).filter(|_| label as i64 as f64 != label).unwrap_or((label as i64).into())
        };
        let Self { intercept, indices, values, .. } = self.clone();
        let contents = ModelFile {
            format_version: FORMAT_VERSION,
            loss: Loss::Logistic,
            classes: self.classes.map(class),
            n_features: self.features,
            index_base: self.index_base,
            coefficients: [Coefficients { intercept, indices, values }],
        };
        crate::output::write_atomically(path.as_ref(), |file| {
            serde_json::to_writer(&mut *file, &contents)?;
            writeln!(file)
        })
    }

    /// Reads a model that [`Self::save`] wrote.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let text = &crate::data::read_text(path).map_err(|error| Error::read(path, error))?;
        let damaged = |reason: &dyn std::fmt::Display| {
            Error::read(path, format!("this is not a whole proxqn model ({reason}); `proxqn train --model` writes one"))
        };
        let Version { format_version } = serde_json::from_slice(text).map_err(|error| damaged(&error))?;
        if format_version > FORMAT_VERSION {
            let message = format!(
                "the model has format {format_version}, and this proxqn reads up to {FORMAT_VERSION}; upgrade it"
            );
            return Err(Error::read(path, message));
        }
        let ModelFile { classes, n_features: features, index_base, coefficients, .. } =
            serde_json::from_slice(text).map_err(|error| damaged(&error))?;
        let [Coefficients { intercept, indices, values }] = coefficients;
        let classes = classes.map(|class| class.as_f64().unwrap_or(f64::NAN));
        let ascending =
            indices.is_sorted_by(|a, b| a < b) && indices.last().is_none_or(|&last| (last as usize) < features);
        let checks = [
            (indices.len() == values.len(), "there must be a value for each index"),
            (ascending, "the indices must ascend and stay below n_features"),
            (classes[0] < classes[1], "the two classes must ascend"),
            (index_base.is_none_or(|base| base <= 1), "index_base must be 0, 1 or null"),
        ];
        match checks.iter().find(|(holds, _)| !holds) {
            Some((_, reason)) => Err(damaged(reason)),
            None => Ok(Self { classes, features, intercept, indices, values, index_base }),
        }
    }
}
