//! The command: a thin layer over the library, with one file for each subcommand.

mod bench;
mod devices;
mod export;
mod fitting;
mod flags;
mod path;
mod predict;
mod progress;
mod reading;
mod report;
mod summary;
mod synth;
mod train;

use std::ffi::OsString;
use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;

use clap::{CommandFactory, Parser};
use same_file::Handle;

use crate::{Error, Result};

/// Elastic-net linear models for large sparse data, on any GPU and on the CPU.
#[derive(Parser)]
#[command(name = "proxqn", version, after_help = EXAMPLES)]
enum Command {
    /// Fit a model, and prove how near the optimum it is
    Train(Box<train::Arguments>),
    /// Fit under 100 values of l1, from λ_max down
    #[command(after_help = path::EXAMPLES)]
    Path(Box<path::Arguments>),
    /// Choose l1 by cross-validation, and fit under it
    #[command(after_help = path::EXAMPLES)]
    Cv(Box<path::CvArguments>),
    /// Apply a model to data
    Predict(predict::Arguments),
    /// Write a model for another program to read
    Export(export::Arguments),
    /// Generate random data to try things on
    Synth(synth::Arguments),
    /// List the CPU and the GPUs that a fit can use
    Devices(devices::Arguments),
    /// Compare the GPU with the CPU on this machine, in about a minute
    Bench(bench::Arguments),
    /// Print a script that completes proxqn's commands in your shell
    #[command(after_help = "Example:\n  source <(proxqn completions bash)")]
    Completions { shell: clap_complete::Shell },
}

const EXAMPLES: &str = "\
Examples:
  proxqn synth --rows 20000 --cols 1000 --density 0.05 --output data.svm
  proxqn train data.svm --l1 10% --model model.json
  proxqn predict model.json data.svm --output labels.txt
  proxqn cv customers.csv --label churned --ignore id --standardize --model model.json

Exit status: 0 done; 2 bad usage or input; 3 stopped short of --tol, with the best model written; 1 anything else.";

/// The exit status.
#[derive(Clone, Copy)]
enum Status {
    Done = 0,
    Failed = 1,
    BadInput = 2,
    StoppedShort = 3,
}

/// Runs the command with these words, the first being its own name. Returns the exit status.
pub fn run(words: impl IntoIterator<Item = OsString>) -> u8 {
    let _ = env_logger::Builder::from_env(env_logger::Env::default().default_filter_or("off")).try_init();
    let outcome = match Command::try_parse_from(words) {
        Ok(Command::Train(arguments)) => train::run(&arguments),
        Ok(Command::Path(arguments)) => path::run(&arguments),
        Ok(Command::Cv(arguments)) => path::run_cv(&arguments),
        Ok(Command::Export(arguments)) => export::run(&arguments),
        Ok(Command::Completions { shell }) => {
            // The generator would panic on a closed pipe.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Command::command(), "proxqn", &mut script);
            print(|out| out.write_all(&script)).map(|()| Status::Done)
        }
        Ok(Command::Predict(arguments)) => predict::run(&arguments),
        Ok(Command::Synth(arguments)) => synth::run(&arguments),
        Ok(Command::Devices(arguments)) => devices::run(&arguments),
        Ok(Command::Bench(arguments)) => bench::run(&arguments),
        Err(usage) => {
            let _ = usage.print();
            Ok(if usage.use_stderr() { Status::BadInput } else { Status::Done })
        }
    };
    let status = outcome.unwrap_or_else(|error| {
        tell(format_args!("error: {error}"));
        match error {
            Error::Setting(_) | Error::Data(_) | Error::Read { .. } => Status::BadInput,
            Error::Write { .. } | Error::Device(_) => Status::Failed,
        }
    });
    status as u8
}

/// Writes a line to standard error, if anyone is listening.
fn tell(message: impl Display) {
    let _ = writeln!(io::stderr(), "{message}");
}

/// Writes results to standard output.
fn print(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let mut out = io::BufWriter::new(io::stdout().lock());
    let written = crate::output::unless_closed(write(&mut out).and_then(|()| out.flush()));
    written.map_err(|source| Error::Write { path: "standard output".into(), source })
}

fn print_json(value: &impl serde::Serialize) -> Result<()> {
    print(|out| {
        serde_json::to_writer(&mut *out, value)?;
        writeln!(out)
    })
}

/// Refuses, before the work starts, an output that cannot be written or is one of the `others`.
fn check_output(output: &Path, others: &[&Path]) -> Result<()> {
    let resolve = |path: &Path| path.canonicalize().or_else(|_| std::path::absolute(path)).ok();
    // A file has other names through hard links, and as standard input. Opening a pipe would block.
    let handle = |path: &Path| path.is_file().then(|| Handle::from_path(path).ok()).flatten();
    let is_output = |other: &Path| {
        let opened = if other == Path::new("-") { Handle::stdin().ok() } else { handle(other) };
        resolve(other) == resolve(output) || (opened.is_some() && opened == handle(output))
    };
    if others.iter().any(|other| is_output(other)) {
        return Err(Error::Setting(format!(
            "writing {} would destroy another file of this command; choose a new name",
            output.display()
        )));
    }
    crate::output::check_writable(output).map_err(|error| {
        let reason = if error.kind() == io::ErrorKind::NotFound {
            "its folder does not exist".into()
        } else {
            error.to_string()
        };
        Error::Setting(format!("cannot write {}: {reason}", output.display()))
    })
}
