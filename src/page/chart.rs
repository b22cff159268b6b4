//! Line charts as SVG.

use plotters::coord::Shift;
use plotters::prelude::*;

type Drawn = Result<(), Box<dyn std::error::Error + Send + Sync>>;

/// Okabe and Ito's palette, which colour-blind readers can tell apart.
const COLOURS: [(u8, u8, u8); 7] =
    [(0, 114, 178), (213, 94, 0), (0, 158, 115), (204, 121, 167), (0, 0, 0), (230, 159, 0), (86, 180, 233)];
/// One chart's width and height.
const SIZE: (u32, u32) = (400, 330);

pub struct Chart {
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    pub lines: Vec<Line>,
}

pub struct Axis {
    pub label: String,
    is_logarithmic: bool,
}

/// Lines with one label share a colour and an entry in the legend. An empty label has no entry.
pub struct Line {
    pub label: String,
    pub style: Style,
    pub points: Vec<(f64, f64)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Style {
    Solid,
    Dotted,
    Faint,
}

impl Line {
    pub fn new(label: impl ToString, style: Style, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self { label: label.to_string(), style, points: points.into_iter().collect() }
    }
}

impl Axis {
    pub fn linear(label: &str) -> Self {
        Self { label: label.into(), is_logarithmic: false }
    }

    /// Points that are not above 0 are left out.
    pub fn logarithmic(label: &str) -> Self {
        Self { label: label.into(), is_logarithmic: true }
    }

    fn place(&self, value: f64) -> f64 {
        if self.is_logarithmic { value.log10() } else { value }
    }

    fn tick(&self, place: f64) -> String {
        let (value, digits) = if self.is_logarithmic { (10_f64.powf(place), 1) } else { (place, 4) };
        let rounded: f64 = format!("{value:.digits$e}").parse().unwrap_or(value);
        if rounded == 0.0 || (1e-2..1e5).contains(&rounded.abs()) {
            format!("{}", rounded + 0.0)
        } else {
            format!("{rounded:e}")
        }
    }
}

/// The charts in rows of `columns`, as one SVG.
pub fn panels(title: Option<&str>, charts: &[Chart], columns: usize) -> std::io::Result<String> {
    let (mut text, rows) = (String::new(), charts.len().div_ceil(columns).max(1));
    let mut draw = || -> Drawn {
        let size = (SIZE.0 * columns as u32, SIZE.1 * rows as u32);
        let whole = SVGBackend::with_string(&mut text, size).into_drawing_area();
        whole.fill(&WHITE)?;
        let body = title.map_or(Ok(whole.clone()), |title| whole.titled(title, ("sans-serif", 22)))?;
        body.split_evenly((rows, columns)).iter().zip(charts).try_for_each(|(area, chart)| chart.draw(area))?;
        Ok(whole.present()?)
    };
    draw().map_err(std::io::Error::other)?;
    Ok(text)
}

impl Chart {
    fn draw(&self, area: &DrawingArea<SVGBackend, Shift>) -> Drawn {
        let place = |line: &Line| -> Vec<(f64, f64)> {
            let placed = line.points.iter().map(|&(x, y)| (self.x.place(x), self.y.place(y)));
            placed.filter(|(x, y)| x.abs() < 1e300 && y.abs() < 1e300).collect()
        };
        let placed: Vec<_> = self.lines.iter().map(place).collect();
        let range = |values: &mut dyn Iterator<Item = f64>| {
            let (low, high) = values.fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
            let (low, high) = if low <= high { (low, high) } else { (0.0, 0.0) };
            let margin = if high - low > 1e-9 * high.abs() { 0.04 * (high - low) } else { 0.5 + 0.1 * high.abs() };
            low - margin..high + margin
        };
        let mut labels: Vec<&str> = Vec::new();
        for line in self.lines.iter().filter(|line| !line.label.is_empty()) {
            labels.extend((!labels.contains(&&*line.label)).then_some(&*line.label));
        }
        // The legend goes under the chart, where it hides no line.
        let legend_height = 16 * labels.len().div_ceil(2) as u32;
        let (plot, legend) = area.split_vertically(area.dim_in_pixel().1 - legend_height - 6);
        let colour = |label: &str| {
            let (red, green, blue) = labels
                .iter()
                .position(|&known| known == label)
                .map_or((150, 150, 150), |place| COLOURS[place % COLOURS.len()]);
            RGBColor(red, green, blue)
        };
        for (place, label) in (0..).zip(&labels) {
            let (x, y) = (60 + 170 * (place % 2), 16 * (place / 2));
            legend.draw(&Rectangle::new([(x, y + 4), (x + 14, y + 7)], colour(label).filled()))?;
            legend.draw(&Text::new(shortened(label), (x + 19, y), ("sans-serif", 14)))?;
        }
        let mut chart = ChartBuilder::on(&plot)
            .caption(&self.title, ("sans-serif", 18))
            .margin(10)
            .x_label_area_size(34)
            .y_label_area_size(56)
            .build_cartesian_2d(
                range(&mut placed.iter().flatten().map(|at| at.0)),
                range(&mut placed.iter().flatten().map(|at| at.1)),
            )?;
        let (x_tick, y_tick) = (|place: &f64| self.x.tick(*place), |place: &f64| self.y.tick(*place));
        let mut mesh = chart.configure_mesh();
        mesh.max_light_lines(0)
            .bold_line_style(BLACK.mix(0.08))
            .x_labels(6)
            .y_labels(8)
            .label_style(("sans-serif", 13));
        mesh.x_label_formatter(&x_tick)
            .y_label_formatter(&y_tick)
            .x_desc(&self.x.label)
            .y_desc(&self.y.label)
            .draw()?;
        for (line, points) in self.lines.iter().zip(placed) {
            let (opacity, width, dot) = match line.style {
                Style::Solid => (1.0, 2, 0),
                Style::Dotted => (1.0, 2, 3),
                Style::Faint => (0.45, 1, 0),
            };
            let pen = colour(&line.label).mix(opacity).filled().stroke_width(width);
            chart.draw_series(points.iter().filter(|_| dot > 0).map(|&point| Circle::new(point, dot, pen)))?;
            chart.draw_series([PathElement::new(points, pen)])?;
        }
        Ok(())
    }
}

/// A label that fits its place in the legend. A long one keeps both ends, since names often differ only at one.
fn shortened(label: &str) -> String {
    const KEPT: usize = 10;
    let signs = Vec::from_iter(label.chars());
    if signs.len() <= 2 * KEPT + 1 {
        return label.into();
    }
    signs[..KEPT].iter().chain(&['…']).chain(&signs[signs.len() - KEPT..]).collect()
}
