//! The model file: its rules, and saving and loading it.

use std::collections::HashSet;
use std::fs::File;
use std::io::{BufReader, Read, Seek};
use std::path::Path;

use super::json;
use super::linear::{Coefficients, Model};
use super::survival::Survival;
use crate::data::files::{self, Layout, Table};
use crate::data::pages;
use crate::problem::family::LabelKind;
use crate::{Error, Result};

/// Bytes that are read from a file at a time.
const BUFFER_BYTES: usize = 1 << 16;

pub(super) const FINITE_RULE: &str = "every number must be finite";

impl Model {
    /// This model, or a message with the first rule of the format that it breaks. Prediction relies on these rules.
    pub(super) fn checked(self) -> Result<Self, String> {
        const ONE_SET: &str = "there must be one set of coefficients";
        let (Self { classes, features, outputs, .. }, family) = (&self, self.family());
        let (Layout { class_names, index_base, table, .. }, features) = (&*self.layout, *features);
        let (has_classes, has_outputs) = match family.label_kind() {
            LabelKind::ManyClasses => (
                (classes.len() >= 2, "there must be two classes or more"),
                (outputs.len() == classes.len(), "there must be a set of coefficients for each class"),
            ),
            LabelKind::TwoClasses => ((classes.len() == 2, "there must be two classes"), (outputs.len() == 1, ONE_SET)),
            LabelKind::Numbers => (
                (classes.is_empty() && class_names.is_none(), "a regression has no classes"),
                (outputs.len() == 1 || (outputs.len() > 1 && self.survival.is_none()), ONE_SET),
            ),
        };
        let ascends = |Coefficients { indices, .. }: &Coefficients| {
            indices.is_sorted_by(|a, b| a < b) && indices.last().is_none_or(|&last| (last as usize) < features)
        };
        let are_distinct = |names: &Vec<String>| names.iter().collect::<HashSet<_>>().len() == names.len();
        let is_finite = |output: &Coefficients| output.values.iter().chain([&output.intercept]).all(|x| x.is_finite());
        let broken_range = family.parameter().filter(|parameter| !(parameter.is_in_range)(self.parameter));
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
            (outputs.iter().all(is_finite) && classes.iter().all(|x| x.is_finite()), FINITE_RULE),
            (
                self.survival.as_ref().map(Survival::is_sound) == family.properties().has_risk_sets.then_some(true),
                "the loss cox, and no other, must have baselines whose times and hazards ascend",
            ),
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
            Some((_, rule)) => Err(json::damaged(rule)),
            None => Ok(self),
        }
    }

    /// Writes the model as JSON. If that fails or is cut short, the old file stays whole.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        crate::output::write_atomically(path.as_ref(), |file| json::write_line(file, self, &self.outputs))
    }

    /// Reads a model that [`Self::save`] wrote, in this release or an earlier one.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let Some((file, length)) = open_plain(path) else { return Self::from_json(&files::read_json(path)?, path) };
        // A coefficient takes 12 bytes, and about twice as many as text.
        pages::check(usize::try_from(length / 2).unwrap_or(usize::MAX)).map_err(|short| Error::read(path, short))?;
        let text = serde_json::de::IoRead::new(BufReader::with_capacity(BUFFER_BYTES, file));
        json::read(text).and_then(Self::checked).map_err(|message| Error::read(path, message))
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
        serde_json::to_string(&json::Written::new(self, &self.outputs))
    }

    /// [`Self::from_bytes`], with errors that name the file at `path`.
    #[doc(hidden)]
    pub fn from_json(text: &[u8], path: &Path) -> Result<Self> {
        Self::parse(text).map_err(|message| Error::read(path, message))
    }

    fn parse(text: &[u8]) -> Result<Self, String> {
        json::read(serde_json::de::SliceRead::new(text))?.checked()
    }
}

/// The file and its length, if it is a regular one that starts as [`Model::save`] writes it: neither compressed nor
/// in another encoding. Such a file is parsed as it is read.
fn open_plain(path: &Path) -> Option<(File, u64)> {
    let length = path.metadata().ok().filter(|found| found.is_file() && path != Path::new("-"))?.len();
    let (mut file, mut head) = (File::open(path).ok()?, [0; 2]);
    file.read_exact(&mut head).and_then(|()| file.rewind()).ok()?;
    matches!(head, [b'{', 1..=255]).then_some((file, length))
}
