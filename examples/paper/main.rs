//! Runs every experiment of the paper, and writes one HTML page. `--help` lists the options.
//!
//! ```text
//! cargo run --release --example paper -- --download    # a reduced size, in about five minutes
//! cargo run --release --example paper -- --data FOLDER --full
//! ```

#[path = "../common/download.rs"]
mod download;
mod experiments;
mod runs;
mod sets;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;
use proxqn::page::Page;

use experiments::Lab;
use runs::Journal;

type Fault = Box<dyn std::error::Error>;

/// The experiments of Song, Wang, Yuan and Yue's paper, with proxqn's default method beside them.
#[derive(Parser)]
struct Options {
    /// A folder with LIBSVM's rcv1_train.binary, a9a, a9a.t, w8a, w8a.t and mushrooms, plain or compressed
    #[arg(long, value_name = "FOLDER", conflicts_with = "download")]
    data: Option<PathBuf>,
    /// Fetch those sets into the user's cache, which later runs then use
    #[arg(long)]
    download: bool,
    /// The paper's sizes. That takes many hours, so finished runs are kept beside the page, and it resumes
    #[arg(long)]
    full: bool,
    /// Run just these experiments, such as 1,2
    #[arg(long, value_delimiter = ',', default_value = "1,2,3,4", value_parser = clap::value_parser!(u8).range(1..=4))]
    only: Vec<u8>,
    /// End each run after this many passes [default: 100, or 300 with --full]
    #[arg(long, value_name = "N")]
    passes: Option<f64>,
    /// Seeds for each method [default: 3]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    seeds: Option<u64>,
    /// Where the page goes
    #[arg(long, value_name = "FILE", default_value = "paper.html")]
    output: PathBuf,
    /// Also save each figure in this folder, as SVG
    #[arg(long, value_name = "FOLDER")]
    figures: Option<PathBuf>,
}

fn main() -> ExitCode {
    let Err(error) = run(&Options::parse(), None) else { return ExitCode::SUCCESS };
    eprintln!("error: {error}");
    ExitCode::from(2)
}

/// `shrink` divides the synthetic sets' rows, in place of what `options` imply.
fn run(options: &Options, shrink: Option<usize>) -> Result<(), Fault> {
    let real = sets::Folder::open(options.data.clone(), options.download)?;
    let mut lab = Lab {
        page: Page::new("The paper's experiments, run by proxqn"),
        journal: Journal::open(options.full.then(|| options.output.with_extension("runs.jsonl")))?,
        figures: options.figures.clone(),
        passes: options.passes.unwrap_or(if options.full { 300.0 } else { 100.0 }),
        seeds: options.seeds.unwrap_or(3),
    };
    let shrink = shrink.unwrap_or(if options.full { 1 } else { 5 });
    lab.introduce(shrink);
    // The page is saved after each experiment, so that a long run shows what it has.
    lab.page.save(&options.output)?;
    for number in &options.only {
        match number {
            1 => lab.four_algorithms(shrink)?,
            2 => lab.inner_solvers(shrink)?,
            3 => lab.loopless_or_not(&real)?,
            _ => lab.generalisation(&real)?,
        }
        lab.page.save(&options.output)?;
    }
    println!("wrote {}", options.output.display());
    Ok(())
}

#[test]
fn every_experiment_reaches_the_page_and_a_second_run_resumes() {
    let folder = tempfile::tempdir().unwrap();
    let at = |name: &str| folder.path().join(name).display().to_string();
    for name in ["a9a.gz", "a9a.t"] {
        proxqn::Synthetic::new(400, 20, 0.3).generate().unwrap().write(at(name)).unwrap();
    }
    let words = ["paper", "--full", "--passes=12", "--seeds=2", "--data", &at(""), "--output", &at("page.html")];
    let page_and_journal = || {
        run(&Options::parse_from(words), Some(40)).unwrap();
        ["page.html", "page.runs.jsonl"].map(|name| std::fs::read_to_string(at(name)).unwrap())
    };
    let [page, journal] = page_and_journal();
    assert_eq!((page.matches("<svg").count(), page.matches("<table").count()), (3, 4));
    assert!(page.contains("ssn-dual") && page.contains("w8a was not found") && !page.contains("NaN"));
    // Even the seconds are the same, so nothing ran again.
    assert_eq!(page_and_journal(), [page, journal]);
}
