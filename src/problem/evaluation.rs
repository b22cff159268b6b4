//! All that the host knows about one point, in f64: objective, gradient and duality gap.

use std::borrow::Cow;
use std::ops::Range;

use rayon::prelude::*;

use super::certificate::{Certificate, Findings, Separation};
use super::definition::Problem;
use super::minorant::Minorant;
use super::penalty::{BlockPenalty, Penalty};
use super::point::Point;
use super::residuals::Residuals;
use super::rows::RowSum;
use crate::data::pages;
use crate::simd::{self, vectorized};
use crate::{Result, parallel};

/// A point under a penalty, with its objective, its gradient, and a bound on its distance from the optimum.
///
/// If the point has a shortlist, that holds every column that may add to the gap under this penalty. The evaluation is then
/// exact under no other.
pub struct Evaluation {
    pub point: Point,
    pub penalty: Penalty,
    pub residuals: Residuals,
    /// Aᵀ times the slopes, for each coefficient.
    pub products: Vec<f64>,
    /// The zeros whose gradients exceed `l1` by no more than their rounding error, and that error.
    dormant: Vec<(usize, f64)>,
    /// What stands in for the groups' norms in the certificate.
    pub minorant: Minorant,
    penalty_value: f64,
    pub objective: f64,
    /// The objective with [`Residuals::typical_loss`] as its loss.
    pub typical_objective: f64,
    pub certificate: Certificate,
    /// Whether the certificate is from [`Problem::refine`].
    pub is_refined: bool,
    /// What else that found.
    pub findings: Findings,
    /// Why there is no optimum, once that has been found.
    pub separation: Option<Separation>,
    /// Margins and products are good to f64. If not, the evaluation can guide but proves nothing.
    pub exact: bool,
    rows: f64,
}

impl Evaluation {
    /// A bound on (objective − optimum) / objective.
    pub fn relative_gap(&self) -> Option<f64> {
        self.certificate.gap.map(|gap| if self.objective == 0.0 { 0.0 } else { gap / self.objective })
    }

    /// What the tolerance bounds.
    pub fn error(&self) -> f64 {
        self.certificate.error
    }

    /// Frees what it holds for each margin. It must be evaluated again before it can prove anything or be an anchor.
    pub fn forget_margins(&mut self) {
        [&mut self.point.margins, &mut self.residuals.slopes].map(std::mem::take).into_iter().for_each(pages::release);
        self.exact = false;
    }

    /// Puts in a more accurate mean loss.
    pub fn set_loss(&mut self, loss: f64) {
        let Residuals { mean_loss, typical_loss, .. } = &mut self.residuals;
        let typical = if typical_loss < mean_loss { typical_loss.min(loss) } else { loss };
        (*mean_loss, *typical_loss) = (loss, typical);
        (self.objective, self.typical_objective) = (loss + self.penalty_value, typical + self.penalty_value);
    }

    /// What to add to `l1` for this coefficient, so that rounding alone does not move it off 0: its
    /// column may be constant, or `l1` may be λ_max. This steers the solver, and has no part in a proof.
    #[inline]
    pub fn allowance(&self, place: usize) -> f64 {
        self.dormant.binary_search_by_key(&place, |zero| zero.0).map_or(0.0, |found| self.dormant[found].1)
    }

    /// The gradient of the mean loss in one coefficient.
    #[inline]
    pub fn gradient(&self, place: usize) -> f64 {
        self.products[place] / self.rows
    }
}

