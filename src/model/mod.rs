//! Fitted models: making one, using it, and keeping it in a file.

mod file;
mod fit;
mod placement;
mod predict;

use std::path::Path;

pub use fit::{Fit, fit, fit_observed};
pub use predict::Score;
#[cfg(feature = "cli")]
pub(crate) use predict::Tally;

use crate::data::files::{self, Known, Layout};
use crate::data::{Dataset, ReadOptions};
use crate::{Error, Result};

/// A two-class logistic model.
#[derive(Clone, Debug, PartialEq)]
pub struct Model {
    /// The negative and the positive label.
    classes: [f64; 2],
    features: usize,
    intercept: f64,
    /// The columns whose coefficients are not 0, in ascending order, and those coefficients.
    indices: Vec<u32>,
    values: Vec<f64>,
    /// How the training file was read.
    layout: Layout,
}

impl Model {
    /// A model of `data` with these coefficients.
    fn new(data: &Dataset, classes: [f64; 2], intercept: f64, indices: Vec<u32>, values: Vec<f64>) -> Self {
        let mut layout = data.account.layout.clone();
        // Some of the file's classes may have been filtered out.
        let names = data.class_names().map(|names| classes.map(|class| names[class as usize].clone()).into());
        let classes = if names.is_some() { [0.0, 1.0] } else { classes };
        layout.class_names = names;
        Self { classes, features: data.matrix().columns(), intercept, indices, values, layout }
    }

    /// The two labels. The second is the positive one. Labels that were text are places in
    /// [`Self::class_names`].
    pub fn classes(&self) -> &[f64] {
        &self.classes
    }

    /// If the labels were text or booleans: the classes, as the training file spelled them.
    pub fn class_names(&self) -> Option<&[String]> {
        self.layout.class_names.as_deref()
    }

    /// The number of columns in the training data.
    pub fn features(&self) -> usize {
        self.features
    }

    /// The intercept, which is 0 if none was fitted.
    pub fn intercept(&self) -> f64 {
        self.intercept
    }

    /// Each coefficient that is not 0, with its column counted from 0.
    pub fn coefficients(&self) -> impl ExactSizeIterator<Item = (usize, f64)> {
        self.indices.iter().map(|&column| column as usize).zip(self.values.iter().copied())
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

/// The negative and the positive label.
fn two_classes(data: &Dataset) -> Result<[f64; 2]> {
    data.check_labelled()?;
    let (labels, fail) = (data.labels(), |message: String| Err(Error::Data(message)));
    let spell = |label: f64| data.account.layout.spell(label);
    let Some(&first) = labels.first() else { return fail("there are no rows to fit".into()) };
    let Some(&second) = labels.iter().find(|&&label| label != first) else {
        return fail(format!("there is one class only: every row has the label {}, and a fit needs two", spell(first)));
    };
    match labels.iter().find(|&&label| (label != first) & (label != second)) {
        Some(&third) => {
            let [first, second, third] = [first, second, third].map(spell);
            fail(format!("logistic regression needs two classes, but the labels include {first}, {second} and {third}"))
        }
        None => Ok([first.min(second), first.max(second)]),
    }
}
