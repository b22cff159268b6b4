//! The kernels that read the matrix, against plain loops over its entries.

use super::{Random, Tested, assert_close, download};
use crate::backend::HessianPart;
use crate::backend::{Anchor, FullPass, Optimality, Restriction, Table};
use crate::data::ColumnBlocks;
use crate::data::Matrix;
use crate::problem::family::tests::{Example, LOSSES, tangent};
use crate::problem::family::{HessianWeights, Margins};
use crate::problem::{ExactRows, LocalRows, Penalty, Point, Problem, RowSum, ShiftedPenalty, Task};

#[derive(Clone, Copy, Debug)]
pub enum Storage {
    Dense,
    /// With this density. Column 0 is stored in every row.
    Sparse(f64),
    /// With this density, and every entry 1.
    Ones(f64),
}

type Row = Vec<(usize, f64)>;

/// Column 0 lies far from 0 and column 2 is huge, so that they get an origin and a factor.
fn generate(random: &mut Random, rows: usize, columns: usize, storage: Storage) -> (Vec<Row>, Matrix<'static>) {
    let mut entry = |row: usize, column: usize| {
        let value = match column {
            0 => 1000.0 + random.between(-1.0, 1.0),
            2 => 1e9 * random.between(-1.0, 1.0),
            _ => random.between(-1.0, 1.0),
        };
        match storage {
            Storage::Dense => Some((column, value)),
            Storage::Sparse(density) => (column == 0 || random.chance(density)).then_some((column, value)),
            Storage::Ones(density) => (row % 7 != 3 && random.chance(density)).then_some((column, 1.0)),
        }
    };
    let entries: Vec<Row> =
        (0..rows).map(|row| (0..columns).filter_map(|column| entry(row, column)).collect()).collect();
    let (indices, values): (Vec<usize>, Vec<f64>) = entries.iter().flatten().copied().unzip();
    let matrix = if matches!(storage, Storage::Dense) {
        ndarray::Array2::from_shape_vec((rows, columns), values).unwrap().try_into()
    } else {
        let ends = entries.iter().scan(0, |end, row| {
            *end += row.len();
            Some(*end)
        });
        sprs::CsMat::new((rows, columns), std::iter::once(0).chain(ends).collect(), indices, values).try_into()
    };
    (entries, matrix.unwrap())
}

/// The local problem, as its formulas have it.
struct Reference {
    outputs: usize,
    stored: Vec<Row>,
    anchor: Vec<f64>,
    shift: Vec<f64>,
    penalties: Vec<ShiftedPenalty>,
}

impl Reference {
    fn margins(&self, x: &[f64]) -> Vec<f64> {
        let run = x.len() / self.outputs;
        let commons: Vec<f64> =
            (0..self.outputs).map(|k| (k * run..(k + 1) * run).map(|j| self.shift[j] * x[j]).sum()).collect();
        let margin = |row: &Row, k: usize| commons[k] + row.iter().map(|&(j, a)| a * x[k * run + j]).sum::<f64>();
        self.stored.iter().flat_map(|row| (0..self.outputs).map(|k| margin(row, k))).collect()
    }

    /// For each output, the mean over `rows` of response · (a + shift), plus ridge · x.
    fn mean(&self, rows: &[u32], responses: &[f64], x: &[f64]) -> Vec<f64> {
        let (run, mut out) = (
            x.len() / self.outputs,
            Vec::from_iter(x.iter().zip(&self.penalties).map(|(x, penalty)| penalty.ridge * x)),
        );
        for k in 0..self.outputs {
            let share = |row: &u32| responses[*row as usize * self.outputs + k] / rows.len() as f64;
            let total: f64 = rows.iter().map(share).sum();
            (k * run..(k + 1) * run).for_each(|j| out[j] += total * self.shift[j]);
            rows.iter().for_each(|row| {
                self.stored[*row as usize].iter().for_each(|&(j, a)| out[k * run + j] += share(row) * a)
            });
        }
        out
    }

