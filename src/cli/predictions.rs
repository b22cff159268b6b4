//! Predictions as lines of text.

use std::io::{self, Write};

use crate::Model;
use crate::page::csv_text;

/// Spells predictions, one row a line.
pub struct Writer<'a> {
    model: &'a Model,
    as_probabilities: bool,
    /// The classes, if they are text.
    names: Option<Vec<String>>,
    /// The columns whose cells go ahead of each prediction.
    kept: &'a [String],
    separator: &'a str,
}

impl<'a> Writer<'a> {
    /// In a table, a spreadsheet must not take a label for a formula or for two cells.
    pub fn new(
        model: &'a Model,
        as_probabilities: bool,
        is_table: bool,
        (kept, separator): (&'a [String], &'a str),
    ) -> Self {
        let spell = |name: &String| {
            let (name, cell) = (name.replace(['\n', '\r'], " "), csv_text(&name.replace(['\n', '\r'], " ")));
            if is_table && (cell.len() > name.len() + 2 || name.contains([',', ';', '\t'])) { cell } else { name }
        };
        let names = model.class_names().map(|names| names.iter().map(spell).collect());
        Self { model, as_probabilities, names, kept, separator }
    }

    /// Only predictions beside kept columns have a header.
    pub fn write_header(&self, out: &mut impl Write) -> io::Result<()> {
        if self.kept.is_empty() {
            return Ok(());
        }
        let (model, classes) = (self.model, self.model.classes());
        let name =
            |class: usize| model.class_names().map_or_else(|| classes[class].to_string(), |names| names[class].clone());
        let own = if self.as_probabilities {
            Vec::from_iter(
                (classes.len() - model.intercepts().len()..classes.len()).map(|class| format!("p({})", name(class))),
            )
        } else {
            vec!["prediction".into()]
        };
        writeln!(
            out,
            "{}",
            Vec::from_iter(self.kept.iter().chain(&own).map(|name| csv_text(name))).join(self.separator)
        )
    }

    /// A dropped row keeps its place as `NA`, so that the predictions line up with the file's rows.
    pub fn write(&self, out: &mut impl Write, margins: &[f64], gaps: &[usize], kept: &[String]) -> io::Result<()> {
        let number = |value: f64| {
            if value == 0.0 || (1e-5..1e16).contains(&value.abs()) { value.to_string() } else { format!("{value:e}") }
        };
        let (predictor, mut gaps) = (self.model.predictor(), gaps.iter().peekable());
        let (numbers, width) = if self.as_probabilities {
            (predictor.output_probabilities(margins).map_err(io::Error::other)?, self.model.intercepts().len())
        } else {
            (predictor.labels(margins, self.model.classes()), 1)
        };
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
                Some(names) if !self.as_probabilities => line(&names[numbers[0] as usize])?,
                _ => line(&Vec::from_iter(numbers.iter().copied().map(number)).join(self.separator))?,
            }
        }
        gaps.try_for_each(|_| line(&absent))
    }
}
