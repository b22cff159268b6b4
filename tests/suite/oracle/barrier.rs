//! The search for the optimum: Newton's method on a dense Hessian, as a barrier fades.
//!
//! The barrier smooths the L1 penalty, the bounds, and the walls that wild rows make. A wild column's coefficient may
//! have to cross forty orders of magnitude, which bisection over the bits of an f64 does for it.

use faer::linalg::solvers::Solve;
use faer::{Col, Mat, Side};
use ndarray::{Array1, Array2, Axis, s};
use proxqn::Loss;

use super::loss::{MOST_OUTPUTS, Terms, Wall};
use super::wide::Wide;
use super::{Column, Group, Oracle, Point};

/// What divides the barrier's height between stages: more makes fewer stages, with more steps in each.
const FADING: f64 = 30.0;
/// The last stage's bias, as a share of the objective.
const ACCURACY: f64 = 1e-13;
const MOST_STAGES: usize = 24;
const MOST_STEPS: usize = 60;
/// A stage that takes this many steps is helped by bisection.
const BISECT_EVERY: usize = 10;

/// The smooth problem of one stage.
#[derive(Clone, Copy)]
struct Smoothed<'a> {
    oracle: &'a Oracle,
    /// The barrier's weight μ. Each of its terms biases the objective by about this much.
    height: f64,
    /// The size of the objective.
    scale: f64,
    is_wild_row: &'a [bool],
}

/// A point, with each row's weighted terms there and the smooth objective.
struct Iterate {
    point: Point,
    rows: Vec<Terms>,
    /// Under Cox's loss, the Hessian in the margins is the rows' curvatures less this matrix's Gram matrix.
    roots: Option<Array2<f64>>,
    value: f64,
}

impl Oracle {
    pub(super) fn minimise(&self) -> Point {
        let moving = Vec::from_iter((0..self.columns.len()).filter(|&j| !self.columns[j].is_held));
        let is_wild = |i: usize, j: usize| self.columns[j].is_wild(self.cells[(i, j)]);
        let is_wild_row = &Vec::from_iter((0..self.labels.len()).map(|i| moving.iter().any(|&j| is_wild(i, j))));
        let wild = Vec::from_iter(moving.iter().copied().filter(|&j| (0..self.labels.len()).any(|i| is_wild(i, j))));
        // Bisection takes the rows one by one, which Cox's loss does not allow.
        let wild = if self.loss == Loss::Cox { Vec::new() } else { wild };
        let terms = (moving.len() * self.outputs) as f64;

        let mut point = self.intercept_alone();
        let mut best = (point.clone(), self.value(&point));
        for &j in &moving {
            let Column { lower, upper, .. } = self.columns[j];
            let nudge = 1e-3 / self.cells.column(j).fold(0.0, |most: f64, cell| most.max(cell.abs())) / terms;
            if lower == 0.0 || upper == 0.0 {
                point.column_mut(j).fill((if lower == 0.0 { nudge } else { -nudge }).clamp(lower / 2.0, upper / 2.0));
            }
        }
        let mut stage = Smoothed { oracle: self, height: 0.1 * best.1.ordinary / terms, scale: 0.0, is_wild_row };
        stage.scale = best.1.ordinary;
        let mut earlier = stage;
        for _ in 0..MOST_STAGES {
            if moving.is_empty() || best.1.ordinary == 0.0 {
                break;
            }
            point = stage.minimise(point, earlier, &moving, &wild);
            let value = self.value(&point);
            if value.reduced < best.1.reduced {
                best = (point.clone(), value);
            }
            if stage.height * terms < ACCURACY * best.1.ordinary {
                break;
            }
            earlier = stage;
            stage.height = (stage.height / FADING).min(0.1 * best.1.ordinary / terms);
        }
        best.0
    }

    pub(super) fn intercept_alone(&self) -> Point {
        let (mut point, last) = (self.origin(), self.columns.len() - 1);
        if self.intercept && self.loss == Loss::Multinomial {
            self.labels.iter().zip(&self.weights).for_each(|(&y, w)| point[(y as usize, last)] += w);
            point.column_mut(last).mapv_inplace(f64::ln);
        } else if self.intercept {
            let is_wild_row = &vec![false; self.labels.len()];
            Smoothed { oracle: self, height: 0.0, scale: 1.0, is_wild_row }.bisect(&mut point, 0, last);
        }
        point
    }
}

