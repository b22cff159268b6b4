//! Each loss against its textbook formula, which the conformance suite uses too.

use super::block::{Margins, Terms};
use super::interface::Family;
use super::labels::LabelKind;
use super::logistic::Logistic;
use super::poisson::Poisson;
use super::scalar::ScalarFamily;
use super::softmax::Softmax;

/// A loss's value and slopes at one row's margins, written naively.
pub type Formula = fn(f64, &[f64]) -> (f64, Vec<f64>);

/// A loss with its formula and some labels for it.
pub type Example<'a> = (&'a dyn Family, Formula, [f64; 3]);

pub const LOSSES: [Example; 9] = [
    (&Logistic, |y, z| ((-y * z[0]).exp().ln_1p(), vec![-y / (1.0 + (y * z[0]).exp())]), [1.0, -1.0, 1.0]),
    (&super::squared::Squared, |y, z| ((y - z[0]).powi(2) / 2.0, vec![z[0] - y]), [0.5, -2.0, 3.0]),
    (
        &super::huber::Huber { delta: 1.5 },
        |y, z| match z[0] - y {
            r if r.abs() <= 1.5 => (r * r / 2.0, vec![r]),
            r => (1.5 * (r.abs() - 0.75), vec![1.5 * r.signum()]),
        },
        [0.5, -2.0, 3.0],
    ),
    (&Poisson, |y, z| (z[0].exp() - y * z[0] + y * y.max(1e-300).ln() - y, vec![z[0].exp() - y]), [0.0, 1.0, 7.5]),
    (
        &super::squared_hinge::SquaredHinge,
        |y, z| ((1.0 - y * z[0]).max(0.0).powi(2), vec![-2.0 * y * (1.0 - y * z[0]).max(0.0)]),
        [1.0, -1.0, 1.0],
    ),
    (
        &Softmax { classes: 3 },
        |y, z| {
            let total: f64 = z.iter().map(|z| z.exp()).sum();
            (total.ln() - z[y as usize], (0..3).map(|k| z[k].exp() / total - f64::from(k == y as usize)).collect())
        },
        [0.0, 1.0, 2.0],
    ),
    (
        &super::gamma::Gamma,
        |y, z| (y * (-z[0]).exp() + z[0] - y.ln() - 1.0, vec![1.0 - y * (-z[0]).exp()]),
        [0.2, 1.5, 7.5],
    ),
    (
        &super::tweedie::Tweedie { power: 1.25 },
        |y, z| {
            let (mean, p) = (z[0].exp(), 1.25);
            let deviance = y.powf(2.0 - p) / ((1.0 - p) * (2.0 - p)) - y * mean.powf(1.0 - p) / (1.0 - p);
            (deviance + mean.powf(2.0 - p) / (2.0 - p), vec![(mean - y) * mean.powf(1.0 - p)])
        },
        [0.0, 1.5, 7.5],
    ),
    (
        &super::negative_binomial::NegativeBinomial::with_logarithm(2.0, std::f64::consts::LN_2),
        |y, z| {
            let mean = z[0].exp();
            let value = y * (y.max(1e-300) / mean).ln() - (y + 0.5) * ((y + 0.5) / (mean + 0.5)).ln();
            (value, vec![(mean - y) / (1.0 + 2.0 * mean)])
        },
        [0.0, 3.0, 7.5],
    ),
];

/// A row's Hessian times `step`, from its slopes by a central difference of the fourth order. The
/// difference is of the second where the two disagree, which is near a break in the curvature.
pub fn tangent(formula: Formula, label: f64, margins: &[f64], step: &[f64]) -> Vec<f64> {
    let size = step.iter().fold(1e-300, |most, step| step.abs().max(most));
    let slopes = |length: f64| formula(label, &Vec::from_iter(margins.iter().zip(step).map(|(z, t)| z + length * t))).1;
    let difference =
        |length: f64| Vec::from_iter(slopes(length).iter().zip(slopes(-length)).map(|(a, b)| (a - b) / (2.0 * length)));
    let [near, far] = [1e-3, 2e-3].map(|length| difference(length / size));
    let is_smooth = near.iter().zip(&far).all(|(near, far)| (near - far).abs() <= 1e-5 * (near.abs() + size));
    if is_smooth {
        near.iter().zip(far).map(|(near, far)| (4.0 * near - far) / 3.0).collect()
    } else {
        difference(1e-6 / size)
    }
}

