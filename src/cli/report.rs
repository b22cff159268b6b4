//! The page behind `--report`.

use std::path::Path;

use super::fitting::Run;
use super::summary::{largest, name};
use crate::page::{Axis, Chart, Line, Page, Style};
use crate::solver::significant;
use crate::{Fit, Phases, Progress, Report, Result, Validation};

/// The coefficients that are listed, those whose paths are drawn, and those that are named there.
const LISTED: usize = 20;
const DRAWN: usize = 60;
const NAMED: usize = 6;
/// The most points of a convergence curve.
const POINTS: usize = 1500;

pub fn of_fit(data: &Path, run: &Run, fit: &Fit) -> Result<Page> {
    let mut page = start(data, run, &fit.report);
    page.heading("Convergence");
    page.paragraph("A dot is a proven gap. Between them the gap is an estimate, from the working set.");
    page.figure(&convergence(&run.trace), 2)?;
    finish(page, fit, &fit.report)
}

/// `validation` comes with its chosen point.
pub fn of_path(data: &Path, run: &Run, path: &[Fit], validation: Option<(&Validation, usize)>) -> Result<Page> {
    let (last, l1) = (&path[path.len() - 1], |point: usize| path[point].report.l1);
    let shown = validation.map_or(last, |(_, chosen)| &path[chosen]);
    let along =
        |value: &dyn Fn(usize) -> f64| (0..path.len()).map(|point| (l1(point), value(point))).collect::<Vec<_>>();
    let chart = |title: &str, y: Axis, lines| Chart { title: title.into(), x: Axis::logarithmic("l1"), y, lines };
    let mut page = start(data, run, &shown.report);

    let curve = |(rank, (place, _)): (usize, (usize, f64))| {
        let value = |point: usize| path[point].model.coefficient(place);
        let (label, style) =
            if rank < NAMED { (name(&last.model, place), Style::Solid) } else { (String::new(), Style::Faint) };
        Line::new(label, style, along(&value))
    };
    let nonzeros = Line::new("nonzeros", Style::Solid, along(&|point| path[point].report.nonzeros as f64));
    let mut charts = vec![
        chart(
            "The coefficient path",
            Axis::linear("coefficient"),
            largest(&last.model, DRAWN).into_iter().enumerate().map(curve).collect(),
        ),
        chart("The model's size", Axis::linear("coefficients"), vec![nonzeros]),
    ];
    if let Some((Validation { losses, standard_errors, .. }, chosen)) = validation {
        let band = |sign: f64| {
            Line::new(
                "± one standard error",
                Style::Faint,
                along(&|point| losses[point] + sign * standard_errors[point]),
            )
        };
        let mean = Line::new("mean", Style::Solid, along(&|point| losses[point]));
        let lines =
            vec![mean, Line::new("chosen", Style::Dotted, [(l1(chosen), losses[chosen])]), band(-1.0), band(1.0)];
        charts.insert(0, chart("Cross-validation", Axis::linear("held-out loss"), lines));
    }
    page.heading("The penalty");
    page.figure(&charts, charts.len())?;

    page.heading("Convergence");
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
    finish(page, shown, &last.report)
}

fn start(data: &Path, run: &Run, report: &Report) -> Page {
    let mut page = Page::new(&format!("proxqn on {}", data.file_name().unwrap_or_default().display()));
    page.paragraph(&format!("The data has {}.", run.data));
    let cells = [
        report.loss.to_string(),
        significant(report.l1, 4),
        significant(report.l2, 4),
        significant(report.objective, 8),
        report.gap.map_or("none".into(), |gap| format!("{gap:.1e}")),
        report.nonzeros.to_string(),
        report.device(),
        report.stop.to_string(),
    ];
    page.table(&["loss", "l1", "l2", "objective", "proven gap", "nonzeros", "device", "stopped"], &[cells.into()]);
    report.notes.iter().for_each(|note| page.paragraph(&format!("Note: {note}.")));
    page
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

/// Adds one fit's coefficients, and the time of all the `work`.
fn finish(mut page: Page, Fit { model, .. }: &Fit, work: &Report) -> Result<Page> {
    page.heading("The largest coefficients");
    page.paragraph("They are in the data's own units.");
    let row = |(place, value)| vec![name(model, place), significant(value, 5)];
    page.table(&["feature", "coefficient"], &largest(model, LISTED).into_iter().map(row).collect::<Vec<_>>());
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
    Ok(page)
}