    fn optimality(&self, x: &[f64], gradient: &[f64], diagonal: &[f64]) -> Optimality {
        let mut sums = Optimality::default();
        for (j, &ShiftedPenalty { kink, left, right, ridge, low, high }) in self.penalties.iter().enumerate() {
            let (l1, middle, coefficient) = ((right - left) / 2.0, (right + left) / 2.0, x[j] - kink);
            let smooth = gradient[j] + middle;
            let rho =
                if coefficient == 0.0 { smooth - smooth.clamp(-l1, l1) } else { smooth + l1.copysign(coefficient) };
            let is_bounded = x[j] == low || x[j] == high;
            let rho = if (x[j] == low && rho > 0.0) || (x[j] == high && rho < 0.0) { 0.0 } else { rho };
            sums.value += middle * x[j] + l1 * (coefficient.abs() - kink.abs()) + ridge * x[j] * x[j] / 2.0;
            sums.residual += rho * rho / diagonal[j];
            let by_bound = rho * (x[j] - if rho < 0.0 { high } else { low });
            sums.ridge_gap +=
                Some(by_bound.min(rho * rho / (2.0 * ridge))).filter(|gap| gap.is_finite()).unwrap_or(0.0);
            if l1 > 0.0 {
                let beyond = if low == kink { -smooth } else { smooth.abs() } - l1;
                sums.alignment += rho * coefficient;
                sums.l1_term += l1 * coefficient.abs();
                sums.excess = sums.excess.max(if is_bounded { rho.abs() } else { beyond } / l1);
            }
        }
        sums
    }
}

pub fn check<B: Tested>(backend: &B, rows: usize, columns: usize, storage: Storage) {
    check_loss(backend, rows, columns, storage, LOSSES[0]);
}