fn cases() -> impl Iterator<Item = (&'static dyn Family, Formula, f64, Vec<f64>)> {
    let margins = |loss: &dyn Family, z: f64| [z, 0.3, -0.5 * z][..loss.outputs()].to_vec();
    let rows = |labels: [f64; 3]| labels.into_iter().flat_map(|label| [-6.0, -1.3, 0.1, 0.7, 4.2].map(|z| (label, z)));
    LOSSES
        .into_iter()
        .flat_map(move |(loss, formula, labels)| rows(labels).map(move |(y, z)| (loss, formula, y, margins(loss, z))))
}

#[track_caller]
fn assert_near(found: &[f64], expected: &[f64], tolerance: f64) {
    let size = expected.iter().fold(0.0, |most, value| value.abs().max(most));
    assert!(
        found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance * size),
        "{found:?} is not {expected:?}"
    );
}

#[test]
fn a_change_keeps_its_digits_at_every_step_length() {
    for (loss, formula, label, margins) in cases() {
        let (block, mut terms) = (Margins { labels: &[label], margins: &margins }, Terms::default());
        let (value, slopes) = formula(label, &margins);
        terms.fill(block, |block, out| loss.assess(block, out));
        assert_near(&[&terms.value[..], &terms.slope].concat(), &[&[value][..], &slopes].concat(), 1e-12);
        terms.fill(block, |block, out| loss.prepare(block, out));
        for length in [3.0, -3.0, 0.4, -0.02, 1e-7, -1e-15, 1e-40] {
            let step = [length, -0.5 * length, 0.2 * length][..margins.len()].to_vec();
            let dot = |slopes: &[f64]| slopes.iter().zip(&step).map(|(slope, step)| slope * step).sum::<f64>();
            let (mut changes, mut rise) = (step.clone(), [0.0]);
            loss.change(block, terms.from(0, 1), &mut changes, &mut rise);
            let (expected, expected_rise) = if length.abs() > 1e-3 {
                let (new_value, new) = formula(label, &Vec::from_iter(margins.iter().zip(&step).map(|(z, t)| z + t)));
                (new.iter().zip(&slopes).map(|(new, old)| new - old).collect(), new_value - value - dot(&slopes))
            } else {
                let product = tangent(formula, label, &margins, &step);
                (product.clone(), dot(&product) / 2.0)
            };
            assert_near(&changes, &expected, 1e-6);
            assert!(
                (rise[0] - expected_rise).abs()
                    <= 1e-6 * expected_rise + if length.abs() > 1e-3 { 1e-14 } else { 1e-12 * length * length }
            );
        }
    }
}

#[test]
fn a_dual_slack_is_the_most_that_the_loss_can_fall_below_the_scaled_tangent() {
    for (loss, formula, label, margins) in cases() {
        let ((value, slopes), scale, mut slack) = (formula(label, &margins), 0.7, [0.0]);
        loss.dual_slacks(Margins { labels: &[label], margins: &margins }, scale, &mut slack);
        // Gradient descent on loss(z) − scale · slopes · (z − margins), with a step that only halves when it must.
        let tilted = |z: &[f64]| {
            formula(label, z).0 - scale * (0..z.len()).map(|k| slopes[k] * (z[k] - margins[k])).sum::<f64>()
        };
        let (mut z, mut length) = (margins.clone(), 1.0);
        for _ in 0..3000 {
            let next: Vec<f64> = formula(label, &z)
                .1
                .iter()
                .enumerate()
                .map(|(k, slope)| z[k] - length * (slope - scale * slopes[k]) / (slopes[k].abs() + 1e-9))
                .collect();
            (z, length) = if tilted(&next) < tilted(&z) { (next, 1.5 * length) } else { (z, 0.5 * length) };
        }
        // Tweedie's conjugate has no closed form, so its slack is a bound on that.
        let is_bound = label > 0.0 && loss.parameter().is_some_and(|parameter| parameter.name == "power");
        let (most, spare) = (value - tilted(&z), if is_bound { 0.05 } else { 0.0 });
        let range = most - 1e-7 * value..=most * (1.0 + spare) + 1e-7 * value;
        assert!(range.contains(&slack[0]), "{slack:?} is not {most} at {label}, {margins:?}");
    }
}

