//! No proof is false, and the default settings converge, on seeded random wild problems.
//!
//! `PROXQN_SEEDS=20000` runs more of them, and `PROXQN_FIRST_SEED=17 PROXQN_SEEDS=1` runs one. With `--nocapture`, the
//! counts are shown even if the test passes, and `RUST_LOG=proxqn=debug` shows each fit's steps.

use std::panic::{AssertUnwindSafe, catch_unwind};

use proxqn::{BackendChoice, Fit, Loss, Method, Report, Settings, Stop};

use crate::cluster::fit_in_blocks;
use crate::oracle::{Oracle, Value};
use crate::support::{backends, on_each_backend};
use crate::trust::{ORDINARY, seeds};
use crate::wild::Wild;

/// The relative error of an objective whose margins are exact.
const ROUNDING: f64 = 1e-12;

/// The solver takes a loss below e⁻³⁰⁰ for 0.
const UNDERFLOW: f64 = 1e-129;

/// What the oracle knows of a problem.
struct Truth {
    oracle: Oracle,
    optimum: Value,
    baseline: Value,
    has_optimum: Option<bool>,
}

impl Truth {
    fn new(wild: &Wild) -> Self {
        let oracle = wild.case.oracle();
        Self { optimum: oracle.optimum(), baseline: oracle.baseline(), has_optimum: oracle.has_optimum(), oracle }
    }

    /// What is untrue in the report.
    fn untruth(&self, Fit { model, report, .. }: &Fit, settings: &Settings) -> Option<String> {
        let (value, optimum, tolerance) = (self.oracle.evaluate(model), self.optimum, settings.tolerance);
        // Coefficients that are far larger than the optimum needs, and cancel, do not excuse an error.
        let rounding =
            value.rounding.min(optimum.rounding + 1e-9 * value.ordinary) + ROUNDING * value.ordinary + UNDERFLOW;
        let error = value.reduced - optimum.reduced - rounding;
        // Where the labels can be met exactly, the relative error of any model in f64 is 1.
        let is_exact = report.gap.is_none() && optimum.ordinary <= 1e-18 * self.baseline.ordinary + optimum.rounding;
        let scale = if is_exact { value.ordinary.max(1e-6 * self.baseline.ordinary) } else { value.ordinary };
        let claims = [
            (value.objective.is_finite(), "the objective is not finite"),
            (model.coefficients().all(|(_, x)| (settings.lower..=settings.upper).contains(&x)), "out of bounds"),
            (
                (report.objective - value.objective).abs() <= ROUNDING * value.objective + value.rounding + UNDERFLOW,
                "the objective is not the model's",
            ),
            (report.converged == (report.stop == Stop::Converged), "`converged` contradicts `stop`"),
            (!report.converged || self.has_optimum != Some(false), "converged, but there is no optimum"),
            (report.stop != Stop::Separable || self.has_optimum != Some(true), "separable, but there is an optimum"),
            (!report.converged || error <= tolerance * scale, "converged with an error over the tolerance"),
            (!report.converged || report.gap.is_none_or(|gap| gap <= tolerance), "converged with too large a gap"),
            (report.gap.is_none_or(|gap| gap >= 0.0 && gap * value.objective >= error), "the gap is below the error"),
            (
                !report.converged || self.oracle.leaves_constants_out(model, settings.standardize),
                "converged with a coefficient on a constant column",
            ),
        ];
        let (_, claim) = claims.iter().find(|(holds, _)| !holds)?;
        let (objective, error) = (value.objective, (value.reduced - optimum.reduced) / value.ordinary);
        Some(format!("{claim}: the model has {objective:e}, an error of {error:.1e}; {}", summary(report)))
    }

    /// Whether the problem is of a kind that `docs/method.md` lists as slow, or its optimum is lost in rounding.
    fn excuses_a_stall(&self, wild: &Wild) -> bool {
        let is_deep = wild.case.is_wide_multinomial() && self.optimum.ordinary <= 1e-5 * self.baseline.ordinary;
        let is_outweighed =
            wild.case.settings.loss == Some(Loss::Poisson) && wild.case.table.labels.iter().any(|&count| count >= 1e14);
        let is_blurred = self.optimum.rounding > 0.1 * wild.case.settings.tolerance * self.optimum.ordinary;
        // A Huber fit that goes all the way out to a wild label is nearly a linear program.
        let is_nearly_linear = self.optimum.ordinary >= 1e5 * self.baseline.ordinary;
        // Cox's loss has no search along a wild column, and finds only the plainest directions of recession.
        let is_beyond_cox =
            wild.case.settings.loss == Some(Loss::Cox) && (wild.has_wild_cells() || self.has_optimum == Some(false));
        wild.cancellation > ORDINARY
            || is_beyond_cox
            || (self.has_optimum != Some(false) && (is_deep || is_outweighed || is_nearly_linear || is_blurred))
    }
}

