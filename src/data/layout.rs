//! What a model remembers of its training file, so that new data is read in the same way.

use serde::{Deserialize, Serialize};

use super::quoting::quoted;
use crate::choice::choice;

choice! {
    /// What to do about a missing cell in a table.
    #[derive(Deserialize)]
    Missing {
        /// Stop, and name the cell.
        Error = "error",
        /// Leave its row out.
        Drop = "drop",
        /// Use the column's mean in the training data, or for text a level of its own.
        Fill = "fill",
    }
}

/// How a file's contents became labels and the columns of a matrix.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Layout {
    /// If the labels are text, the classes in order. A label is then a place in this list.
    pub class_names: Option<Vec<String>>,
    /// Whether classes that are spelled as true and false were booleans, where [`Self::has_booleans`] would guess wrongly.
    pub boolean_classes: Option<bool>,
    /// The number that LIBSVM text gave to column 0.
    pub index_base: Option<u32>,
    /// The columns, if the data was a table.
    pub table: Option<Table>,
    /// The names of the strata, if they have any. A stratum's number is then a place in this list.
    pub strata: Option<Vec<String>>,
}

impl Layout {
    /// Whether the classes are booleans. A file's `true` and `false` are, and Python spells its own with capitals.
    pub fn has_booleans(&self) -> bool {
        let Some([no, yes]) = self.class_names.as_deref() else { return false };
        let is_from_file = self.table.as_ref().map_or(self.index_base.is_some(), Table::has_means);
        no.eq_ignore_ascii_case("false")
            && yes.eq_ignore_ascii_case("true")
            && self.boolean_classes.unwrap_or(is_from_file || (no == "False" && yes == "True"))
    }

    /// A label as a message shows it.
    pub fn spell(&self, label: f64) -> String {
        self.class_names.as_ref().map_or_else(|| label.to_string(), |names| quoted(&names[label as usize]))
    }

    /// The name of a column of the matrix: a table's own, with `=level` for text, and else its number
    /// as the file counts.
    pub fn feature_name(&self, mut feature: usize) -> String {
        for (number, column) in (1..).zip(self.table.iter().flat_map(|table| &table.columns)) {
            if feature < column.role.width() {
                return column.feature_name(number, feature);
            }
            feature -= column.role.width();
        }
        (feature + self.index_base.unwrap_or(0) as usize).to_string()
    }
}

/// A table, as the model file keeps it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Table {
    /// What stood between the cells.
    pub separator: char,
    /// The decimal mark, if the file or the user told it.
    pub decimal: Option<char>,
    /// The code page, if the file was not Unicode.
    pub encoding: Option<String>,
    /// What was done about a missing cell.
    pub missing: Missing,
    /// In the file's order, which is also the order of their features.
    pub columns: Vec<Column>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Column {
    /// Empty if the file gave none.
    pub name: String,
    #[serde(flatten)]
    pub role: Role,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "role", rename_all = "kebab-case")]
pub enum Role {
    Label,
    Ignored,
    /// A label after the first, with its place among the targets.
    Target {
        place: usize,
    },
    Offset,
    /// Its logarithm is the offset.
    Exposure,
    Event,
    Start,
    Stratum,
    /// One feature. The mean fills a missing cell. A model that Python fitted to numbers alone may have none.
    Number {
        mean: Option<f64>,
        /// What may follow the number in a cell.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        unit: Option<String>,
    },
    /// One feature: 0 for false and 1 for true.
    Boolean {
        mean: Option<f64>,
    },
    /// One feature for each level. The empty level stands for a missing cell.
    Text {
        levels: Vec<String>,
    },
}

impl Column {
    /// `number` is the column's own, counted from 1.
    fn feature_name(&self, number: usize, level: usize) -> String {
        let name = if self.name.is_empty() { format!("column {number}") } else { self.name.clone() };
        self.role.levels().map(|levels| format!("{name}={}", levels[level])).unwrap_or(name)
    }
}

impl Role {
    /// The number of features that a column gives.
    pub fn width(&self) -> usize {
        match self {
            Self::Number { .. } | Self::Boolean { .. } => 1,
            Self::Text { levels } => levels.len(),
            _ => 0,
        }
    }

    fn levels(&self) -> Option<&[String]> {
        if let Self::Text { levels } = self { Some(levels) } else { None }
    }
}

impl Table {
    /// The number of columns in the matrix.
    pub fn features(&self) -> usize {
        self.columns.iter().map(|column| column.role.width()).sum()
    }

    /// See [`Layout::feature_name`].
    pub fn feature_names(&self) -> impl Iterator<Item = String> {
        let columns = (1..).zip(&self.columns);
        columns
            .flat_map(|(number, column)| (0..column.role.width()).map(move |level| column.feature_name(number, level)))
    }

    /// The names of the labels' columns, in the order of their targets.
    pub fn target_names(&self) -> Vec<&str> {
        let place = |column: &Column| match column.role {
            Role::Target { place } => Some(place),
            ref role => (*role == Role::Label).then_some(0),
        };
        let mut names = Vec::from_iter(self.columns.iter().filter_map(|column| Some((place(column)?, &*column.name))));
        names.sort_unstable();
        names.into_iter().map(|(_, name)| name).collect()
    }

    /// Whether every column of numbers has a mean.
    pub fn has_means(&self) -> bool {
        !self
            .columns
            .iter()
            .any(|column| matches!(column.role, Role::Number { mean: None, .. } | Role::Boolean { mean: None }))
    }

    /// Whether some column has levels.
    pub fn has_text(&self) -> bool {
        self.columns.iter().any(|column| column.role.levels().is_some())
    }

    /// Whether each column of the two matrices means the same.
    pub fn has_features_of(&self, other: &Self) -> bool {
        fn features(table: &Table) -> impl Iterator<Item = (&str, Option<&[String]>)> {
            let used = table.columns.iter().filter(|column| column.role.width() > 0);
            used.map(|column| (column.name.as_str(), column.role.levels()))
        }
        features(self).eq(features(other))
    }

    /// Whether this could have come from a file, as far as the readers rely on it.
    pub fn is_sound(&self) -> bool {
        self.decimal.is_none_or(|mark| mark == '.' || mark == ',')
            && self.columns.iter().filter(|column| column.role == Role::Label).count() == 1
            && self.columns.iter().filter_map(|column| column.role.levels()).all(|levels| !levels.is_empty())
    }
}
