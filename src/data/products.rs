//! Products with a whole matrix in f64, on all cores, summed in a fixed order.

use rayon::prelude::*;

use super::matrix::Matrix;
use crate::parallel;

impl Matrix<'_> {
    /// A x. `x` has a number for each column.
    pub(crate) fn times(&self, x: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; self.rows];
        let runs = self.split_rows(parallel::parts(self.entries()));
        parallel::split(&mut out, runs.iter().map(|run| run.len())).into_par_iter().zip(runs).for_each(|(out, run)| {
            self.for_each_block(run.clone(), |first, rows| self.dots(rows, x, &mut out[first - run.start..]));
        });
        out
    }

    /// A x + b for each intercept b and its run of `coefficients`, with a row's results side by side.
    #[doc(hidden)]
    pub fn affine(&self, coefficients: &[f64], intercepts: &[f64]) -> Vec<f64> {
        if let [intercept] = intercepts {
            return self.times(coefficients).into_iter().map(|product| product + intercept).collect();
        }
        let mut margins = intercepts.repeat(self.rows);
        for (output, x) in coefficients.chunks(self.columns.max(1)).enumerate() {
            let own = margins.iter_mut().skip(output).step_by(intercepts.len());
            own.zip(self.times(x)).for_each(|(margin, product)| *margin += product);
        }
        margins
    }

    /// Aᵀ r.
    pub(crate) fn transposed_times(&self, r: &[f64]) -> Vec<f64> {
        self.column_sums::<1>(|first, rows, out| self.add_rows(rows, &r[first..], out.as_flattened_mut()))
            .into_flattened()
    }

    /// Aᵀ r, and in the same pass each column's weighted sum of squares. No weights stand for ones.
    pub(crate) fn column_moments(&self, r: &[f64], weights: &[f64]) -> Vec<[f64; 2]> {
        let ones = vec![1.0; self.block_length()];
        let weights = |first: usize| if weights.is_empty() { &ones } else { &weights[first..] };
        self.column_sums(|first, rows, out| self.add_moments(rows, &r[first..], weights(first), out))
    }

    /// Each thread adds its rows into sums of its own, so wide, thin data gets fewer threads.
    fn column_sums<const N: usize>(&self, add: impl Fn(usize, &[u32], &mut [[f64; N]]) + Sync) -> Vec<[f64; N]> {
        let parts = parallel::parts(self.entries()).min(self.entries() / (4 * self.columns).max(1)).max(1);
        let sum = |run| {
            let mut sums = bytemuck::zeroed_vec(self.columns);
            self.for_each_block(run, |first, rows| add(first, rows, &mut sums));
            sums
        };
        let mut sums: Vec<_> = self.split_rows(parts).into_par_iter().map(sum).collect();
        let mut total = sums.remove(0);
        for sums in sums {
            crate::simd::add_scaled(total.as_flattened_mut(), 1.0, sums.as_flattened());
        }
        total
    }
}
