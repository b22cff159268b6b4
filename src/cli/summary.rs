//! Results as a few lines for the terminal.

use std::path::Path;

use super::fitting::Run;
use super::ranking::{deviations, largest_effects};
use crate::solver::significant;
use crate::{Criterion, Curve, Fit, Loss, Model, Report, Stop, Validation};

/// The coefficients that a summary lists, and the points of a path.
const LISTED: usize = 5;
const POINTS: usize = 12;

/// A coefficient's feature.
pub fn feature(model: &Model, place: usize) -> String {
    let feature = model.feature_name(place % model.features());
    if model.known().layout.table.is_some() { feature } else { format!("feature {feature}") }
}

/// That, and its class if it has one.
pub fn name(model: &Model, place: usize) -> String {
    let class = model.output_name(place / model.features()).map(|class| format!(" for {class}"));
    (feature(model, place) + &class.unwrap_or_default()).replace(char::is_control, " ")
}

/// The places and values of the largest coefficients, in the data's own units. Of equal ones the first comes first.
pub fn largest(model: &Model, count: usize) -> Vec<(usize, f64)> {
    let (mut kept, mut least) = (Vec::<(usize, f64)>::new(), f64::NEG_INFINITY);
    model.coefficients().for_each(|(place, value)| {
        if value.abs() > least {
            kept.insert(kept.partition_point(|(_, other)| other.abs() >= value.abs()), (place, value));
            if kept.len() > count {
                least = kept.pop().map_or(least, |(_, dropped)| dropped.abs());
            }
        }
    });
    kept
}

pub fn of_fit(run: &Run, fit: &Fit, saved: Option<&Path>) -> String {
    format!("{}{}", fit.report, ending(run, &fit.model, saved))
}

fn ending(run: &Run, model: &Model, saved: Option<&Path>) -> String {
    // Columns that were standardised are in different units, so their effects rank them.
    let ranked = if run.settings.standardize {
        let effects = largest_effects(model, &deviations(&run.data), LISTED);
        effects.into_iter().map(|(place, _)| (place, model.coefficient(place))).collect()
    } else {
        largest(model, LISTED)
    };
    let headings = std::iter::once("largest").chain(std::iter::repeat(""));
    let line = |((place, value), heading): ((usize, f64), &str)| {
        format!(
            "\n{heading:11}{:11}{}",
            format!("{}{}", if value > 0.0 { "+" } else { "" }, significant(value, 4)),
            name(model, place)
        )
    };
    let listed: String = ranked.into_iter().zip(headings).map(line).collect();
    let saved = saved.map_or("not saved; add --model FILE to keep it".into(), |path| path.display().to_string());
    format!("{listed}\nmodel      {saved}")
}

pub fn varies_l2(path: &[Fit]) -> bool {
    path.iter().any(|fit| fit.report.l2 != path[0].report.l2)
}

/// The penalty that names a path's points.
pub fn varied(path: &[Fit]) -> &'static str {
    match () {
        () if varies_groups(path) => "group-l1",
        () if varies_l2(path) && path.iter().all(|fit| fit.report.l1 == path[0].report.l1) => "l2",
        () => "l1",
    }
}

pub fn varies_groups(path: &[Fit]) -> bool {
    path.iter().any(|fit| fit.report.group_l1 != path[0].report.group_l1)
}

/// The name and the weight of the sparsity penalty that leads a point's line.
fn leading(path: &[Fit], report: &Report) -> (&'static str, f64) {
    if varies_groups(path) { ("group-l1", report.group_l1) } else { ("l1", report.l1) }
}

/// What a criterion is called in a sentence.
pub fn title(criterion: Criterion) -> &'static str {
    match criterion {
        Criterion::Loss => "loss",
        Criterion::Auc => "AUC",
        Criterion::Accuracy => "accuracy",
        Criterion::Concordance => "concordance",
    }
}

pub fn loss_curve(found: &Validation) -> Curve {
    let (means, standard_errors) = (found.losses.clone(), found.standard_errors.clone());
    Curve { means, standard_errors, baseline: found.baseline_loss.unwrap_or(f64::NAN) }
}

