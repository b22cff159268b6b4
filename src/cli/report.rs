//! The page behind `--report`.

use std::path::Path;

use super::effects;
use super::fitting::Run;
use super::ranking::{deviations, largest_effects};
use super::summary::{chosen_by, held_out_rmse, loss_curve, name, title, varied};
use crate::page::{Axis, Chart, Line, Page, Style};
use crate::solver::significant;
use crate::{
    BackendChoice, Criterion, Curve, Fit, Phases, Progress, Report, Result, Score, Settings, Stop, Validation,
};

/// The coefficients whose paths are drawn, and those that are named there.
const DRAWN: usize = 60;
const NAMED: usize = 6;
/// The most points of a convergence curve.
const POINTS: usize = 1500;

pub fn of_fit(data: &Path, run: &Run, fit: &Fit) -> Result<Page> {
    let mut page = start(data, run, fit, fit.report.stop);
    add_training_scores(&mut page, run, fit);
    effects::add_tables(&mut page, &fit.model, &deviations(&run.data));
    add_penalty(&mut page, &fit.report, "");
    add_solver(&mut page, &fit.report);
    page.paragraph("A dot is a proven gap. Between them the gap is an estimate, from the working set.");
    page.figure(&convergence(&run.trace), 2)?;
    Ok(finish(page, &fit.report))
}

/// `validation` comes with its chosen point.
pub fn of_path(data: &Path, run: &Run, path: &[Fit], validation: Option<(&Validation, usize)>) -> Result<Page> {
    let (shown, last) = (validation.map_or(path.len() - 1, |(_, chosen)| chosen), &path[path.len() - 1]);
    let stop = validation.map_or_else(|| Stop::of_all(path.iter().map(|fit| fit.report.stop)), |(found, _)| found.stop);
    let (mut page, deviations) = (start(data, run, &path[shown], stop), deviations(&run.data));
    match validation {
        Some((found, chosen)) => add_held_out_scores(&mut page, run, found, chosen),
        None => add_training_scores(&mut page, run, last),
    }
    effects::add_tables(&mut page, &path[shown].model, &deviations);
    let origin = if validation.is_some() { "Cross-validation chose it from" } else { "It is the last of" };
    let &Report { l1, l2, .. } = &path[shown].report;
    let ratio = (run.settings.l1_ratios.len() > 1)
        .then(|| format!(" The charts show those at its ratio of l1, {}.", significant(l1 / (l1 + l2), 3)));
    add_penalty(
        &mut page,
        &path[shown].report,
        &format!(" {origin} {} points.{}", path.len(), ratio.unwrap_or_default()),
    );

    // Of several ratios, the charts have the one that is shown.
    let (is_tied, size) = (!run.settings.l1_ratios.is_empty(), |fit: &Fit| fit.report.l1 + fit.report.l2);
    let falls = |point: &usize| {
        size(&path[*point]) <= size(&path[point - 1]) && {
            let (this, before) = (&path[*point].report, &path[point - 1].report);
            !is_tied
                || (this.l1 * before.l2 - this.l2 * before.l1).abs()
                    <= 1e-9 * size(&path[*point]) * size(&path[point - 1])
        }
    };
    let points = (1..=shown).rfind(|point| !falls(point)).unwrap_or(0)
        ..(shown + 1..path.len()).find(|point| !falls(point)).unwrap_or(path.len());
    let axis = if is_tied { "l1 + l2" } else { varied(path) };
    let x = |point: usize| match axis {
        "l1" => path[point].report.l1,
        "l2" => path[point].report.l2,
        "group-l1" => path[point].report.group_l1,
        _ => size(&path[point]),
    };
    let along = |value: &dyn Fn(usize) -> f64| Vec::from_iter(points.clone().map(|point| (x(point), value(point))));
    let chart = |title: &str, y: Axis, lines| Chart { title: title.into(), x: Axis::logarithmic(axis), y, lines };
    let curve = |(rank, (place, _)): (usize, (usize, f64))| {
        let value = |point: usize| path[point].model.coefficient(place) * deviations[place % deviations.len()];
        let (label, style) =
            if rank < NAMED { (name(&last.model, place), Style::Solid) } else { (String::new(), Style::Faint) };
        Line::new(label, style, along(&value))
    };
    let drawn = largest_effects(&path[points.end - 1].model, &deviations, DRAWN);
    let nonzeros = Line::new("nonzeros", Style::Solid, along(&|point| path[point].report.nonzeros as f64));
    let mut charts = vec![
        chart("The coefficient path", Axis::linear("effect"), drawn.into_iter().enumerate().map(curve).collect()),
        chart("The model's size", Axis::linear("coefficients"), vec![nonzeros]),
    ];
    if let Some((found, chosen)) = validation {
        let Curve { means, standard_errors, .. } = chosen_by(found);
        let band = |sign: f64| {
            Line::new(
                "± one standard error",
                Style::Faint,
                along(&|point| means[point] + sign * standard_errors[point]),
            )
        };
        let mean = Line::new("mean", Style::Solid, along(&|point| means[point]));
        let lines = vec![mean, Line::new("chosen", Style::Dotted, [(x(chosen), means[chosen])]), band(-1.0), band(1.0)];
        let label = format!("held-out {}", title(run.settings.criterion));
        charts.insert(0, chart("Cross-validation", Axis::linear(&label), lines));
    }
    page.figure(&charts, charts.len())?;

    add_solver(&mut page, &path[shown].report);
    let own_passes = |point: usize| {
        path[point].report.passes - point.checked_sub(1).map_or(0.0, |before| path[before].report.passes)
    };
    let gaps = Line::new("proven gap", Style::Dotted, along(&|point| path[point].report.gap.unwrap_or(f64::NAN)));
    let work = Line::new("passes", Style::Solid, along(&own_passes));
    page.figure(
        &[
            chart("Each fit's proof", Axis::logarithmic("gap"), vec![gaps]),
            chart("Each fit's work", Axis::linear("passes"), vec![work]),
        ],
        2,
    )?;
    Ok(finish(page, &last.report))
}

