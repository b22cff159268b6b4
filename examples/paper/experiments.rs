//! The four experiments, each of which adds its section to the page.

use std::path::PathBuf;

use proxqn::page::{Axis, Chart, Line, Page, Style};
use proxqn::{Inner, Method, Settings};

use super::Fault;
use super::runs::{Journal, Run, Sample};
use super::sets::{Folder, PENALTY, Set};

/// The step sizes that every method is tuned over.
const GRID: [f64; 8] = [10.0, 3.0, 1.0, 0.3, 0.1, 0.03, 0.01, 0.003];
/// The paper's η on the real sets, and its b.
const STEP: f64 = 0.01;
const BATCH: f64 = 128.0;
/// About how many steps the inner solvers are compared on: the pairs fill up in 100.
const EARLY_STEPS: f64 = 150.0;
/// An epoch of Algorithm 1 has its batches, a full gradient, and half as much for the pairs.
const PASSES_PER_EPOCH: f64 = 2.5;
const ERROR: &str = "(F − F*) / F*";

pub struct Lab {
    pub page: Page,
    pub journal: Journal,
    pub figures: Option<PathBuf>,
    /// The most passes in a run.
    pub passes: f64,
    pub seeds: u64,
}

impl Lab {
    pub fn introduce(&mut self, shrink: usize) {
        let size = if shrink == 1 { "the paper's sizes".into() } else { format!("1/{shrink} of the paper's rows") };
        let threads = std::thread::available_parallelism().map_or(1, usize::from);
        self.page.paragraph(&format!(
            "The synthetic sets have {size}, and planted labels. Every run is on {threads} CPU threads, starts from \
             0.01 in each coordinate without an intercept, and ends at a relative error of 10⁻⁶ or after {} passes. \
             λ = μ = 10⁻³, but on Synthetic2 λ is a tenth of λ_max. F* is proven by a duality gap. Passes and \
             seconds include three passes of setting up. A table gives the median over {} seeds and its range; a \
             chart draws the first seed bold and the others faint. “auto” is proxqn's default, and is not tuned.",
            self.passes, self.seeds
        ));
    }

    fn settings(&self, set: &Set, method: Method, step: Option<f64>) -> Settings {
        let mut settings = set.settings();
        (settings.method, settings.step, settings.max_passes) = (method, step, self.passes);
        settings
    }

    /// The step from the grid that arrives in the fewest passes, or else comes nearest.
    fn tune(&mut self, set: &Set, method: Method) -> Result<Settings, Fault> {
        let (mut best, mut least) = (self.settings(set, method, None), (self.passes, f64::INFINITY));
        for step in GRID.into_iter().filter(|_| method != Method::Auto) {
            let mut settings = self.settings(set, method, Some(step));
            settings.max_passes = least.0;
            let run = self.journal.run(set, &settings, None)?;
            let score =
                run.arrival().map_or((self.passes, run.error), |arrival| (arrival.passes.min(self.passes), 0.0));
            if score < least {
                (best.step, least) = (Some(step), score);
            } else if least.1 < 0.01 && run.error > least.1 && best.step > Some(4.0 * step) {
                // Two steps past the best, shorter ones are only slower.
                break;
            }
        }
        Ok(best)
    }

    fn over_seeds(&mut self, set: &Set, settings: &Settings) -> Result<Vec<Run>, Fault> {
        eprintln!("{}: {}, {}", set.name, settings.method, settings.inner);
        let with_seed = |seed| {
            let mut settings = settings.clone();
            settings.seed = seed;
            self.journal.run(set, &settings, None)
        };
        (0..self.seeds).map(with_seed).collect()
    }

    fn figure(&mut self, name: &str, charts: &[Chart], columns: usize) -> Result<(), Fault> {
        let svg = self.page.figure(charts, columns)?;
        if let Some(folder) = &self.figures {
            std::fs::create_dir_all(folder)?;
            std::fs::write(folder.join(format!("{name}.svg")), svg)?;
        }
        Ok(())
    }

    fn skip(&mut self, name: &str) {
        let note = format!("{name} was not found, so it is left out. Give --download, or --data FOLDER.");
        eprintln!("{note}");
        self.page.paragraph(&note);
    }