/// The curve that a penalty is chosen by.
pub fn chosen_by(found: &Validation) -> Curve {
    found.score.clone().unwrap_or_else(|| loss_curve(found))
}

/// Evenly spaced points of a path, with the last and the `marked` one.
fn table(path: &[Fit], heading: &str, marked: Option<usize>, cells: impl Fn(usize) -> String) -> String {
    let is_shown =
        |&point: &usize| point % path.len().div_ceil(POINTS) == 0 || point + 1 == path.len() || Some(point) == marked;
    let l2 = |cell: String| if varies_l2(path) { format!(" {cell:>10}") } else { String::new() };
    let line = |point: usize| {
        let (report, mark) = (&path[point].report, if Some(point) == marked { "  ← chosen" } else { "" });
        format!(
            "{:10.3e}{} {:9}  {}{mark}\n",
            leading(path, report).1,
            l2(format!("{:.3e}", report.l2)),
            report.nonzeros,
            cells(point)
        )
    };
    format!(
        "{:>10}{} {:>9}  {heading}\n{}",
        leading(path, &path[0].report).0,
        l2("l2".into()),
        "nonzeros",
        (0..path.len()).filter(is_shown).map(line).collect::<String>()
    )
}

pub fn of_path(path: &[Fit], stop: Stop) -> String {
    let cells = |point: usize| {
        let report = &path[point].report;
        format!(
            "{:14}{}",
            significant(report.objective, 8),
            report.gap.map_or("none".into(), |gap| format!("{gap:.1e}"))
        )
    };
    let (table, last) = (table(path, "objective     gap", None, cells), &path[path.len() - 1].report);
    let (points, seconds, passes) = (path.len(), last.solve_seconds, last.passes);
    format!(
        "{table}\ntime       {seconds:.3} s  ({points} points, {passes:.0} passes)\ndevice     {}\nstopped    {stop}",
        last.device()
    )
}

pub fn of_validation(run: &Run, found: &Validation, chosen: Option<usize>, fit: &Fit, saved: Option<&Path>) -> String {
    let (Validation { path, folds, stop, solve_seconds, .. }, curve, title) =
        (found, chosen_by(found), title(run.settings.criterion));
    let cells = |point: usize| match curve.means.get(point) {
        Some(&score) => format!("{} ± {}", significant(score, 5), significant(curve.standard_errors[point], 2)),
        None => "none".into(),
    };
    let (table, report) = (table(path, &format!("held-out {title}"), chosen, cells), &fit.report);
    let gap = report.gap.map_or("none".into(), |gap| format!("{gap:.1e}"));
    let l2 = if varies_l2(path) { format!(" and l2 {:.4e}", report.l2) } else { String::new() };
    let work = format!(
        "time       {solve_seconds:.3} s  ({} points, {folds} folds)\ndevice     {}\nstopped    {stop}",
        path.len(),
        report.device()
    );
    let Some(chosen) = chosen else { return format!("{table}\nchosen     nothing, as no fold was finished\n{work}") };
    let rmse =
        held_out_rmse(found, chosen).map(|[own, baseline]| format!("; RMSE {own}, and {baseline}")).unwrap_or_default();
    format!(
        "{table}\nchosen     {} {:.4e}{l2}, with {} nonzeros and a gap of {gap}\nheld-out   {title} {}, and {} without \
         any feature{rmse}\n{work}{}",
        leading(path, report).0,
        leading(path, report).1,
        report.nonzeros,
        significant(curve.means[chosen], 4),
        significant(curve.baseline, 4),
        ending(run, &fit.model, saved)
    )
}

/// Under the squared loss, the held-out root mean square error at a point, and that of a model without features.
pub fn held_out_rmse(found: &Validation, point: usize) -> Option<[String; 2]> {
    let Fit { model, report } = &found.path[point];
    let root = |loss: f64| significant((2.0 * loss / model.intercepts().len() as f64).sqrt(), 4);
    Some([found.losses[point], found.baseline_loss?].map(root)).filter(|_| report.loss == Loss::Squared)
}
