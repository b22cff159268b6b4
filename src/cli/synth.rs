//! `proxqn synth`.

use std::path::PathBuf;

use super::console::{Status, tell};
use super::destination::check_output;
use crate::{Labels, Result, Synthetic};

#[derive(clap::Args)]
pub struct Arguments {
    /// The number of examples
    #[arg(long, value_name = "N")]
    rows: usize,
    /// The number of features
    #[arg(long, value_name = "D")]
    cols: usize,
    /// The share of each row that holds a standard normal number; 1 is dense
    #[arg(long, value_name = "P")]
    density: f64,
    /// Where the labels come from
    #[arg(long, default_value = "planted")]
    labels: Labels,
    /// The same seed gives the same data
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// A NumPy archive if the name ends in .npz, else LIBSVM text, compressed if it ends in .gz, .bz2, .xz or .zst
    #[arg(long, value_name = "FILE")]
    output: PathBuf,
}

pub fn run(arguments: &Arguments) -> Result<Status> {
    let Arguments { rows, cols: columns, density, labels, seed, ref output } = *arguments;
    check_output(output, &[])?;
    let data = Synthetic { rows, columns, density, labels, seed }.generate()?;
    data.write(output)?;
    tell(format_args!("wrote {data} to {}", output.display()));
    Ok(Status::Done)
}
