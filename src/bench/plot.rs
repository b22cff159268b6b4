//! The comparison as a picture: for each operation, time against the columns of the sparse matrices.

use super::measurement::{Comparison, Measurement};
use crate::page::{Axis, Chart, Line, Style, panels};

pub fn svg(comparison: &Comparison) -> std::io::Result<String> {
    let title = match &comparison.adapter {
        Some(adapter) if adapter.software => format!("The CPU against {adapter}: not a GPU's times"),
        Some(adapter) => format!("The CPU against {adapter}"),
        None => "The CPU alone: no GPU was found".into(),
    };
    panels(Some(&title), &charts(comparison), 4)
}

pub fn charts(comparison: &Comparison) -> Vec<Chart> {
    let sparse = || comparison.measurements.iter().filter(|measurement| !measurement.is_dense());
    let chart = |last: &Measurement| {
        let line = |label: &str, seconds: fn(&Measurement) -> Option<f64>| {
            let series = sparse().filter(|each| each.operation == last.operation);
            Line::new(label, Style::Dotted, series.filter_map(|each| Some((each.columns as f64, 1e3 * seconds(each)?))))
        };
        let mut lines =
            vec![line("cpu", |each| Some(each.cpu_seconds)), line(comparison.gpu_label(), |each| each.gpu_seconds)];
        lines.retain(|line| !line.points.is_empty());
        Chart { title: last.operation.into(), x: Axis::logarithmic("columns"), y: Axis::logarithmic("ms"), lines }
    };
    let widest = sparse().map(|measurement| measurement.columns).max();
    let is_repeated = |own: &&Measurement| own.bytes.is_some() || own.operation == "whole fit";
    sparse().filter(|measurement| Some(measurement.columns) == widest).filter(is_repeated).map(chart).collect()
}
