//! Predictions as lines of text.

use std::io::{self, Write};

use crate::page::csv_text;
use crate::{Model, Result};

/// What is predicted of each row.
#[derive(Clone, Copy, PartialEq)]
pub enum Output<'a> {
    Labels,
    Probabilities,
    /// At these times.
    Survival(&'a [f64]),
}

impl Output<'_> {
    /// Each row's numbers, side by side.
    pub fn numbers(self, model: &Model, margins: &[f64], strata: &[usize]) -> Result<Vec<f64>> {
        match self {
            Self::Labels => Ok(model.predict_at(margins)),
            Self::Probabilities => model.probabilities_at(margins),
            Self::Survival(times) => model.survival_at(margins, strata, times),
        }
    }

    /// What each of a row's numbers is.
    fn titles(self, model: &Model) -> Vec<String> {
        let (classes, outputs) = (model.classes(), model.intercepts().len());
        let name =
            |class: usize| model.class_names().map_or_else(|| classes[class].to_string(), |names| names[class].clone());
        match self {
            Self::Labels if outputs > 1 && classes.is_empty() => {
                (0..outputs).filter_map(|own| model.output_name(own)).collect()
            }
            Self::Labels => vec!["prediction".into()],
            Self::Probabilities => {
                (classes.len() - outputs..classes.len()).map(|class| format!("p({})", name(class))).collect()
            }
            Self::Survival(times) => times.iter().map(|time| format!("S({time})")).collect(),
        }
    }
}

/// Spells predictions, one row a line.
pub struct Writer<'a> {
    titles: Vec<String>,
    /// The classes, if they are text and are what is predicted.
    names: Option<Vec<String>>,
    /// The columns whose cells go ahead of each prediction.
    kept: &'a [String],
    separator: &'a str,
}

impl<'a> Writer<'a> {
    /// In a table, a spreadsheet must not take a label for a formula or for two cells.
    pub fn new(model: &Model, output: Output, is_table: bool, (kept, separator): (&'a [String], &'a str)) -> Self {
        let spell = |name: &String| {
            let (name, cell) = (name.replace(['\n', '\r'], " "), csv_text(&name.replace(['\n', '\r'], " ")));
            if is_table && (cell.len() > name.len() + 2 || name.contains([',', ';', '\t'])) { cell } else { name }
        };
        let names =
            model.class_names().filter(|_| output == Output::Labels).map(|names| names.iter().map(spell).collect());
        Self { titles: output.titles(model), names, kept, separator }
    }

    /// Only predictions beside kept columns have a header.
    pub fn write_header(&self, out: &mut impl Write) -> io::Result<()> {
        if self.kept.is_empty() {
            return Ok(());
        }
        writeln!(
            out,
            "{}",
            Vec::from_iter(self.kept.iter().chain(&self.titles).map(|name| csv_text(name))).join(self.separator)
        )
    }

    /// A dropped row keeps its place as `NA`, so that the predictions line up with the file's rows.
    pub fn write(&self, out: &mut impl Write, numbers: &[f64], gaps: &[usize], kept: &[String]) -> io::Result<()> {
        let number = |value: f64| match value.abs() {
            0.0 | 1e-5..1e16 => value.to_string(),
            size if size.is_nan() => "NA".into(),
            _ => format!("{value:e}"),
        };
        let (width, mut gaps) = (self.titles.len(), gaps.iter().peekable());
        let (mut kept, absent) =
            (kept.iter(), vec!["NA"; if self.kept.is_empty() { 1 } else { width }].join(self.separator));
        let mut line = |prediction: &str| {
            kept.by_ref()
                .take(self.kept.len())
                .try_for_each(|cell| write!(out, "{}{}", csv_text(cell), self.separator))?;
            writeln!(out, "{prediction}")
        };
        for (row, numbers) in numbers.chunks(width).enumerate() {
            while gaps.next_if(|&&gap| gap == row).is_some() {
                line(&absent)?;
            }
            match &self.names {
                Some(names) => line(&names[numbers[0] as usize])?,
                None => line(&Vec::from_iter(numbers.iter().copied().map(number)).join(self.separator))?,
            }
        }
        gaps.try_for_each(|_| line(&absent))
    }
}