    pub fn four_algorithms(&mut self, shrink: usize) -> Result<(), Fault> {
        self.page.heading("1. The four algorithms on synthetic data");
        self.page.paragraph(&format!(
            "spqn-lsvrg is Algorithm 1 and prox-lsvrg is Algorithm 2. Each step size is tuned on the first seed, over {GRID:?}."
        ));
        let (mut by_passes, mut by_seconds, mut rows) = (Vec::new(), Vec::new(), Vec::new());
        for set in Set::synthetic(shrink) {
            let set = set?;
            let [mut passes, mut seconds] = ["passes", "seconds"].map(|x| error_chart(&set.name, x));
            for method in [Method::SpqnLsvrg, Method::SpqnSvrg, Method::Spqn, Method::ProxLsvrg, Method::Auto] {
                let settings = self.tune(&set, method)?;
                let runs = self.over_seeds(&set, &settings)?;
                passes.lines.extend(curves(&method.to_string(), &runs, |sample| sample.passes));
                seconds.lines.extend(curves(&method.to_string(), &runs, |sample| sample.seconds));
                let step = settings.step.map_or("–".into(), |step| step.to_string());
                rows.push([vec![set.name.clone(), method.to_string(), step], outcome(&runs)].concat());
            }
            by_passes.push(passes);
            by_seconds.push(seconds);
        }
        by_passes.append(&mut by_seconds);
        self.figure("synthetic", &by_passes, 3)?;
        self.page.table(&["set", "method", "step", "passes to 10⁻⁶", "seconds", "last error"], &rows);
        Ok(())
    }

    pub fn inner_solvers(&mut self, shrink: usize) -> Result<(), Fault> {
        self.page.heading("2. The inner solvers");
        self.page.paragraph(
            "Algorithm 1 with each inner solver, at the step size that proxqn measures from the data, stopped at \
             the paper's residual of 10⁻⁸. ssn-dual is Algorithm 3. A cold start has 0.01 in every coordinate, as in \
             the paper; a warm one is the iterate, or for ssn-dual the multiplier that is optimal under the base \
             metric. The baselines are slow, so this experiment has one seed, and ends each \
             run early: the solvers are compared on the same first steps. The last row of a set is a whole run.",
        );
        let mut rows = Vec::new();
        for set in Set::synthetic(shrink) {
            let (set, mut fista) = (set?, None);
            let cold = [Inner::Fista, Inner::Ista, Inner::SsnDual].map(|inner| (inner, Some(0.01)));
            let early = EARLY_STEPS * PASSES_PER_EPOCH * BATCH / set.data.labels().len() as f64 + 3.0;
            let warm = [Inner::Fista, Inner::SsnDual, Inner::Ssn].map(|inner| (inner, None));
            let early = cold.into_iter().chain(warm).map(|solver| (solver, early));
            for ((inner, start), passes) in early.chain([((Inner::Ssn, None), self.passes)]) {
                eprintln!("{}: {inner}", set.name);
                let mut settings = self.settings(&set, Method::SpqnLsvrg, None);
                (settings.inner, settings.inner_start, settings.max_passes) = (inner, start, passes.min(self.passes));
                let run = self.journal.run(&set, &settings, None)?;
                let each = run.inner_seconds / run.solves.max(1) as f64;
                rows.push(vec![
                    set.name.clone(),
                    format!("{inner}, {}", if start.is_some() { "cold" } else { "warm" }),
                    run.solves.to_string(),
                    format!("{:.2}", run.mean_iterations),
                    run.max_iterations.to_string(),
                    format!("{:.2}", 1e3 * each),
                    format!("{:.1}", *fista.get_or_insert(each) / each.max(f64::MIN_POSITIVE)),
                    format!("{:.1e}", run.error),
                ]);
            }
        }
        let header =
            ["set", "solver", "solves", "mean iterations", "most", "ms a solve", "× cold FISTA's speed", "last error"];
        self.page.table(&header, &rows);
        Ok(())
    }

    pub fn loopless_or_not(&mut self, folder: &Folder) -> Result<(), Fault> {
        self.page.heading("3. L-SVRG against SVRG on real data");
        self.page
            .paragraph("η = 0.01. p₁ = b / n, p₃ = μb / L, and p₂ is their mean. SVRG's inner loop has 1 / p steps.");
        let (mut charts, mut rows) = (Vec::new(), Vec::new());
        for name in ["rcv1", "a9a", "w8a", "mushrooms"] {
            let Some(set) = folder.set(name)? else {
                self.skip(name);
                continue;
            };
            let (first, third) = (BATCH / set.data.labels().len() as f64, PENALTY * BATCH / set.smoothness());
            let choices =
                [("p₁", first), ("p₂", first.midpoint(third)), ("p₃", third)].map(|(name, p)| (name, Some(p.min(1.0))));
            let named = choices
                .into_iter()
                .flat_map(|choice| [Method::SpqnLsvrg, Method::SpqnSvrg].map(|method| (method, choice)));
            let mut chart = error_chart(&set.name, "passes");
            for (method, (choice, p)) in named.chain([(Method::Auto, ("", None))]) {
                let (mut settings, label) =
                    (self.settings(&set, method, p.map(|_| STEP)), format!("{method} {choice}"));
                settings.refresh = p;
                let runs = self.over_seeds(&set, &settings)?;
                chart.lines.extend(curves(&label, &runs, |sample| sample.passes));
                rows.push(
                    [vec![set.name.clone(), label, p.map_or("–".into(), |p| format!("{p:.4}"))], outcome(&runs)]
                        .concat(),
                );
            }
            charts.push(chart);
        }
        if !charts.is_empty() {
            self.figure("loopless", &charts, 2)?;
            self.page.table(&["set", "method", "p", "passes to 10⁻⁶", "seconds", "last error"], &rows);
        }
        Ok(())
    }

