//! `proxqn predict`.

use std::io::{self, Seek, Write};
use std::path::{Path, PathBuf};
use std::time::Instant;

use super::console::{Status, print, print_json, tell};
use super::destination::check_output;
use super::predictions::{Output, Writer};
use super::progress::Bar;
use super::reading::{Reading, Seen};
use crate::data::files::{self, LabelledRows};
use crate::model::Tally;
use crate::parallel::in_pool;
use crate::{Error, Model, ReadOptions, Result};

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
    /// Write the positive class's probability, or with more classes each one's; to standard output unless --output is given
    #[arg(long)]
    probabilities: bool,
    /// Under Cox's loss, write the chance of no event by each of these times; to standard output unless --output is given
    #[arg(long, value_name = "T[,T…]", value_delimiter = ',', conflicts_with = "probabilities")]
    times: Vec<f64>,
    /// Copy this column, such as an ID, ahead of the predictions, which then have a header; may be repeated
    #[arg(long, value_name = "COLUMN")]
    keep: Vec<String>,
    /// Print the scores as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reading: Reading,
}

pub fn run(arguments: &Arguments) -> Result<Status> {
    let file = arguments.output.as_deref().filter(|&path| path != Path::new("-"));
    let output = match &arguments.times[..] {
        [] if arguments.probabilities => Output::Probabilities,
        [] => Output::Labels,
        times => Output::Survival(times),
    };
    let to_terminal =
        file.is_none() && (arguments.output.is_some() || output != Output::Labels || !arguments.keep.is_empty());
    if to_terminal && arguments.json {
        return Err(Error::Setting(
            "--json and the predictions cannot share standard output; add --output FILE".into(),
        ));
    }
    if let Some(file) = file {
        let inputs = [&arguments.model, &arguments.data].into_iter().chain(&arguments.reading.offsets);
        check_output(file, &Vec::from_iter(inputs.map(PathBuf::as_path)))?;
    }
    let model = Model::load(&arguments.model)?;
    let has_output = file.is_some() || to_terminal;

    output.numbers(&model, &[], &[])?;
    let listed = arguments.reading.offsets.as_deref().map(files::read_numbers).transpose()?;

    // Nothing is written until the whole file has proved sound, so the predictions wait in a file without a name.
    let unwritable = |source| Error::Write { path: std::env::temp_dir(), source };
    let mut spool = has_output.then(tempfile::tempfile).transpose().map_err(unwritable)?.map(io::BufWriter::new);
    let ends_in =
        |wanted: &str| file.and_then(Path::extension).is_some_and(|ending| ending.eq_ignore_ascii_case(wanted));
    let is_table = ends_in("csv") || ends_in("tsv") || !arguments.keep.is_empty();
    let separator = if ends_in("tsv") && !arguments.keep.is_empty() { "\t" } else { "," };
    let writer = Writer::new(&model, output, is_table, (&arguments.keep, separator));
    spool.iter_mut().try_for_each(|spool| writer.write_header(spool)).map_err(unwritable)?;
    let (mut tally, mut seen, mut written) = (Tally::new(&model), Seen::default(), Ok(()));
    // The rows so far with the dropped ones, which have their lines among the listed offsets too.
    let (mut lines, mut predicted): (_, Result<()>) = (0, Ok(()));
    let mut take = |LabelledRows { matrix, labels, mut asides, gaps, kept }| {
        if let Some(listed) = &listed {
            let line = |row: usize| lines + row + gaps.partition_point(|&gap| gap <= row);
            asides.offsets = Some((0..labels.len()).map(|row| listed.get(line(row)).map_or(0.0, |&own| own)).collect());
        }
        lines += labels.len() + gaps.len();
        let margins = model.margins_with_offsets(&matrix, asides.offsets.as_deref())?;
        tally.add(&labels, &asides, &margins);
        seen.add(&matrix, &labels);
        if let (Some(spool), Ok(())) = (&mut spool, &written) {
            let numbers = output.numbers(&model, &margins, asides.strata.as_deref().unwrap_or_default())?;
            written = writer.write(spool, &numbers, &gaps, &kept);
        }
        Ok(())
    };
    let visit = |block| {
        if predicted.is_ok() {
            predicted = take(block);
        }
        Ok(())
    };
    let (bar, started) = (Bar::reading(&arguments.data), Instant::now());
    let options = ReadOptions { keep: arguments.keep.clone(), ..arguments.reading.options() };
    let account = in_pool(None, || files::read_blocks(&arguments.data, &options, Some(model.known()), true, visit))??;
    drop(bar);
    predicted?;
    if let Some(listed) = listed.filter(|listed| listed.len() != lines) {
        return Err(Error::Data(format!("there are {} offsets for {lines} rows; each row needs one", listed.len())));
    }
    seen.tell(&account, started.elapsed().as_secs_f64());
    if let Some(mut spool) = spool {
        written.and_then(|()| spool.rewind()).map_err(unwritable)?;
        let copy = |out: &mut dyn Write| io::copy(&mut spool.get_ref(), out).map(drop);
        file.map_or_else(|| print(copy), |path| crate::output::write_atomically(path, |file| copy(file)))?;
    }

    // Data that is only to be labelled has no labels, or placeholders for them.
    let score = match tally.score() {
        Err(_) if !seen.has_labels() && (has_output || arguments.json) => None,
        Err(_) if !seen.has_labels() => {
            return Err(Error::Data(
                "the data has no labels to score; for predictions add --output FILE, or --output - to print them"
                    .into(),
            ));
        }
        Err(error) if has_output => {
            tell(format_args!("warning: no scores, because {error}"));
            None
        }
        Err(error) => return Err(Error::Data(format!("{error}; for predictions alone, add --output FILE"))),
        Ok(score) => Some(score),
    };
    if arguments.json {
        let unscored = || serde_json::json!({ "rows": seen.rows, "loss": null, "accuracy": null, "auc": null, "rmse": null, "r2": null });
        print_json(&score.map_or_else(unscored, |score| serde_json::json!(score)))?;
    } else if let Some(score) = score {
        if to_terminal { tell(score) } else { print(|out| writeln!(out, "{score}"))? }
    }
    Ok(Status::Done)
}
