//! The choice of columns to work on: the support, and the zeros that most want to leave 0.

use super::tuning::working_set::{
    CHEAP_LEG, FEW, LEAST_MULTIPLE, LEG_GROWTH, MOST_MULTIPLE, NEAR, NEAR_GROUPS, NEAR_ON_LEG,
};
use crate::backend::is_most;
use crate::problem::{BlockPenalty, Evaluation, Groups, Penalty, Problem};
use crate::solver::objective::ENTRIES_PER_COORDINATE;

/// The columns of the next working set, or None if `present` already holds the support and every column
/// that violates the optimality conditions.
pub fn choose(problem: &Problem, evaluation: &Evaluation, present: Option<&[u32]>) -> Option<Vec<u32>> {
    let columns = problem.features();
    if present.is_some_and(|present| present.len() == columns) {
        return None;
    }
    // Without an L1 term or a norm no coefficient rests at 0.
    if evaluation.penalty.l1 + evaluation.penalty.group_l1 == 0.0 {
        return Some((0..columns as u32).collect());
    } else if let Some(groups) = problem.groups {
        return choose_groups(problem, groups, evaluation, present);
    }
    // A zero's score is how far its gradient is past `l1`, over its column's spread. The square of
    // that is in proportion to the decrease that the coordinate promises, whatever its units.
    let (mut chosen, mut candidates) = (Vec::new(), Vec::new());
    let (rows, outputs) = (problem.rows() as f64, problem.outputs());
    let slope = (problem.units.loss * problem.units.curvature).sqrt();
    let (point, width) = (&evaluation.point, evaluation.point.width());
    let mut near = problem.support_and(point, &evaluation.products, evaluation.penalty, NEAR, 0.0);
    if outputs > 1 {
        near.iter_mut().for_each(|place| *place %= width as u32);
        near.sort_unstable();
        near.dedup();
    }
    for (first, column) in near.into_iter().map(|first| (first as usize, point.column(first as usize))) {
        let (penalty, mut is_used, mut strongest) = (problem.penalty_of(evaluation.penalty, column), false, (0.0, 0));
        // Each output has a coefficient in this column, and they come and go together.
        for place in (0..outputs).map(|output| output * width + first) {
            let norm = penalty.dual_norm(evaluation.products[place]);
            is_used |= point.coefficients[place] != 0.0;
            strongest = if norm > strongest.0 { (norm, place) } else { strongest };
        }
        if is_used {
            chosen.push(column as u32);
        } else {
            let excess = strongest.0 - (penalty.l1 + evaluation.allowance(strongest.1)) * rows;
            let score = excess / problem.columns.spread(column, problem.has_intercept) / slope;
            candidates.push((score as f32, column as u32));
        }
    }
    let violators = || candidates.iter().filter(|(score, _)| *score > 0.0);
    // A draft may come from an earlier working set than the present one, so even its support must be looked for.
    let suffices =
        |present| holds(present, chosen.iter().copied()) && holds(present, violators().map(|&(_, column)| column));
    if present.is_some_and(suffices) {
        return None;
    }

    // (Σ p)² / Σ p² counts equal promises in full, and a long tail of small ones hardly at all.
    let promises = violators().map(|&(score, _)| f64::from(score).powi(2));
    let (sum, squares) =
        promises.fold((0.0, 0.0), |(sum, squares), promise| (sum + promise, squares + promise * promise));
    let effective = sum * sum / squares;
    let affordable = (problem.shape.entries as f64 + problem.shape.latency) / ENTRIES_PER_COORDINATE;
    let wanted = (LEAST_MULTIPLE * effective).max(affordable.min(MOST_MULTIPLE * effective)) as usize;
    // With several outputs a column brings a coordinate for each, so spare ones are dear.
    let count = wanted.max(chosen.len() / outputs).min(capacity(problem, evaluation, &candidates)).max(FEW);
    if count < candidates.len() {
        candidates.select_nth_unstable_by(count, |a, b| b.0.total_cmp(&a.0));
        candidates.truncate(count);
    }
    chosen.extend(candidates.iter().map(|&(_, column)| column));
    chosen.sort_unstable();
    Some(or_all(chosen, columns))
}

