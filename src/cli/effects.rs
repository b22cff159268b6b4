//! The report's tables of the features that matter most.

use super::ranking::{largest_effects, of_outputs};
use super::summary::feature;
use crate::Model;
use crate::page::Page;
use crate::solver::significant;

/// The effects that are listed: over all classes, and for each class.
const LISTED: (usize, usize) = (20, 5);
const MOST_CLASSES: usize = 100;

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
        &Vec::from_iter(largest_effects(model, deviations, LISTED.0).into_iter().map(row)),
    );
    let of_class = |(output, effects): (usize, Vec<(usize, f64)>)| {
        let spell = |(place, effect): (usize, f64)| format!("{} ({})", feature(model, place), significant(effect, 2));
        Some([model.output_name(output)?, Vec::from_iter(effects.into_iter().map(spell)).join(", ")])
    };
    let classes = Vec::from_iter(of_outputs(model, deviations, LISTED.1).into_iter().enumerate().filter_map(of_class));
    if !classes.is_empty() {
        page.heading(if model.classes().is_empty() {
            "The largest effects on each target"
        } else {
            "The largest effects on each class"
        });
        page.definitions(&classes[..classes.len().min(MOST_CLASSES)]);
        if classes.len() > MOST_CLASSES {
            page.paragraph(&format!("The model has {} more classes.", classes.len() - MOST_CLASSES));
        }
    }
}
