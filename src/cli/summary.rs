//! Results as a few lines for the terminal.

use std::path::Path;

use crate::solver::significant;
use crate::{Criterion, Curve, Fit, Model, Stop, Validation};

/// The coefficients that a summary lists, and the points of a path.
const LISTED: usize = 5;
const POINTS: usize = 12;

/// The class that an output stands for, if each has its own.
pub fn output_name(model: &Model, output: usize) -> Option<String> {
    let number = || model.classes()[output].to_string();
    (model.intercepts().len() > 1).then(|| model.class_names().map_or_else(number, |names| names[output].clone()))
}

/// A coefficient's feature.
pub fn feature(model: &Model, place: usize) -> String {
    let feature = model.feature_name(place % model.features());
    if model.known().layout.table.is_some() { feature } else { format!("feature {feature}") }
}

/// That, and its class if it has one.
pub fn name(model: &Model, place: usize) -> String {
    let class = output_name(model, place / model.features()).map(|class| format!(" for {class}"));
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

pub fn of_fit(fit: &Fit, saved: Option<&Path>) -> String {
    format!("{}{}", fit.report, ending(&fit.model, saved))
}

fn ending(model: &Model, saved: Option<&Path>) -> String {
    let headings = std::iter::once("largest").chain(std::iter::repeat(""));
    let line = |((place, value), heading): ((usize, f64), &str)| {
        format!(
            "\n{heading:11}{:11}{}",
            format!("{}{}", if value > 0.0 { "+" } else { "" }, significant(value, 4)),
            name(model, place)
        )
    };
    let listed: String = largest(model, LISTED).into_iter().zip(headings).map(line).collect();
    let saved = saved.map_or("not saved; add --model FILE to keep it".into(), |path| path.display().to_string());
    format!("{listed}\nmodel      {saved}")
}

pub fn varies_l2(path: &[Fit]) -> bool {
    path.iter().any(|fit| fit.report.l2 != path[0].report.l2)
}

/// The penalty that names a path's points.
pub fn varied(path: &[Fit]) -> &'static str {
    if varies_l2(path) && path.iter().all(|fit| fit.report.l1 == path[0].report.l1) { "l2" } else { "l1" }
}

/// What a criterion is called in a sentence.
pub fn title(criterion: Criterion) -> &'static str {
    match criterion {
        Criterion::Loss => "loss",
        Criterion::Auc => "AUC",
        Criterion::Accuracy => "accuracy",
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
            report.l1,
            l2(format!("{:.3e}", report.l2)),
            report.nonzeros,
            cells(point)
        )
    };
    format!(
        "{:>10}{} {:>9}  {heading}\n{}",
        "l1",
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

pub fn of_validation(
    found: &Validation,
    criterion: Criterion,
    chosen: Option<usize>,
    fit: &Fit,
    saved: Option<&Path>,
) -> String {
    let (Validation { path, folds, stop, solve_seconds, .. }, curve, title) =
        (found, chosen_by(found), title(criterion));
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
    format!(
        "{table}\nchosen     l1 {:.4e}{l2}, with {} nonzeros and a gap of {gap}\nheld-out   {title} {}, and {} without \
         any feature\n{work}{}",
        report.l1,
        report.nonzeros,
        significant(curve.means[chosen], 4),
        significant(curve.baseline, 4),
        ending(&fit.model, saved)
    )
}
