//! Whether the infimum is attained.
//!
//! It is not if the unpenalised coefficients have a direction d, within the bounds, that makes no row's loss worse and
//! some row's better for ever: Vd ≥ 0, with an entry above 0 among the rows of V that stand for such a gain. By
//! Stiemke's lemma there is no such d exactly if Vᵀλ = 0 for some λ ≥ 0 that is at least 1 on those rows. Nonnegative
//! least squares finds one or the other.

use faer::linalg::solvers::SolveLstsq;
use faer::{Col, Mat};
use ndarray::{Array1, Array2, Axis};
use proxqn::Loss;

use super::{Column, Oracle, WILD_CELL};

impl Oracle {
    /// None if the answer hangs on rounding.
    pub fn has_optimum(&self) -> Option<bool> {
        let is_free = |own: &Column| !own.is_held && own.is_unpenalised() && (own.upper - own.lower).is_infinite();
        let free = Vec::from_iter((0..self.columns.len()).filter(|&j| is_free(&self.columns[j])));
        // The other losses are piecewise quadratic or rise on both sides, and an intercept alone cannot separate.
        let can_fall_for_ever = !matches!(self.loss, Loss::Squared | Loss::Huber | Loss::SquaredHinge | Loss::Gamma);
        if !can_fall_for_ever || free.len() == usize::from(self.intercept) {
            return Some(true);
        }
        // A wild cell would drown the rest of its row, so it is clipped, and the answer must not depend on where.
        // That would lose the ratio of two in one column.
        let wild_cells = |&j: &usize| self.cells.column(j).iter().filter(|&&a| self.columns[j].is_wild(a)).count();
        let answer = |limit| {
            let (constraints, gains) = self.constraints(&free, limit);
            is_balanced(&orthonormal(constraints)?, &gains)
        };
        match free.iter().map(wild_cells).max() {
            Some(0) => answer(WILD_CELL),
            Some(1) => answer(WILD_CELL)
                .filter(|&first| answer(100.0 * WILD_CELL) == Some(first) && answer(f64::INFINITY) != Some(!first)),
            _ => None,
        }
    }

    /// V with rows of length 1, and for each row 1 if it stands for a gain.
    fn constraints(&self, free: &[usize], limit: f64) -> (Array2<f64>, Array1<f64>) {
        let (mut constraints, mut gains) = (Array2::zeros((0, self.outputs * free.len())), Vec::new());
        let mut push = |cells: &[f64], signs: &[(usize, f64)], gain: f64| {
            let mut row = Array1::<f64>::zeros(self.outputs * free.len());
            for &(output, sign) in signs {
                cells.iter().enumerate().for_each(|(place, cell)| row[output * free.len() + place] = sign * cell);
            }
            constraints.push_row((&row / row.dot(&row).sqrt().max(f64::MIN_POSITIVE)).view()).unwrap();
            gains.push(gain);
        };
        let cells_of = |row: usize| {
            Vec::from_iter(free.iter().map(|&j| {
                let Column { centre, deviation, .. } = self.columns[j];
                ((self.cells[(row, j)] - centre) / deviation).clamp(-limit, limit)
            }))
        };
        for (row, &label) in self.labels.iter().enumerate() {
            let cells = cells_of(row);
            if self.loss == Loss::Cox {
                for other in self
                    .at_risk(row)
                    .filter(|_| self.spells[row].is_event)
                    .map(cells_of)
                    .filter(|other| *other != cells)
                {
                    push(&Vec::from_iter(cells.iter().zip(other).map(|(own, other)| own - other)), &[(0, 1.0)], 1.0);
                }
            } else if self.loss == Loss::Multinomial {
                let own = label as usize;
                (0..self.outputs).filter(|&k| k != own).for_each(|k| push(&cells, &[(own, 1.0), (k, -1.0)], 1.0));
            } else if let Some(side) = self.flat_side(row) {
                push(&cells, &[(0, side)], 1.0);
            } else {
                [1.0, -1.0].into_iter().for_each(|sign| push(&cells, &[(0, sign)], 0.0));
            }
        }
        for &j in free {
            let axis = Vec::from_iter(free.iter().map(|&other| f64::from(other == j)));
            for (bound, sign) in [(self.columns[j].lower, 1.0), (self.columns[j].upper, -1.0)] {
                (0..self.outputs).filter(|_| bound.is_finite()).for_each(|k| push(&axis, &[(k, sign)], 0.0));
            }
        }
        (constraints, gains.into())
    }
}

/// An orthonormal basis of the columns by Gram and Schmidt, or None if their rank is in doubt.
fn orthonormal(matrix: Array2<f64>) -> Option<Array2<f64>> {
    let mut basis = Array2::<f64>::zeros((matrix.nrows(), 0));
    for column in matrix.columns() {
        let project = |vector: Array1<f64>| &vector - basis.dot(&vector.dot(&basis));
        let rest = project(project(column.to_owned()));
        let (length, before) = (rest.dot(&rest).sqrt(), column.dot(&column).sqrt());
        if length > 1e-6 * before {
            basis.push_column((rest / length).view()).unwrap();
        } else if length > 1e-14 * before {
            return None;
        }
    }
    Some(basis)
}

/// Whether Vᵀ(gains + u) = 0 for some u ≥ 0, by Lawson and Hanson's method. If not, the least residual is a direction
/// d, and as V is orthonormal its length is about 1 or more.
fn is_balanced(basis: &Array2<f64>, gains: &Array1<f64>) -> Option<bool> {
    let (target, mut extra, mut support) = (gains.dot(basis), Array1::<f64>::zeros(gains.len()), Vec::new());
    for _ in 0..10 * basis.ncols() + 10 {
        let residual = &target + &extra.dot(basis);
        let (length, margins) = (residual.dot(&residual).sqrt(), basis.dot(&residual));
        let outside = (0..gains.len()).filter(|row| !support.contains(row));
        let worst = outside.min_by(|&a, &b| margins[a].total_cmp(&margins[b]));
        if extra.sum() > 1e8 {
            return None;
        } else if length < 1e-6 {
            return Some(true);
        } else if worst.is_none_or(|row| margins[row] > -1e-11 * length) {
            return (length > 1e-2).then_some(false);
        } else if support.len() == basis.ncols() {
            return None;
        }
        support.extend(worst);
        while !support.is_empty() {
            let chosen = basis.select(Axis(0), &support);
            let matrix = Mat::from_fn(target.len(), support.len(), |i, j| chosen[(j, i)]);
            let wanted = matrix.qr().solve_lstsq(Col::from_fn(target.len(), |i| -target[i]));
            // Go towards the least-squares solution until the first entry reaches 0.
            let reach = |place: usize| extra[support[place]] / (extra[support[place]] - wanted[place]);
            let negative = (0..support.len()).filter(|&place| wanted[place] < 0.0);
            let blocking = negative.min_by(|&a, &b| reach(a).total_cmp(&reach(b)));
            let share = blocking.map_or(1.0, reach);
            support.iter().enumerate().for_each(|(place, &row)| extra[row] += share * (wanted[place] - extra[row]));
            let Some(place) = blocking else { break };
            extra[support.remove(place)] = 0.0;
        }
    }
    None
}
