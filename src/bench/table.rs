//! The comparison as text.

use std::fmt;

use super::measurement::{Comparison, Measurement};

impl Comparison {
    /// What the second back end is to be called.
    pub(super) fn gpu_label(&self) -> &'static str {
        if self.adapter.as_ref().is_some_and(|adapter| adapter.software) { "software" } else { "gpu" }
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let gpu = self.gpu_label();
        writeln!(formatter, "cpu: {} threads, {}", self.threads, self.simd)?;
        match &self.adapter {
            Some(adapter) if adapter.software => writeln!(
                formatter,
                "software: {adapter}\nThat driver runs the shaders on the CPU. Its times say NOTHING about a GPU's."
            )?,
            Some(adapter) => writeln!(formatter, "gpu: {adapter}")?,
            None => writeln!(formatter, "gpu: none, so only the CPU ran")?,
        }
        if let Some(seconds) = self.start_up_seconds {
            writeln!(formatter, "start-up: {seconds:.2} s once a process, which no time below includes")?;
        }
        let line = |formatter: &mut fmt::Formatter<'_>, [name, a, b, c, d, e, f, agree, shader]: [&str; 9]| {
            let line = format!("  {name:23}{a:>9}{b:>7}{c:>13}{d:>7}{e:>14}{f:>16}  {agree:7}{shader}");
            writeln!(formatter, "{}", line.trim_end())
        };
        for shape in self.measurements.chunk_by(|a, b| (a.columns, a.entries) == (b.columns, b.entries)) {
            let Measurement { rows, columns, entries, .. } = shape[0];
            let storage = if shape[0].is_dense() { "dense" } else { "sparse" };
            writeln!(formatter, "\n{rows} × {columns}, {storage}, {entries} entries")?;
            let (time, ratio, waste) = (format!("{gpu} ms"), format!("cpu/{gpu}"), format!("{gpu}/plain"));
            line(formatter, ["", "cpu ms", "GB/s", &time, "GB/s", &ratio, &waste, "agree", "longest shader"])?;
            for measurement in shape {
                line(formatter, measurement.cells().each_ref().map(String::as_str))?;
            }
        }
        writeln!(
            formatter,
            "\nGB/s counts the bytes that the formula needs in f32. `plain` is a simple loop on one core."
        )
    }
}

impl Measurement {
    pub(super) fn cells(&self) -> [String; 9] {
        let cell = |value: Option<f64>, digits: usize| value.map_or("-".into(), |value| format!("{value:.digits$}"));
        let over = |a: Option<f64>, b: Option<f64>| Some(a? / b?);
        let (cpu, gpu, gigabytes) = (Some(self.cpu_seconds), self.gpu_seconds, self.bytes.map(|bytes| 1e-9 * bytes));
        let total: f64 = self.shaders.iter().map(|(_, seconds)| seconds).sum();
        let share = |(name, seconds): &(String, f64)| format!("{name} {:.0}%", 100.0 * seconds / total);
        [
            self.operation.into(),
            cell(over(cpu, Some(1e-3)), 2),
            cell(over(gigabytes, cpu), 1),
            cell(over(gpu, Some(1e-3)), 2),
            cell(over(gigabytes, gpu), 1),
            cell(over(cpu, gpu), 2),
            cell(over(gpu, self.plain_seconds), 1),
            (if self.agree { "yes" } else { "NO" }).into(),
            self.shaders.first().filter(|_| total > 0.0).map(share).unwrap_or_default(),
        ]
    }
}
