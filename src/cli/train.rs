//! `proxqn train`.

use std::io::Write;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use serde::Serialize;

use super::flags::Flags;
use super::progress::Bar;
use super::{Status, check_output, print, print_json, tell};
use crate::{Dataset, Fit, Progress, Report, Result, Stop};

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct Arguments {
    /// LIBSVM text (plain, .gz or .bz2) or a NumPy .npz file; - is standard input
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
    let data = Dataset::read(&arguments.data)?;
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
    tell(format_args!("read {data} in {read_seconds:.2} s"));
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

fn write_trace(path: &Path, trace: &[Progress]) -> Result<()> {
    crate::output::write_atomically(path, |file| {
        writeln!(file, "iterations,passes,seconds,objective,gap,proven")?;
        trace.iter().try_for_each(|&Progress { iterations, passes, seconds, objective, gap, proven }| {
            let gap = gap.map(|gap| format!("{gap:e}")).unwrap_or_default();
            writeln!(file, "{iterations},{passes},{seconds},{objective},{gap},{proven}")
        })
    })
}
