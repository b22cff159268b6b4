//! L-BFGS over a diagonal in the heavy columns, which are centred for it, and over one number in the light ones.

use super::tuning::MEMORY;
use super::vector::Vector;
use crate::data::ColumnMoments;
use crate::simd::{self, vectorized};
use crate::solver::metric::conjugating_weight;

/// The metric under the correction pairs.
pub struct Base {
    outputs: usize,
    /// The columns' means under the curvatures. There are none without an intercept.
    means: Vec<f64>,
    /// The inverse of the curvature of each centred heavy column, and then of each intercept.
    inverses: Vec<f64>,
    light_inverse: f64,
}

/// A step, the gradient's change along it, and the inner product of the two.
struct Pair {
    s: Vector,
    y: Vector,
    curvature: f64,
}

pub struct Pairs {
    /// Whether each pair is made conjugate to the one before.
    conjugates: bool,
    /// From the oldest on.
    kept: Vec<Pair>,
    /// ‖y‖² over the light columns, for the newest pair.
    light_squares: f64,
}

impl Base {
    /// From each thread's sums over its share of the `rows`, for this many heavy `columns`.
    pub fn new(
        sums: &[ColumnMoments],
        (rows, columns): (usize, usize),
        ridge: f64,
        light_square: f64,
        has_intercept: bool,
    ) -> Self {
        let (outputs, weight) = (sums[0].totals.len(), 1.0 / rows as f64);
        let totals =
            Vec::from_iter((0..outputs).map(|output| weight * sums.iter().map(|own| own.totals[output]).sum::<f64>()));
        let (mut means, mut inverses) = (Vec::new(), Vec::new());
        for (column, output) in (0..columns).flat_map(|column| (0..outputs).map(move |output| (column, output))) {
            let [first, second] = ColumnMoments::total(sums, column, output, weight);
            let mean = if has_intercept && totals[output] > 0.0 { first / totals[output] } else { 0.0 };
            means.extend(has_intercept.then_some(mean));
            inverses.push(1.0 / ((second - mean * first).max(0.0) + ridge));
        }
        inverses.extend(totals.iter().map(|total| f64::from(has_intercept) / total.max(f64::MIN_POSITIVE)));
        let light_inverse = 1.0 / (ridge + light_square * simd::sum(&totals) / outputs as f64);
        Self { outputs, means, inverses, light_inverse }
    }

    /// Turns a gradient into that in the centred columns, which is also what it would be after the intercepts were fitted.
    fn centre(&self, gradient: &mut [f64]) {
        let (columns, intercepts) = gradient.split_at_mut(self.inverses.len() - self.outputs);
        for (column, means) in columns.chunks_mut(self.outputs).zip(self.means.chunks(self.outputs)) {
            column.iter_mut().zip(means).zip(&*intercepts).for_each(|((own, mean), total)| *own -= mean * total);
        }
    }

    /// Multiplies the heavy part of a gradient by `scale` times the inverse. Moving all classes alike changes no loss, so
    /// that is taken out.
    fn solve(&self, heavy: &mut [f64], scale: f64) {
        vectorized!({
            self.centre(heavy);
            heavy.iter_mut().zip(&self.inverses).for_each(|(own, inverse)| *own *= scale * inverse);
            let (columns, intercepts) = heavy.split_at_mut(self.inverses.len() - self.outputs);
            for (column, means) in columns.chunks(self.outputs).zip(self.means.chunks(self.outputs)) {
                intercepts
                    .iter_mut()
                    .zip(column)
                    .zip(means)
                    .for_each(|((intercept, own), mean)| *intercept -= mean * own);
            }
            for classes in heavy.chunks_mut(self.outputs).filter(|_| self.outputs > 1) {
                let mean = simd::sum(classes) / self.outputs as f64;
                classes.iter_mut().for_each(|own| *own -= mean);
            }
        });
    }

    /// An estimate of the duality gap at a point with this gradient.
    pub fn gap(&self, gradient: &Vector, ridge: f64) -> f64 {
        let mut heavy = gradient.heavy.clone();
        vectorized!(self.centre(&mut heavy));
        let (columns, intercepts) = heavy.split_at(heavy.len() - self.outputs);
        let of_intercepts =
            simd::sum_products(intercepts, &self.inverses[columns.len()..], |own, inverse| own * own * inverse);
        0.5 * ((vectorized!(simd::dot(columns, columns)) + gradient.light_dot(gradient).abs()) / ridge + of_intercepts)
    }
}

impl Pairs {
    pub fn new(conjugates: bool) -> Self {
        Self { conjugates, kept: Vec::new(), light_squares: 0.0 }
    }

    /// Keeps the `step` and the change of gradient from `old` to `new`, unless they show no curvature. What is left in
    /// `step` is only room for the next.
    pub fn push(&mut self, step: &mut Vector, old: &Vector, new: &Vector) {
        let blank = || Vector::zeros(step.heavy.len(), step.dual.len());
        let Pair { mut s, mut y, .. } = if self.kept.len() == MEMORY {
            self.kept.remove(0)
        } else {
            Pair { s: blank(), y: blank(), curvature: 0.0 }
        };
        let mut curvature = y.combine([0.0; 2], &[(1.0, new), (-1.0, old)], Some(step));
        if let Some(last) = self.kept.last().filter(|_| self.conjugates) {
            let mixed = [step.combine([1.0; 2], &[], Some(&last.y)), y.combine([1.0; 2], &[], Some(&last.s))];
            if let Some(weight) = conjugating_weight(last.curvature, curvature, mixed) {
                step.combine([1.0; 2], &[(weight, &last.s)], None);
                curvature = y.combine([1.0; 2], &[(weight, &last.y)], Some(step));
            }
        }
        if curvature > 0.0 && curvature.is_finite() {
            std::mem::swap(&mut s, step);
            self.light_squares = y.light_dot(&y).abs();
            self.kept.push(Pair { s, y, curvature });
        }
    }

    /// step = −length · B⁻¹ gradient, by the two-loop recursion. Returns its inner product with the gradient.
    pub fn step(&self, base: &Base, gradient: &Vector, length: f64, step: &mut Vector) -> f64 {
        let (pairs, mut weights) = (&self.kept, vec![0.0; self.kept.len()]);
        let mut product = step.combine([0.0; 2], &[(-length, gradient)], pairs.last().map(|pair| &pair.s));
        for (index, pair) in pairs.iter().enumerate().rev() {
            weights[index] = product / pair.curvature;
            product = step.combine(
                [1.0; 2],
                &[(-weights[index], &pair.y)],
                index.checked_sub(1).map(|older| &pairs[older].s),
            );
        }
        let scale = pairs.last().map_or(1.0, |Pair { y, curvature, .. }| {
            let mut solved = y.heavy.clone();
            base.solve(&mut solved, 1.0);
            curvature / (simd::dot(&solved, &y.heavy) + base.light_inverse * self.light_squares)
        });
        base.solve(&mut step.heavy, scale);
        let next = |index: usize| Some(pairs.get(index).map_or(gradient, |pair| &pair.y));
        product = step.combine([scale * base.light_inverse, 1.0], &[], next(0));
        for (index, pair) in pairs.iter().enumerate() {
            product = step.combine([1.0; 2], &[(weights[index] - product / pair.curvature, &pair.s)], next(index + 1));
        }
        product
    }
}
