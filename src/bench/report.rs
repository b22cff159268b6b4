//! The comparison as one page, with all that someone needs who cannot run it on that card.

use super::measurement::{Account, Comparison, Measurement};
use super::plot::charts;
use crate::page::Page;
use crate::{Phases, Result};

pub fn page(comparison: &Comparison) -> Result<Page> {
    let (mut page, gpu) = (Page::new("proxqn: the GPU against the CPU"), comparison.gpu_label());
    let all = || comparison.measurements.iter();
    match &comparison.adapter {
        None => page.paragraph("No GPU was found, so only the CPU ran."),
        Some(adapter) if adapter.software => {
            page.paragraph("The adapter is a software driver on the CPU. Its times say nothing about a GPU's.")
        }
        Some(_) => {}
    }
    page.paragraph(&match all().filter(|each| !each.agree).count() {
        0 => "All answers agree.".into(),
        count => format!("{count} answers DISAGREE, so do not use this adapter's driver for a fit."),
    });
    page.heading("The machine");
    let system = format!("{} on {}", std::env::consts::OS, std::env::consts::ARCH);
    let mut facts = vec![("proxqn", env!("CARGO_PKG_VERSION").into()), ("system", system)];
    facts.push(("CPU", format!("{} threads, {}", comparison.threads, comparison.simd)));
    facts.extend(
        comparison
            .adapter
            .iter()
            .flat_map(|adapter| [("adapter", adapter.to_string()), ("driver", adapter.driver.clone())]),
    );
    facts.extend(
        comparison
            .start_up_seconds
            .map(|seconds| ("start-up, once a process", format!("{seconds:.2} s, which no time below includes"))),
    );
    page.table(&["what", "found"], &Vec::from_iter(facts.into_iter().map(|(name, fact)| vec![name.into(), fact])));

    let (time, ratio) = (format!("{gpu} ms"), format!("cpu ÷ {gpu}"));
    page.heading("Whole jobs");
    let row = |each: &Measurement| {
        let [name, cpu, _, gpu, _, ratio, _, agree, _] = each.cells();
        vec![name, shape(each), cpu, gpu, ratio, agree, difference(each)]
    };
    let header = ["job", "matrix", "cpu ms", &time, &ratio, "agree", "difference"];
    page.table(&header, &Vec::from_iter(all().filter(|each| each.bytes.is_none()).map(row)));

    page.heading("Where the time went");
    page.paragraph("In milliseconds. The host's waits for the device are also part of the phases before them.");
    let header = [
        "job",
        "matrix",
        "on",
        "passes",
        "checks and proofs",
        "copies",
        "gradients",
        "curvature",
        "subproblems",
        "waits",
        "readbacks",
        "MB up",
    ];
    let rows = all().flat_map(|each| {
        [("cpu", &each.on_cpu), (gpu, &each.on_gpu)].map(|(side, account)| Some(phases(each, side, account.as_ref()?)))
    });
    page.table(&header, &Vec::from_iter(rows.flatten()));

    page.heading("Single operations");
    page.figure(&charts(comparison), 4)?;
    let row = |each: &Measurement| {
        let [name, cpu, _, gpu, speed, ratio, _, agree, shader] = each.cells();
        vec![name, shape(each), cpu, gpu, speed, ratio, agree, difference(each), shader]
    };
    let header = ["operation", "matrix", "cpu ms", &time, "GB/s", &ratio, "agree", "difference", "longest shader"];
    page.table(&header, &Vec::from_iter(all().filter(|each| each.bytes.is_some()).map(row)));
    Ok(page)
}

fn shape(each: &Measurement) -> String {
    format!("{} × {}, {}", each.rows, each.columns, if each.is_dense() { "dense" } else { "sparse" })
}

fn difference(each: &Measurement) -> String {
    each.difference.map_or("-".into(), |difference| format!("{difference:.0e}"))
}

fn phases(each: &Measurement, side: &str, Account { passes, phases, gpu }: &Account) -> Vec<String> {
    let (Phases { surveys, copies, gradients, curvature, subproblems }, milliseconds) =
        (*phases, |seconds: f64| format!("{:.1}", 1e3 * seconds));
    let mut row = vec![each.operation.into(), shape(each), side.into(), format!("{passes:.0}")];
    row.extend([surveys, copies, gradients, curvature, subproblems].map(milliseconds));
    let of_device = gpu.map(|usage| {
        [milliseconds(usage.wait_seconds), usage.readbacks.to_string(), (usage.bytes_up / 1_000_000).to_string()]
    });
    row.extend(of_device.unwrap_or_else(|| ["-"; 3].map(String::from)));
    row
}
