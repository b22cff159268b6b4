//! What is to be fitted, before anything has been measured.

use super::family::Family;
use super::penalty::Groups;
use super::point::Point;
use super::rows::{ExactRows, RowSum, Shape};
use crate::Result;

/// How much of its [`Extremes`](super::Extremes) a task needs. Each beyond the first takes more sweeps over the columns.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd)]
pub enum Interest {
    L1Max,
    Telling,
    L2Range,
}

/// Minimise (1/n) Σ wᵢ loss(yᵢ, aᵢ·x + b + oᵢ) + Σ hⱼ(xⱼ), with an x and a b for each of the family's outputs.
#[derive(Clone, Copy)]
pub struct Task<'a> {
    pub source: &'a dyn ExactRows,
    pub family: &'a dyn Family,
    pub shape: Shape,
    /// The label of every row with weight, if they are known to have the same.
    pub only_label: Option<f64>,
    pub has_intercept: bool,
    /// Whether an evaluation keeps the slope of each margin. If not, a sum that needs them computes them again.
    pub keeps_slopes: bool,
    /// Whether the penalty applies to the coefficients of columns with a standard deviation of 1.
    pub standardizes: bool,
    /// What multiplies each column's penalty. None at all stand for ones.
    pub factors: &'a [f64],
    /// The number by which the user knows each column. None at all stand for the columns' own.
    pub originals: &'a [u32],
    pub interest: Interest,
    /// The groups whose norms `group_l1` weighs.
    pub groups: Option<&'a Groups>,
    /// The `l1` beside which their λ_max is wanted: a value, and a share of its own λ_max to add to that.
    pub l1_beside_groups: (f64, f64),
}

impl<'a> Task<'a> {
    /// These rows, with every column penalised alike.
    pub fn new(source: &'a dyn ExactRows, has_intercept: bool) -> Self {
        let (family, shape) = (source.family(), source.shape());
        Self {
            source,
            family,
            shape,
            only_label: None,
            has_intercept,
            keeps_slopes: true,
            standardizes: false,
            factors: &[],
            originals: &[],
            interest: Interest::L1Max,
            groups: None,
            l1_beside_groups: (0.0, 0.0),
        }
    }

    /// The number by which the user knows a column.
    pub fn original(&self, column: usize) -> usize {
        self.originals.get(column).map_or(column, |&original| original as usize)
    }

    /// n, the number of rows.
    pub fn rows(&self) -> usize {
        self.shape.rows
    }

    /// d, the number of columns.
    pub fn features(&self) -> usize {
        self.shape.columns
    }

    /// The number of margins that a row has.
    pub fn outputs(&self) -> usize {
        self.family.outputs()
    }

    /// Whether a column has neither a penalty factor nor a group with a weight.
    pub fn spares(&self, column: usize) -> bool {
        self.factors.get(column) == Some(&0.0) && !self.groups.is_some_and(|groups| groups.penalises(column))
    }

    /// The column of the coefficient at this place.
    #[inline(always)]
    pub fn column(&self, place: usize) -> usize {
        if place < self.features() { place } else { (place as u32 % self.features() as u32) as usize }
    }

    /// [`Self::column`] for a point that may have a shortlist.
    #[inline(always)]
    pub fn column_at(&self, point: &Point, place: usize) -> usize {
        match &point.shortlist {
            None => self.column(place),
            Some(columns) => *columns.get(place).unwrap_or_else(|| &columns[place % columns.len()]) as usize,
        }
    }

    /// The most additions that a row's term goes through in a sum over the rows.
    pub fn additions(&self) -> usize {
        self.shape.additions.0 + self.shape.additions.1
    }

    /// One pass over the rows, for a sum that needs no slopes.
    pub fn sum(&self, sum: RowSum, point: &Point) -> Result<Vec<f64>> {
        self.source.sum(sum, point, &[])
    }
}
