//! How near the CPU's passes come to the speed of memory, and how well fits use more threads.
//!
//! Each figure is a ratio to a plain stream over memory. The rounds are interleaved, and each time is
//! the least of its rounds, so that a busy machine does not favour one side.

use std::hint::black_box;
use std::ops::ControlFlow;
use std::time::Instant;

use proxqn::{BackendChoice, Dataset, L1, Progress, Settings, Synthetic};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const ROUNDS: usize = 9;
const STREAM_BYTES: usize = 400_000_000;

/// The seconds that this many threads take to add up `words`.
fn stream(words: &[u64], threads: usize) -> f64 {
    let add_up = |share: &[u64]| pulp::Arch::new().dispatch(|| share.iter().fold(0, |sum, word| word ^ sum));
    let started = Instant::now();
    std::thread::scope(|scope| {
        for share in words.chunks(words.len().div_ceil(threads)) {
            scope.spawn(move || black_box(add_up(black_box(share))));
        }
    });
    started.elapsed().as_secs_f64()
}

/// The seconds of a fit, and of its quickest step that read the whole matrix once.
fn fit(data: &Dataset, threads: usize, l1: f64) -> proxqn::Result<[f64; 2]> {
    let mut settings = Settings::default();
    (settings.backend, settings.threads) = (BackendChoice::Cpu, Some(threads));
    (settings.l1, settings.l2) = (Some(L1::ShareOfMax(l1)), Some(1e-3));
    let (mut last, mut pass) = (None::<Progress>, f64::INFINITY);
    let fit = proxqn::fit_observed(data, &settings, |now| {
        if let Some(last) = last.replace(*now)
            && now.iterations == last.iterations + 1
            && (now.passes - last.passes - 1.0).abs() < 1e-9
        {
            pass = pass.min(now.seconds - last.seconds);
        }
        ControlFlow::Continue(())
    })?;
    Ok([fit.report.solve_seconds, pass])
}

fn main() -> proxqn::Result<()> {
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    let words: Vec<u64> = (0..STREAM_BYTES as u64 / 8).collect();
    println!(
        "matrix            entries  stream GB/s  pass ÷ stream  speed-up of {threads} threads: stream   fit  fit ÷ stream"
    );
    for (rows, columns, density, l1) in [
        (10_000, 5000, 1.0, 0.005),
        (200_000, 500, 1.0, 0.001),
        (10_000, 1_000_000, 0.001, 0.1),
        (10_000, 1_000_000, 0.01, 0.4),
    ] {
        let data = Synthetic::new(rows, columns, density).generate()?;
        // For one thread and for all: the stream, the fit and the pass.
        let mut least = [[f64::INFINITY; 3]; 2];
        for _ in 0..ROUNDS {
            for (least, threads) in least.iter_mut().zip([1, threads]) {
                let (streamed, [whole, pass]) = (stream(&words, threads), fit(&data, threads, l1)?);
                *least = [least[0].min(streamed), least[1].min(whole), least[2].min(pass)];
            }
        }
        let ([one, all], entries) = (least, data.matrix().entries());
        let (bandwidth, of_stream, of_fit) = (STREAM_BYTES as f64 / all[0], one[0] / all[0], one[1] / all[1]);
        let share = (density == 1.0).then(|| format!("{:.0}%", 100.0 * 8.0 * entries as f64 / all[2] / bandwidth));
        println!(
            "{rows:>6} × {columns:<7}{entries:>9.0e}{:>13.1}{:>15}{of_stream:>31.2}{of_fit:>6.2}{:>13.0}%",
            1e-9 * bandwidth,
            share.unwrap_or("-".into()),
            100.0 * of_fit / of_stream
        );
    }
    Ok(())
}
