//! A partition of the columns into groups. A group holds every output's coefficients of its columns.

use std::collections::HashMap;

pub struct Groups {
    of_column: Vec<u32>,
    /// The columns, group by group, and where each group begins among them.
    columns: Vec<u32>,
    starts: Vec<usize>,
    /// The root of each group's number of features, times the mean of their penalty factors.
    weights: Vec<f64>,
}

impl Groups {
    /// `labels` has a number for each feature that its group shares. `used` lists the features that are the problem's columns,
    /// unless all are; the others still count for their groups' weights. No `factors` at all stand for ones.
    pub fn new(labels: &[usize], factors: &[f64], used: Option<&[u32]>) -> Self {
        let (mut numbers, mut sums) = (HashMap::new(), Vec::<[f64; 2]>::new());
        let mut number = |(feature, &label): (usize, &usize)| {
            let own = *numbers.entry(label).or_insert(sums.len());
            sums.resize(sums.len().max(own + 1), [0.0; 2]);
            sums[own] = [sums[own][0] + 1.0, sums[own][1] + factors.get(feature).unwrap_or(&1.0)];
            own as u32
        };
        let all = Vec::from_iter(labels.iter().enumerate().map(&mut number));
        let of_column = used.map_or_else(|| all.clone(), |used| used.iter().map(|&own| all[own as usize]).collect());
        let mut columns = Vec::from_iter(0..of_column.len() as u32);
        columns.sort_by_key(|&column| of_column[column as usize]);
        let mut starts = vec![0; sums.len() + 1];
        of_column.iter().for_each(|&group| starts[group as usize + 1] += 1);
        (0..sums.len()).for_each(|group| starts[group + 1] += starts[group]);
        let weights = sums.iter().map(|[size, factors]| factors / size.sqrt()).collect();
        Self { of_column, columns, starts, weights }
    }

    pub fn count(&self) -> usize {
        self.weights.len()
    }

    #[inline]
    pub fn of(&self, column: usize) -> usize {
        self.of_column[column] as usize
    }

    /// A group's columns, in ascending order.
    #[inline]
    pub fn columns(&self, group: usize) -> &[u32] {
        &self.columns[self.starts[group]..self.starts[group + 1]]
    }

    /// What multiplies `group_l1` for a group, under a family with this many outputs.
    #[inline]
    pub fn weight(&self, group: usize, outputs: usize) -> f64 {
        self.weights[group] * (outputs as f64).sqrt()
    }

    /// Whether a column's group has a weight above 0.
    pub fn penalises(&self, column: usize) -> bool {
        self.weights[self.of(column)] > 0.0
    }
}
