//! Offsets, groups and several targets. Targets become one problem, whose matrix has a copy of the cells for each.

use ndarray::{Array2, linalg::kron};
use proxqn::{FeatureGroups, L1, Settings};

use super::{Oracle, Point, Spell};

/// What the rows have beside a label and a weight. Each list is empty, or has an entry for each row.
#[derive(Clone, Default)]
pub struct Extras {
    pub offsets: Vec<f64>,
    pub spells: Vec<Spell>,
    /// The labels of each target after the first.
    pub targets: Vec<Vec<f64>>,
}

/// A group's term is the length of the vector of its coefficients, each times its weight.
pub struct Group {
    /// A coefficient's place in a [`Point`], and its weight.
    pub members: Vec<((usize, usize), f64)>,
}

impl Group {
    pub fn term(&self, point: &Point) -> f64 {
        self.members.iter().fold(0.0, |length, &(at, weight)| f64::hypot(length, weight * point[at]))
    }
}

impl Oracle {
    pub(super) fn extended(mut self, extras: &Extras, kept: &[usize], settings: &Settings) -> Self {
        let (width, targets) = (self.columns.len(), 1 + extras.targets.len());
        self.offsets = kept.iter().filter_map(|&row| extras.offsets.get(row).copied()).collect();
        self.spells = kept.iter().filter_map(|&row| extras.spells.get(row).copied()).collect();
        let names = match &settings.groups {
            Some(FeatureGroups::Listed(names)) => names.clone(),
            _ => (0..width - 1).collect(),
        };
        let group_l1 = if let Some(L1::Value(value)) = settings.group_l1 { value } else { 0.0 };
        for first in (0..names.len()).filter(|&j| group_l1 > 0.0 && !names[..j].contains(&names[j])) {
            let own = Vec::from_iter((0..names.len()).filter(|&j| names[j] == names[first]));
            let factors: f64 = own.iter().map(|&j| settings.penalty_factors.get(j).unwrap_or(&1.0)).sum();
            let weight = group_l1 * ((own.len() * targets * self.outputs) as f64).sqrt() * factors / own.len() as f64;
            let mut members = Vec::new();
            for &j in &own {
                self.columns[j].is_grouped = weight > 0.0;
                let places = (0..self.outputs).flat_map(|k| (0..targets).map(move |target| (k, target * width + j)));
                members.extend(places.map(|at| (at, weight * self.columns[j].unit)));
            }
            self.groups.push(Group { members });
        }
        if targets > 1 {
            self.labels.extend(extras.targets.iter().flat_map(|labels| kept.iter().map(|&row| labels[row])));
            self.columns = self.columns.iter().cycle().take(targets * width).cloned().collect();
            (self.weights, self.offsets) = (self.weights.repeat(targets), self.offsets.repeat(targets));
            // Each target's intercept is now a column like any other.
            (self.cells, self.intercept) = (kron(&Array2::eye(targets), &self.cells), false);
            self.label_limit = f64::INFINITY;
        }
        self
    }
}
