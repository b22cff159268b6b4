//! A row's part of a dual point, from which the duality gap is computed.
//!
//! The natural dual variable θ of a row is the slope of its loss. It must stay in the domain of the loss's convex
//! conjugate while the certificate moves it to make the whole dual point feasible.

/// One coordinate θ of a row's dual variable, before the row's weight is applied.
#[derive(Clone, Copy, Debug, Default)]
pub struct DualCoordinate {
    /// θ itself.
    pub slope: f64,
    /// How far θ may move in either direction and stay in the domain of the conjugate.
    pub to_boundary: f64,
    /// A move of t within that distance adds at most t² / `curvature` to the row's share of the gap.
    pub curvature: f64,
}

/// A row whose margin has gone this far along its recession direction has an outlying feature value. No step of
/// ordinary length brings it back to where its loss matters.
pub const DISTANT: f64 = 1e3;

/// How a dual point treats rows that are fitted so well that their slopes are at or near 0, which is the boundary of
/// the conjugate's domain. A rule of weight ν adds at most [`Self::SLACK`] ν to a row's share of the gap, for each
/// output.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub enum BoundaryRule {
    /// Such rows keep their slopes.
    Kept,
    /// No slope is smaller than about ν / margin, as on the central path of an interior-point method. A row with an
    /// outlying value can act as a constraint that holds the model in place, and this gives it a Lagrange multiplier.
    Barrier(f64),
    /// A slope is set to 0 wherever the loss is below about ν. If a column has entries only in such rows, and its
    /// penalty is tiny beside its values, then its dual constraint holds only when those slopes are exactly 0.
    Dropped(f64),
}

impl BoundaryRule {
    /// The most that a rule adds to the gap for one output of one row, in units of its weight.
    pub const SLACK: f64 = 4.0;

    /// The same rule with a multiple of its weight.
    pub fn times(self, factor: f64) -> Self {
        match self {
            Self::Kept => self,
            Self::Barrier(weight) => Self::Barrier(factor * weight),
            Self::Dropped(weight) => Self::Dropped(factor * weight),
        }
    }

    /// The rule's weight ν, in the units of the loss.
    pub fn weight(self) -> f64 {
        match self {
            Self::Kept => 0.0,
            Self::Barrier(weight) | Self::Dropped(weight) => weight,
        }
    }
}

impl DualCoordinate {
    /// This coordinate once the rule has been applied to it. The row's loss vanishes as its margin moves in the
    /// direction `recession_sign`, and the margin has gone `distance` that way.
    pub(super) fn under(self, boundary_rule: BoundaryRule, distance: f64, recession_sign: f64) -> Self {
        match boundary_rule {
            BoundaryRule::Barrier(weight) if weight / distance > self.slope.abs() => {
                Self { slope: -recession_sign * weight / distance, to_boundary: weight / distance, curvature: f64::MAX }
            }
            BoundaryRule::Dropped(weight) if self.slope.abs() < weight => Self::default(),
            _ => self,
        }
    }
}
