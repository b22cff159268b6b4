//! The Hessian, or diagonal blocks of it, as the base of a metric on the host. BFGS updates keep it up to date between
//! measurements, and make up for what the blocks leave out.

use super::conjugation::conjugating_weight;
use crate::problem::ShiftedPenalty;
use crate::simd::{self, vectorized};
use crate::solver::report::Watch;
use crate::solver::subproblem::block_newton::{self, Secant};
use crate::solver::subproblem::{BlockDiagonal, Breakdown, GroupDescent, Iterate, Step};

/// The most coordinates of a whole Hessian that takes each update into its entries, and so forgets none. A larger one
/// keeps correction pairs, which leave its factor as it is.
const FOLDED: usize = 200;
/// The correction pairs to keep. More save a few steps, and make each dearer.
const MEMORY: usize = 10;
/// From this many coordinates it keeps half as many, because they then take more memory than the blocks.
const LONG: usize = 1 << 16;
/// A pair that flattens the metric by more than this factor is left to the next Hessian.
const FLATTEST: f64 = 1e-6;

pub struct BlockMetric {
    pub base: BlockDiagonal,
    pub penalties: Vec<ShiftedPenalty>,
    /// Whether the base is the objective's own Hessian at every point, so that no pair can improve on it.
    pub is_exact: bool,
    /// Whether the newest pair sets the base's scale. Runs of columns need that, as they miss the curvature between them.
    pub is_scaled: bool,
    /// With several outputs, how to keep a step from moving them all alike.
    pub classes: Option<Classes>,
    /// Whether each pair that is kept is made conjugate to the one before.
    pub conjugates: bool,
    /// Under groups, their own solver. The base must then be the whole Hessian.
    pub descent: Option<GroupDescent>,
    /// From the oldest on.
    pairs: Vec<Secant>,
}

/// Moving a coefficient in every class alike changes no loss. A block for each class cannot see how flat that is, so such
/// moves are taken out of each step wherever no kink or bound is in the way. That is where the penalty is least.
pub struct Classes {
    pub count: usize,
    /// The rank-one part of the rows, which the intercepts make up for. It is empty without intercepts.
    pub shift: Vec<f64>,
}

impl BlockMetric {
    pub fn new(base: BlockDiagonal, penalties: Vec<ShiftedPenalty>) -> Self {
        Self {
            base,
            penalties,
            is_exact: false,
            is_scaled: false,
            classes: None,
            conjugates: false,
            descent: None,
            pairs: Vec::new(),
        }
    }

    /// Gives up the steps and the changes of gradient that it keeps, from the oldest on.
    pub fn take_pairs(&mut self) -> Vec<[Vec<f64>; 2]> {
        self.pairs.drain(..).map(|Secant { s, y, .. }| [s, y]).collect()
    }

    /// B ← B + yyᵀ / sᵀy − Bs (Bs)ᵀ / sᵀBs.
    pub fn push(&mut self, mut s: Vec<f64>, mut y: Vec<f64>) {
        // The solver of groups takes no pairs, and loses no factor by an update.
        let has_groups = self.descent.is_some();
        let is_folded = self.base.is_whole() && (s.len() <= FOLDED || (has_groups && !self.is_exact));
        if (self.is_exact || has_groups) && !is_folded {
            return;
        }
        if let Some(old) = self.pairs.last().filter(|_| self.conjugates) {
            vectorized!({
                let mixed = [simd::dot(&s, &old.y), simd::dot(&old.s, &y)];
                if let Some(weight) = conjugating_weight(old.products[0][1], simd::dot(&s, &y), mixed) {
                    simd::add_scaled(&mut s, weight, &old.s);
                    simd::add_scaled(&mut y, weight, &old.y);
                }
            });
        }
        let image = self.base.times(&s);
        let (measured, modelled) = (simd::dot(&s, &y), simd::dot(&s, &image));
        if !(modelled > 0.0 && measured > FLATTEST * modelled && measured.is_finite()) {
            return;
        }
        if is_folded {
            self.base.blocks[0].add_outer_product(1.0 / measured, &y);
            self.base.blocks[0].add_outer_product(-1.0 / modelled, &image);
            return;
        }
        let memory = if s.len() < LONG { MEMORY } else { MEMORY / 2 };
        self.pairs.drain(..(self.pairs.len() + 1).saturating_sub(memory));
        let older = block_newton::dots(&block_newton::columns(&self.pairs), &s);
        let products = [[modelled, measured]].into_iter().chain(older.as_chunks().0.iter().rev().copied()).collect();
        self.pairs.push(Secant { s, y, image, products });
    }

    /// Moves `point` to the solution of the subproblem. It stays if the fit is stopped first.
    pub fn solve(&mut self, point: &mut Vec<f64>, gradient: &[f64], step_size: f64, watch: Watch) -> Step {
        loop {
            let (penalties, slopes) = (&self.penalties[..], gradient.to_vec());
            let mut at = Iterate { penalties, step_size, point: point.clone(), slopes, watch };
            if let Some(descent) = &mut self.descent {
                let step = descent.solve(&self.base, &mut at);
                *point = at.point;
                return step;
            }
            match block_newton::solve(&mut self.base, &self.pairs, self.is_scaled, &mut at) {
                Ok(step) if step.descent < 0.0 || self.pairs.is_empty() => {
                    *point = at.point;
                    self.classes.iter().for_each(|classes| classes.centre(point, penalties));
                    return step;
                }
                Ok(_) => {
                    log::debug!("dropping the older half of {} correction pairs", self.pairs.len());
                    self.pairs.drain(..self.pairs.len().div_ceil(2));
                }
                Err(Breakdown::Indefinite) if !self.base.is_beyond_repair() => self.pairs.clear(),
                Err(_) => return Step { descent: 0.0, iterations: 0 },
            }
        }
    }
}

impl Classes {
    /// The anchor is centred already, so this centres the move from it.
    fn centre(&self, moves: &mut [f64], penalties: &[ShiftedPenalty]) {
        let run = moves.len() / self.count;
        for first in (0..run).filter(|&first| penalties[first].is_smooth()) {
            let places = || (first..penalties.len()).step_by(run);
            let mean = places().map(|place| moves[place]).sum::<f64>() / self.count as f64;
            for place in places() {
                moves[place] -= mean;
                if let Some(shift) = self.shift.get(place).filter(|_| first + 1 < run) {
                    moves[place - first + run - 1] += mean * shift;
                }
            }
        }
    }
}