pub fn check_loss<B: Tested>(
    backend: &B,
    rows: usize,
    columns: usize,
    storage: Storage,
    (loss, formula, labels): Example,
) {
    let name = loss.properties().shader.0.lines().next();
    let random = &mut Random::new((rows * 1000 + columns) as u64);
    let close = |what: &str, found: &[f64], expected: &[f64], scale: f64| {
        assert_close::<B>(&format!("{what} on {rows} × {columns} {storage:?}, loss {name:?}"), found, expected, scale);
    };
    let (entries, matrix) = generate(random, rows, columns, storage);
    let (labels, outputs): (Vec<f64>, _) = ((0..rows).map(|row| labels[row % 3]).collect(), loss.outputs());
    let weights = random.vector(if rows % 2 == 1 { rows } else { 0 }, 0.0, 2.0);
    let has_intercept = columns == 0 || (rows > 2 && random.chance(0.5));
    let local = LocalRows { matrix: &matrix, family: loss, labels: &labels, weights: &weights, offsets: &[] };
    let resident = crate::backend::gpu::Resident::default();
    let source = B::rows(local, &resident);
    let (problem, _) = Problem::new(Task::new(&local, has_intercept), Penalty::NONE, |_| Penalty::NONE).unwrap();

    // All columns, or all but every fourth.
    let keeps_all = random.chance(0.5);
    let kept: Vec<u32> = (0..columns as u32).filter(|column| keeps_all || column % 4 != 1).collect();
    let selection = problem.columns.select(kept.clone(), |column| problem.columns.spread(column, true));
    let (width, run) = (kept.len(), kept.len() + usize::from(has_intercept));
    let length = outputs * run;
    let transform = |&(column, value): &(usize, f64)| {
        let place = kept.binary_search(&(column as u32)).ok()?;
        Some((place, (value - selection.origins[place]) * selection.factors[place]))
    };
    let reach = 2.0 / (run as f32).sqrt();
    let reference = Reference {
        outputs,
        stored: entries.iter().map(|row| row.iter().filter_map(transform).collect()).collect(),
        anchor: random.vector(outputs * rows, -4.0, 4.0),
        shift: random.vector(length, -0.5, 0.5),
        penalties: random.penalties(length),
    };
    let Reference { stored, anchor, shift, penalties, .. } = &reference;
    let restriction = Restriction { selection: &selection, has_intercept, is_precise: true };
    let mut data = source.restrict(backend, &problem.columns, restriction).unwrap();
    let extent = data.extent();
    assert_eq!(extent.entries, stored.iter().map(Vec::len).sum::<usize>());
    data.set_anchor(
        backend,
        &Anchor {
            point: &Point { margins: anchor.clone(), ..Point::default() },
            shift,
            ridge: &penalties.iter().map(|penalty| penalty.ridge).collect::<Vec<_>>(),
        },
    );

    // Some coordinates rest on their kinks, and some on bounds.
    let x: Vec<f64> = penalties
        .iter()
        .map(|penalty| {
            if penalty.kink == 0.0 && random.chance(0.5) {
                0.0
            } else {
                random.between(-reach, reach).clamp(penalty.low, penalty.high)
            }
        })
        .collect();
    let (all, diagonal): (Vec<u32>, _) = ((0..rows as u32).collect(), random.vector(length, 0.5, 2.0));
    let mut at = FullPass::new(backend, length, outputs * rows);
    backend.write(&mut at.point, &x);
    data.full_pass(backend, &mut at).unwrap();
    let found = backend.optimality(&at, &backend.penalties(penalties.clone()), &backend.vector(&diagonal)).unwrap();
    let margins = reference.margins(&x);
    let z: Vec<f64> = anchor.iter().zip(&margins).map(|(anchor, margin)| anchor + margin).collect();
    let (of_row, weight) =
        (|i: usize| outputs * i..outputs * (i + 1), |i: usize| weights.get(i).copied().unwrap_or(1.0));
    let weighted = |each: &dyn Fn(usize) -> Vec<f64>| -> Vec<f64> {
        (0..rows).flat_map(|i| each(i).into_iter().map(move |number| weight(i) * number)).collect()
    };
    let slopes = |z: &[f64]| weighted(&|i| formula(labels[i], &z[of_row(i)]).1);
    let plus = |a: &[f64], sign: f64, b: &[f64]| Vec::from_iter(a.iter().zip(b).map(|(a, b)| a + sign * b));
    let (anchor_slopes, changes) = (slopes(anchor), plus(&slopes(&z), -1.0, &slopes(anchor)));
    let gradient = reference.mean(&all, &changes, &x);
    // A row without weight may have any margin.
    close(
        "margins",
        &weighted(&{
            let found = download(backend, &at.margins);
            move |i| found[of_row(i)].to_vec()
        }),
        &weighted(&|i| margins[of_row(i)].to_vec()),
        1.0,
    );
    close("gradient", &download(backend, &at.gradient), &gradient, 0.01);
    let value = |z: &[f64]| (0..rows).map(|i| weight(i) * formula(labels[i], &z[of_row(i)]).0).sum::<f64>();
    let rise =
        value(&z) - value(anchor) - anchor_slopes.iter().zip(&margins).map(|(slope, step)| slope * step).sum::<f64>();
    let expected = reference.optimality(&x, &gradient, &diagonal);
    close("value", &[found.value], &[expected.value + rise / rows as f64], 1.0);
    let sums = |s: Optimality| [s.residual, s.ridge_gap, s.alignment, s.l1_term, s.excess];
    sums(found)
        .iter()
        .zip(sums(expected))
        .for_each(|(&found, expected)| close("optimality", &[found], &[expected], 1.0));

    let batch: Vec<u32> = (0..rows as u32).filter(|&row| row == 0 || random.chance(0.3)).collect();
    let (step, mut out) = (random.vector(length, -reach, reach), backend.zeros(length));
    let products = reference.margins(&step);
    data.minibatches().unwrap().gradient_change(backend, &batch, &at, &backend.vector(&step), &mut out);
    let expected = reference.mean(&batch, &plus(&slopes(&plus(&z, 1.0, &products)), -1.0, &slopes(&z)), &step);
    close("minibatch gradient", &download(backend, &out), &expected, 0.01);
    data.minibatches().unwrap().hessian_product(backend, &batch, &at.point, &backend.vector(&step), &mut out);
    let expected =
        reference.mean(&batch, &weighted(&|i| tangent(formula, labels[i], &z[of_row(i)], &products[of_row(i)])), &step);
    close("Hessian-vector product", &download(backend, &out), &expected, 0.01);
    for learns in [false, true] {
        let (old, mean) = (random.vector(outputs * rows, -1.0, 1.0), random.vector(length, -1.0, 1.0));
        let mut table = Table { slopes: backend.vector(&old), mean: backend.vector(&mean), learns };
        data.minibatches().unwrap().tabled_gradient(backend, &batch, &at.point, &mut table, &mut out);
        let change = plus(&changes, -1.0, &old);
        let plus_mean = |weight: f64, x: &[f64]| -> Vec<f64> {
            reference.mean(&batch, &change, x).iter().zip(&mean).map(|(sum, mean)| mean + weight * sum).collect()
        };
        close("tabled gradient", &download(backend, &out), &plus_mean(1.0, &x), 0.01);
        let (learning, mut slopes) = (f64::from(learns), old.clone());
        batch.iter().flat_map(|&row| of_row(row as usize)).for_each(|place| slopes[place] += learning * change[place]);
        close("table", &download(backend, &table.slopes), &slopes, 0.01);
        let expected = plus_mean(learning * batch.len() as f64 / rows as f64, &vec![0.0; length]);
        close("table's mean", &download(backend, &table.mean), &expected, 0.01);
    }
    // A tiny step must keep its relative accuracy, or refinement could not work.
    let tiny: Vec<f64> = step.iter().map(|step| step / (1_u64 << 40) as f64).collect();
    data.minibatches().unwrap().gradient_change(backend, &batch, &at, &backend.vector(&tiny), &mut out);
    let magnified: Vec<f64> = download(backend, &out).iter().map(|out| out * (1_u64 << 40) as f64).collect();
    close("a tiny minibatch gradient", &magnified, &expected, 0.01);

    let unit = |k: usize| Vec::from_iter((0..outputs).map(|other| f64::from(other == k)));
    let hessian = |i: usize, k: usize, l: usize| tangent(formula, labels[i], &z[of_row(i)], &unit(k))[l];
    let (mut means, floored) =
        (backend.zeros(length), weighted(&|i| (0..outputs).map(|k| hessian(i, k, k) + 0.01).collect()));
    data.hessian_diagonal(backend, &at, 0.01, &mut means, &mut out).unwrap();
    close("means", &download(backend, &means), &reference.mean(&all, &floored, &vec![0.0; length]), 0.01);
    let mut expected: Vec<f64> = penalties.iter().map(|penalty| penalty.ridge).collect();
    for k in 0..outputs {
        let (expected, shift, share) =
            (&mut expected[k * run..], &shift[k * run..], |i| floored[of_row(i)][k] / rows as f64);
        let total: f64 = (0..rows).map(share).sum();
        (0..run).for_each(|j| expected[j] += total * shift[j] * shift[j]);
        for (i, row) in stored.iter().enumerate() {
            row.iter().for_each(|&(j, a)| expected[j] += share(i) * a * (a + 2.0 * shift[j]));
        }
    }
    close("diagonal", &download(backend, &out), &expected, 0.01);

    if width <= 200 {
        let (mut second, mut first, mut total) = (vec![0.0; width * width], vec![0.0; width], 0.0);
        // The barrier's curvature is a heuristic with no formula to meet, but both back ends must have the same.
        let other = if loss.is_softmax() { 0 } else { outputs - 1 };
        let (pair, block) = ((outputs - 1, other), Margins { labels: &labels, margins: &z });
        let [without, with] =
            [0.0, 0.1].map(|barrier| loss.curvatures(block, HessianWeights::Between { outputs: pair, barrier }));
        for (i, row) in stored.iter().enumerate() {
            let weight = weight(i) * (hessian(i, pair.0, pair.1).abs() + with[i] - without[i]) / rows as f64;
            total += weight;
            for (place, &(j, a)) in row.iter().enumerate() {
                first[j] += weight * a;
                row[..=place].iter().for_each(|&(k, b)| second[j * width + k] += weight * a * b);
            }
        }
        let whole = HessianPart::whole(pair, 0.1, width);
        let found = data.hessian(backend, &at, &whole, rows).unwrap();
        close("Hessian", &found.second, &second, 0.01);
        close("Hessian's border", &[found.first, vec![found.total]].concat(), &[first, vec![total]].concat(), 0.01);
        // The last output's own curvatures, on all columns and on blocks of every other one.
        let (own, every_other) = (outputs - 1, (0..width as u32).step_by(2).collect());
        for blocks in [ColumnBlocks::whole(width), ColumnBlocks::new(every_other, 3)] {
            let mut expected = vec![0.0; blocks.columns.len() * blocks.size];
            for (i, row) in stored.iter().enumerate() {
                let slot = |&(j, a): &(usize, f64)| Some((blocks.columns.binary_search(&(j as u32)).ok()?, a));
                let (row, weight) = (Vec::from_iter(row.iter().filter_map(slot)), weight(i) * hessian(i, own, own));
                for (place, &(j, a)) in row.iter().enumerate() {
                    for &(k, b) in row[..=place].iter().filter(|other| other.0 / blocks.size == j / blocks.size) {
                        expected[j * blocks.size + k % blocks.size] += weight * a * b / rows as f64;
                    }
                }
            }
            let part = HessianPart { weights: HessianWeights::Diagonal { floor: 0.0 }, output: own, blocks };
            close("Hessian's blocks", &data.hessian(backend, &at, &part, rows).unwrap().second, &expected, 0.01);
        }
        if (3000..100_000).contains(&rows) {
            // A third of the rows gives each entry to within a few standard errors.
            let sampled = data.hessian(backend, &at, &whole, rows / 3).unwrap();
            let size =
                |place: usize| (second[place / width * (width + 1)] * second[place % width * (width + 1)]).sqrt();
            assert!((0..second.len()).all(|place| (sampled.second[place] - second[place]).abs() <= 0.15 * size(place)));
            assert!(data.hessian(backend, &at, &whole, rows / 3).unwrap().entries_read < extent.entries / 2);
        }
    }

    drop((data, at));
    let (block, mut expected) = (random.vector(outputs * rows, -1.0, 1.0), vec![0.0; outputs * columns]);
    for (row, block) in entries.iter().zip(block.chunks(outputs)) {
        row.iter().for_each(|&(j, a)| (0..outputs).for_each(|k| expected[k * columns + j] += block[k] * a));
    }
    let relative = |sums: &[f64]| -> Vec<f64> {
        sums.iter().zip(problem.columns.sizes.iter().cycle()).map(|(sum, size)| sum / size.max(1e-9)).collect()
    };
    let exact = |block: &[f64]| local.sum(RowSum::Products, &Point::default(), block).unwrap();
    close("products", &relative(&exact(&block)), &relative(&expected), 1.0);
    let Some(screen) = source.screen() else { return };
    let (all, products) = screen.scan(backend, &block, &None, 1.0).unwrap();
    assert!(all.is_none());
    close("a scan's products", &relative(&products), &relative(&expected), 1.0);

    // From another base, with a threshold in the widest gap near the top fifth of the scores.
    let (base, scales) = (random.vector(outputs * rows, -1.0, 1.0), random.vector(columns, 0.5, 2.0));
    screen.count_from(backend, &base, &exact(&base), Some(&scales));
    let score = |j: usize| expected[j..].iter().step_by(columns).fold(0.0, |most, sum| sum.abs().max(most)) / scales[j];
    let mut scores = Vec::from_iter((0..columns).map(score));
    scores.sort_by(|a, b| b.total_cmp(a));
    let gaps = scores[columns / 10..columns / 4].windows(2).filter(|pair| pair[0] > 1.001 * pair[1]);
    let Some(least) = gaps.max_by(|a, b| (a[0] / a[1]).total_cmp(&(b[0] / b[1]))).map(|pair| pair[0].midpoint(pair[1]))
    else {
        return;
    };
    let (kept, is_wanted) =
        (Some((0..columns as u32).step_by(9).collect()), |&j: &usize| j % 9 == 0 || score(j) > least);
    let (shortlist, products) = screen.scan(backend, &block, &kept, least).unwrap();
    let wanted = Vec::from_iter((0..columns).filter(is_wanted));
    assert_eq!(Vec::from_iter(shortlist.unwrap().iter().map(|&j| j as usize)), wanted);
    let mut found = expected.clone();
    let places = (0..outputs).flat_map(|k| wanted.iter().map(move |j| k * columns + j));
    places.zip(products).for_each(|(place, product)| found[place] = product);
    close("a shortlist's products", &relative(&found), &relative(&expected), 1.0);
}