impl Smoothed<'_> {
    /// The first step takes the `earlier` stage's Hessian, which makes it the tangent to the central path.
    fn minimise(self, mut point: Point, earlier: Self, moving: &[usize], wild: &[usize]) -> Point {
        let bisect_all = |stage: Self, point: &mut Point| {
            wild.iter().for_each(|&j| (0..self.oracle.outputs).for_each(|k| stage.bisect(point, k, j)));
        };
        bisect_all(earlier, &mut point);
        let mut now = self.at(point);
        for step in 0..MOST_STEPS {
            let Some((direction, decrement)) = self.newton(&now, if step == 0 { earlier } else { self }, moving) else {
                break;
            };
            let next = self.line_search(&now, &direction, decrement);
            let is_done = step > 0 && (next.is_none() || decrement < 0.1 * self.height);
            now = next.unwrap_or(now);
            if is_done {
                break;
            } else if step % BISECT_EVERY == BISECT_EVERY - 1 {
                bisect_all(self, &mut now.point);
                now = self.at(now.point);
            }
        }
        now.point
    }

    fn at(self, point: Point) -> Iterate {
        let penalty = Wide::sum(point.indexed_iter().map(|((_, j), &x)| self.penalty(j, x)[0]));
        let penalty = penalty + Wide::sum(self.oracle.groups.iter().map(|group| self.cone(group.term(&point))[0]));
        let margins = if penalty.is_finite() { self.oracle.margins(&point) } else { Vec::new() };
        let (rows, roots) = if self.oracle.loss == Loss::Cox {
            let (rows, roots) = self.oracle.partial_likelihood(&margins);
            (rows, Some(roots))
        } else {
            (margins.chunks(self.oracle.outputs).enumerate().map(|(i, z)| self.row(i, z)).collect(), None)
        };
        Iterate { point, value: penalty + Wide::sum(rows.iter().map(|row| row.value)), rows, roots }
    }

    /// The least of t − μ log(t² − ‖v‖²) over t, up to a constant, where v has this length. With the other two numbers a
    /// and b, its gradient is a v and its Hessian a (1 − v vᵀ / ‖v‖²) + b v vᵀ / ‖v‖².
    fn cone(self, length: f64) -> [f64; 3] {
        let (mu, root) = (self.height, self.height.hypot(length));
        [root - mu - mu * (0.5 + 0.5 * root / mu).ln(), 1.0 / (mu + root), mu / root / (mu + root)]
    }

    fn row(self, row: usize, margins: &[Wide]) -> Terms {
        let Oracle { loss, delta, ref labels, ref weights, .. } = *self.oracle;
        let (weight, height) = (weights[row], self.height / weights[row]);
        let wall = self.is_wild_row[row].then_some(Wall { height, rate: weight / self.scale });
        let mut terms = self.oracle.row(row, margins, wall);
        if matches!(loss, Loss::Huber | Loss::SquaredHinge) {
            // Outliers and rows beyond the hinge have no curvature, so they borrow that of a barrier on the residual.
            let residual = margins[0].minus(labels[row].into()).abs();
            let most = if loss == Loss::Huber { (delta / residual).min(1.0) } else { 2.0 };
            let borrowed = (height / (residual * residual)).min(most);
            terms.curvatures[0][0] = terms.curvatures[0][0].max(borrowed);
        }
        terms.value *= weight;
        terms.slopes.iter_mut().chain(terms.curvatures.as_flattened_mut()).for_each(|term| *term *= weight);
        terms
    }

    /// The value and two derivatives of a coefficient's penalty and barriers.
    fn penalty(self, column: usize, x: f64) -> [f64; 3] {
        let (Column { l1, l2, lower, upper, is_held, deviation, .. }, mu) = (&self.oracle.columns[column], self.height);
        let mut sum = [l2 * x * x / 2.0, l2 * x, *l2];
        let mut add = |terms: [f64; 3]| sum.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
        if *l1 > 0.0 && !is_held {
            let [value, across, along] = self.cone(l1 * x);
            add([value, l1 * l1 * across * x, l1 * l1 * along]);
        }
        for (slack, sign) in [(x - lower, 1.0), (upper - x, -1.0)] {
            if slack.is_finite() && !is_held {
                // Unlike −μ log(slack), μ log(1 + reach / slack) cannot push an unpenalised coefficient to infinity.
                let reach = 1e2 * (1.0 + self.scale.sqrt()) / deviation;
                let slope = mu * reach / (slack + reach) / slack;
                let value = if slack > 0.0 { mu * (reach / slack).ln_1p() } else { f64::INFINITY };
                add([value, -sign * slope, slope * (1.0 / slack + 1.0 / (slack + reach))]);
            }
        }
        sum
    }

    /// Newton's direction with the Hessian of the stage `curved`, and the decrease that its slope promises.
    fn newton(self, now: &Iterate, curved: Self, moving: &[usize]) -> Option<(Point, f64)> {
        let (&Oracle { outputs, intercept, .. }, width) = (self.oracle, moving.len());
        let rows = Some(&now.rows).filter(|_| now.value.is_finite())?;
        // Centred by curvature, the columns are orthogonal to the intercept's, even if one row outweighs the rest.
        let mut cells = self.oracle.cells.select(Axis(1), moving);
        let mut centres = Array1::zeros(width);
        let traces = Array1::from_iter(rows.iter().map(|row| row.curvatures.as_flattened().iter().sum::<f64>()));
        if intercept && traces.sum() > 0.0 {
            centres = (&traces / traces.sum()).dot(&cells);
            centres[width - 1] = 0.0;
            cells -= &centres;
        } else if now.roots.is_some() {
            cells -= &(&traces / traces.sum()).dot(&cells);
        }

        let mut gradient = Array2::from_shape_fn((outputs, rows.len()), |(k, i)| rows[i].slopes[k]).dot(&cells);
        let mut hessian = Array2::<f64>::zeros((outputs * width, outputs * width));
        for (k, l) in (0..outputs).flat_map(|k| (0..k.max(usize::from(outputs == 1))).map(move |l| (k, l))) {
            let curvatures = Array2::from_shape_fn((rows.len(), 1), |(i, _)| rows[i].curvatures[k][l]);
            let gram = cells.t().dot(&(&cells * &curvatures));
            for (a, b, sign) in [(k, k, 1.0), (l, l, 1.0), (k, l, -1.0)].into_iter().take(if k == l { 1 } else { 3 }) {
                hessian.slice_mut(s![a * width..(a + 1) * width, b * width..(b + 1) * width]).scaled_add(sign, &gram);
            }
        }
        for ((k, place), slope) in gradient.indexed_iter_mut() {
            let (j, index) = (moving[place], k * width + place);
            *slope += self.penalty(j, now.point[(k, j)])[1];
            hessian[(index, index)] += curved.penalty(j, now.point[(k, j)])[2];
        }
        if let Some(means) = now.roots.as_ref().map(|roots| roots.dot(&cells)) {
            hessian -= &means.t().dot(&means);
        }
        for group in &self.oracle.groups {
            let length = group.term(&now.point);
            let ([_, slope, _], [_, across, along]) = (self.cone(length), curved.cone(length));
            let place = |&((k, j), weight): &((usize, usize), f64)| {
                Some((k, moving.iter().position(|&own| own == j)?, weight, weight * now.point[(k, j)]))
            };
            for (k, a, weight, entry) in group.members.iter().filter_map(place) {
                gradient[(k, a)] += slope * weight * entry;
                for (l, b, other_weight, other) in group.members.iter().filter_map(place) {
                    let radial = if length > 0.0 { (entry / length) * (other / length) } else { 0.0 };
                    let curvature = across * (f64::from((k, a) == (l, b)) - radial) + along * radial;
                    hessian[(k * width + a, l * width + b)] += weight * other_weight * curvature;
                }
            }
        }

        let step = solve(&hessian, &Array1::from_iter(gradient.iter().copied()))?;
        let step = step.into_shape_with_order((outputs, width)).unwrap();
        let mut direction = self.oracle.origin();
        step.indexed_iter().for_each(|((k, place), x)| direction[(k, moving[place])] = -x);
        direction.column_mut(self.oracle.columns.len() - 1).scaled_add(1.0, &step.dot(&centres));
        Some((direction, (&gradient * &step).sum()))
    }

    /// Halves the step until it descends, or doubles it while that pays. None if the gain is lost in rounding.
    fn line_search(self, now: &Iterate, direction: &Point, decrement: f64) -> Option<Iterate> {
        let trial = |length: f64| self.at(&now.point + &(direction * length));
        let lengths =
            std::iter::successors(Some(1.0), |length| Some(length * if *length > 1e-6 { 0.5 } else { 1.0 / 16.0 }));
        let (mut length, mut best) = lengths
            .take_while(|length| length * decrement > 0.5 * f64::EPSILON * now.value.abs())
            .map(|length| (length, trial(length)))
            .find(|(length, next)| next.value < now.value - 0.01 * length * decrement)?;
        while (1.0..1e3).contains(&length) && now.value - best.value > 0.6 * decrement && decrement > 10.0 * self.height
        {
            length *= 2.0;
            match trial(length) {
                next if next.value < best.value => best = next,
                _ => break,
            }
        }
        Some(best)
    }

    /// Minimises over one coefficient, by bisection on the sign of the slope.
    fn bisect(self, point: &mut Point, output: usize, column: usize) {
        let (oracle, given) = (self.oracle, std::mem::take(&mut point[(output, column)]));
        let others = oracle.margins(point);
        // The weight of the coefficient in its group's norm, and that norm without it.
        let weighted =
            |group: &Group| Some((group.members.iter().find(|own| own.0 == (output, column))?.1, group.term(point)));
        let in_group = oracle.groups.iter().find_map(weighted);
        let slope = |x: f64| {
            let of_group =
                in_group.map_or(0.0, |(weight, rest)| weight * weight * x * self.cone(rest.hypot(weight * x))[1]);
            let rows = others.chunks(oracle.outputs).zip(oracle.cells.column(column)).enumerate();
            let slopes = rows.filter(|(_, (_, cell))| **cell != 0.0).map(|(row, (others, &cell))| {
                let mut margins = [Wide::default(); MOST_OUTPUTS];
                margins[..others.len()].copy_from_slice(others);
                margins[output] = margins[output].plus_product(cell, x);
                cell * self.row(row, &margins[..others.len()]).slopes[output]
            });
            slopes.sum::<f64>() + self.penalty(column, x)[1] + of_group
        };
        // A number's bits, with its sign, are in the order of the numbers.
        let rank = |x: f64| i128::from(x.abs().to_bits()) * if x < 0.0 { -1 } else { 1 };
        let number = |rank: i128| f64::from_bits(rank.unsigned_abs() as u64).copysign(rank as f64);
        // If the slope never turns, there is no optimum, and the coefficient is best left to Newton's method.
        let (&Column { lower, upper, .. }, far) = (&oracle.columns[column], 1e60);
        let sign = -slope(given).signum();
        let (mut near, mut beyond) = (rank(given), rank((sign * far).clamp(lower, upper)));
        while (beyond - near).abs() > 1 {
            let middle = (near + beyond) / 2;
            *(if sign * slope(number(middle)) < 0.0 { &mut near } else { &mut beyond }) = middle;
        }
        let is_found = beyond != rank(sign * far) && self.penalty(column, number(near))[0].is_finite();
        point[(output, column)] = if is_found { number(near) } else { given };
    }
}

/// Solves with the lower triangle, scaled to a unit diagonal, plus the least ridge that lets Cholesky's method through.
fn solve(matrix: &Array2<f64>, right: &Array1<f64>) -> Option<Array1<f64>> {
    let (size, scales) = (right.len(), matrix.diag().mapv(|entry| if entry > 1e-290 { entry.powf(-0.5) } else { 0.0 }));
    let factor = [2e-15, 1e-13, 1e-11, 1e-8].into_iter().find_map(|ridge| {
        let entry = |i: usize, j: usize| if i == j { 1.0 + ridge } else { matrix[(i, j)] * scales[i] * scales[j] };
        Mat::from_fn(size, size, entry).llt(Side::Lower).ok()
    })?;
    let solution = factor.solve(Col::from_fn(size, |i| right[i] * scales[i]));
    Some(Array1::from_shape_fn(size, |i| solution[i] * scales[i])).filter(|step| step.iter().all(|x| x.is_finite()))
}
