//! Which products a [`Projection`] is to fix, and what all of them are after it.

use std::collections::HashMap;

use super::dual::{Dual, Term};
use super::projection::{MOST_COORDINATES, Projection, Trust};
use crate::Result;
use crate::problem::certificate::{Findings, summation_error};
use crate::problem::penalty::{BlockPenalty, Penalty};
use crate::problem::rows::{Accurate, GramColumns};

/// A column that differs from a combination of others by this share of its values counts as that combination.
const ALIASED: f64 = 1e-13;

/// The share of a projection's budget that may go to the coefficients which it leaves to their ridges.
const ABSORBED: f64 = 0.01;

/// So few coordinates that their Gram matrix costs about as much as the sweep for it.
const FEW: usize = 64;

/// The coordinates that a projection may fix.
pub struct Correction {
    /// In the order in which they are tried.
    order: Vec<usize>,
    /// In ascending order, which is that of the projection's slots.
    coordinates: Vec<usize>,
    /// From [`Dual::copies`].
    copies: HashMap<usize, usize>,
    projection: Projection,
}

impl Dual<'_> {
    /// The candidates and their Gram matrix, which takes a sweep. A lower `ceiling` on the rows' curvatures
    /// makes D smaller, so a move's length under it still bounds its length under the dual point's own D.
    pub fn prepare_correction(&self, ceiling: f64, is_thorough: bool) -> Result<Correction> {
        let copies = self.copies();
        let order = self.candidates(&copies, is_thorough);
        let mut coordinates = order.clone();
        coordinates.sort_unstable();
        let metric = Accurate { ceiling, direction: Vec::new(), ..self.request.clone() };
        let request = GramColumns { coordinates: coordinates.clone(), metric, threshold: None };
        Ok(Correction {
            order,
            coordinates,
            copies,
            projection: self.problem.projection(&self.evaluation.point, request)?,
        })
    }

    /// The [`Accurate::direction`] that makes a projection's move, unless that is too long. It
    /// trusts the Gram matrix further than a proof could, as its effect will be measured.
    pub fn direction(&self, correction: &mut Correction) -> Option<Vec<(usize, f64)>> {
        self.fix(correction, Trust::Likely)?;
        let entries = correction.projection.direction(self.problem.rows() as f64);
        Some(entries.map(|(slot, entry)| (correction.coordinates[slot], entry)).collect())
    }

    /// The coefficients' terms after a projection, and its length, if one below 1 is found. It makes the
    /// slopes add up to 0, and gives each nonzero coefficient the gradient that makes it optimal.
    pub fn corrected(&self, correction: &mut Correction, findings: &mut Findings) -> Option<(Vec<Term>, f64)> {
        let fixed = self.fix(correction, Trust::Certain)?;
        let term = |place: usize| fixed.get(&place).copied().unwrap_or_else(|| self.after(correction, place));
        let mut terms: Vec<Term> = (0..self.coefficients()).map(term).collect();
        self.narrow_by_classes(&mut terms);
        for (&copy, &original) in &correction.copies {
            for (copy, original) in self.classes(copy).zip(self.classes(original)) {
                terms[copy] =
                    Term { gradient: terms[original].gradient, radius: terms[original].radius, ..terms[copy] };
            }
        }
        let is_unresolved =
            |&place: &usize| terms.get(place).is_some_and(|&term| !self.is_aliased_or_confined(place, term));
        let unresolved = correction.coordinates.iter().copied().filter(is_unresolved);
        findings.collinear = unresolved.map(|place| self.problem.column(place)).collect();
        let is_settled = |(place, term): (usize, &Term)| term.penalty.is_confining() || fixed.contains_key(&place);
        findings.has_optimum |= terms.iter().enumerate().all(is_settled);
        findings.collinear.is_empty().then_some((terms, correction.projection.length()))
    }

    /// Builds the projection, and returns the terms that it fixes.
    ///
    /// A coefficient on a kink or a bound is optimal at many gradients, so it is fixed only if it must be.
    /// That lengthens the move, which may put others at risk, and so each is seen twice.
    fn fix(&self, correction: &mut Correction, trust: Trust) -> Option<HashMap<usize, Term>> {
        let mut fixed = HashMap::new();
        correction.projection.restart(trust);
        for place in correction.order.repeat(2) {
            if fixed.contains_key(&place) {
                continue;
            }
            let (term, slot) = (self.terms[place], correction.coordinates.partition_point(|&other| other < place));
            let expected = if term.is_smooth() { term } else { self.after(correction, place) };
            let gradient = term.penalty.optimal_gradient(term.x, expected.gradient);
            if (term.is_smooth() || Penalty::violation(expected) > 0.0)
                && correction.projection.fix(slot, gradient - term.gradient, term.radius)
            {
                fixed.insert(place, Term { gradient, radius: 0.0, ..term });
            }
        }
        let length = correction.projection.length();
        log::debug!(
            "a projection on {} of {} coordinates has the length {length:.1e}",
            fixed.len(),
            correction.order.len()
        );
        (length < 1.0 && self.problem.intercept_coordinates().all(|place| fixed.contains_key(&place))).then_some(fixed)
    }

    /// The term of a coefficient that is not fixed, after the projection so far.
    fn after(&self, Correction { coordinates, projection, .. }: &Correction, place: usize) -> Term {
        let (term, anywhere) = (self.terms[place], |_| (0.0, projection.length() * self.reach(place)));
        let (change, radius) = coordinates.binary_search(&place).map_or_else(anywhere, |slot| projection.effect(slot));
        Term { gradient: term.gradient + change, radius: term.radius + radius, ..term }
    }

    /// The most that a move of length 1 does to a gradient.
    fn reach(&self, place: usize) -> f64 {
        self.sums[place].squares.sqrt() / self.problem.rows() as f64
    }

    /// The places of a column's coefficients.
    fn classes(&self, column: usize) -> impl Iterator<Item = usize> + Clone + use<> {
        (column..self.coefficients()).step_by(self.problem.features())
    }

    /// Each column that repeats another, with the one that stands for them all: that with the least
    /// penalty, and then the largest coefficient.
    fn copies(&self) -> HashMap<usize, usize> {
        let mut groups: HashMap<Vec<u64>, Vec<usize>> = HashMap::new();
        let is_at_risk = |&column: &usize| self.classes(column).any(|place| self.is_at_risk(place));
        for column in (0..self.problem.features()).filter(is_at_risk) {
            let fingerprints = self.classes(column).map(|place| self.sums[place].fingerprint);
            groups.entry(fingerprints.collect()).or_default().push(column);
        }
        let merit = |&column: &usize| {
            let (penalty, size) =
                (self.terms[column].penalty, self.classes(column).map(|place| self.terms[place].x.abs()));
            (penalty.l1.to_bits(), penalty.l2 > 0.0, std::cmp::Reverse(size.sum::<f64>().to_bits()))
        };
        let pairs = groups.into_values().flat_map(|columns| {
            let original = columns.iter().copied().min_by_key(merit).unwrap_or_default();
            columns.into_iter().filter(move |&column| column != original).map(move |column| (column, original))
        });
        pairs.collect()
    }

    /// Whether a move could leave a coefficient with a gradient at which it is not optimal.
    fn is_at_risk(&self, place: usize) -> bool {
        let term = self.terms[place];
        term.is_smooth() || Penalty::violation(Term { radius: term.radius + self.reach(place), ..term }) > 0.0
    }

    /// The coordinates to fix, in order. Where not all fit or some depend on others, those come first whose
    /// penalty can absorb least.
    fn candidates(&self, copies: &HashMap<usize, usize>, is_thorough: bool) -> Vec<usize> {
        let Self { problem, evaluation, terms, .. } = self;
        // A column's gradients add up to 0 over the classes, so one of them follows from the others.
        let is_implied = |place: usize| {
            let mut classes = self.classes(problem.column(place));
            problem.family.is_softmax()
                && classes.clone().max_by(|&a, &b| self.reach(a).total_cmp(&self.reach(b))) == Some(place)
                && classes.all(|other| terms[other].is_smooth())
        };
        // A nearly constant column would take a long move to fix, while its ridge absorbs whatever a move can do to it.
        let is_absorbed = |place: usize| {
            let widened = Term { radius: terms[place].radius + self.reach(place), ..terms[place] };
            let negligible = ABSORBED * self.request.budget / (problem.rows() * self.coefficients()) as f64;
            widened.penalty.l2 > 0.0 && Penalty::fenchel_gap(widened, 1.0) <= negligible
        };
        let is_needed = |&place: &usize| {
            self.is_at_risk(place)
                && !is_absorbed(place)
                && !copies.contains_key(&problem.column(place))
                && !is_implied(place)
        };
        let priority = |&place: &usize| {
            let (term, reach) = (terms[place], self.reach(place));
            let absorbed = term.penalty.l1 + (term.penalty.l2 * evaluation.typical_objective).sqrt();
            std::cmp::Reverse((term.is_smooth(), (reach / absorbed).max(0.0).to_bits(), reach.to_bits()))
        };
        let mut order: Vec<usize> = (0..self.coefficients()).filter(is_needed).collect();
        order.sort_by_cached_key(priority);
        // Free coefficients come first, and are worth their cost only if all of them fit.
        let free = order.iter().filter(|&&place| !terms[place].penalty.is_confining()).count();
        let most = if is_thorough { MOST_COORDINATES } else { FEW + if free <= MOST_COORDINATES { free } else { 0 } };
        problem.intercept_coordinates().chain(order.into_iter().take(most)).take(MOST_COORDINATES).collect()
    }

    /// Replaces each column's widest interval by what its other classes imply, if that is narrower.
    fn narrow_by_classes(&self, terms: &mut [Term]) {
        let (columns, outputs) = (self.problem.features(), self.problem.outputs());
        for classes in (0..columns).filter(|_| self.problem.family.is_softmax()).map(|column| self.classes(column)) {
            let Some(widest) = classes.clone().max_by(|&a, &b| terms[a].radius.total_cmp(&terms[b].radius)) else {
                continue;
            };
            let others = || classes.clone().filter(|&other| other != widest).map(|other| terms[other]);
            let gradient = -others().map(|term| term.gradient).sum::<f64>();
            let radius = others().map(|term| term.radius + summation_error(outputs) * term.gradient.abs()).sum();
            if radius < terms[widest].radius {
                terms[widest] = Term { gradient, radius, ..terms[widest] };
            }
        }
    }

    /// A column without a penalty that depends on others must be left with no more than their rounding.
    fn is_aliased_or_confined(&self, place: usize, term: Term) -> bool {
        let (problem, column) = (self.problem, self.problem.column(place));
        let share = if problem.shape.is_double { ALIASED } else { f32::EPSILON.into() };
        let size = problem.ordinary_spread(column) + problem.columns.origin(column).abs();
        term.penalty.is_confining() || term.residual().abs() <= share * size * self.evaluation.residuals.size
    }
}
