//! The problem's groups as the coordinates of a working set see them from an anchor.

use crate::data::Selection;
use crate::problem::{Evaluation, Member, Norm, Problem, ShiftedGroups};

/// The slope of a group's norm in one of this column's coefficients, over that coefficient. It is 0 without groups.
#[inline]
pub fn tangent(problem: &Problem, anchor: &Evaluation, column: usize) -> f64 {
    let Some((groups, group)) = problem.groups.map(|groups| (groups, groups.of(column))) else { return 0.0 };
    let (weight, norm) =
        (anchor.penalty.group_l1 * groups.weight(group, problem.outputs()), anchor.minorant.norms[group]);
    if norm > 0.0 { weight / norm * problem.norm_scale(column).powi(2) } else { 0.0 }
}

/// The working set must hold each of its groups whole. Its intercepts make a last group, of the weight 0.
pub fn shifted(
    problem: &Problem,
    Selection { columns, factors, .. }: &Selection,
    anchor: &Evaluation,
) -> Option<ShiftedGroups> {
    let (groups, outputs, run) =
        (problem.groups?, problem.outputs(), columns.len() + usize::from(problem.has_intercept));
    let (group_of, mut shifted) = (|&own: &usize| groups.of(columns[own] as usize), ShiftedGroups::default());
    let mut add = |places: &[usize], weight: f64, at_anchor: f64| {
        let scale =
            |own: usize| columns.get(own).map_or(1.0, |&column| problem.norm_scale(column as usize) * factors[own]);
        shifted.norms.push(Norm { first: shifted.members.len(), size: outputs * places.len(), weight, at_anchor });
        for output in 0..outputs {
            shifted.members.extend(places.iter().map(|&own| Member { place: output * run + own, scale: scale(own) }));
        }
    };
    let mut order = Vec::from_iter(0..columns.len());
    order.sort_by_key(group_of);
    for places in order.chunk_by(|a, b| group_of(a) == group_of(b)) {
        let group = group_of(&places[0]);
        add(places, anchor.penalty.group_l1 * groups.weight(group, outputs), anchor.minorant.norms[group]);
    }
    if problem.has_intercept {
        add(&[columns.len()], 0.0, 0.0);
    }
    Some(shifted)
}
