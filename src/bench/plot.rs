//! The comparison as a picture: for each operation, time against the columns of the sparse matrices.

use plotters::coord::Shift;
use plotters::prelude::*;

use super::{Comparison, Measurement};

type Drawn = Result<(), Box<dyn std::error::Error + Send + Sync>>;

const COLOURS: [RGBColor; 2] = [RGBColor(0, 114, 178), RGBColor(213, 94, 0)];

pub fn svg(comparison: &Comparison) -> std::io::Result<String> {
    let mut text = String::new();
    draw(comparison, &SVGBackend::with_string(&mut text, (1200, 680)).into_drawing_area())
        .map_err(std::io::Error::other)?;
    Ok(text)
}

fn draw(comparison: &Comparison, page: &DrawingArea<SVGBackend, Shift>) -> Drawn {
    let title = match &comparison.adapter {
        Some(adapter) if adapter.software => format!("The CPU against {adapter}: not a GPU's times"),
        Some(adapter) => format!("The CPU against {adapter}"),
        None => "The CPU alone: no GPU was found".into(),
    };
    page.fill(&WHITE)?;
    let sparse = || comparison.measurements.iter().filter(|measurement| !measurement.is_dense());
    let widest = sparse().map(|measurement| measurement.columns).max();
    let operations = sparse().filter(|measurement| Some(measurement.columns) == widest).map(|last| last.operation);
    for (area, operation) in page.titled(&title, ("sans-serif", 22))?.split_evenly((2, 4)).iter().zip(operations) {
        let series: Vec<_> = sparse().filter(|measurement| measurement.operation == operation).collect();
        draw_panel(area, &series, comparison.gpu_label())?;
    }
    Ok(page.present()?)
}

fn draw_panel(area: &DrawingArea<SVGBackend, Shift>, series: &[&Measurement], gpu_label: &str) -> Drawn {
    let points = |seconds: fn(&Measurement) -> Option<f64>| -> Vec<(f64, f64)> {
        series.iter().filter_map(|each| Some((each.columns as f64, 1e3 * seconds(each)?))).collect()
    };
    let lines = [("cpu", points(|each| Some(each.cpu_seconds))), (gpu_label, points(|each| each.gpu_seconds))];
    let times = || lines.iter().flat_map(|(_, points)| points).map(|&(_, time)| time.log10());
    let [low, high] = [times().fold(f64::MAX, f64::min).floor(), times().fold(f64::MIN, f64::max).floor() + 1.0];
    let mut chart = ChartBuilder::on(area)
        .caption(series[0].operation, ("sans-serif", 17))
        .margin(14)
        .x_label_area_size(36)
        .y_label_area_size(52)
        .build_cartesian_2d((7e2..1.5e6).log_scale(), (10_f64.powf(low)..10_f64.powf(high)).log_scale())?;
    let (power, plain) = (|value: &f64| format!("{value:.0e}"), |value: &f64| format!("{}", *value as f32));
    let mut mesh = chart.configure_mesh();
    mesh.max_light_lines(0).x_labels(4).y_labels(6).x_label_formatter(&power).y_label_formatter(&plain);
    mesh.x_desc("columns").y_desc("ms").draw()?;
    for ((label, points), colour) in lines.into_iter().zip(COLOURS).filter(|((_, points), _)| !points.is_empty()) {
        let key = move |(x, y)| PathElement::new([(x, y), (x + 16, y)], colour.stroke_width(2));
        chart
            .draw_series(LineSeries::new(points, colour.filled().stroke_width(2)).point_size(3))?
            .label(label)
            .legend(key);
    }
    Ok(chart.configure_series_labels().position(SeriesLabelPosition::UpperLeft).draw()?)
}
