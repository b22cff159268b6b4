//! Random problems with the faults of ordinary tables.

use ndarray::{Array1, Array2};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

#[derive(Clone)]
pub struct Awkward {
    pub features: Array2<f64>,
    pub labels: Vec<f64>,
    pub intercept: bool,
    pub l1: f64,
    pub l2: f64,
    pub is_sparse: bool,
}

impl Awkward {
    pub fn new(seed: u64) -> Self {
        let random = &mut Xoshiro256PlusPlus::seed_from_u64(seed);
        let (rows, columns) = match random.random_range(0..8) {
            0 => (random.random_range(2..10), random.random_range(1..10)),
            1 => (random.random_range(10..40), random.random_range(60..150)),
            2 => (random.random_range(2000..12_000), random.random_range(2..15)),
            _ => (random.random_range(30..500), random.random_range(2..40)),
        };
        Self::with_shape(random, rows, columns)
    }

    pub fn with_shape(random: &mut Xoshiro256PlusPlus, rows: usize, columns: usize) -> Self {
        let mut features = Array2::zeros((rows, columns));
        for place in 0..columns {
            let earlier = features.column(random.random_range(0..place.max(1))).to_owned();
            features.column_mut(place).assign(&column(random, earlier));
        }

        // From pure noise to separable, and from balanced to a rare class.
        let (strength, bias) =
            ([0.0, 1.0, 4.0, 1e3][random.random_range(0..4)], [0.0, 0.0, -1.0, -4.0][random.random_range(0..4)]);
        let mut margins = Array1::<f64>::zeros(rows);
        for _ in 0..3 {
            let column = features.column(random.random_range(0..columns));
            margins.scaled_add(1.0 / column.std(0.0).max(1e-300), &(&column - column.mean().unwrap()));
        }
        let label = |margin: &f64| {
            if random.random::<f64>() * (1.0 + (-strength * margin - bias).exp()) < 1.0 { 1.0 } else { -1.0 }
        };
        let mut labels: Vec<f64> = margins.iter().map(label).collect();
        if labels.iter().all(|&label| label == labels[0]) {
            labels[0] *= -1.0;
        }

        let (l1, l2) = (10_f64.powf(random.random_range(-5.0..-1.0)), 10_f64.powf(random.random_range(-7.0..-1.0)));
        let (l1, l2) = [(l1, 0.0), (l1, 0.0), (l1, l2), (0.0, l2), (1e-3, 1e-3)][random.random_range(0..5)];
        Self { features, labels, intercept: random.random_bool(0.6), l1, l2, is_sparse: random.random() }
    }

    /// The largest ratio of a column's mean to its spread about another column. Without an intercept
    /// to take the means, the Hessian's condition number is at least the square of this.
    pub fn cancellation(&self) -> f64 {
        self.weighted_cancellation(&vec![1.0; self.labels.len()])
    }

    pub fn weighted_cancellation(&self, weights: &[f64]) -> f64 {
        let shares = &(Array1::from(weights.to_vec()) / weights.iter().sum::<f64>());
        let spread = |values: Array1<f64>| (&values - values.dot(shares)).pow2().dot(shares).sqrt();
        let columns = || self.features.columns().into_iter().filter(|_| !self.intercept);
        let ratios = columns().flat_map(|a| columns().map(move |b| a.dot(shares).abs() / spread(&a - &b)));
        ratios.filter(|ratio| ratio.is_finite()).fold(0.0, f64::max)
    }

    pub fn data(&self) -> proxqn::Dataset<'static> {
        (if self.is_sparse { crate::support::sparse } else { crate::support::dense })(&self.features, &self.labels)
    }

    pub fn settings(&self, backend: proxqn::BackendChoice) -> proxqn::Settings {
        let mut settings = crate::support::settings(backend, self.l1, self.l2);
        settings.intercept = self.intercept;
        settings
    }

    pub fn oracle(&self) -> crate::oracle::Oracle {
        crate::oracle::Oracle::new(&self.features, &self.labels, None, &self.settings(proxqn::BackendChoice::Cpu))
    }
}

fn column(random: &mut Xoshiro256PlusPlus, earlier: Array1<f64>) -> Array1<f64> {
    let (rows, unit) = (earlier.len(), 10_f64.powf(random.random_range(-4.0..6.0)));
    let normal = Array1::from_shape_fn(rows, |_| random.sample::<f64, _>(StandardNormal));
    match random.random_range(0..14) {
        // Raw units, an amount of money, a row's ID, and times in seconds and in milliseconds.
        0 | 1 => normal * unit,
        2 => normal.mapv(|z| (2.0 * z).exp() * unit),
        3 => Array1::from_shape_fn(rows, |row| 1e6 + row as f64),
        4 => normal.mapv(|z| (1.7e9 + 1e7 * z).round()),
        5 => normal.mapv(|z| (1.7e12 + 1e8 * z).round()),
        // A copy, and a near copy.
        6 => earlier,
        7 => normal * (earlier.std(0.0) * 10_f64.powf(random.random_range(-5.0..-1.0))) + earlier,
        // A rare feature, an indicator, the complement of another column, and a constant.
        8 => normal.mapv(|z| f64::from(z > 2.4)),
        9 => normal.mapv(|z| f64::from(z > 0.3)),
        10 => earlier.mapv(|value| f64::from(value == 0.0)),
        11 => Array1::from_elem(rows, [0.0, 1.0, 2024.0][random.random_range(0..3)]),
        _ => normal,
    }
}