    pub fn generalisation(&mut self, folder: &Folder) -> Result<(), Fault> {
        self.page.heading("4. Training error, test error and accuracy");
        self.page.paragraph(
            "η = 0.01, but spqn's is tuned. Each point is the best model of a run that was stopped after that many \
             passes. The test error is the mean loss without the penalty. The table is at the last point.",
        );
        let budgets: Vec<f64> =
            [3.1, 3.3, 3.6, 4.0, 5.0, 7.0, 10.0, 15.0, 25.0, 40.0].map(|budget| self.passes.min(budget)).into();
        let (mut charts, mut rows) = (Vec::new(), Vec::new());
        for name in ["a9a", "w8a"] {
            let (Some(set), Some((_, test))) = (folder.set(name)?, folder.read(&format!("{name}.t"))?) else {
                self.skip(name);
                continue;
            };
            let axes = [Axis::logarithmic(ERROR), Axis::linear("test error"), Axis::linear("test accuracy, %")];
            let mut three =
                axes.map(|y| Chart { title: name.into(), x: Axis::logarithmic("passes"), y, lines: Vec::new() });
            for method in [Method::SpqnLsvrg, Method::Spqn, Method::ProxLsvrg, Method::Auto] {
                eprintln!("{name}: {method} on the test set");
                let is_tuned = matches!(method, Method::Spqn | Method::Auto);
                let mut settings =
                    if is_tuned { self.tune(&set, method)? } else { self.settings(&set, method, Some(STEP)) };
                let mut ends = Vec::new();
                for seed in 0..self.seeds {
                    let mut points = Vec::new();
                    for &budget in &budgets {
                        (settings.seed, settings.max_passes) = (seed, budget);
                        let run = self.journal.run(&set, &settings, Some(&test))?;
                        let (loss, accuracy) = run.test.ok_or("the journal has a run without its test")?;
                        points.push([run.error, loss, 100.0 * accuracy]);
                    }
                    for (place, chart) in three.iter_mut().enumerate() {
                        let curve = budgets.iter().zip(&points).map(|(&passes, values)| (passes, values[place]));
                        chart.lines.push(Line::new(method, style(seed as usize), curve));
                    }
                    ends.extend(points.pop());
                }
                let column = |place: usize, show: fn(f64) -> String| spread(ends.iter().map(|end| end[place]), show);
                let cells = [
                    column(0, |error| format!("{error:.0e}")),
                    column(1, |loss| format!("{loss:.4}")),
                    column(2, |share| format!("{share:.2}")),
                ];
                rows.push([&[name.into(), method.to_string()], &cells[..]].concat());
            }
            charts.extend(three);
        }
        if !charts.is_empty() {
            self.figure("generalisation", &charts, 3)?;
            self.page.table(&["set", "method", "training error", "test error", "accuracy, %"], &rows);
        }
        Ok(())
    }
}

fn error_chart(title: &str, x: &str) -> Chart {
    Chart { title: title.into(), x: Axis::linear(x), y: Axis::logarithmic(ERROR), lines: Vec::new() }
}

fn style(seed: usize) -> Style {
    if seed == 0 { Style::Solid } else { Style::Faint }
}

fn curves(label: &str, runs: &[Run], x: fn(&Sample) -> f64) -> Vec<Line> {
    // The last step may overshoot the target by far, which would only stretch the axis.
    let point = |sample: &Sample| (x(sample), sample.error.clamp(1e-7, 1e3));
    runs.iter().enumerate().map(|(seed, run)| Line::new(label, style(seed), run.samples.iter().map(point))).collect()
}

/// The passes and the seconds to the target, and the last error.
fn outcome(runs: &[Run]) -> Vec<String> {
    let arrivals = |of: fn(Sample) -> f64| runs.iter().map(move |run| run.arrival().map_or(f64::INFINITY, of));
    vec![
        spread(arrivals(|sample| sample.passes), |passes| format!("{passes:.0}")),
        spread(arrivals(|sample| sample.seconds), |seconds| format!("{seconds:.2}")),
        spread(runs.iter().map(|run| run.error), |error| format!("{error:.0e}")),
    ]
}

/// The median, with the least and the most if they show differently.
fn spread(values: impl Iterator<Item = f64>, show: fn(f64) -> String) -> String {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    let [least, median, most] = [0, values.len() / 2, values.len() - 1]
        .map(|place| if values[place].is_finite() { show(values[place]) } else { "never".into() });
    if least == most { median } else { format!("{median} ({least} to {most})") }
}
