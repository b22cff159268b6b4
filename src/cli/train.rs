//! `proxqn train`.

use std::io::Write;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use serde::Serialize;

use super::progress::Bar;
use super::{Status, check_output, print, print_json, tell};
use crate::{BackendChoice, Dataset, Fit, Ingredient, Inner, L1, Method, Progress, Report, Result, Settings, Stop};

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

    /// The loss
    #[arg(long, value_parser = ["logistic"], default_value = "logistic", help_heading = "Problem")]
    loss: String,
    /// Weight of ‖x‖₁, or a share of the least weight that gives x = 0, such as 10% [default: 0.001, or 0 with --l2]
    #[arg(long, help_heading = "Problem")]
    l1: Option<L1>,
    /// Weight of ‖x‖²/2 [default: 0.001, or 0 with --l1]
    #[arg(long, help_heading = "Problem")]
    l2: Option<f64>,
    /// Fit no intercept
    #[arg(long, help_heading = "Problem")]
    no_intercept: bool,

    /// The relative duality gap to reach
    #[arg(long, default_value_t = Settings::default().tolerance, help_heading = "Stopping")]
    tol: f64,
    /// Stop after this many passes over the data; the closing proof may take two more
    #[arg(long, value_name = "N", default_value_t = Settings::default().max_passes, help_heading = "Stopping")]
    max_passes: f64,
    /// Stop after this long
    #[arg(long, value_name = "SECONDS", value_parser = seconds, help_heading = "Stopping")]
    time_limit: Option<Duration>,

    /// Where to run
    #[arg(long, default_value = "auto", help_heading = "Machine")]
    backend: BackendChoice,
    /// Use the GPU with this in its name, as `proxqn devices` lists it
    #[arg(long, value_name = "NAME", help_heading = "Machine")]
    adapter: Option<String>,
    /// Hold no more than this on the GPU, such as 400MiB; the rest streams through
    #[arg(long, value_name = "SIZE", value_parser = bytes, help_heading = "Machine")]
    gpu_memory: Option<u64>,
    /// CPU threads [default: one for each core]
    #[arg(long, value_name = "N", help_heading = "Machine")]
    threads: Option<usize>,
    /// The seed of all sampling
    #[arg(long, value_name = "N", default_value_t = 0, help_heading = "Machine")]
    seed: u64,

    /// The outer method
    #[arg(long, default_value = "auto", help_heading = "Research")]
    method: Method,
    /// The solver of the L-BFGS subproblem
    #[arg(long, default_value = "ssn", help_heading = "Research")]
    inner: Inner,
    /// Step size η of a named method [default: 0.01]
    #[arg(long, help_heading = "Research")]
    step: Option<f64>,
    /// Rows b in a minibatch [default: 128]
    #[arg(long, value_name = "N", help_heading = "Research")]
    batch: Option<usize>,
    /// Rows b_H in a Hessian-vector product [default: 600]
    #[arg(long, value_name = "N", help_heading = "Research")]
    hessian_batch: Option<usize>,
    /// Steps r between correction pairs [default: 10]
    #[arg(long, value_name = "N", help_heading = "Research")]
    hessian_every: Option<usize>,
    /// Correction pairs l to keep [default: 10, or 5 to 20 under auto]
    #[arg(long, value_name = "N", help_heading = "Research")]
    memory: Option<usize>,
    /// Probability p of a new reference point at each step [default: b/n]
    #[arg(long, value_name = "P", help_heading = "Research")]
    refresh: Option<f64>,
    /// Parts of the default method to switch off. For benchmarks: not a stable flag
    #[arg(long, hide = true, value_delimiter = ',')]
    without: Vec<Ingredient>,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.strip_suffix('s').unwrap_or(text).parse().ok();
    seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok()).ok_or("give seconds, such as 90 or 0.5")
}

fn bytes(text: &str) -> Result<u64, &'static str> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit = match unit.to_lowercase().as_str() {
        "" | "b" => Some(1.0),
        "kb" => Some(1e3),
        "mb" => Some(1e6),
        "gb" => Some(1e9),
        "k" | "kib" => Some(1024.0),
        "m" | "mib" => Some(1024.0 * 1024.0),
        "g" | "gib" => Some(1024.0 * 1024.0 * 1024.0),
        _ => None,
    };
    let size = number.trim().parse().ok().zip(unit).map(|(number, unit): (f64, f64)| number * unit);
    size.filter(|&size| size >= 1.0).map(|size| size as u64).ok_or("give a size such as 400MiB or 2GB")
}

impl Arguments {
    fn settings(&self) -> Settings {
        Settings {
            l1: self.l1,
            l2: self.l2,
            intercept: !self.no_intercept,
            tolerance: self.tol,
            max_passes: self.max_passes,
            time_limit: self.time_limit,
            backend: self.backend,
            adapter: self.adapter.clone(),
            gpu_memory: self.gpu_memory,
            threads: self.threads,
            seed: self.seed,
            method: self.method,
            inner: self.inner,
            step: self.step,
            batch: self.batch,
            hessian_batch: self.hessian_batch,
            hessian_every: self.hessian_every,
            memory: self.memory,
            refresh: self.refresh,
            without: self.without.clone(),
        }
    }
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
    let settings = arguments.settings();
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
