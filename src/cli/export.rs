//! `proxqn export`.

use std::path::PathBuf;

use super::console::{Status, tell};
use super::destination::check_output;
use crate::{Model, Result};

#[derive(clap::Args)]
pub struct Arguments {
    /// A two-class model that `proxqn train --model` saved
    model: PathBuf,
    /// The format to write
    #[arg(long, value_parser = ["liblinear"])]
    format: String,
    /// Where to write it
    #[arg(long, value_name = "FILE")]
    output: PathBuf,
}

pub fn run(Arguments { model, output, .. }: &Arguments) -> Result<Status> {
    check_output(output, &[model])?;
    Model::load(model)?.export_liblinear(output)?.iter().for_each(|note| tell(format_args!("note: {note}")));
    Ok(Status::Done)
}
