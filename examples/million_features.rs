//! Generates 10⁴ rows of 10⁶ features and solves them, on the GPU if there is one and on the CPU.
//!
//! ```text
//! cargo run --release --example million_features [-- --software]
//! ```
//!
//! A software driver is used only with `--software`, and its time says nothing about a GPU's.

use proxqn::{BackendChoice, L1, Settings, Synthetic};

fn main() -> proxqn::Result<()> {
    let data = Synthetic::new(10_000, 1_000_000, 0.001).generate()?;
    println!("generated {data}");

    let allow_software = std::env::args().any(|word| word == "--software");
    let mut backends = vec![BackendChoice::Cpu];
    if proxqn::adapters().iter().any(|adapter| allow_software || !adapter.software) {
        backends.insert(0, BackendChoice::Gpu);
    } else {
        println!("No hardware GPU was found, so only the CPU runs. Add `-- --software` to try a software driver.");
    }

    let mut settings = Settings::default();
    (settings.l1, settings.l2) = (Some(L1::ShareOfMax(0.1)), Some(1e-3));
    for backend in backends {
        settings.backend = backend;
        let report = proxqn::fit(&data, &settings)?.report;
        println!("\n{report}");
        report.notes.iter().for_each(|note| println!("note       {note}"));
    }
    Ok(())
}