/// `stop` is that of the whole job.
fn start(data: &Path, run: &Run, Fit { model, report }: &Fit, stop: Stop) -> Page {
    let mut page = Page::new(&format!("proxqn on {}", data.file_name().unwrap_or_default().display()));
    let label =
        run.data.account.label.as_ref().map(|column| format!(" Its label is the {column}.")).unwrap_or_default();
    let classes = Some(model.classes().len()).filter(|&count| count > 0).map(|count| format!(", over {count} classes"));
    page.paragraph(&format!(
        "The data has {}.{label} The loss is {}{}.",
        run.data,
        report.loss,
        classes.unwrap_or_default()
    ));
    if stop != Stop::Converged {
        page.paragraph(&format!("Warning: the work stopped short: {stop}."));
    }
    report.notes.iter().for_each(|note| page.paragraph(&format!("Note: {note}.")));
    page
}

fn add_held_out_scores(page: &mut Page, run: &Run, found: &Validation, chosen: usize) {
    let (criterion, folds) =
        (run.settings.criterion, if run.data.groups().is_some() { "folds of whole groups" } else { "folds" });
    page.heading("The held-out score");
    page.paragraph(&format!(
        "Each is the mean over {} {folds}, with its standard error. The baseline is a model without any feature.",
        found.folds
    ));
    let row = |name: &str, Curve { means, standard_errors, baseline, .. }: &Curve| {
        let own = format!("{} ± {}", significant(means[chosen], 4), significant(standard_errors[chosen], 2));
        vec![name.into(), own, significant(*baseline, 4)]
    };
    let (loss, mut rows) = (loss_curve(found), Vec::new());
    rows.extend(found.score.iter().map(|curve| row(title(criterion), curve)));
    rows.extend(found.accuracy.iter().filter(|_| criterion != Criterion::Accuracy).map(|curve| row("accuracy", curve)));
    if let Some([own, baseline]) = held_out_rmse(found, chosen) {
        rows.push(vec!["RMSE".into(), own, baseline]);
    }
    rows.push(row("loss", &loss));
    if loss.baseline > 0.0 {
        let explained = format!("{:.1}%", 100.0 * (1.0 - loss.means[chosen] / loss.baseline));
        rows.push(vec!["share of the loss explained".into(), explained, "0%".into()]);
    }
    page.table(&["score", "this model", "baseline"], &rows);
    found.warnings.iter().for_each(|warning| page.paragraph(&format!("Warning: {warning}.")));
}

