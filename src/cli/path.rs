//! `proxqn path` and `proxqn cv`.

use std::io::Write;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::console::Status;
use super::fitting::Fitting;
use super::{report, summary};
use crate::page::csv_text;
use crate::{Fit, Folds, Result, Stop, Validation};

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct Arguments {
    /// The number of values of l1, from λ_max down to --l1
    #[arg(long, value_name = "N", default_value_t = 100)]
    points: usize,
    /// Save the coefficients that are not 0 here, for each value of l1
    #[arg(long, value_name = "FILE.csv")]
    output: Option<PathBuf>,
    #[command(flatten)]
    fitting: Fitting,
}

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct CvArguments {
    /// Save the chosen model here, as JSON
    #[arg(long, value_name = "FILE")]
    model: Option<PathBuf>,
    /// The number of folds, drawn with --seed
    #[arg(long, value_name = "N", default_value_t = 5)]
    folds: usize,
    /// How l1 is chosen
    #[arg(long, default_value = "least")]
    rule: Rule,
    #[command(flatten)]
    path: Arguments,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Rule {
    /// The least held-out loss
    Least,
    /// The largest l1 within one standard error of that, for a sparser model
    #[value(name = "1se", alias = "one-se")]
    OneStandardError,
}

pub const EXAMPLES: &str = "\
Examples:
  proxqn path data.svm --report path.html
  proxqn cv patients.csv --label outcome --standardize --rule 1se --model model.json --report cv.html";

pub fn run(Arguments { points, output, fitting }: &Arguments) -> Result<Status> {
    let mut run = fitting.start(&[output])?;
    let path = run.watch(|data, settings, observer| crate::path_observed(data, settings, *points, observer))?;
    output.iter().try_for_each(|file| write_coefficients(file, &path))?;
    fitting.report.iter().try_for_each(|file| report::of_path(&fitting.data, &run, &path, None)?.save(file))?;
    let (last, stop) = (&path[path.len() - 1].report, Stop::of_all(path.iter().map(|fit| fit.report.stop)));
    let gap = path.iter().filter_map(|fit| fit.report.gap).reduce(f64::max);
    let mut json = json_of(&path[path.len() - 1], &path, stop);
    json.as_object_mut().into_iter().for_each(|json| json.retain(|field, _| !POINT_FIELDS.contains(&&**field)));
    run.finish((stop, gap), &last.notes, json, &summary::of_path(&path, stop))
}

pub fn run_cv(
    CvArguments { model, folds, rule, path: Arguments { points, output, fitting } }: &CvArguments,
) -> Result<Status> {
    let (mut run, folds) = (fitting.start(&[model, output])?, Folds::Stratified(*folds));
    let found = run
        .watch(|data, settings, observer| crate::cross_validate_observed(data, settings, *points, &folds, observer))?;
    let Validation { path, losses, standard_errors, stop, solve_seconds, .. } = &found;
    let chosen = match rule {
        Rule::Least => found.least(),
        Rule::OneStandardError => found.within_one_standard_error(),
    };
    let fit = &path[chosen.unwrap_or(path.len() - 1)];
    model.iter().try_for_each(|file| fit.model.save(file))?;
    output.iter().try_for_each(|file| write_coefficients(file, path))?;
    fitting.report.iter().try_for_each(|file| {
        report::of_path(&fitting.data, &run, path, chosen.map(|chosen| (&found, chosen)))?.save(file)
    })?;

    let mut notes = fit.report.notes.clone();
    match chosen {
        None => notes.push("no fold was finished, so nothing was chosen; the model is the path's last".into()),
        Some(last) if last + 1 == path.len() => {
            notes.push("the chosen l1 is the last one; a lower --l1 may do better".into())
        }
        Some(_) => {}
    }
    let mut json = json_of(fit, path, *stop);
    (json["solve_seconds"], json["folds"], json["notes"]) = (json!(solve_seconds), json!(found.folds), json!(notes));
    for point in 0..path.len() {
        json["points"][point]["cv_loss"] = json!(losses.get(point));
        json["points"][point]["cv_standard_error"] = json!(standard_errors.get(point));
    }
    run.finish((*stop, None), &notes, json, &summary::of_validation(&found, chosen, fit, model.as_deref()))
}

/// What a report says of its own penalty alone.
const POINT_FIELDS: [&str; 4] = ["l1", "objective", "gap", "nonzeros"];

/// One fit's report, with the whole path's work and its points.
fn json_of(fit: &Fit, path: &[Fit], stop: Stop) -> Value {
    let own = |fit: &Fit| {
        let report = json!(fit.report);
        POINT_FIELDS.map(|field| (field.to_owned(), report[field].clone()))
    };
    let mut json = json!(path[path.len() - 1].report);
    own(fit).into_iter().for_each(|(field, value)| json[field] = value);
    json["points"] = path.iter().map(|fit| Value::from_iter(own(fit))).collect();
    (json["stop"], json["converged"]) = (json!(stop), json!(stop == Stop::Converged));
    json
}

fn write_coefficients(file: &Path, path: &[Fit]) -> Result<()> {
    crate::output::write_atomically(file, |file| {
        writeln!(file, "l1,class,feature,coefficient")?;
        for Fit { model, report } in path {
            let intercepts =
                model.intercepts().into_iter().enumerate().map(|(output, value)| (output, "(intercept)".into(), value));
            let name = |(place, value)| (place / model.features(), model.feature_name(place % model.features()), value);
            for (output, feature, value) in intercepts.chain(model.coefficients().map(name)) {
                let class = summary::output_name(model, output).map(|class| csv_text(&class)).unwrap_or_default();
                writeln!(file, "{:?},{class},{},{value:?}", report.l1, csv_text(&feature))?;
            }
        }
        Ok(())
    })
}