impl Problem<'_> {
    /// Evaluates a point from its coefficients alone, in two passes over the rows in f64.
    pub fn evaluate_exactly(&self, mut point: Point, penalty: Penalty) -> Result<Evaluation> {
        point.relist(None, self.features());
        (point.margins, point.summed) = (self.source.margins(&point), 0.0);
        self.evaluate(point, penalty, true, |point, slopes| self.source.sum(RowSum::Products, point, slopes))
    }

    /// Computes the objective again from margins in double-double arithmetic, if those in f64 may have cost it
    /// digits. Returns the passes that it took.
    pub fn settle_objective(&self, evaluation: &mut Evaluation) -> Result<f64> {
        /// The relative error that a reported objective may have.
        const ROUNDING: f64 = 1e-12;
        let margin_error = f64::EPSILON * evaluation.point.summed;
        let curvature = self.family.properties().most_curvature.unwrap_or(evaluation.residuals.mean_curvature);
        // The errors of many rows mostly cancel.
        let (size, slope_norm) = (evaluation.residuals.size, evaluation.residuals.slope_norm);
        let slope = slope_norm.min(8.0 * size * (self.outputs() as f64 / self.rows() as f64).sqrt());
        let error = margin_error * (slope + curvature * margin_error);
        if evaluation.is_refined || error <= ROUNDING * evaluation.objective {
            return Ok(0.0);
        }
        let mut point = Cow::Borrowed(&evaluation.point);
        if point.shortlist.is_some() {
            point.to_mut().relist(None, self.features());
        }
        let loss = self.sum(RowSum::AccurateLoss, &point)?[0] / self.rows() as f64;
        // The gap has allowed for the margins' rounding, unless it is just the whole objective.
        let rise = (loss - evaluation.residuals.mean_loss).max(0.0);
        evaluation.set_loss(loss);
        if evaluation.relative_gap().is_some_and(|gap| gap + rise / evaluation.objective >= 1.0) {
            evaluation.certificate.gap = Some(evaluation.objective);
        }
        Ok(1.0)
    }

    /// Gives `point` its best intercepts and evaluates it at the margins that it has. `multiply` gives [`RowSum::Products`] at the
    /// point and its slopes, on the shortlist that it leaves the point with.
    pub fn evaluate(
        &self,
        mut point: Point,
        penalty: Penalty,
        exact: bool,
        multiply: impl FnOnce(&mut Point, &[f64]) -> Result<Vec<f64>>,
    ) -> Result<Evaluation> {
        // Neither an L1 term's centre nor a norm's is the best for their sum.
        if self.family.is_softmax() && (penalty.l1 == 0.0 || penalty.group_l1 == 0.0) {
            self.centre_classes(&mut point, penalty);
        }
        let residuals = self.residuals(&point)?;
        let residuals = self.fit_intercepts(&mut point, residuals, self.units)?;
        let mut products = multiply(&mut point, &residuals.slopes)?;
        self.remove_origins(&point, &residuals, &mut products);
        self.certify(point, residuals, products, penalty, exact)
    }

    /// Moving a column's coefficient in every class alike changes no loss, so the penalty alone settles
    /// that. Beside the loss's curvature it may be too slight for a step to see. The margins are left
    /// as they are, since only their differences count.
    fn centre_classes(&self, point: &mut Point, penalty: Penalty) {
        /// Columns that one thread takes at a time.
        const TILE: usize = 1024;
        let (width, Point { shortlist, coefficients, summed, .. }) = (point.width(), point);
        let mut classes: Vec<_> = coefficients.chunks_mut(width.max(1)).map(|x| x.chunks_mut(TILE)).collect();
        let tile = |_| classes.iter_mut().filter_map(Iterator::next).collect();
        let tiles: Vec<Vec<&mut [f64]>> = (0..width.div_ceil(TILE)).map(tile).collect();
        let centre = |(tile, mut classes): (usize, Vec<&mut [f64]>)| {
            let (mut x, mut moved) = (Vec::new(), 0.0);
            for (place, own) in (0..classes[0].len()).zip(tile * TILE..) {
                let column = shortlist.as_ref().map_or(own, |columns| columns[own] as usize);
                x.clear();
                x.extend(classes.iter().map(|class| class[place]));
                let penalty = self.penalty_of(penalty, column);
                let centre = penalty.best_centre(&mut x);
                if centre != 0.0 {
                    moved += centre.abs() * self.columns.magnitude(column);
                    classes.iter_mut().for_each(|x| x[place] = penalty.moved(x[place], -centre, f64::EPSILON));
                }
            }
            moved
        };
        *summed += simd::sum(&tiles.into_par_iter().enumerate().map(centre).collect::<Vec<_>>());
    }

    /// Evaluates the same point under another penalty, without a pass.
    pub fn change_penalty(&self, evaluation: &mut Evaluation, penalty: Penalty) -> Result<()> {
        use std::mem::take;
        let Evaluation { point, residuals, products, exact, .. } = evaluation;
        let exact = *exact && point.shortlist.is_none();
        *evaluation = self.certify(take(point), take(residuals), take(products), penalty, exact)?;
        Ok(())
    }

    /// A column's origin would magnify what rounding left of the slopes' sum.
    pub fn remove_origins(&self, point: &Point, residuals: &Residuals, products: &mut [f64]) {
        for (column, origin) in self.columns.origins().filter(|_| self.has_intercept) {
            let listed = point.shortlist.as_ref().map_or(Ok(column), |columns| columns.binary_search(&(column as u32)));
            let Ok(first) = listed else { continue };
            let own = products[first..].iter_mut().step_by(point.width());
            own.zip(&residuals.totals).for_each(|(product, total)| *product -= origin * total);
        }
    }

    /// The places of the coefficients that are not 0, and of those whose gradients come within `error` of this share of `l1`.
    pub fn support_and(&self, point: &Point, products: &[f64], penalty: Penalty, share: f64, error: f64) -> Vec<u32> {
        #[inline(always)]
        fn list(x: &[f64], products: &[f64], is_near: impl Fn(usize, f64) -> bool) -> Vec<u32> {
            let mut listed = Vec::new();
            vectorized!(for (first, (x, products)) in (0..).step_by(64).zip(x.chunks(64).zip(products.chunks(64))) {
                let mut bits = 0_u64;
                for (place, (&x, &product)) in x.iter().zip(products).enumerate() {
                    bits |= u64::from((x != 0.0) | is_near(first + place, product)) << place;
                }
                while bits != 0 {
                    listed.push(first as u32 + bits.trailing_zeros());
                    bits &= bits - 1;
                }
            });
            listed
        }
        let (x, limit, error) = (&point.coefficients, share * self.rows() as f64, error * self.rows() as f64);
        if self.scales.is_empty() && penalty.lower < 0.0 && penalty.upper > 0.0 {
            // The usual case, which at a million columns is worth a loop without a branch.
            return list(x, products, |_, product| product.abs() > penalty.l1 * limit - error);
        }
        list(x, products, |place, product| {
            let own = self.penalty_of(penalty, self.column_at(point, place));
            own.dual_norm(product) > own.l1 * limit - error
        })
    }

    /// A bound on the error of every gradient at this point.
    pub(super) fn listing_error(&self, point: &Point, residuals: &Residuals) -> f64 {
        self.gradient_error(point, residuals).0 * self.columns.largest_magnitude
    }

    /// Completes an evaluation with the penalty's value and the certificate.
    pub fn certify(
        &self,
        mut point: Point,
        residuals: Residuals,
        products: Vec<f64>,
        penalty: Penalty,
        exact: bool,
    ) -> Result<Evaluation> {
        let (x, rows) = (&point.coefficients, self.rows() as f64);
        // Only the support and the zeros that may violate their conditions add to the objective and the gap.
        let error = self.gradient_error(&point, &residuals).0;
        let gradient = |place: usize, column: usize| (products[place] / rows, error * self.columns.magnitude(column));
        let minorant = self.minorant(&point, penalty, false, gradient);
        let listed = if minorant.is_empty() {
            self.support_and(&point, &products, penalty, 1.0, self.listing_error(&point, &residuals))
        } else {
            let counts = |&place: &usize| {
                let (own, (slope, radius)) =
                    (self.penalty_of(penalty, self.column(place)), gradient(place, self.column(place)));
                x[place] != 0.0 || own.dual_norm(slope) > minorant.added_to(own, place).l1 - 2.0 * radius
            };
            (0..x.len()).filter(counts).map(|place| place as u32).collect()
        };
        // This is the usual rounding of a sum over the rows, which is far below the certificate's bound.
        let noise = f64::EPSILON * (4.0 + rows.sqrt() / 4.0) * residuals.slope_norm;
        let add_up = |places: Range<usize>| {
            let (mut value, mut size, mut dormant) = (0.0, 0.0, Vec::new());
            for place in listed[places].iter().map(|&place| place as usize) {
                let column = self.column_at(&point, place);
                let (own, magnitude) = (self.penalty_of(penalty, column), self.columns.magnitude(column));
                (value, size) = (value + own.value(x[place]), size + (x[place] * magnitude).abs());
                if x[place] == 0.0 && products[place].abs() <= (own.l1 + noise * magnitude) * rows {
                    dormant.push((place, noise * magnitude));
                }
            }
            (value, size, dormant)
        };
        let (mut penalty_value, mut dormant) = (minorant.value, Vec::new());
        for (value, size, own) in parallel::in_runs(listed.len(), add_up) {
            (penalty_value, point.summed) = (penalty_value + value, point.summed + size);
            dormant.extend(own);
        }
        point.summed += point.intercepts.iter().map(|intercept| intercept.abs()).sum::<f64>() + self.offset_size;
        let certificate = self.plain_certificate((&point, &residuals), &products, (penalty, &minorant), &listed)?;
        Ok(Evaluation {
            objective: residuals.mean_loss + penalty_value,
            typical_objective: residuals.typical_loss + penalty_value,
            point,
            penalty,
            residuals,
            products,
            dormant,
            minorant,
            penalty_value,
            certificate,
            is_refined: false,
            findings: Findings::default(),
            separation: None,
            exact,
            rows,
        })
    }
}