fn summary(Report { objective, gap, stop, passes, .. }: &Report) -> String {
    let gap = gap.map_or("none".into(), |gap| format!("{gap:.1e}"));
    format!("reported {objective:e}, gap {gap}, {stop:?} after {passes:.0} passes")
}

/// A line for each fit that went wrong, by how.
#[derive(Default)]
struct Findings {
    false_proofs: Vec<String>,
    stalls: Vec<String>,
    excused_stalls: Vec<String>,
    slow: Vec<String>,
    /// The oracle's own failures, where a fit beat it.
    unconfirmed: Vec<String>,
    /// The fits that were run to their end.
    finished: usize,
    /// Those among them for which the oracle could not tell whether there is an optimum.
    undecided: usize,
}

impl Findings {
    /// Runs a fit, and returns it unless it failed or its report is untrue.
    fn check(
        &mut self,
        name: &str,
        truth: &Truth,
        settings: &Settings,
        fit: impl FnOnce() -> proxqn::Result<Fit>,
    ) -> Option<Fit> {
        match catch_unwind(AssertUnwindSafe(fit)) {
            Ok(Ok(fit)) => match truth.untruth(&fit, settings) {
                Some(untruth) => self.false_proofs.push(format!("{name}: {untruth}")),
                None => return Some(fit),
            },
            Ok(Err(error)) => self.stalls.push(format!("{name}: refused: {error}")),
            Err(_) => self.stalls.push(format!("{name}: panicked")),
        }
        None
    }

    /// Also holds a fit to the right end.
    fn check_finished(&mut self, wild: &Wild, truth: &Truth, fit: impl FnOnce(&Settings) -> proxqn::Result<Fit>) {
        let mut settings = wild.case.settings.clone();
        settings.max_passes = 1000.0;
        let Some(Fit { model, report, .. }) = self.check(&wild.to_string(), truth, &settings, || fit(&settings)) else {
            return;
        };
        let (value, optimum) = (truth.oracle.evaluate(&model), truth.optimum);
        let line = format!("{wild}: {}; the oracle has {:e}", summary(&report), optimum.objective);
        self.finished += 1;
        self.undecided += usize::from(truth.has_optimum.is_none());
        if report.stop != Stop::Separable && optimum.reduced > value.reduced + 1e-9 * value.ordinary {
            self.unconfirmed.push(line.clone());
        }
        if !matches!(report.stop, Stop::Converged | Stop::Separable) {
            if truth.excuses_a_stall(wild) { &mut self.excused_stalls } else { &mut self.stalls }.push(line);
        } else if report.passes > 300.0 {
            self.slow.push(line);
        }
    }

    fn conclude(self) {
        let lists = [
            ("false proofs", &self.false_proofs),
            ("stalls", &self.stalls),
            ("stalls of a kind that is known to be hard", &self.excused_stalls),
            ("fits over 300 passes", &self.slow),
            ("optima that the oracle missed", &self.unconfirmed),
        ];
        lists.iter().for_each(|(title, lines)| lines.iter().for_each(|line| println!("{title}: {line}")));
        let counts = lists.map(|(title, lines)| format!("{} {title}", lines.len())).join(", ");
        println!("{counts}, and {} problems that may have no optimum", self.undecided);
        assert!(self.false_proofs.is_empty() && self.stalls.is_empty(), "{counts}");
        // An oracle that stopped short, or never decided, would let any report pass.
        assert!(self.unconfirmed.len() + self.undecided <= self.finished.div_ceil(10), "the oracle is too weak");
    }
}

