//! `proxqn path` and `proxqn cv`.

use std::io::Write;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::console::{Status, tell};
use super::fitting::Fitting;
use super::{report, summary};
use crate::page::csv_text;
use crate::{Criterion, Fit, Folds, Result, Rule, Settings, Stop, Validation, Vary};

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct Arguments {
    /// The number of penalties, which fall in equal ratios
    #[arg(long, value_name = "N", default_value_t = 100)]
    points: usize,
    /// The penalty to vary; its own flag gives the last value
    #[arg(long, default_value = "l1")]
    vary: Vary,
    /// Vary α, with l1 = Rα and l2 = (1 − R)α, at each of these ratios
    #[arg(long, value_name = "R[,R…]", value_delimiter = ',')]
    l1_ratio: Vec<f64>,
    /// The values of the varied penalty, or of α, in place of a grid
    #[arg(long, value_name = "V[,V…]", value_delimiter = ',', conflicts_with = "points")]
    values: Vec<f64>,
    /// Save the coefficients that are not 0 here, for each penalty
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
    /// Hold out together the rows that share a value in this column, which is no feature
    #[arg(long, value_name = "COLUMN")]
    group_column: Option<String>,
    /// What to compare on the held-out rows
    #[arg(long, default_value = "loss")]
    score: Criterion,
    /// How the penalty is chosen
    #[arg(long, default_value = "least")]
    rule: Rule,
    #[command(flatten)]
    path: Arguments,
}

pub const EXAMPLES: &str = "\
Examples:
  proxqn path data.svm --report path.html
  proxqn cv patients.csv --label outcome --standardize --rule 1se --model model.json --report cv.html
  proxqn cv images.npz --vary l2 --points 10 --score accuracy
  proxqn cv visits.csv --l1-ratio 0.5,1 --group-column patient --score auc";

impl Arguments {
    fn settings(&self) -> Settings {
        let Self { vary, l1_ratio, values, fitting, .. } = self;
        Settings { vary: *vary, l1_ratios: l1_ratio.clone(), values: values.clone(), ..fitting.flags.settings() }
    }
}

pub fn run(arguments @ Arguments { points, output, fitting, .. }: &Arguments) -> Result<Status> {
    let mut run = fitting.start(arguments.settings(), None, &[output])?;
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
    CvArguments { model, folds, group_column, score, rule, path: arguments }: &CvArguments,
) -> Result<Status> {
    let (Arguments { points, output, fitting, .. }, settings) =
        (arguments, Settings { criterion: *score, ..arguments.settings() });
    let mut run = fitting.start(settings, group_column.as_deref(), &[model, output])?;
    let folds = run.data.groups().map_or(Folds::Stratified(*folds), |groups| Folds::Grouped(*folds, groups.into()));
    let found = run
        .watch(|data, settings, observer| crate::cross_validate_observed(data, settings, *points, &folds, observer))?;
    let (Validation { path, losses, standard_errors, stop, solve_seconds, warnings, .. }, chosen) =
        (&found, found.choose(*rule));
    let (fit, saved) = (&path[chosen.unwrap_or(path.len() - 1)], model.as_deref().filter(|_| chosen.is_some()));
    saved.iter().try_for_each(|file| fit.model.save(file))?;
    output.iter().try_for_each(|file| write_coefficients(file, path))?;
    fitting.report.iter().try_for_each(|file| {
        report::of_path(&fitting.data, &run, path, chosen.map(|chosen| (&found, chosen)))?.save(file)
    })?;

    warnings.iter().for_each(|warning| tell(format_args!("warning: {warning}")));
    run.told.extend_from_slice(warnings);
    let (mut notes, varied) = ([&fit.report.notes[..], warnings].concat(), summary::varied(path));
    match chosen {
        None => notes.push("no fold was finished, so nothing was chosen, and no model is saved".into()),
        Some(point) if (point + 1) % found.sweep == 0 && found.sweep > 1 => {
            let flag = if arguments.values.is_empty() { varied } else { "values" };
            notes.push(format!("the chosen {varied} is the last one; a lower --{flag} may do better"));
        }
        Some(_) => {}
    }
    let mut json = json_of(fit, path, *stop);
    (json["solve_seconds"], json["folds"], json["notes"]) = (json!(solve_seconds), json!(found.folds), json!(notes));
    (json["score"], json["cv_baseline_loss"]) = (json!(score), json!(found.baseline_loss));
    json["cv_baseline_score"] = json!(found.score.as_ref().map(|curve| curve.baseline).or(found.baseline_loss));
    let scores = found.score.as_ref().map_or([losses, standard_errors], |curve| [&curve.means, &curve.standard_errors]);
    let lists = [
        ("cv_loss", losses),
        ("cv_standard_error", standard_errors),
        ("cv_score", scores[0]),
        ("cv_score_error", scores[1]),
    ];
    for (field, list) in lists {
        (0..path.len()).for_each(|point| json["points"][point][field] = json!(list.get(point)));
        json[field] = json!(chosen.map(|point| list[point]));
    }
    run.finish((*stop, None), &notes, json, &summary::of_validation(&run, &found, chosen, fit, saved))
}

/// What a report says of its own penalty alone.
const POINT_FIELDS: [&str; 4] = ["l1", "objective", "gap", "nonzeros"];

/// One fit's report, with the whole path's work and its points.
fn json_of(fit: &Fit, path: &[Fit], stop: Stop) -> Value {
    let own = |fit: &Fit| {
        let report = json!(fit.report);
        Vec::from_iter(
            POINT_FIELDS.into_iter().chain(["l2", "group_l1"]).map(|field| (field.to_owned(), report[field].clone())),
        )
    };
    let mut json = json!(path[path.len() - 1].report);
    own(fit).into_iter().for_each(|(field, value)| json[field] = value);
    json["points"] = path.iter().map(|fit| Value::from_iter(own(fit))).collect();
    (json["stop"], json["converged"]) = (json!(stop), json!(stop == Stop::Converged));
    json
}

fn write_coefficients(file: &Path, path: &[Fit]) -> Result<()> {
    crate::output::write_atomically(file, |file| {
        let has_l2 = summary::varies_l2(path);
        let has_groups = summary::varies_groups(path);
        writeln!(
            file,
            "l1,class,feature,coefficient{}",
            if has_l2 {
                ",l2"
            } else if has_groups {
                ",group_l1"
            } else {
                ""
            }
        )?;
        for Fit { model, report } in path {
            let intercepts =
                model.intercepts().into_iter().enumerate().map(|(output, value)| (output, "(intercept)".into(), value));
            let name = |(place, value)| (place / model.features(), model.feature_name(place % model.features()), value);
            for (output, feature, value) in intercepts.chain(model.coefficients().map(name)) {
                let class = model.output_name(output).map(|class| csv_text(&class)).unwrap_or_default();
                let other = if has_l2 { report.l2 } else { report.group_l1 };
                let other = if has_l2 || has_groups { format!(",{other:?}") } else { String::new() };
                writeln!(file, "{:?},{class},{},{value:?}{other}", report.l1, csv_text(&feature))?;
            }
        }
        Ok(())
    })
}
