//! The report's tables of the features that matter most.

use super::summary::{feature, output_name};
use crate::page::Page;
use crate::solver::significant;
use crate::{Dataset, Model};

/// The effects that are listed: over all classes, and for each class.
const LISTED: (usize, usize) = (20, 5);
const MOST_CLASSES: usize = 100;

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
fn of_outputs(model: &Model, deviations: &[f64], count: usize) -> Vec<Vec<(usize, f64)>> {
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
pub fn largest(model: &Model, deviations: &[f64], count: usize) -> Vec<(usize, f64)> {
    let mut all = of_outputs(model, deviations, count).concat();
    all.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
    all.truncate(count);
    all
}

pub fn add_tables(page: &mut Page, model: &Model, deviations: &[f64]) {
    page.heading("The largest effects");
    if model.coefficients().next().is_none() {
        return page.paragraph("There are none: every coefficient is 0.");
    }
    let towards = match (model.classes(), model.intercepts().len()) {
        (&[_, positive], 1) => format!(" A positive one favours the class {}.", model.known().layout.spell(positive)),
        _ => String::new(),
    };
    page.paragraph(&format!(
        "An effect is the change of the margin when a feature grows by its standard deviation.{towards} A coefficient is in \
         the data's own units."
    ));
    let row = |(place, effect): (usize, f64)| {
        let numbers = [model.coefficient(place), effect].map(|number| significant(number, 4));
        ([super::summary::name(model, place)].into_iter().chain(numbers).collect(), effect)
    };
    page.bars(
        &["feature", "coefficient", "effect"],
        &Vec::from_iter(largest(model, deviations, LISTED.0).into_iter().map(row)),
    );
    let of_class = |(output, effects): (usize, Vec<(usize, f64)>)| {
        let spell = |(place, effect): (usize, f64)| format!("{} ({})", feature(model, place), significant(effect, 2));
        Some([output_name(model, output)?, Vec::from_iter(effects.into_iter().map(spell)).join(", ")])
    };
    let classes = Vec::from_iter(of_outputs(model, deviations, LISTED.1).into_iter().enumerate().filter_map(of_class));
    if !classes.is_empty() {
        page.heading("The largest effects on each class");
        page.definitions(&classes[..classes.len().min(MOST_CLASSES)]);
        if classes.len() > MOST_CLASSES {
            page.paragraph(&format!("The model has {} more classes.", classes.len() - MOST_CLASSES));
        }
    }
}
