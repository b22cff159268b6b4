//! What `train`, `path` and `cv` share: their input, the watch over a fit, and its ending.

use std::io::Write;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use super::console::{Status, print, print_json, tell};
use super::destination::check_output;
use super::flags::Flags;
use super::progress::Bar;
use super::reading::{Reading, Seen};
use crate::data::files::{quoted, read_names, read_numbers};
use crate::model::many_classes;
use crate::problem::family::{MOST_CLASSES, fractional_class};
use crate::{Dataset, Error, FeatureGroups, Progress, ReadOptions, Result, Settings, Stop};

#[derive(clap::Args)]
pub struct Fitting {
    /// A table such as CSV or Parquet, LIBSVM text or a NumPy .npz file, compressed or not; - is standard input
    pub data: PathBuf,
    /// Print the result as one JSON object
    #[arg(long)]
    json: bool,
    /// Save one self-contained page of charts and tables here
    #[arg(long, value_name = "FILE.html")]
    pub report: Option<PathBuf>,
    /// Save the objective and the gap at each reference point here
    #[arg(long, value_name = "FILE.csv")]
    trace: Option<PathBuf>,
    /// Give each value of this column a feature, even if they look like numbers, dates or identifiers
    #[arg(long, value_name = "COLUMN", help_heading = "Reading")]
    categorical: Vec<String>,
    /// Read this column's cells as numbers with one unit, as in `673 mm`
    #[arg(long, value_name = "COLUMN", help_heading = "Reading")]
    numeric: Vec<String>,
    /// A table's column of row weights
    #[arg(long, value_name = "COLUMN", conflicts_with = "weights", help_heading = "Reading")]
    weight_column: Option<String>,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    pub flags: Flags,
    /// A file with each row's weight, one a line
    #[arg(long, value_name = "FILE", help_heading = "Problem")]
    weights: Option<PathBuf>,
    /// A file with a factor on each feature's penalty, one a line; 0 leaves it unpenalised
    #[arg(long, value_name = "FILE", help_heading = "Problem")]
    penalty_factors: Option<PathBuf>,
    /// The groups of --group-l1: columns for the levels of each table column, outputs for each feature over the classes or
    /// targets, or a file with a group's name for each feature, one a line [default: columns]
    #[arg(long, value_name = "columns|outputs|FILE", help_heading = "Problem")]
    groups: Option<PathBuf>,
    /// Leave this column unpenalised, by its name in a table or its index in LIBSVM text; may be repeated
    #[arg(long, value_name = "COLUMN", help_heading = "Problem")]
    unpenalised: Vec<String>,
}

/// A command's data and settings, and the record of its run.
pub struct Run<'a> {
    arguments: &'a Fitting,
    pub data: Dataset<'static>,
    pub settings: Settings,
    read_seconds: f64,
    /// The notes that have been given as warnings already.
    pub told: Vec<String>,
    /// Empty unless a file is to show it.
    pub trace: Vec<Progress>,
}

/// A result, and what only the command knows.
#[derive(serde::Serialize)]
struct Json<T> {
    #[serde(flatten)]
    result: T,
    read_seconds: f64,
}

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

impl Fitting {
    /// Checks the settings and every output, among them the command's own, and reads the data.
    pub fn start(&self, mut settings: Settings, group: Option<&str>, outputs: &[&Option<PathBuf>]) -> Result<Run<'_>> {
        settings.groups = match self.groups.as_deref().map(|path| (path.to_str(), path)) {
            Some((Some("columns"), _)) => Some(FeatureGroups::Columns),
            Some((Some("outputs"), _)) => Some(FeatureGroups::Outputs),
            Some((_, path)) => Some(FeatureGroups::Listed(read_names(path)?)),
            None => None,
        };
        settings.validate()?;
        let mut files: Vec<&Path> = [&self.weights, &self.penalty_factors, &self.reading.offsets, &self.groups]
            .into_iter()
            .flatten()
            .chain([&self.data])
            .map(|path| &**path)
            .collect();
        for output in outputs.iter().copied().chain([&self.report, &self.trace]).flatten() {
            check_output(output, &files)?;
            files.push(output);
        }
        let weights = self.weights.as_deref().map(read_numbers).transpose()?;
        settings.penalty_factors = self.penalty_factors.as_deref().map(read_numbers).transpose()?.unwrap_or_default();

        let (bar, started) = (Bar::reading(&self.data), Instant::now());
        let options = ReadOptions {
            categorical: self.categorical.clone(),
            numeric: self.numeric.clone(),
            group: group.map(String::from),
            weight: self.weight_column.clone(),
            ..self.reading.options()
        };
        let mut data = crate::parallel::in_pool(settings.threads, || Dataset::read_with(&self.data, &options))??;
        let read_seconds = started.elapsed().as_secs_f64();
        drop(bar);
        if let Some((weights, path)) = weights.zip(self.weights.as_ref()) {
            let weights = data.without_gaps(weights);
            data = data.with_weights(weights).map_err(|error| Error::read(path, error))?;
        }
        if let Some(path) = &self.reading.offsets {
            let offsets = data.without_gaps(read_numbers(path)?);
            data = data.with_offsets(offsets).map_err(|error| Error::read(path, error))?;
        }
        self.unpenalised.iter().try_for_each(|name| free_column(&data, name, &mut settings.penalty_factors))?;