fn add_training_scores(page: &mut Page, Run { data, settings, .. }: &Run, fit: &Fit) {
    let &Settings { ties, balance_classes, intercept, threads, .. } = settings;
    let (loss, backend, loss_parameters) =
        (Some(fit.report.loss), BackendChoice::Cpu, settings.loss_parameters.clone());
    let free =
        Settings { loss, loss_parameters, ties, balance_classes, intercept, threads, backend, ..Settings::default() };
    let held = Settings { lower: 0.0, upper: 0.0, ..free };
    // Rows without weight may have labels that the model cannot score.
    let (Ok(own), Ok(baseline)) =
        (fit.model.score(data), crate::fit(data, &held).and_then(|null| null.model.score(data)))
    else {
        return;
    };
    page.heading("The score on the training rows");
    page.paragraph(
        "It flatters the model; proxqn cv gives a held-out one. The baseline is a model without any feature.",
    );
    let listed =
        |Score { loss, accuracy, auc, rmse, r2, concordance, .. }| [accuracy, auc, concordance, r2, rmse, Some(loss)];
    let row = |((name, own), baseline): ((&str, Option<f64>), Option<f64>)| {
        Some(vec![name.into(), significant(own?, 4), significant(baseline?, 4)])
    };
    let rows = ["accuracy", "AUC", "concordance", "R²", "RMSE", "loss"]
        .into_iter()
        .zip(listed(own))
        .zip(listed(baseline))
        .filter_map(row);
    page.table(&["score", "this model", "baseline"], &Vec::from_iter(rows));
}

fn add_penalty(page: &mut Page, &Report { l1, l2, group_l1, nonzeros, .. }: &Report, origin: &str) {
    page.heading("The penalty");
    let [l1, l2] = [l1, l2].map(|weight| significant(weight, 4));
    let groups = if group_l1 > 0.0 { format!("group-l1 = {}, ", significant(group_l1, 4)) } else { String::new() };
    page.paragraph(&format!(
        "It is {groups}l1 = {l1} and l2 = {l2}, and leaves {nonzeros} coefficients that are not 0.{origin}"
    ));
}

fn add_solver(page: &mut Page, report: &Report) {
    page.heading("Convergence");
    let gap = report.gap.map_or("none".into(), |gap| format!("{gap:.1e}"));
    let cells = [significant(report.objective, 8), gap, report.device(), report.stop.to_string()];
    page.table(&["objective", "proven gap", "device", "stopped"], &[cells.into()]);
}

fn convergence(trace: &[Progress]) -> [Chart; 2] {
    let thinned = || trace.iter().step_by(trace.len() / POINTS + 1).chain(trace.last());
    let gap = |now: &Progress| Some((now.passes, now.gap?));
    let gaps = vec![
        Line::new("estimated", Style::Solid, thinned().filter_map(gap)),
        Line::new("proven", Style::Dotted, trace.iter().filter(|now| now.proven).filter_map(gap)),
    ];
    let objective = vec![Line::new("objective", Style::Solid, thinned().map(|now| (now.passes, now.objective)))];
    let chart = |title: &str, y, lines| Chart { title: title.into(), x: Axis::linear("passes"), y, lines };
    [
        chart("The gap", Axis::logarithmic("relative gap"), gaps),
        chart("The objective", Axis::linear("objective"), objective),
    ]
}

/// Adds the time of all the `work`.
fn finish(mut page: Page, work: &Report) -> Page {
    page.heading("Time by phase");
    let Phases { surveys, copies, gradients, curvature, subproblems } = work.phases;
    let phases = [
        ("evaluations and proofs", surveys),
        ("copies", copies),
        ("gradients", gradients),
        ("curvature", curvature),
        ("subproblems", subproblems),
    ];
    let row = |(phase, seconds): (&str, f64)| {
        vec![phase.into(), format!("{seconds:.4}"), format!("{:.0}%", 100.0 * seconds / work.solve_seconds)]
    };
    page.table(&["phase, in the fits to all rows", "seconds", "share"], &phases.map(row));
    page
}
