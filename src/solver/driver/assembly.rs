//! A method is a choice of the loop's parts.

use crate::solver::control::{BaseMetric, Controller};
use crate::solver::estimator::{Estimator, SampledCurvature, Sampler};
use crate::solver::metric::{Lbfgs, Metric};
use crate::solver::named::Schedule;
use crate::solver::objective::{Objective, State};
use crate::solver::report::Monitor;
use crate::solver::settings::{Ingredient, Method};
use crate::solver::single_loop::{Parts, Policy};
use crate::solver::subproblem::Accuracy;

/// The loop's parts, and the policy that runs it.
pub type Assembly<'a, O> = (Parts<'a, O>, Box<dyn Policy<O> + 'a>);

/// Puts the plan's method together. `memory` and `base` are for the default one.
pub fn assemble<'a, O: Objective + 'a>(
    mut state: State<'a, O>,
    memory: usize,
    base: impl BaseMetric<O> + 'a,
    monitor: &Monitor,
) -> Assembly<'a, O> {
    let (plan, terms) = (monitor.plan, state.objective.terms());
    let sampler = |stream| Sampler::new(plan.seed, 3 * monitor.progress.iterations + stream, terms);
    let (policy, curvature, accuracy): (Box<dyn Policy<O>>, _, _) = match plan.constants(terms) {
        None => (Box::new(Controller::new(&mut state, base, plan)), None, Accuracy::INEXACT),
        Some(constants) => {
            let curvature = constants.has_pairs.then(|| SampledCurvature::new(&state, constants, sampler(1)));
            (Box::new(Schedule::new(&state, constants, sampler(2))), curvature, Accuracy::PAPER)
        }
    };
    let mut lbfgs = Lbfgs::new(state.backend, state.len(), plan.memory().unwrap_or(memory), plan.inner, accuracy);
    lbfgs.is_blind = plan.method != Method::Auto && curvature.is_none();
    lbfgs.conjugates = plan.method == Method::Auto && plan.uses(Ingredient::Conjugation);
    let (estimator, metric) = (Estimator::new(sampler(0)), Metric::Lbfgs(lbfgs));
    (Parts { state, estimator, metric, curvature, step_size: 1.0 }, policy)
}
