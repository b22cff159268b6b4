//! One self-contained HTML page of text, tables and charts. It has no script and fetches nothing.

mod chart;

use std::fmt::Write as _;
use std::io::Write as _;
use std::path::Path;

pub use chart::{Axis, Chart, Line, Style, panels};

use crate::{Error, Result};

const STYLE: &str = "\
body{font:16px/1.5 system-ui,sans-serif;color:#1c1c1c;background:#fff;max-width:76em;margin:2em auto;padding:0 1em}\
p{max-width:48em}svg{max-width:100%;height:auto}figure{margin:1em 0}\
table{border-collapse:collapse;margin:1em 0;font-variant-numeric:tabular-nums}\
th,td{padding:.2em .8em;border-bottom:1px solid #ddd;text-align:right;overflow-wrap:anywhere}\
th:first-child,td:first-child{text-align:left}\
td.bar{width:16em;padding:0 .8em}td.bar div{height:.8em}dl{display:grid;grid-template-columns:fit-content(30%) 1fr;gap:.2em 1.5em}\
dt{font-weight:600;overflow-wrap:anywhere}dd{margin:0;overflow-wrap:anywhere}\
summary{color:#555;cursor:pointer}pre{max-height:20em;overflow:auto;background:#f5f5f5;padding:.5em}";

/// Whatever is added to a page is escaped, so that text from the data stays text.
pub struct Page {
    html: String,
}

impl Page {
    pub fn new(title: &str) -> Self {
        let title = escape(title);
        let head = "<!DOCTYPE html>\n<html lang=\"en\"><meta charset=\"utf-8\">\
                    <meta name=\"viewport\" content=\"width=device-width\"><link rel=\"icon\" href=\"data:,\">";
        Self { html: format!("{head}<title>{title}</title><style>{STYLE}</style>\n<h1>{title}</h1>\n") }
    }

    fn element(&mut self, tag: &str, text: &str) {
        // Writing to a string cannot fail.
        let _ = writeln!(self.html, "<{tag}>{}</{tag}>", escape(text));
    }

    pub fn heading(&mut self, text: &str) {
        self.element("h2", text);
    }

    pub fn paragraph(&mut self, text: &str) {
        self.element("p", text);
    }

    pub fn table(&mut self, header: &[&str], rows: &[Vec<String>]) {
        self.html += "<table><tr>";
        header.iter().for_each(|cell| self.element("th", cell));
        for row in rows {
            self.html += "</tr><tr>";
            row.iter().for_each(|cell| self.element("td", cell));
        }
        self.html += "</tr></table>\n";
    }

    /// A table whose rows each end in a bar, to the right of the middle for a positive number.
    pub fn bars(&mut self, header: &[&str], rows: &[(Vec<String>, f64)]) {
        let longest = rows.iter().fold(f64::MIN_POSITIVE, |most, (_, number)| most.max(number.abs()));
        self.html += "<table><tr>";
        header.iter().chain([&""]).for_each(|cell| self.element("th", cell));
        for (cells, number) in rows {
            self.html += "</tr><tr>";
            cells.iter().for_each(|cell| self.element("td", cell));
            let width = 50.0 * number.abs() / longest;
            let (left, colour) = if *number < 0.0 { (50.0 - width, "#d55e00") } else { (50.0, "#0072b2") };
            let style = format!("margin-left:{left:.1}%;width:{width:.1}%;background:{colour}");
            self.html += &format!("<td class=\"bar\"><div style=\"{style}\"></div></td>");
        }
        self.html += "</tr></table>\n";
    }

    /// Terms, each with what is said of it.
    pub fn definitions(&mut self, entries: &[[String; 2]]) {
        self.html += "<dl>";
        entries
            .iter()
            .flat_map(|entry| ["dt", "dd"].into_iter().zip(entry))
            .for_each(|(tag, text)| self.element(tag, text));
        self.html += "</dl>\n";
    }

    /// Charts in rows of `columns`, with the numbers behind them as CSV. Returns the SVG.
    pub fn figure(&mut self, charts: &[Chart], columns: usize) -> Result<String> {
        let svg = panels(None, charts, columns).map_err(|source| Error::Write { path: "a chart".into(), source })?;
        self.html.extend(["<figure>", &svg, "<details><summary>The numbers, as CSV</summary>"]);
        let mut csv = String::from("chart,line,run,x label,x,y label,y\n");
        for (chart, (run, line)) in
            charts.iter().flat_map(|chart| chart.lines.iter().enumerate().map(move |line| (chart, line)))
        {
            let [title, label, x_label, y_label] =
                [&chart.title, &line.label, &chart.x.label, &chart.y.label].map(|text| csv_text(text));
            csv.extend(
                line.points.iter().map(|(x, y)| format!("{title},{label},{run},{x_label},{x:?},{y_label},{y:?}\n")),
            );
        }
        self.element("pre", &csv);
        self.html += "</details></figure>\n";
        Ok(svg)
    }

    pub fn save(&self, path: &Path) -> Result<()> {
        crate::output::write_atomically(path, |file| writeln!(file, "{}</html>", self.html))
    }
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

/// A CSV cell that a spreadsheet shows as this text, and never runs as a formula.
pub fn csv_text(text: &str) -> String {
    let may_run = text.trim_start().starts_with(['=', '+', '-', '@']) || text.starts_with(['\t', '\r']);
    let guard = if may_run && !text.parse().is_ok_and(f64::is_finite) { "'" } else { "" };
    format!("\"{guard}{}\"", text.replace('"', "\"\""))
}
