//! The groups' norms on the host: their values, their pulls, and the weighted L1 norm that stands in for them in a proof.
//!
//! By Cauchy and Schwarz, λ‖Sx‖ ≥ Σ tⱼ|xⱼ| for any t with ‖S⁻¹t‖ ≤ λ. So the optimum under such a minorant is no higher than
//! the true one, and its gap, plus what it lacks at the point itself, is a true gap. With t in proportion to the gradient
//! that is the group lasso's own duality gap, and all certificates need only know the elastic net.

use super::definition::Problem;
use super::penalty::{BlockPenalty, Groups, Penalty};
use super::point::Point;

#[derive(Default)]
pub struct Minorant {
    /// t, for each coefficient. It is empty if there are no groups.
    weights: Vec<f64>,
    /// ‖Sx‖ for each group.
    pub norms: Vec<f64>,
    /// The groups' penalty, and a bound on what the minorant lacks of it.
    pub value: f64,
    pub remainder: f64,
}

impl Minorant {
    pub fn is_empty(&self) -> bool {
        self.weights.is_empty()
    }

    /// A coefficient's own penalty with its share of the minorant.
    #[inline(always)]
    pub fn added_to(&self, own: Penalty, place: usize) -> Penalty {
        self.weights.get(place).map_or(own, |weight| Penalty { l1: own.l1 + weight, ..own })
    }
}

impl Problem<'_> {
    /// What multiplies a column's coefficients inside its group's norm: its entry of S.
    #[inline]
    pub fn norm_scale(&self, column: usize) -> f64 {
        self.deviations.get(column).map_or(1.0, |&deviation| deviation)
    }

    /// The places of a group's coefficients, each with its column.
    #[inline]
    pub fn members(&self, groups: &Groups, group: usize) -> impl Iterator<Item = (usize, usize)> {
        let columns = groups.columns(group).iter().map(|&column| column as usize);
        columns
            .flat_map(move |column| (0..self.outputs()).map(move |output| (output * self.features() + column, column)))
    }

    /// ‖S⁻¹ξ‖ for a group at 0, where ξ is what `l1` and the bounds leave of these products' gradients. The group stays there
    /// unless that exceeds its λ.
    pub fn group_pull(&self, groups: &Groups, group: usize, products: &[f64], penalty: Penalty) -> f64 {
        let square = |(place, column): (usize, usize)| {
            let own = self.penalty_of(penalty, column);
            ((own.dual_norm(products[place]) / self.rows() as f64 - own.l1).max(0.0) / self.norm_scale(column)).powi(2)
        };
        self.members(groups, group).map(square).sum::<f64>().sqrt()
    }

    /// The least `group_l1` at which these products leave every group at 0, beside this penalty's `l1`.
    pub(super) fn group_l1_max(&self, products: &[f64], penalty: Penalty) -> f64 {
        let Some(groups) = self.groups else { return 0.0 };
        let weighted = (0..groups.count()).map(|group| (group, groups.weight(group, self.outputs())));
        let needed =
            weighted.filter(|own| own.1 > 0.0).map(|(group, w)| self.group_pull(groups, group, products, penalty) / w);
        needed.fold(0.0, f64::max)
    }

    /// The minorant at a point that has all columns. `gradient` gives a coefficient's, with a bound on its error. If the
    /// minorant `touches`, it lacks nothing at the point, and else it leaves the dual point as nearly feasible as can be.
    pub fn minorant(
        &self,
        point: &Point,
        penalty: Penalty,
        touches: bool,
        gradient: impl Fn(usize, usize) -> (f64, f64),
    ) -> Minorant {
        let (Some(groups), x) = (self.groups, &point.coefficients) else { return Minorant::default() };
        let mut found = Minorant { weights: vec![0.0; x.len()], ..Minorant::default() };
        for group in 0..groups.count() {
            let (members, weights) = (|| self.members(groups, group), &mut found.weights);
            let norm =
                members().map(|(place, column)| (self.norm_scale(column) * x[place]).powi(2)).sum::<f64>().sqrt();
            let (size, mut squares) = (self.outputs() * groups.columns(group).len(), 0.0);
            for (place, column) in members() {
                let (own, scale, (slope, radius)) =
                    (self.penalty_of(penalty, column), self.norm_scale(column), gradient(place, column));
                let ends = [-radius, radius].map(|error| own.dual_norm(slope + error + own.l2 * x[place]));
                let pull = (ends[0].max(ends[1]) - own.l1).max(0.0) / scale;
                weights[place] = if touches && norm > 0.0 { scale * x[place].abs() } else { pull };
                squares += weights[place].powi(2);
            }
            // A group that rests at 0 shares out the room that it has left.
            let (weight, length) = (penalty.group_l1 * groups.weight(group, self.outputs()), squares.sqrt());
            let (factor, room) = match () {
                () if !length.is_normal() || (norm == 0.0 && length < weight) => {
                    (f64::from(length.is_normal()), (weight - length).max(0.0) / (size as f64).sqrt())
                }
                () => (weight / length, 0.0),
            };
            let (rounding, mut reached) = ((size + 8) as f64 * f64::EPSILON, 0.0);
            for (place, column) in members() {
                let own = if factor > 0.0 { factor * weights[place] } else { 0.0 };
                weights[place] = (own + room) * self.norm_scale(column) * (1.0 - rounding);
                reached += weights[place] * x[place].abs();
            }
            found.norms.push(norm);
            found.value += weight * norm;
            found.remainder += (weight * norm * (1.0 + rounding) - reached).max(0.0);
        }
        found
    }
}
