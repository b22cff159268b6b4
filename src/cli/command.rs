//! The subcommands, and the way from the command line to one of them.

use std::ffi::OsString;

use clap::{CommandFactory, Parser};

use super::console::{Status, print, tell};
use super::{bench, devices, export, path, predict, synth, train};
use crate::data::files::{IS_DECODING, for_shell};
use crate::{Error, Remedy};

/// Elastic-net linear models for large sparse data, on any GPU and on the CPU.
#[derive(Parser)]
#[command(name = "proxqn", version, after_help = EXAMPLES)]
enum Command {
    /// Fit a model, and prove how near the optimum it is
    Train(Box<train::Arguments>),
    /// Fit under 100 penalties, from the largest down
    #[command(after_help = path::EXAMPLES)]
    Path(Box<path::Arguments>),
    /// Choose the penalty by cross-validation, and fit under it
    #[command(after_help = path::EXAMPLES)]
    Cv(Box<path::CvArguments>),
    /// Apply a model to data
    Predict(Box<predict::Arguments>),
    /// Write a model for another program to read
    Export(export::Arguments),
    /// Generate random data to try things on
    Synth(synth::Arguments),
    /// List the CPU and the GPUs that a fit can use
    Devices(devices::Arguments),
    /// Compare the GPU with the CPU on this machine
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

/// Runs the command with these words, the first being its own name. Returns the exit status.
pub fn run(words: impl IntoIterator<Item = OsString>) -> u8 {
    let _ = env_logger::Builder::from_env(env_logger::Env::default().default_filter_or("off")).try_init();
    let usual_hook = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !IS_DECODING.get() {
            usual_hook(panic);
        }
    }));
    let words = Vec::from_iter(words);
    let outcome = match Command::try_parse_from(&words) {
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
        let given =
            String::from_iter(words.iter().skip(1).map(|word| format!(" {}", for_shell(&word.to_string_lossy()))));
        let whole = |remedy| {
            if remedy == Remedy::AddFlags {
                format!("to settle all this, run:\n  proxqn{given}")
            } else {
                format!("{remedy}")
            }
        };
        tell(format_args!("error: {}", Remedy::reword(&error.to_string(), whole)));
        match error {
            Error::Setting(_) | Error::Data(_) | Error::Read { .. } => Status::BadInput,
            Error::Write { .. } | Error::Device(_) => Status::Failed,
        }
    });
    status as u8
}
