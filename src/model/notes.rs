//! What a user should know about how a fit ended. Each piece of advice is given only where it would help.

use super::linear::Model;
use super::outcome::Outcome;
use crate::Remedy;
use crate::data::Dataset;
use crate::problem::{Extremes, MOST_COORDINATES, Separation};
use crate::solver::{Report, Settings, Stop};

/// The most features that a note names.
const NAMED: usize = 5;

/// What the stop alone does not say of how the fit ended, and what to do about it.
pub fn of_stop(outcome: &Outcome, model: &Model) -> Option<String> {
    let Outcome { stop, problem, evaluation, .. } = outcome;
    let outlying = problem.known_outliers().unwrap_or_default().iter().map(|outlying| outlying.column);
    match (stop, &evaluation.separation) {
        (Stop::Separable, Some(separation)) => Some(of_separation(outcome, separation, model)),
        (Stop::Converged, _)
            if evaluation.relative_gap().is_none()
                && problem.free_coefficients(evaluation.penalty) > MOST_COORDINATES =>
        {
            Some(format!(
                "over {MOST_COORDINATES} coefficients have no penalty, so convergence rests on the size of the gradient, and \
                 an optimum may not exist; a penalty on all of them gives a proof"
            ))
        }
        (Stop::Stalled | Stop::MaxPasses, _) if !evaluation.findings.collinear.is_empty() && outlying.len() == 0 => {
            let mut columns = evaluation.findings.collinear.clone();
            columns.sort_unstable();
            columns.dedup();
            Some(format!(
                "other features give {} nearly but not exactly, as with a rounded total; leave that out, or penalise it",
                names(outcome, model, columns.into_iter())
            ))
        }
        (Stop::Stalled, _) if evaluation.error() < 1e-2 => Some(format!(
            "this model meets a tolerance of {:.0e}; {}",
            2.0 * evaluation.error(),
            Remedy::RaiseTolerance
        )),
        (Stop::Stalled | Stop::MaxPasses, _) if outlying.len() > 0 => Some(format!(
            "some values of {} are far beyond the others, as fill values and sentinel codes are; remove or cap them",
            names(outcome, model, outlying)
        )),
        _ => None,
    }
}

fn of_separation(outcome: &Outcome, Separation { columns }: &Separation, model: &Model) -> String {
    let Outcome { problem, evaluation, .. } = outcome;
    let cause = match (&columns[..], names(outcome, model, columns.iter().copied())) {
        ([], _) => "the classes are separable by a hyperplane".into(),
        (_, names) => format!("{} by {names}", model.family().separation()),
    };
    let is_used =
        |column: &usize| evaluation.point.coefficients[*column..].iter().step_by(problem.features()).any(|&x| x != 0.0);
    let involved =
        if columns.is_empty() { (0..problem.factors.len()).filter(is_used).collect() } else { columns.clone() };
    let spared: Vec<usize> = involved.into_iter().filter(|&column| problem.factors.get(column) == Some(&0.0)).collect();
    let remedy = match (
        names(outcome, model, spared.iter().copied()),
        evaluation.penalty.l1 + evaluation.penalty.l2 + evaluation.penalty.group_l1 > 0.0,
    ) {
        _ if spared.is_empty() => Remedy::AddPenalty.to_string(),
        (names, true) => format!("raise the penalty factor of {names} above 0, or leave that out"),
        (names, false) => format!("{}, and raise the penalty factor of {names} above 0", Remedy::SetPenalty),
    };
    format!("{cause}, so the loss falls for ever as the coefficients grow; {remedy}")
}

/// Some of the problem's columns, by the names that the user knows.
fn names(Outcome { problem, .. }: &Outcome, model: &Model, columns: impl ExactSizeIterator<Item = usize>) -> String {
    let (count, name) = (columns.len(), |column: usize| model.feature_name(problem.original(column)));
    let listed = columns.take(NAMED).map(name).collect::<Vec<_>>().join(", ");
    match count {
        1 => format!("the feature {listed}"),
        ..=NAMED => format!("the features {listed}"),
        _ => format!("the features {listed} and {} more", count - NAMED),
    }
}

/// Why a single fit has no coefficient, if the penalty is the cause.
pub fn of_empty_model(report: &Report) -> Option<String> {
    /// λ_max comes from a rounded sum, so a user's own value for it may be this share below.
    const ROUNDING: f64 = 1e-9;
    let &Report { objective, nonzeros, converged, l1, l1_max, group_l1, group_l1_max, .. } = report;
    if nonzeros == 0 && converged && group_l1_max > 0.0 && group_l1 >= (1.0 - ROUNDING) * group_l1_max {
        return Some(format!(
            "every coefficient is 0: group-l1 must be below {group_l1_max:?} for any group to enter; try 10%"
        ));
    }
    (nonzeros == 0 && converged && objective > 0.0 && l1_max > 0.0 && l1 >= (1.0 - ROUNDING) * l1_max).then(|| {
        format!("every coefficient is 0: l1 must be below λ_max = {l1_max:?} for any to enter; {}", Remedy::LowerL1)
    })
}

/// Why a share of λ_max may not give what the user expects.
pub fn of_extremes(outcome: &Outcome, model: &Model) -> Option<String> {
    /// Below this share of λ_max, a telling column enters too late for the usual penalties.
    const ECLIPSED: f64 = 1e-2;
    let Extremes { l1_max, telling, leader, .. } = outcome.extremes;
    if l1_max == 0.0 && outcome.problem.only_label.is_none() {
        return Some("λ_max is 0: no penalised feature lowers the loss within its bounds, so none enters".into());
    }
    let leader = names(outcome, model, [leader.filter(|_| telling < ECLIPSED * l1_max)?].into_iter());
    Some(format!(
        "{leader} sets λ_max by its large values, and other features enter only {:.0e} times lower; leave it out if it is \
         an identifier, or {}",
        l1_max / telling,
        Remedy::Standardize
    ))
}

/// A doubt about labels that are this many whole numbers.
pub fn many_classes(data: &Dataset, settings: &Settings, count: usize) -> Option<String> {
    (settings.loss.is_none()
        && count > 10
        && data.targets() == 1
        && data.asides.events.is_none()
        && data.class_names().is_none())
    .then(|| format!("the labels were taken as {count} classes; {}", Remedy::ConsiderRegression))
}
