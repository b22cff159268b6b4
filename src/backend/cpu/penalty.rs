//! ψ on a tile of coordinates, so that the passes over the pairs are written once for every penalty.

use std::ops::Range;

use super::tiles::{Strip, TILE};
use crate::problem::{Prox, Separable, ShiftedPenalty};

/// A penalty's prox, taken for all the coordinates of a tile at once, so that it may couple those of a block.
pub trait TileProx: Copy + Sync {
    /// Whether [`Prox::side`] names a linear piece of the prox. If not, it is the Jacobian itself.
    const HAS_PIECES: bool;

    /// The penalty on just these coordinates.
    fn span(self, span: Range<usize>) -> Self;
    /// Minimises ψ(z) + Σⱼ slopeⱼ (zⱼ − fromⱼ) + (zⱼ − fromⱼ)² / (2 reachⱼ). `from` has the tile's length.
    fn prox(self, from: &[f64], slope: &Strip, reach: &Strip) -> Proxes;
    /// Terms that add up to ψ(to) − ψ(from).
    fn rises(self, from: &[f64], to: &Strip) -> Strip;
    /// The least element of slope + ∂ψ(at), or zeros if the subdifferential is not known.
    fn residuals(self, _at: &[f64], _slope: &[f64]) -> Strip {
        [0.0; TILE]
    }
}

/// A [`Prox`] for each coordinate of a tile, field by field.
pub struct Proxes {
    pub point: Strip,
    pub step: Strip,
    pub side: Strip,
}

impl Proxes {
    /// For a separable penalty, whose blocks are single coordinates.
    #[inline(always)]
    fn of_each(count: usize, prox: impl Fn(usize) -> Prox) -> Self {
        let mut all = Self { point: [0.0; TILE], step: [0.0; TILE], side: [0.0; TILE] };
        for place in 0..count.min(TILE) {
            Prox { point: all.point[place], step: all.step[place], side: all.side[place] } = prox(place);
        }
        all
    }
}

impl TileProx for &[ShiftedPenalty] {
    const HAS_PIECES: bool = true;

    #[inline(always)]
    fn span(self, span: Range<usize>) -> Self {
        &self[span]
    }

    #[inline(always)]
    fn prox(self, from: &[f64], slope: &Strip, reach: &Strip) -> Proxes {
        let each = &self[..from.len()];
        Proxes::of_each(
            from.len(),
            #[inline(always)]
            |place| each[place].prox(from[place], slope[place], reach[place]),
        )
    }

    #[inline(always)]
    fn rises(self, from: &[f64], to: &Strip) -> Strip {
        let mut rises = [0.0; TILE];
        for (((rise, penalty), &from), &to) in rises.iter_mut().zip(self).zip(from).zip(to) {
            *rise = penalty.rise(from, to);
        }
        rises
    }

    #[inline(always)]
    fn residuals(self, at: &[f64], slope: &[f64]) -> Strip {
        let mut residuals = [0.0; TILE];
        for (((residual, penalty), &at), &slope) in residuals.iter_mut().zip(self).zip(at).zip(slope) {
            *residual = penalty.residual(at, slope);
        }
        residuals
    }
}

/// A user's penalty, on the coordinates from `first` on.
#[derive(Clone, Copy)]
pub struct UserPenalty<'a> {
    penalty: &'a dyn Separable,
    first: usize,
}

impl<'a> UserPenalty<'a> {
    pub fn new(penalty: &'a dyn Separable) -> Self {
        Self { penalty, first: 0 }
    }
}

impl TileProx for UserPenalty<'_> {
    const HAS_PIECES: bool = false;

    fn span(self, span: Range<usize>) -> Self {
        Self { first: self.first + span.start, ..self }
    }

    fn prox(self, from: &[f64], slope: &Strip, reach: &Strip) -> Proxes {
        Proxes::of_each(from.len(), |place| {
            let (coordinate, target) = (self.first + place, from[place] - reach[place] * slope[place]);
            let point = self.penalty.prox(coordinate, target, reach[place]);
            let side = self.penalty.prox_derivative(coordinate, target, reach[place]).clamp(0.0, 1.0);
            Prox { point, step: point - from[place], side }
        })
    }

    fn rises(self, from: &[f64], to: &Strip) -> Strip {
        std::array::from_fn(|place| {
            let Some(&from) = from.get(place) else { return 0.0 };
            // Momentum can carry a point out of the penalty's domain.
            let [old, new] = [from, to[place]].map(|at| self.penalty.value(self.first + place, at));
            if old.is_finite() { new - old } else { 0.0 }
        })
    }
}
