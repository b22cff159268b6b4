//! `proxqn bench`.

use std::io::Write;
use std::path::PathBuf;

use super::console::{Status, print, print_json, tell};
use super::destination::check_output;
use crate::backend::gpu::{HOW_TO_GET_ONE, choose_adapter};
use crate::{Error, Result, bench};

#[derive(clap::Args)]
pub struct Arguments {
    /// Use the GPU with this in its name, as `proxqn devices` lists it
    #[arg(long, value_name = "NAME")]
    adapter: Option<String>,
    /// Leave out matrices that are wider than this
    #[arg(long, value_name = "D", default_value_t = 1_000_000, value_parser = clap::value_parser!(u32).range(1000..))]
    max_cols: u32,
    /// Print one JSON object, not a table
    #[arg(long)]
    json: bool,
    /// Draw the times into this SVG file
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    /// Write one self-contained HTML page: the adapter, its driver, the agreement of the answers, and where the time went
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
}

pub fn run(arguments: &Arguments) -> Result<Status> {
    arguments.plot.iter().chain(&arguments.report).try_for_each(|path| check_output(path, &[]))?;
    let adapter = match choose_adapter(arguments.adapter.as_deref()) {
        Err(Error::Device(_)) if arguments.adapter.is_none() => {
            tell(format_args!("warning: there is no GPU adapter, so only the CPU runs. {HOW_TO_GET_ONE}"));
            None
        }
        found => Some(found?.0),
    };
    let comparison =
        bench::compare(adapter, arguments.max_cols as usize, |data| tell(format_args!("measuring {data}")))?;
    if arguments.json {
        print_json(&comparison)?;
    } else {
        print(|out| write!(out, "{comparison}"))?;
    }
    if let Some(path) = &arguments.plot {
        crate::output::write_atomically(path, |file| file.write_all(bench::svg(&comparison)?.as_bytes()))?;
        tell(format_args!("drew {}", path.display()));
    }
    if let Some(path) = &arguments.report {
        bench::page(&comparison)?.save(path)?;
        tell(format_args!("wrote {}", path.display()));
    }
    if comparison.measurements.iter().all(|measurement| measurement.agree) {
        return Ok(Status::Done);
    }
    Err(Error::Device("the back ends disagree, so do not use this adapter's driver for a fit".into()))
}