/// [`choose`] among whole groups. From the strongest pulls down, it adds up to as many columns as the support has, and
/// fewer of groups that are only near to entering.
fn choose_groups(
    problem: &Problem,
    groups: &Groups,
    evaluation: &Evaluation,
    present: Option<&[u32]>,
) -> Option<Vec<u32>> {
    let (Evaluation { products, penalty, minorant, .. }, mut chosen, mut candidates) =
        (evaluation, Vec::new(), Vec::new());
    let (near, mut lacks_one) = (Penalty { l1: NEAR * penalty.l1, ..*penalty }, false);
    for (group, columns) in
        (0..groups.count()).map(|group| (group, groups.columns(group))).filter(|own| !own.1.is_empty())
    {
        let weight = penalty.group_l1 * groups.weight(group, problem.outputs());
        let is_absent = || present.is_none_or(|present| present.binary_search(&columns[0]).is_err());
        if minorant.norms[group] > 0.0 {
            chosen.extend_from_slice(columns);
            lacks_one |= is_absent();
        } else if problem.group_pull(groups, group, products, near) > NEAR * weight {
            let spread = |&column: &u32| {
                problem.columns.spread(column as usize, problem.has_intercept) / problem.norm_scale(column as usize)
            };
            let excess = problem.group_pull(groups, group, products, *penalty) - weight;
            candidates.push((excess * columns.len() as f64 / columns.iter().map(spread).sum::<f64>(), columns));
            lacks_one |= excess > 0.0 && is_absent();
        }
    }
    if present.is_some() && !lacks_one {
        return None;
    }
    candidates.sort_by(|a, b| b.0.total_cmp(&a.0));
    let most = chosen.len() + chosen.len().max(FEW);
    let most_near = chosen.len() + (chosen.len() / NEAR_GROUPS).max(FEW);
    for (excess, columns) in candidates {
        if chosen.len() < if excess > 0.0 { most } else { most_near } {
            chosen.extend_from_slice(columns);
        }
    }
    chosen.sort_unstable();
    Some(or_all(chosen, problem.features()))
}

/// A copy of over half of the columns saves less than it costs.
fn or_all(chosen: Vec<u32>, columns: usize) -> Vec<u32> {
    if is_most(chosen.len(), columns) { (0..columns as u32).collect() } else { chosen }
}

/// The least gradient of a column that may be chosen under any of these penalties, over its column's share of `l1`.
pub fn least_of_interest(ahead: &[Penalty]) -> f64 {
    let share = |number: usize| if number == 0 { NEAR } else { NEAR_ON_LEG };
    ahead.iter().enumerate().map(|(number, penalty)| share(number) * penalty.l1).fold(f64::INFINITY, f64::min)
}

