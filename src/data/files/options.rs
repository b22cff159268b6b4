//! What a user may say about a file, where its content leaves a doubt.

use super::text::encoding_named;
use crate::data::layout::{Missing, Role};
use crate::{Error, Remedy, Result};

/// How to read a file. The default infers everything, and refuses what it cannot infer.
///
/// A column is given by its name in any letter case, or by its number counted from 1. Negative
/// numbers count from the end.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// A table's label column. By default it is the one named `label`, `target`, `class` or `y`.
    pub label: Option<String>,
    /// The columns of further targets, after that of [`Self::label`].
    pub further_labels: Vec<String>,
    /// A table's column of [offsets](crate::Dataset::with_offsets).
    pub offset: Option<String>,
    /// A table's column of exposures, whose logarithms are the offsets.
    pub exposure: Option<String>,
    /// For Cox's loss, a table's column of [events](crate::Dataset::with_events).
    pub event: Option<String>,
    /// For Cox's loss, a table's column of [starts](crate::Dataset::with_starts).
    pub start: Option<String>,
    /// For Cox's loss, a table's column of [strata](crate::Dataset::with_strata).
    pub stratum: Option<String>,
    /// A training table's column of row weights.
    pub weight: Option<String>,
    /// A training table's column of groups, for [`Folds::Grouped`](crate::Folds::Grouped). It is no feature.
    pub group: Option<String>,
    /// Columns whose cells are numbers with one unit, as in `673 mm`.
    pub numeric: Vec<String>,
    /// Columns to leave out.
    pub ignore: Vec<String>,
    /// Columns whose cells are categories, even if they look like numbers, dates or identifiers.
    pub categorical: Vec<String>,
    /// What to do about a missing cell. By default it is an error, or as it was in training.
    pub missing: Option<Missing>,
    /// Whether a table's first row names its columns.
    pub header: Option<bool>,
    /// The character between cells. A space stands for any run of spaces and tabs.
    pub separator: Option<char>,
    /// The decimal mark in a table: `.` or `,`. The other one may then group thousands.
    pub decimal: Option<char>,
    /// The encoding of text without a byte-order mark, such as `windows-1252` or `shift_jis`.
    pub encoding: Option<String>,
    /// The number that LIBSVM text gives to the first column: 0 or 1.
    pub index_base: Option<u32>,
    /// Columns of new data whose cells go beside the predictions.
    pub(crate) keep: Vec<String>,
    /// The table is a bare list of labels.
    pub(crate) is_list: bool,
}

impl ReadOptions {
    pub(super) fn validate(&self) -> Result<()> {
        let fail = |message: &str| Err(Error::Setting(message.into()));
        if self.separator.is_some_and(|separator| !can_separate(separator)) {
            return fail("--separator must be a tab, a space, or an ASCII sign other than a quote");
        }
        if self.decimal.is_some_and(|mark| mark != '.' && mark != ',') {
            return fail("--decimal must be a point or a comma");
        }
        if self.offset.is_some() && self.exposure.is_some() {
            return fail("--offset-column and --exposure-column both give the offsets; leave one of them out");
        }
        if self.index_base > Some(1) {
            return fail(&Remedy::CorrectIndexBase.to_string());
        }
        if self.encoding.as_deref().is_some_and(|name| encoding_named(name).is_none()) {
            return fail("--encoding must name an encoding, such as utf-8, utf-16le, windows-1252, gbk or shift_jis");
        }
        Ok(())
    }

    /// The columns that were named for a role which new data has too, each with its flag.
    pub(super) fn asides(&self) -> impl Iterator<Item = (&'static str, &String, Role)> {
        let single = [
            ("--offset-column", &self.offset, Role::Offset),
            ("--exposure-column", &self.exposure, Role::Exposure),
            ("--event-column", &self.event, Role::Event),
            ("--start-column", &self.start, Role::Start),
            ("--strata-column", &self.stratum, Role::Stratum),
        ];
        let targets = (1..).zip(&self.further_labels).map(|(place, name)| ("--label", name, Role::Target { place }));
        targets.chain(single.into_iter().filter_map(|(flag, name, role)| Some((flag, name.as_ref()?, role))))
    }

    /// A flag that was given, and that only a table could obey.
    pub(super) fn table_flag(&self) -> Option<&'static str> {
        let flags = [
            ("--label", self.label.is_some()),
            ("--weight-column", self.weight.is_some()),
            ("--group-column", self.group.is_some()),
            ("--numeric", !self.numeric.is_empty()),
            ("--keep", !self.keep.is_empty()),
            ("--ignore", !self.ignore.is_empty()),
            ("--categorical", !self.categorical.is_empty()),
            ("--header", self.header == Some(true)),
            ("--separator", self.separator.is_some()),
            ("--decimal", self.decimal == Some(',')),
        ];
        flags
            .into_iter()
            .find(|&(_, is_given)| is_given)
            .map(|(flag, _)| flag)
            .or(self.asides().next().map(|own| own.0))
    }
}

/// Whether this character may stand between the cells of a table.
pub fn can_separate(separator: char) -> bool {
    matches!(separator, '\t' | ' ') || (separator.is_ascii_punctuation() && separator != '"')
}
