//! `proxqn predict`.

use std::io::Write;
use std::path::{Path, PathBuf};

use super::progress::Bar;
use super::{Status, check_output, print, print_json, tell};
use crate::{Error, Model, Result};

#[derive(clap::Args)]
pub struct Arguments {
    /// A model that `proxqn train --model` saved
    model: PathBuf,
    /// Data in any format that `train` reads
    data: PathBuf,
    /// Write one prediction a line here; - is standard output
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Write the probability of the positive class, not the label; to standard output unless --output is given
    #[arg(long)]
    probabilities: bool,
    /// Print rows, loss and accuracy as one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: &Arguments) -> Result<Status> {
    let file = arguments.output.as_deref().filter(|&path| path != Path::new("-"));
    let to_terminal = file.is_none() && (arguments.output.is_some() || arguments.probabilities);
    if to_terminal && arguments.json {
        return Err(Error::Setting(
            "--json and the predictions cannot share standard output; add --output FILE".into(),
        ));
    }
    if let Some(file) = file {
        check_output(file, &[&arguments.model, &arguments.data])?;
    }
    let model = Model::load(&arguments.model)?;
    let bar = Bar::reading(&arguments.data);
    let data = model.read_data(&arguments.data)?;
    drop(bar);
    tell(format_args!("read {data}"));
    let (matrix, known) = (data.matrix(), model.features());
    if matrix.columns() > known {
        tell(format_args!(
            "warning: the model knows {known} columns, so the {} after them are ignored",
            matrix.columns() - known
        ));
    }

    let write = |out: &mut dyn Write| {
        let predictions = if arguments.probabilities { model.probabilities(matrix) } else { model.predict(matrix) };
        predictions.iter().try_for_each(|&value| match value != 0.0 && value.abs() < 1e-5 {
            true => writeln!(out, "{value:e}"),
            false => writeln!(out, "{value}"),
        })
    };
    if let Some(file) = file {
        crate::output::write_atomically(file, |file| write(file))?;
    } else if to_terminal {
        print(write)?;
    }

    // Data that is only to be labelled often has placeholders for labels.
    let score = match model.score(&data) {
        Err(error) if file.is_some() || to_terminal => {
            tell(format_args!("warning: no loss or accuracy, because {error}"));
            None
        }
        score => Some(score?),
    };
    let (rows, loss, accuracy) = (matrix.rows(), score.map(|score| score.loss), score.map(|score| score.accuracy));
    if arguments.json {
        print_json(&serde_json::json!({ "rows": rows, "loss": loss, "accuracy": accuracy }))?;
    } else if let Some(score) = score {
        let summary =
            format!("rows      {rows}\nloss      {:.6}\naccuracy  {:.2}%", score.loss, 100.0 * score.accuracy);
        if to_terminal { tell(summary) } else { print(|out| writeln!(out, "{summary}"))? }
    }
    Ok(Status::Done)
}
