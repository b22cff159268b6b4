//! `proxqn train`.

use std::io::Write;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use serde::Serialize;

use super::flags::Flags;
use super::progress::Bar;
use super::reading::{Reading, Seen};
use super::{Status, check_output, print, print_json, tell};
use crate::data::pages;
use crate::{Dataset, Error, Fit, Matrix, Progress, ReadOptions, Report, Result, Stop};

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct Arguments {
    /// A table such as CSV, LIBSVM text or a NumPy .npz file, compressed or not; - is standard input
    data: PathBuf,
    /// Save the model here, as JSON
    #[arg(long, value_name = "FILE")]
    model: Option<PathBuf>,
    /// Print the report as one JSON object
    #[arg(long)]
    json: bool,
    /// Save the objective and the gap at each reference point here, as CSV
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// Give each value of this column a feature, even if they look like numbers, dates or identifiers
    #[arg(long, value_name = "COLUMN", help_heading = "Reading")]
    categorical: Vec<String>,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    flags: Flags,
}

/// The report, and what only the command knows.
#[derive(Serialize)]
struct Json<'a> {
    #[serde(flatten)]
    report: &'a Report,
    read_seconds: f64,
}

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

pub fn run(arguments: Arguments) -> Result<Status> {
    let settings = arguments.flags.settings();
    settings.validate()?;
    let mut files = vec![arguments.data.as_path()];
    for output in arguments.model.iter().chain(&arguments.trace) {
        check_output(output, &files)?;
        files.push(output);
    }

    let (bar, started) = (Bar::reading(&arguments.data), Instant::now());
    let options = ReadOptions { categorical: arguments.categorical, ..arguments.reading.options() };
    let data = crate::parallel::in_pool(settings.threads, || Dataset::read_with(&arguments.data, &options))??;
    let read_seconds = started.elapsed().as_secs_f64();
    drop(bar);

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
    check_room(data.matrix())?;
    let (bar, mut trace) = (Bar::fitting(settings.tolerance), Vec::new());
    let Fit { model, report } = crate::fit_observed(&data, &settings, |progress| {
        bar.show(progress);
        trace.extend(arguments.trace.is_some().then_some(*progress));
        if INTERRUPTED.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    })?;
    drop(bar);

    if let Some(path) = &arguments.model {
        model.save(path)?;
    }
    if let Some(path) = &arguments.trace {
        write_trace(path, &trace)?;
    }
    report.notes.iter().for_each(|note| tell(format_args!("note: {note}")));
    if !report.converged {
        let distance = report.gap.map(|gap| format!(" (the objective is within {gap:.1e} of the optimum, relatively)"));
        tell(format_args!("warning: stopped short of --tol: {}{}", report.stop, distance.unwrap_or_default()));
    }
    if arguments.json {
        print_json(&Json { report: &report, read_seconds })?;
    } else {
        let saved =
            arguments.model.map_or("not saved; add --model FILE to keep it".into(), |path| path.display().to_string());
        print(|out| writeln!(out, "{report}\nmodel      {saved}"))?;
    }
    Ok(match report.stop {
        Stop::Converged => Status::Done,
        Stop::DeviceFailed => Status::Failed,
        _ => Status::StoppedShort,
    })
}

/// Refuses a fit whose vectors cannot fit in memory, which would otherwise end in a kill.
fn check_room(matrix: &Matrix) -> Result<()> {
    /// Any fit holds this many vectors of f64 for the rows, and as many for the columns in use.
    const LEAST_VECTORS: usize = 6;
    let (rows, columns) = (matrix.rows(), matrix.columns().min(matrix.entries()));
    pages::check(LEAST_VECTORS * size_of::<f64>() * (rows + columns))
        .map_err(|shortage| Error::Data(format!("for a fit of {rows} rows and {columns} columns, {shortage}")))
}

fn write_trace(path: &Path, trace: &[Progress]) -> Result<()> {
    crate::output::write_atomically(path, |file| {
        writeln!(file, "iterations,passes,seconds,objective,gap,proven")?;
        trace.iter().try_for_each(|&Progress { iterations, passes, seconds, objective, gap, proven }| {
            let gap = gap.map(|gap| format!("{gap:e}")).unwrap_or_default();
            writeln!(file, "{iterations},{passes},{seconds},{objective},{gap},{proven}")
        })
    })
}
