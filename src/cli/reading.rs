//! The flags that say how to read a file, and the line that says how it was read.

use super::console::tell;
use crate::data::files::{Account, listed};
use crate::{Matrix, Missing, ReadOptions};

#[derive(clap::Args)]
#[command(next_help_heading = "Reading")]
pub struct Reading {
    /// A table's label column, by name or by number from 1 [default: the one named label, target, class or y;
    /// for new data, as in training]. Repeat it for several targets. Under Cox's loss it is the time
    #[arg(long, value_name = "COLUMN")]
    label: Vec<String>,
    /// A table's column of offsets, which are added to the margins
    #[arg(long, value_name = "COLUMN")]
    offset_column: Option<String>,
    /// A table's column of exposures, whose logarithms are the offsets
    #[arg(long, value_name = "COLUMN", conflicts_with = "offset_column")]
    exposure_column: Option<String>,
    /// A file with each row's offset, one a line
    #[arg(long, value_name = "FILE", conflicts_with_all = ["offset_column", "exposure_column"])]
    pub offsets: Option<std::path::PathBuf>,
    /// For Cox's loss, the column that is 1 or true for an event, and 0 or false for a censored time
    #[arg(long, value_name = "COLUMN")]
    event_column: Option<String>,
    /// For Cox's loss, the column of the times after which the rows are at risk
    #[arg(long, value_name = "COLUMN")]
    start_column: Option<String>,
    /// For Cox's loss, a column whose values each have a baseline hazard of their own
    #[arg(long, value_name = "COLUMN")]
    strata_column: Option<String>,
    /// Leave this column out; repeat the flag, or put commas between columns
    #[arg(long, value_name = "COLUMN")]
    ignore: Vec<String>,
    /// What to do about an empty or NA cell [default: error, or as in training]
    #[arg(long, value_name = "ACTION", overrides_with = "missing")]
    missing: Option<Missing>,
    /// The first row names the columns [default: inferred]
    #[arg(long)]
    header: bool,
    /// The first row is data
    #[arg(long, conflicts_with = "header")]
    no_header: bool,
    /// What stands between cells: comma, semicolon, tab, space or another sign [default: inferred]
    #[arg(long, value_name = "SIGN", value_parser = sign)]
    separator: Option<char>,
    /// The decimal mark: point or comma [default: inferred]
    #[arg(long, value_name = "SIGN", value_parser = sign)]
    decimal: Option<char>,
    /// The encoding of the text, such as windows-1252 or shift_jis [default: inferred]
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// The number of the first column in LIBSVM text: 0 or 1 [default: 1 unless the file uses 0, or as in training]
    #[arg(long, value_name = "N")]
    index_base: Option<u32>,
}

fn sign(text: &str) -> Result<char, &'static str> {
    match text {
        "comma" => Ok(','),
        "point" => Ok('.'),
        "semicolon" => Ok(';'),
        "space" => Ok(' '),
        "tab" | "\\t" => Ok('\t'),
        _ => text.parse().map_err(|_| "give one character, or comma, point, semicolon, space or tab"),
    }
}

impl Reading {
    pub fn options(&self) -> ReadOptions {
        ReadOptions {
            label: self.label.first().cloned(),
            further_labels: self.label.iter().skip(1).cloned().collect(),
            offset: self.offset_column.clone(),
            exposure: self.exposure_column.clone(),
            event: self.event_column.clone(),
            start: self.start_column.clone(),
            stratum: self.strata_column.clone(),
            ignore: self.ignore.clone(),
            missing: self.missing,
            header: (self.header || self.no_header).then_some(self.header),
            separator: self.separator,
            decimal: self.decimal,
            encoding: self.encoding.clone(),
            index_base: self.index_base,
            ..ReadOptions::default()
        }
    }
}

/// The most classes that are listed.
const MOST_CLASSES: usize = 10;

/// What has been read so far.
#[derive(Default)]
pub struct Seen {
    pub rows: usize,
    columns: usize,
    entries: usize,
    /// Each label with its number of rows, until there are too many.
    classes: Vec<(f64, usize)>,
}

impl Seen {
    pub fn add(&mut self, matrix: &Matrix, labels: &[f64]) {
        (self.rows, self.entries) = (self.rows + matrix.rows(), self.entries + matrix.entries());
        self.columns = self.columns.max(matrix.columns());
        for &label in labels.iter().filter(|label| !label.is_nan()) {
            match self.classes.iter().position(|&(class, _)| class == label) {
                Some(place) => self.classes[place].1 += 1,
                None if self.classes.len() > MOST_CLASSES => break,
                None => self.classes.push((label, 1)),
            }
        }
    }

    pub fn has_labels(&self) -> bool {
        !self.classes.is_empty()
    }

    /// Says in one line what was understood, and then what the reader noted.
    pub fn tell(&mut self, account: &Account, seconds: f64) {
        self.classes.sort_by(|a, b| a.0.total_cmp(&b.0));
        let source =
            account.label.as_ref().map_or("the labels have".into(), |column| format!("the label, {column}, has"));
        let class = |&(class, rows): &(f64, usize)| format!("{} (×{rows})", account.layout.spell(class));
        let labels = match self.classes.len() {
            0 => "no labels".into(),
            1..=MOST_CLASSES => format!("{source} the classes {}", listed(self.classes.iter().map(class))),
            _ => format!("{source} more than {MOST_CLASSES} values"),
        };
        let Self { rows, columns, entries, .. } = self;
        tell(format_args!("read {rows} rows, {columns} columns, {entries} entries in {seconds:.2} s; {labels}"));
        account.notes.iter().for_each(|note| tell(format_args!("note: {note}")));
        account.warnings.iter().for_each(|warning| tell(format_args!("warning: {warning}")));
    }
}