/// One in `rarity` of the problems for each back end.
fn problems(
    kind: fn(u64, BackendChoice) -> Wild,
    backends: Vec<BackendChoice>,
    rarity: u64,
) -> impl Iterator<Item = (Wild, Truth)> {
    // Only the first test to get here can set the logger.
    let _ = env_logger::builder().is_test(true).format_timestamp(None).try_init();
    let first: u64 = std::env::var("PROXQN_FIRST_SEED").map_or(0, |seed| seed.parse().unwrap());
    let draw = move |backend| (0..seeds(backend).div_ceil(rarity)).map(move |seed| kind(first + seed, backend));
    backends.into_iter().flat_map(draw).map(|wild| {
        let truth = Truth::new(&wild);
        (wild, truth)
    })
}

on_each_backend!(wild_problems_converge_and_are_truly_reported_wherever_they_stop);
fn wild_problems_converge_and_are_truly_reported_wherever_they_stop() {
    check_wherever_they_stop(problems(Wild::new, backends(), 1));
}

on_each_backend!(so_do_those_with_other_families_offsets_groups_targets_and_risk_sets);
fn so_do_those_with_other_families_offsets_groups_targets_and_risk_sets() {
    check_wherever_they_stop(problems(Wild::with_extras, backends(), 1));
}

fn check_wherever_they_stop(problems: impl Iterator<Item = (Wild, Truth)>) {
    let mut findings = Findings::default();
    for (wild, truth) in problems {
        let (data, mut settings) = (wild.case.data(), wild.case.settings.clone());
        findings.check_finished(&wild, &truth, |settings| proxqn::fit(&data, settings));
        for (max_passes, tolerance) in [(1.0, 1e-6), (6.0, 1e-6), (100.0, 1e-2), (100.0, 1e-10)] {
            (settings.max_passes, settings.tolerance) = (max_passes, tolerance);
            let name = format!("{wild}, at most {max_passes} passes to {tolerance:e}");
            findings.check(&name, &truth, &settings, || proxqn::fit(&data, &settings));
        }
    }
    findings.conclude();
}

/// These draws are too rare for the quick run to meet. They have a direction of recession that several columns make,
/// rates that underflow, or margins whose rounding shows in the objective.
#[test]
fn rare_wild_problems_are_truly_reported() {
    let mut findings = Findings::default();
    for seed in
        [1705, 3537, 4183, 4327, 7465, 9388, 11005, 11335, 13549, 14565, 15244, 17227, 17719, 18442, 19060, 19374]
    {
        let wild = Wild::new(seed, BackendChoice::Cpu);
        let (data, truth, mut settings) = (wild.case.data(), Truth::new(&wild), wild.case.settings.clone());
        for (max_passes, tolerance) in [(1000.0, 1e-6), (6.0, 1e-6), (100.0, 1e-2)] {
            (settings.max_passes, settings.tolerance) = (max_passes, tolerance);
            findings.check(&wild.to_string(), &truth, &settings, || proxqn::fit(&data, &settings));
        }
    }
    assert_eq!(findings.false_proofs, Vec::<String>::new());
}

on_each_backend!(wild_problems_converge_in_blocks);
fn wild_problems_converge_in_blocks() {
    let mut findings = Findings::default();
    let with_extras = problems(Wild::with_extras, backends(), 4).filter(|(wild, _)| wild.case.extras.spells.is_empty());
    for (wild, truth) in problems(Wild::new, backends(), 4).chain(with_extras) {
        let (data, rows) = (wild.case.data(), wild.case.row_weights.len());
        let cuts = [0, 1, rows / 3, rows];
        findings.check_finished(&wild, &truth, |settings| Ok(fit_in_blocks(&data, &cuts, settings, |_| None)?.0));
    }
    findings.conclude();
}

#[test]
fn named_methods_report_truly_on_wild_problems() {
    let mut findings = Findings::default();
    let with_extras = problems(Wild::with_extras, vec![BackendChoice::Cpu], 8);
    let with_extras = with_extras.filter(|(wild, _)| wild.case.extras.spells.is_empty());
    for (wild, truth) in problems(Wild::new, vec![BackendChoice::Cpu], 8).chain(with_extras) {
        let (data, mut settings) = (wild.case.data(), wild.case.settings.clone());
        for method in crate::named::LINEAR.into_iter().chain([Method::Spqn]) {
            (settings.method, settings.max_passes, settings.tolerance) = (method, 60.0, 1e-3);
            findings.check(&format!("{wild}, {method}"), &truth, &settings, || proxqn::fit(&data, &settings));
        }
    }
    findings.conclude();
}
