//! The report is true, and the default settings converge, on seeded random awkward problems.
//! `PROXQN_SEEDS=5000` runs more of them.

use proxqn::{BackendChoice, Fit, Stop};
use rand::SeedableRng;

use crate::awkward::Awkward;
use crate::support::{backends, on_each_backend, weights};

/// Past this [`Awkward::cancellation`] the Hessian is singular in f64. The report must still be true.
pub const ORDINARY: f64 = 1e6;

/// What is untrue in the report, given an objective that can be reached.
fn untruth(problem: &Awkward, Fit { model, report, .. }: &Fit, optimum: f64, tolerance: f64) -> Option<String> {
    let objective = problem.oracle().evaluate(model).objective;
    let (error, gap) = (1.0 - optimum / objective, report.gap.unwrap());
    // A margin may be a difference of timestamps, and its rounding error is the loss's relative one.
    let sizes = problem.features.abs().dot(&ndarray::Array1::from(weights(model)).abs());
    let rounding = 1e-12 + f64::EPSILON * sizes.fold(model.intercepts()[0].abs(), |most, size| size.max(most));
    let holds = (report.objective / objective - 1.0).abs() <= rounding
        && gap >= error - rounding
        && report.converged == (gap <= tolerance)
        && report.converged == (report.stop == Stop::Converged);
    (!holds).then(|| format!("objective {objective}, error {error:e}, but {report:?}"))
}

pub fn seeds(backend: BackendChoice) -> u64 {
    let seeds: u64 = std::env::var("PROXQN_SEEDS").map_or(400, |seeds| seeds.parse().unwrap());
    if backend == BackendChoice::Cpu { seeds } else { (seeds / 16).max(1) }
}

on_each_backend!(default_settings_prove_the_optimum_within_300_passes);
fn default_settings_prove_the_optimum_within_300_passes() {
    let mut faults = Vec::new();
    for backend in backends() {
        let mut confirmed = 0;
        for seed in 0..seeds(backend) {
            let problem = Awkward::new(seed);
            let (fit, optimum) = (
                proxqn::fit(&problem.data(), &problem.settings(backend)).unwrap(),
                problem.oracle().optimum().objective,
            );
            let slow = || {
                ((!fit.report.converged || fit.report.passes > 300.0) && problem.cancellation() <= ORDINARY).then(
                    || {
                        let Awkward { intercept, l1, l2, .. } = problem;
                        format!(
                            "{:?} intercept {intercept} l1 {l1:.0e} l2 {l2:.0e}: {:?}, gap {:.1e} after {:.0} passes",
                            problem.features.dim(),
                            fit.report.stop,
                            fit.report.gap.unwrap(),
                            fit.report.passes
                        )
                    },
                )
            };
            faults.extend(
                untruth(&problem, &fit, optimum, 1e-6)
                    .or_else(slow)
                    .map(|fault| format!("{backend}, seed {seed}: {fault}")),
            );
            confirmed += u64::from(optimum <= fit.report.objective * (1.0 + 1e-7));
        }
        // An oracle that stopped short would let any gap pass.
        assert!(confirmed >= seeds(backend) * 9 / 10, "the oracle found only {confirmed} optima");
    }
    assert!(faults.is_empty(), "{} faults:\n{}", faults.len(), faults.join("\n"));
}

on_each_backend!(the_gap_bounds_the_error_wherever_the_fit_stops);
fn the_gap_bounds_the_error_wherever_the_fit_stops() {
    for backend in backends() {
        for seed in 0..seeds(backend) / 4 {
            let problem = Awkward::new(!seed);
            let (data, optimum, mut settings) =
                (problem.data(), problem.oracle().optimum().objective, problem.settings(backend));
            for (max_passes, tolerance) in [(1.0, 1e-6), (4.0, 1e-6), (9.0, 1e-6), (300.0, 1e-2), (300.0, 1e-4)] {
                (settings.max_passes, settings.tolerance) = (max_passes, tolerance);
                let fit = proxqn::fit(&data, &settings).unwrap();
                assert_eq!(
                    untruth(&problem, &fit, optimum, tolerance),
                    None,
                    "{backend}, seed {seed}, {max_passes} passes"
                );
            }
        }
    }
}

#[test]
fn far_more_columns_than_rows_converge_through_working_sets() {
    for seed in 0..seeds(BackendChoice::Cpu) / 40 {
        let mut problem = Awkward::with_shape(&mut SeedableRng::seed_from_u64(seed), 60, 3000);
        problem.intercept = true;
        problem.l1 = problem.l1.max(1e-3);
        let report = proxqn::fit(&problem.data(), &problem.settings(BackendChoice::Cpu)).unwrap().report;
        assert!(report.converged && report.passes <= 300.0, "seed {seed}: {report:?}");
    }
}
