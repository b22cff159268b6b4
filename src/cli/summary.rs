//! Results as a few lines for the terminal.

use std::path::Path;

use crate::solver::significant;
use crate::{Fit, Model, Stop, Validation};

/// The coefficients that a summary lists, and the points of a path.
const LISTED: usize = 5;
const POINTS: usize = 12;

/// The class that an output stands for, if each has its own.
pub fn output_name(model: &Model, output: usize) -> Option<String> {
    let number = || model.classes()[output].to_string();
    (model.intercepts().len() > 1).then(|| model.class_names().map_or_else(number, |names| names[output].clone()))
}

/// A coefficient's feature, and its class if it has one.
pub fn name(model: &Model, place: usize) -> String {
    let (feature, output) = (model.feature_name(place % model.features()), place / model.features());
    let feature = if model.known().layout.table.is_some() { feature } else { format!("feature {feature}") };
    let name = output_name(model, output).map(|class| format!("{feature} for {class}")).unwrap_or(feature);
    name.replace(char::is_control, " ")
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

/// Evenly spaced points of a path, with the last and the `marked` one.
fn table(path: &[Fit], heading: &str, marked: Option<usize>, cells: impl Fn(usize) -> String) -> String {
    let is_shown =
        |&point: &usize| point % path.len().div_ceil(POINTS) == 0 || point + 1 == path.len() || Some(point) == marked;
    let line = |point: usize| {
        let (report, mark) = (&path[point].report, if Some(point) == marked { "  ← chosen" } else { "" });
        format!("{:10.3e} {:9}  {}{mark}\n", report.l1, report.nonzeros, cells(point))
    };
    format!(
        "{:>10} {:>9}  {heading}\n{}",
        "l1",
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

pub fn of_validation(found: &Validation, chosen: Option<usize>, fit: &Fit, saved: Option<&Path>) -> String {
    let Validation { path, losses, standard_errors, folds, stop, solve_seconds, .. } = found;
    let cells = |point: usize| match losses.get(point) {
        Some(&loss) => format!("{} ± {}", significant(loss, 5), significant(standard_errors[point], 2)),
        None => "none".into(),
    };
    let (table, report) = (table(path, "held-out loss", chosen, cells), &fit.report);
    let gap = report.gap.map_or("none".into(), |gap| format!("{gap:.1e}"));
    let which = if chosen.is_some() { "chosen" } else { "last" };
    format!(
        "{table}\n{which:10} l1 {:.4e}, with {} nonzeros and a gap of {gap}\ntime       {solve_seconds:.3} s  ({} points, \
         {folds} folds)\ndevice     {}\nstopped    {stop}{}",
        report.l1,
        report.nonzeros,
        path.len(),
        report.device(),
        ending(&fit.model, saved)
    )
}
