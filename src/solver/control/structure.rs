//! How much of the Hessian lies under the correction pairs, and which columns its blocks are made of.

use super::costs::Extents;
use super::tuning::blocks::{HEAVY, NEAR};
use crate::Result;
use crate::backend::Subproblems;
use crate::data::ColumnBlocks;
use crate::problem::ShiftedPenalty;
use crate::solver::objective::{Objective, Restricted, State};

/// The targets whose factors take about as much work and memory as one whole block does.
const SHARED_FACTORS: usize = 32;

/// In ascending order of cost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Structure {
    #[default]
    Diagonal,
    /// Blocks of up to this many columns within each output, and the diagonal elsewhere.
    Blocks(usize),
    Whole,
}

/// The whole Hessian, of which the products among `known` columns need not be measured.
pub fn whole<B: Subproblems>(restricted: &Restricted<B>, known: usize) -> Extents {
    let (outputs, size) = (restricted.problem.outputs(), restricted.run());
    let (parts, factors) = match () {
        () if restricted.problem.family.is_softmax() => (outputs * (outputs - 1) / 2, (1, restricted.coordinates())),
        // Targets under a quadratic loss share their matrix. Each has a factor of its own, but only of its face.
        () if restricted.problem.family.properties().is_quadratic => (1, (1 + outputs / SHARED_FACTORS, size)),
        () => (outputs, (outputs, size)),
    };
    Extents { parts, size, columns: size, known, factors, is_whole: true, is_rough: false }
}

/// For each output, the columns that could go into its blocks, each with its curvature.
pub struct Candidates {
    outputs: Vec<Vec<(u32, f64)>>,
    is_dense: bool,
}

impl Candidates {
    /// With one output they are the whole working set. With several, most of a column's coefficients may be resting
    /// at 0, and those are left out.
    pub fn new<B: Subproblems>(state: &State<Restricted<B>>, penalties: &[ShiftedPenalty]) -> Result<Self> {
        let (restricted, reference) = (&state.objective, &state.reference);
        let [point, gradient, diagonal] =
            state.backend.read([&reference.point, &reference.gradient, &state.diagonal])?;
        let is_near = |place: usize| {
            let (penalty, at) = (penalties[place], point[place]);
            let (middle, l1) = (penalty.left.midpoint(penalty.right), 0.5 * (penalty.right - penalty.left));
            at != penalty.kink || (gradient[place] + middle).abs() >= NEAR * l1
        };
        let of_output = |output: usize| {
            let places = (0..restricted.selection.columns.len() as u32).zip(output * restricted.run()..);
            let near = places.filter(|&(_, place)| restricted.problem.outputs() == 1 || is_near(place));
            near.map(|(column, place)| (column, diagonal[place])).collect()
        };
        let outputs = (0..restricted.problem.outputs()).map(of_output).collect();
        Ok(Self { outputs, is_dense: restricted.problem.shape.is_dense })
    }

    /// Each output's blocks of this size: the heaviest columns if those stand out, and else runs of neighbours.
    pub fn blocks(&self, size: usize) -> Vec<ColumnBlocks> {
        let choose = |all: &Vec<(u32, f64)>| {
            let mut chosen = all.clone();
            if !self.is_dense && size < all.len() {
                chosen.select_nth_unstable_by(size, |a, b| b.1.total_cmp(&a.1).then(a.0.cmp(&b.0)));
                let total = |columns: &[(u32, f64)]| columns.iter().map(|column| column.1).sum::<f64>();
                if total(&chosen[..size]) >= HEAVY * total(all) {
                    chosen.truncate(size);
                }
                chosen.sort_unstable_by_key(|column| column.0);
            }
            // Runs of equal length cost less than full ones and a remainder.
            let length = chosen.len().div_ceil(chosen.len().div_ceil(size).max(1));
            ColumnBlocks::new(chosen.into_iter().map(|column| column.0).collect(), length)
        };
        self.outputs.iter().map(choose).collect()
    }
}

/// The extents of each output's blocks, as if all had their mean size.
pub fn extents(outputs: &[ColumnBlocks], is_rough: bool) -> Extents {
    let mean = |of: fn(&ColumnBlocks) -> usize| outputs.iter().map(of).sum::<usize>().div_ceil(outputs.len());
    let (size, columns) = (mean(|blocks| blocks.size.pow(2)).isqrt(), mean(|blocks| blocks.columns.len()));
    let factors = (outputs.len() * columns.div_ceil(size), size);
    Extents { parts: outputs.len(), size, columns, known: 0, factors, is_whole: false, is_rough }
}
