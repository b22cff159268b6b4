//! ψ on a run of coordinates, so that the passes over the pairs are written once for hinges and for
//! a user's penalty.

use std::ops::Range;

use crate::problem::{Prox, Separable, ShiftedPenalty};

pub trait Coordinates: Copy + Sync {
    /// Whether [`Prox::side`] names a linear piece of the prox. If not, it is the Jacobian itself.
    const HAS_PIECES: bool;

    fn span(self, span: Range<usize>) -> Self;
    /// As [`ShiftedPenalty::prox`].
    fn prox(self, place: usize, from: f64, slope: f64, reach: f64) -> Prox;
    /// As [`ShiftedPenalty::rise`].
    fn rise(self, place: usize, from: f64, to: f64) -> f64;
}

impl Coordinates for &[ShiftedPenalty] {
    const HAS_PIECES: bool = true;

    #[inline(always)]
    fn span(self, span: Range<usize>) -> Self {
        &self[span]
    }

    #[inline(always)]
    fn prox(self, place: usize, from: f64, slope: f64, reach: f64) -> Prox {
        self[place].prox(from, slope, reach)
    }

    #[inline(always)]
    fn rise(self, place: usize, from: f64, to: f64) -> f64 {
        self[place].rise(from, to)
    }
}

#[derive(Clone, Copy)]
pub struct Custom<'a> {
    penalty: &'a dyn Separable,
    first: usize,
}

impl<'a> Custom<'a> {
    pub fn new(penalty: &'a dyn Separable) -> Self {
        Self { penalty, first: 0 }
    }
}

impl Coordinates for Custom<'_> {
    const HAS_PIECES: bool = false;

    fn span(self, span: Range<usize>) -> Self {
        Self { first: self.first + span.start, ..self }
    }

    fn prox(self, place: usize, from: f64, slope: f64, reach: f64) -> Prox {
        let (coordinate, target) = (self.first + place, from - reach * slope);
        let point = self.penalty.prox(coordinate, target, reach);
        Prox {
            point,
            step: point - from,
            side: self.penalty.prox_derivative(coordinate, target, reach).clamp(0.0, 1.0),
        }
    }

    fn rise(self, place: usize, from: f64, to: f64) -> f64 {
        // Momentum can carry a point out of the penalty's domain.
        let [old, new] = [from, to].map(|at| self.penalty.value(self.first + place, at));
        if old.is_finite() { new - old } else { 0.0 }
    }
}