        // The first Ctrl-C ends the fit at its best point so far, and a second ends the process.
        let on_interrupt = || {
            if INTERRUPTED.swap(true, Ordering::Relaxed) {
                std::process::exit(130);
            }
        };
        if let Err(error) = ctrlc::set_handler(on_interrupt) {
            tell(format_args!("warning: Ctrl-C will not keep the model: {error}"));
        }
        let mut seen = Seen::default();
        seen.add(data.matrix(), data.labels());
        seen.tell(&data.account, read_seconds);
        let classes = crate::problem::distinct(data.counted_labels().filter(|_| settings.loss.is_none()));
        let are_classes = fractional_class(&classes).is_none() && classes.len() <= MOST_CLASSES;
        let told = many_classes(&data, &settings, classes.len()).filter(|_| are_classes);
        told.iter().for_each(|doubt| tell(format_args!("warning: {doubt}")));
        Ok(Run { arguments: self, data, settings, read_seconds, told: Vec::from_iter(told), trace: Vec::new() })
    }
}

/// Sets the penalty factor of a column to 0, or those of all its levels.
fn free_column(data: &Dataset, name: &str, factors: &mut Vec<f64>) -> Result<()> {
    let (layout, columns, wanted) = (&data.account.layout, data.matrix().columns(), name.to_lowercase());
    let is_named = |&column: &usize| {
        let own = layout.feature_name(column).to_lowercase();
        own.strip_prefix(&wanted).is_some_and(|rest| rest.is_empty() || rest.starts_with('='))
    };
    let found: Vec<usize> = match layout.table {
        Some(_) => (0..columns).filter(is_named).collect(),
        None => Vec::from_iter(
            name.parse().ok().and_then(|index: usize| index.checked_sub(layout.index_base.unwrap_or(0) as usize)),
        ),
    };
    if found.last().is_none_or(|&last| last >= columns) {
        let first = quoted(layout.feature_name(0));
        return Err(Error::Setting(format!("--unpenalised {} matches no feature; the first is {first}", quoted(name))));
    } else if factors.is_empty() {
        *factors = vec![1.0; columns];
    }
    found.into_iter().for_each(|column| factors.get_mut(column).into_iter().for_each(|factor| *factor = 0.0));
    Ok(())
}

type Observer<'a> = &'a mut (dyn FnMut(&Progress) -> ControlFlow<()> + Send);

impl Run<'_> {
    /// Does `work` under a progress bar, until it ends or Ctrl-C stops it.
    pub fn watch<R>(&mut self, work: impl FnOnce(&Dataset, &Settings, Observer) -> Result<R>) -> Result<R> {
        let Self { arguments, data, settings, trace, .. } = self;
        let (bar, is_recorded) =
            (Bar::fitting(settings.tolerance), arguments.trace.is_some() || arguments.report.is_some());
        work(data, settings, &mut |progress| {
            bar.show(progress);
            trace.extend(is_recorded.then_some(*progress));
            if INTERRUPTED.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })
    }

    /// Saves the trace, tells the notes, and prints the result as JSON or as its summary. `gap` is
    /// the largest that is left.
    pub fn finish(
        &self,
        (stop, gap): (Stop, Option<f64>),
        notes: &[String],
        result: impl serde::Serialize,
        summary: &str,
    ) -> Result<Status> {
        if let Some(path) = &self.arguments.trace {
            crate::output::write_atomically(path, |file| {
                writeln!(file, "iterations,passes,seconds,objective,gap,proven")?;
                self.trace.iter().try_for_each(
                    |&Progress { iterations, passes, seconds, objective, gap, proven, .. }| {
                        let gap = gap.map(|gap| format!("{gap:e}")).unwrap_or_default();
                        writeln!(file, "{iterations},{passes},{seconds},{objective},{gap},{proven}")
                    },
                )
            })?;
        }
        notes.iter().filter(|note| !self.told.contains(note)).for_each(|note| tell(format_args!("note: {note}")));
        if stop != Stop::Converged {
            let distance = gap.map(|gap| format!(" (the objective is within {gap:.1e} of the optimum, relatively)"));
            tell(format_args!("warning: stopped short of --tol: {stop}{}", distance.unwrap_or_default()));
        }
        if self.arguments.json {
            print_json(&Json { result, read_seconds: self.read_seconds })?;
        } else {
            print(|out| writeln!(out, "{summary}"))?;
        }
        Ok(match stop {
            Stop::Converged => Status::Done,
            Stop::DeviceFailed => Status::Failed,
            _ => Status::StoppedShort,
        })
    }
}
