//! The features that matter most, by the change of the margin that a standard deviation of each makes.

use crate::{Dataset, Model};

/// Each column's standard deviation, with the rows counted by their weights.
pub fn deviations(data: &Dataset) -> Vec<f64> {
    let weights = data.weights().map_or_else(|| vec![1.0; data.labels().len()], <[f64]>::to_vec);
    let (total, (narrow, used)) = (weights.iter().sum::<f64>(), data.matrix().without_empty_columns().unzip());
    let moments = narrow.as_ref().unwrap_or(data.matrix()).column_moments(&weights, &weights);
    let mut deviations = vec![0.0; data.matrix().columns()];
    for (own, [sum, squares]) in moments.into_iter().enumerate() {
        deviations[used.as_ref().map_or(own, |used| used[own] as usize)] =
            (squares / total - (sum / total).powi(2)).max(0.0).sqrt();
    }
    deviations
}

/// For each output, the places and the sizes of its largest effects: its coefficients times their columns' deviations.
pub fn of_outputs(model: &Model, deviations: &[f64], count: usize) -> Vec<Vec<(usize, f64)>> {
    let mut lists = vec![Vec::<(usize, f64)>::new(); model.intercepts().len()];
    for (place, value) in model.coefficients() {
        let (list, effect) = (&mut lists[place / model.features()], value * deviations[place % model.features()]);
        if list.get(count - 1).is_none_or(|least| effect.abs() > least.1.abs()) {
            list.insert(list.partition_point(|(_, other)| other.abs() >= effect.abs()), (place, effect));
            list.truncate(count);
        }
    }
    lists
}

/// The largest effects of all outputs.
pub fn largest_effects(model: &Model, deviations: &[f64], count: usize) -> Vec<(usize, f64)> {
    let mut all = of_outputs(model, deviations, count).concat();
    all.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
    all.truncate(count);
    all
}
