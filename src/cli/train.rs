//! `proxqn train`.

use std::path::PathBuf;

use super::console::Status;
use super::fitting::Fitting;
use super::{report, summary};
use crate::Result;

#[derive(clap::Args)]
#[command(allow_negative_numbers = true, after_help = EXAMPLES)]
pub struct Arguments {
    /// Save the model here, as JSON
    #[arg(long, value_name = "FILE")]
    model: Option<PathBuf>,
    #[command(flatten)]
    fitting: Fitting,
}

const EXAMPLES: &str = "\
Examples:
  proxqn train data.svm --l1 10% --model model.json
  proxqn train houses.csv --label price --loss squared --standardize --l1 1% --lower 0
  proxqn train data.svm --method spqn-lsvrg --inner ssn-dual --trace trace.csv";

pub fn run(Arguments { model, fitting }: &Arguments) -> Result<Status> {
    let mut run = fitting.start(fitting.flags.settings(), None, &[model])?;
    let fit = run.watch(|data, settings, observer| crate::fit_observed(data, settings, observer))?;
    model.iter().try_for_each(|path| fit.model.save(path))?;
    fitting.report.iter().try_for_each(|path| report::of_fit(&fitting.data, &run, &fit)?.save(path))?;
    let report = &fit.report;
    run.finish((report.stop, report.gap), &report.notes, report, &summary::of_fit(&run, &fit, model.as_deref()))
}
