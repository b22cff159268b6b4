//! `proxqn predict`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Instant;

use super::progress::Bar;
use super::reading::{Reading, Seen};
use super::{Status, check_output, print, print_json, tell};
use crate::data::files::{self, Block};
use crate::data::pages;
use crate::model::Tally;
use crate::problem::logistic;
use crate::{Error, Model, Result};

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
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
    #[command(flatten)]
    reading: Reading,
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
    let has_output = file.is_some() || to_terminal;

    // Nothing is written until the whole file has proved sound, so a margin is kept for each row.
    let (mut margins, mut tally, mut seen) = (Vec::new(), Tally::new(&model), Seen::default());
    let visit = |Block { matrix, labels, gaps }| {
        let block = model.margins(&matrix);
        tally.add(labels.iter().copied(), &block);
        seen.add(&matrix, &labels);
        if has_output { append_with_gaps(&mut margins, &block, &gaps) } else { Ok(()) }
    };
    let (bar, started) = (Bar::reading(&arguments.data), Instant::now());
    let account = files::read_blocks(&arguments.data, &arguments.reading.options(), Some(model.known()), true, visit)?;
    drop(bar);
    seen.tell(&account, started.elapsed().as_secs_f64());

    let write = |out: &mut dyn Write| write_predictions(out, &model, &margins, arguments.probabilities);
    if let Some(file) = file {
        crate::output::write_atomically(file, |file| write(file))?;
    } else if to_terminal {
        print(write)?;
    }

    // Data that is only to be labelled has no labels, or placeholders for them.
    let score = match tally.score() {
        Err(_) if !seen.has_labels() && (has_output || arguments.json) => None,
        Err(error) if has_output => {
            tell(format_args!("warning: no loss or accuracy, because {error}"));
            None
        }
        Err(error) => return Err(Error::Data(format!("{error}; for predictions alone, add --output FILE"))),
        Ok(score) => Some(score),
    };
    let (rows, loss, accuracy) = (seen.rows, score.map(|score| score.loss), score.map(|score| score.accuracy));
    if arguments.json {
        print_json(&serde_json::json!({ "rows": rows, "loss": loss, "accuracy": accuracy }))?;
    } else if let Some(score) = score {
        let summary =
            format!("rows      {rows}\nloss      {:.6}\naccuracy  {:.2}%", score.loss, 100.0 * score.accuracy);
        if to_terminal { tell(summary) } else { print(|out| writeln!(out, "{summary}"))? }
    }
    Ok(Status::Done)
}

/// A dropped row keeps its place as NaN, so that the predictions line up with the file's rows.
fn append_with_gaps(margins: &mut Vec<f64>, block: &[f64], gaps: &[usize]) -> Result<(), pages::Shortage> {
    pages::grow(margins, block.len() + gaps.len())?;
    let mut done = 0;
    for &gap in gaps {
        margins.extend(block[std::mem::replace(&mut done, gap)..gap].iter().chain([&f64::NAN]));
    }
    margins.extend(&block[done..]);
    Ok(())
}

fn write_predictions(out: &mut dyn Write, model: &Model, margins: &[f64], as_probabilities: bool) -> io::Result<()> {
    let number = |value: f64| if value != 0.0 && value.abs() < 1e-5 { format!("{value:e}") } else { value.to_string() };
    let classes: Vec<String> = match model.class_names() {
        Some(names) => names.iter().map(|name| name.replace('\n', " ")).collect(),
        None => model.classes().iter().map(|&class| number(class)).collect(),
    };
    margins.iter().try_for_each(|&margin| match (margin.is_nan(), as_probabilities) {
        (true, _) => writeln!(out, "NA"),
        (false, true) => writeln!(out, "{}", number(logistic::probability(margin))),
        (false, false) => writeln!(out, "{}", classes[Model::likelier(margin)]),
    })
}
