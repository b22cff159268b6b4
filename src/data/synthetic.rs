//! The paper's synthetic data: standard normal entries at a chosen density.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use super::dataset::Dataset;
use super::matrix::{Matrix, check_shape};
use super::pages;
use super::values::Values;
use crate::choice::choice;
use crate::{Error, Result};

/// The spread of the planted margins. At 3 the best possible accuracy is about 83%.
const PLANTED_SPREAD: f64 = 3.0;
/// Planted features in a typical row: enough that nearly every row has one.
const PLANTED_PER_ROW: f64 = 10.0;

/// A recipe for random data. The same recipe gives the same data on every machine.
///
/// ```
/// let data = proxqn::Synthetic::new(100, 1000, 0.01).generate()?;
/// assert_eq!(data.matrix().entries(), 1000);
/// # Ok::<(), proxqn::Error>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Synthetic {
    /// The number of examples.
    pub rows: usize,
    /// The number of features.
    pub columns: usize,
    /// The share of each row that is stored. At 1 the matrix is dense.
    pub density: f64,
    /// Where the labels come from.
    pub labels: Labels,
    /// The seed of it all.
    pub seed: u64,
}

choice! {
    /// Where synthetic labels come from. They are −1 and 1.
    Labels {
        /// From a sparse logistic model.
        Planted = "planted",
        /// From a fair coin.
        Random = "random",
    }
}

impl Synthetic {
    /// A recipe with planted labels and the seed 0.
    pub fn new(rows: usize, columns: usize, density: f64) -> Self {
        Self { rows, columns, density, labels: Labels::Planted, seed: 0 }
    }

    /// Draws the data.
    pub fn generate(&self) -> Result<Dataset<'static>> {
        let Self { rows, columns, density, .. } = *self;
        if rows == 0 || columns == 0 || !(density > 0.0 && density <= 1.0) {
            return Err(Error::Setting(
                "rows and columns must be at least 1, and the density above 0 and at most 1".into(),
            ));
        }
        check_shape(rows, columns)?;
        let length = ((density * columns as f64).round() as usize).max(1);
        let is_dense = length == columns;
        let entries = rows.saturating_mul(length);
        let too_many = |_| {
            Error::Setting(format!("{entries} entries do not fit in memory; ask for fewer rows or a lower density"))
        };
        let mut values: Vec<f64> = pages::reserve(entries).map_err(too_many)?;
        let mut indices: Vec<u32> = pages::reserve(if is_dense { 0 } else { entries }).map_err(too_many)?;

        let mut random = Xoshiro256PlusPlus::seed_from_u64(self.seed);
        for _ in 0..rows {
            if !is_dense {
                let first = indices.len();
                indices
                    .extend(rand::seq::index::sample(&mut random, columns, length).iter().map(|column| column as u32));
                indices[first..].sort_unstable();
            }
            values.extend((0..length).map(|_| random.sample::<f64, _>(StandardNormal)));
        }
        let values = Values::Double(values.into());
        let matrix = if is_dense {
            Matrix::dense(rows, columns, values)?
        } else {
            Matrix::sparse(columns, (0..=rows).map(|row| row * length).collect(), indices.into(), values)?
        };

        let mut truth = vec![0.0; columns];
        if self.labels == Labels::Planted {
            let per_row = PLANTED_PER_ROW.min(length as f64);
            let planted = (per_row / length as f64 * columns as f64) as usize;
            for column in rand::seq::index::sample(&mut random, columns, planted) {
                truth[column] = PLANTED_SPREAD / per_row.sqrt() * if random.random() { 1.0 } else { -1.0 };
            }
        }
        let label = |margin: f64| if random.random::<f64>() * (1.0 + (-margin).exp()) < 1.0 { 1.0 } else { -1.0 };
        let labels: Vec<f64> = matrix.times(&truth).into_iter().map(label).collect();
        Dataset::new(matrix, labels)
    }
}