#[test]
fn a_family_of_numbers_predicts_the_label_at_which_its_slope_is_zero() {
    for (loss, formula, _, margins) in cases().filter(|(loss, ..)| loss.label_kind() == LabelKind::Numbers) {
        let expected_label = loss.inverse_link(margins[0]);
        assert_eq!(loss.check_label(expected_label), Ok(()));
        assert_near(&[loss.link(expected_label)], &margins, 1e-12);
        assert!(formula(expected_label, &margins).1[0].abs() <= 1e-12);
    }
}

#[test]
fn a_log_probability_is_minus_the_loss_of_its_class() {
    for (loss, formula, _, margins) in cases() {
        let Some(logarithms) = loss.output_log_probabilities(&margins) else {
            assert!(!loss.properties().is_entropy && loss.output_probabilities(&margins).is_none());
            continue;
        };
        let labels = if margins.len() == 1 { 1..2 } else { 0..margins.len() };
        let expected = Vec::from_iter(labels.map(|label| -formula(label as f64, &margins).0));
        assert_near(&logarithms, &expected, 1e-12);
        let probabilities = Vec::from_iter(expected.into_iter().map(f64::exp));
        assert_near(&loss.output_probabilities(&margins).unwrap(), &probabilities, 1e-12);
    }
}

#[test]
fn huge_margins_give_finite_losses_and_true_probabilities() {
    assert_eq!(Logistic.terms_at(1.0, -1e4).value, 1e4);
    assert_eq!(Logistic.terms_at(-1.0, 1e4).slope, 1.0);
    assert!((0.0..1e-100).contains(&Logistic.terms_at(1.0, 1e4).value));
    assert_eq!((Logistic.probability(-1e4), Logistic.probability(1e4)), (0.0, 1.0));
    let mut terms = Terms::default();
    terms.fill(Margins { labels: &[0.0], margins: &[-1e4, 0.0, 1e4] }, |block, out| {
        Softmax { classes: 3 }.assess(block, out)
    });
    assert_eq!((terms.value[0], terms.slope[0], terms.slope[2]), (2e4, -1.0, 1.0));
}

#[test]
fn a_step_back_from_beyond_underflow_has_its_whole_rise() {
    let check = |loss: &dyn Family, margins: &[f64], steps: &[f64], expected: f64| {
        let (block, mut terms, mut rise) = (Margins { labels: &[1.0], margins }, Terms::default(), [0.0]);
        terms.fill(block, |block, out| loss.prepare(block, out));
        loss.change(block, terms.from(0, 1), &mut steps.to_vec(), &mut rise);
        assert_near(&rise, &[expected], 1e-12);
    };
    check(&Logistic, &[-900.0], &[1000.0], 100.0);
    check(&Poisson, &[-900.0], &[900.0], 1.0);
    check(&Softmax { classes: 2 }, &[-900.0, 0.0], &[1000.0, 0.0], 100.0);
}

#[test]
fn a_dual_slack_keeps_its_size_where_the_rate_has_underflowed() {
    // The divergence of the rate 1/2 from the rate e^z is (ln 1/2 − z − 1) / 2.
    let (mut slack, exact) = ([0.0], (0.5_f64.ln() + 1e5 - 1.0) / 2.0);
    Poisson.dual_slacks(Margins { labels: &[1.0], margins: &[-1e5] }, 0.5, &mut slack);
    assert!(exact <= slack[0] && slack[0] <= 1.001 * exact, "{slack:?}");
}