/// The columns for a leg of a path, which solves under several of the penalties `ahead` on one working set, and how many
/// those are. The columns are None if `present` will do. There is no leg unless it has two penalties.
pub fn choose_for_leg(
    problem: &Problem,
    evaluation: &Evaluation,
    ahead: &[Penalty],
    present: Option<&[u32]>,
) -> Option<(Option<Vec<u32>>, usize)> {
    let (columns, rows) = (problem.features(), problem.rows() as f64);
    if present.is_some_and(|present| present.len() == columns) {
        return (ahead.len() > 1).then_some((None, ahead.len()));
    }
    let (point, x, near) = (&evaluation.point, &evaluation.point.coefficients, NEAR_ON_LEG);
    let support = x.iter().filter(|&&x| x != 0.0).count();
    let cheap = (problem.shape.entries as f64 / ENTRIES_PER_COORDINATE / CHEAP_LEG).min(0.25 * rows);
    let (most, mut total) = ((LEG_GROWTH * support as f64).max(cheap).max(FEW as f64), 0);
    // Far along the path nearly every column is near, so look only as far ahead as a leg could reach.
    let mut reach = ahead.len().min(2);
    let listed = loop {
        let listed = problem.support_and(point, &evaluation.products, *ahead[..reach].last()?, near, 0.0);
        if listed.len() as f64 > most || reach == ahead.len() {
            break listed;
        }
        reach = ahead.len().min(2 * reach);
    };
    // Each column with the first of the penalties under which it is near to leaving 0.
    let ahead = &ahead[..reach];
    let first_near = |place: u32| {
        let (place, column) = (place as usize, point.column(place as usize));
        let is_far = |&penalty: &Penalty| {
            let own = problem.penalty_of(penalty, column);
            own.dual_norm(evaluation.products[place]) <= near * own.l1 * rows
        };
        (column as u32, if x[place] == 0.0 { ahead.partition_point(is_far) } else { 0 })
    };
    let (listed, mut counts) = (Vec::from_iter(listed.into_iter().map(first_near)), vec![0; reach + 1]);
    listed.iter().for_each(|&(_, first)| counts[first] += 1);
    let fits = |count: &&usize| {
        total += **count;
        total as f64 <= most
    };
    let length = counts[..ahead.len()].iter().take_while(fits).count();
    let mut lacks = absence_from(present.unwrap_or_default());
    let covered =
        listed.iter().filter(|&&(column, _)| lacks(column)).map(|&(_, first)| first).min().unwrap_or(ahead.len());
    if present.is_some() && covered >= length.div_ceil(2).max(2) {
        return Some((None, covered));
    }
    let chosen = Vec::from_iter(listed.iter().filter(|&&(_, first)| first < length).map(|&(column, _)| column));
    (length > 1).then(|| (Some(or_all(chosen, columns)), length))
}

/// Whether one ascending list of columns holds all of another.
fn holds(present: &[u32], mut columns: impl Iterator<Item = u32>) -> bool {
    !columns.any(absence_from(present))
}

/// Tells whether a sorted list lacks a column. It must be asked in ascending order.
fn absence_from(mut columns: &[u32]) -> impl FnMut(u32) -> bool {
    move |column| {
        columns = &columns[columns.iter().take_while(|&&own| own < column).count()..];
        columns.first() != Some(&column)
    }
}

/// How many of the candidates could be off 0 together. Without a ridge that is one for each row, and
/// more would only make the restricted problem singular. A column that its ridge holds back counts for less.
fn capacity(problem: &Problem, evaluation: &Evaluation, candidates: &[(f32, u32)]) -> usize {
    let typical = evaluation.residuals.mean_curvature.max(0.25 * problem.units.curvature);
    let freedom = |&(_, column): &(f32, u32)| {
        let curvature = typical * problem.columns.spread(column as usize, problem.has_intercept).powi(2);
        (curvature / (curvature + problem.penalty_of(evaluation.penalty, column as usize).l2)).powi(2)
    };
    let sample = candidates.iter().step_by(candidates.len() / FEW + 1);
    ((problem.rows() * sample.len()) as f64 / sample.map(freedom).sum::<f64>()) as usize
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Synthetic;
    use crate::problem::{LocalRows, Task};

    #[test]
    fn a_working_set_that_lacks_part_of_the_support_is_replaced() {
        let data = Synthetic::new(100, 5000, 0.05).generate().unwrap();
        let (rows, penalty) = (LocalRows::logistic(data.matrix(), data.labels()), Penalty::elastic_net(1e3, 0.0));
        let (problem, mut evaluation) = Problem::new(Task::new(&rows, false), penalty, |_| penalty).unwrap();
        evaluation.point.coefficients[7] = 1.0;
        assert_eq!(choose(&problem, &evaluation, Some(&[3, 7, 9])), None);
        assert_eq!(choose(&problem, &evaluation, Some(&[3, 9])), Some(vec![7]));
    }
}
