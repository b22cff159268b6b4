//! Trains a text classifier on RCV1, and scores it on rows that it has not seen.
//!
//! ```text
//! cargo run --example rcv1                  # the downloaded copy, or else a generated stand-in
//! cargo run --example rcv1 -- --download    # fetch LIBSVM's rcv1_train.binary.bz2 once
//! cargo run --example rcv1 -- FILE          # any two-class file that proxqn reads
//! ```

#[path = "../common/download.rs"]
mod download;
mod stand_in;

use std::ops::ControlFlow;
use std::process::ExitCode;

use proxqn::{Dataset, L1, Settings};

type Fault = Box<dyn std::error::Error>;

const FILE: &str = "rcv1_train.binary.bz2";
/// One row in this many is held out.
const HELD_OUT: usize = 5;

fn main() -> ExitCode {
    let Err(error) = load().and_then(|data| train(&data)) else { return ExitCode::SUCCESS };
    eprintln!("error: {error}");
    ExitCode::from(2)
}

fn load() -> Result<Dataset<'static>, Fault> {
    let words: Vec<String> = std::env::args().skip(1).collect();
    let cached = download::cache().map(|folder| folder.join(FILE));
    let path = match (&words[..], cached) {
        ([], Some(cached)) if cached.exists() => cached,
        ([], _) => {
            println!("This is a STAND-IN: generated text-like data of RCV1's shape, not RCV1 itself.");
            println!("For the real set, run `cargo run --example rcv1 -- --download`, or give a path.");
            return stand_in::generate();
        }
        ([flag], _) if flag == "--download" => download::fetch(FILE)?,
        ([path], _) if !path.starts_with("--") => path.into(),
        _ => return Err("usage: cargo run --example rcv1 [-- FILE | -- --download]".into()),
    };
    println!("reading {}", path.display());
    Ok(Dataset::read(path)?)
}

fn train(data: &Dataset) -> Result<(), Fault> {
    let (training, held_out) =
        (data.filter_rows(|row| row % HELD_OUT != 0), data.filter_rows(|row| row % HELD_OUT == 0));
    println!("training on {training}\n\n  passes  objective     gap");

    let mut settings = Settings::default();
    (settings.l1, settings.l2) = (Some(L1::Value(1e-5)), Some(1e-5));
    let mut shown = f64::INFINITY;
    let fit = proxqn::fit_observed(&training, &settings, |progress| {
        if let Some(gap) = progress.gap.filter(|&gap| progress.proven || gap < shown / 10.0) {
            let kind = if progress.proven { "proven" } else { "estimated" };
            println!("{:8.1}  {:.10}  {gap:.1e} {kind}", progress.passes, progress.objective);
            shown = gap;
        }
        ControlFlow::Continue(())
    })?;

    let score = fit.model.score(&held_out)?;
    println!(
        "\n{}\n\nheld-out accuracy {:.2}% on {} rows",
        fit.report,
        100.0 * score.accuracy.unwrap_or(f64::NAN),
        score.rows
    );
    Ok(())
}
