//! The kernels that read the matrix, against plain loops over its entries.

use super::{Random, assert_close, download};
use crate::backend::{Backend, Evaluated, Local, Standing, Table};
use crate::data::Matrix;
use crate::problem::{Hinge, Penalty, Problem};

#[derive(Clone, Copy, Debug)]
pub enum Storage {
    Dense,
    /// With this density. Column 0 is stored in every row.
    Sparse(f64),
    /// With this density, and every entry 1.
    Ones(f64),
}

type Row = Vec<(usize, f64)>;

/// Column 0 lies far from 0 and column 2 is huge, so that they get an offset and a factor.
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

fn sigmoid(z: f64) -> f64 {
    1.0 / (1.0 + (-z).exp())
}

/// The local problem, as its formulas have it.
struct Reference {
    stored: Vec<Row>,
    anchor: Vec<f64>,
    shift: Vec<f64>,
    hinges: Vec<Hinge>,
}

impl Reference {
    fn margins(&self, x: &[f64]) -> Vec<f64> {
        let common: f64 = self.shift.iter().zip(x).map(|(shift, x)| shift * x).sum();
        self.stored.iter().map(|row| common + row.iter().map(|&(column, a)| a * x[column]).sum::<f64>()).collect()
    }

    /// The mean over `rows` of weight · (a + shift), plus ridge · x.
    fn mean(&self, rows: &[u32], weight: impl Fn(usize) -> f64, x: &[f64]) -> Vec<f64> {
        let share = |row: &u32| weight(*row as usize) / rows.len() as f64;
        let total: f64 = rows.iter().map(share).sum();
        let mut out: Vec<f64> = (0..x.len()).map(|j| total * self.shift[j] + self.hinges[j].ridge * x[j]).collect();
        for row in rows {
            let share = share(row);
            self.stored[*row as usize].iter().for_each(|&(column, a)| out[column] += share * a);
        }
        out
    }

    fn standing(&self, x: &[f64], gradient: &[f64], diagonal: &[f64]) -> Standing {
        let mut sums = Standing::default();
        for (j, &Hinge { kink, left, right, ridge, low, high }) in self.hinges.iter().enumerate() {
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

pub fn check<B: Backend>(backend: &B, rows: usize, columns: usize, storage: Storage) {
    let random = &mut Random::new((rows * 1000 + columns) as u64);
    let close = |what: &str, found: &[f64], expected: &[f64], scale: f64| {
        assert_close::<B>(&format!("{what} on {rows} × {columns} {storage:?}"), found, expected, scale);
    };
    let (entries, matrix) = generate(random, rows, columns, storage);
    let labels: Vec<f64> = (0..rows).map(|row| [1.0, -1.0][row % 2]).collect();
    let has_intercept = rows > 1 && (columns == 0 || random.chance(0.5));
    let (problem, _) = Problem::new(&matrix, &labels, has_intercept, |_| Penalty::NONE).unwrap();

    // All columns, or all but every fourth.
    let keeps_all = random.chance(0.5);
    let kept: Vec<u32> = (0..columns as u32).filter(|column| keeps_all || column % 4 != 1).collect();
    let selection = problem.columns.select(kept.clone(), true, 0.0);
    let (width, length) = (kept.len(), kept.len() + usize::from(has_intercept));
    let transform = |&(column, value): &(usize, f64)| {
        let place = kept.binary_search(&(column as u32)).ok()?;
        Some((place, (value - selection.offsets[place]) * selection.factors[place]))
    };
    let reach = 2.0 / (length as f32).sqrt();
    let reference = Reference {
        stored: entries.iter().map(|row| row.iter().filter_map(transform).collect()).collect(),
        anchor: random.vector(rows, -4.0, 4.0),
        shift: random.vector(length, -0.5, 0.5),
        hinges: random.hinges(length),
    };
    let Reference { stored, anchor, shift, hinges } = &reference;
    let (mut data, extent) = backend.load(&problem, &selection, true).unwrap();
    assert_eq!(extent.entries, stored.iter().map(Vec::len).sum::<usize>());
    backend.set_local(
        &mut data,
        &Local { margins: anchor, shift, ridge: &hinges.iter().map(|hinge| hinge.ridge).collect::<Vec<_>>() },
    );

    // Some coordinates rest on their kinks, and some on bounds.
    let x: Vec<f64> = hinges
        .iter()
        .map(|hinge| {
            if hinge.kink == 0.0 && random.chance(0.5) {
                0.0
            } else {
                random.between(-reach, reach).clamp(hinge.low, hinge.high)
            }
        })
        .collect();
    let (all, diagonal): (Vec<u32>, _) = ((0..rows as u32).collect(), random.vector(length, 0.5, 2.0));
    let mut at = Evaluated { point: backend.vector(&x), margins: backend.zeros(rows), gradient: backend.zeros(length) };
    let found = backend
        .evaluate(Some(&mut data), &mut at, &backend.hinges(hinges.clone()), &backend.vector(&diagonal))
        .unwrap();
    let margins = reference.margins(&x);
    let z: Vec<f64> = anchor.iter().zip(&margins).map(|(anchor, margin)| anchor + margin).collect();
    let gradient = reference.mean(&all, |i| sigmoid(z[i]) - sigmoid(anchor[i]), &x);
    close("margins", &download(backend, &at.margins), &margins, 1.0);
    close("gradient", &download(backend, &at.gradient), &gradient, 0.01);
    let rise = |i: usize| z[i].exp().ln_1p() - anchor[i].exp().ln_1p() - sigmoid(anchor[i]) * margins[i];
    let (loss, expected) =
        ((0..rows).map(rise).sum::<f64>() / rows as f64, reference.standing(&x, &gradient, &diagonal));
    close("value", &[found.value], &[expected.value + loss], 1.0);
    let sums = |s: Standing| [s.residual, s.ridge_gap, s.alignment, s.l1_term, s.excess];
    sums(found).iter().zip(sums(expected)).for_each(|(&found, expected)| close("standing", &[found], &[expected], 1.0));

    let batch: Vec<u32> = (0..rows as u32).filter(|&row| row == 0 || random.chance(0.3)).collect();
    let (step, mut out) = (random.vector(length, -reach, reach), backend.zeros(length));
    let (products, curvature) = (reference.margins(&step), |i: usize| sigmoid(z[i]) * sigmoid(-z[i]));
    backend.gradient_change(&mut data, &batch, &at.margins, &backend.vector(&step), &mut out);
    let expected = reference.mean(&batch, |i| sigmoid(z[i] + products[i]) - sigmoid(z[i]), &step);
    close("minibatch gradient", &download(backend, &out), &expected, 0.01);
    backend.hessian_product(&mut data, &batch, &at.point, &backend.vector(&step), &mut out);
    let expected = reference.mean(&batch, |i| curvature(i) * products[i], &step);
    close("Hessian-vector product", &download(backend, &out), &expected, 0.01);
    for learns in [false, true] {
        let (old, mean) = (random.vector(rows, -1.0, 1.0), random.vector(length, -1.0, 1.0));
        let mut table = Table { slopes: backend.vector(&old), mean: backend.vector(&mean), learns };
        backend.tabled_gradient(&mut data, &batch, &at.point, &mut table, &mut out);
        let change = |i: usize| sigmoid(z[i]) - sigmoid(anchor[i]) - old[i];
        let plus_mean = |weight: f64, x: &[f64]| -> Vec<f64> {
            reference.mean(&batch, change, x).iter().zip(&mean).map(|(sum, mean)| mean + weight * sum).collect()
        };
        close("tabled gradient", &download(backend, &out), &plus_mean(1.0, &x), 0.01);
        let (learning, mut slopes) = (f64::from(learns), old.clone());
        batch.iter().for_each(|&row| slopes[row as usize] += learning * change(row as usize));
        close("table", &download(backend, &table.slopes), &slopes, 0.01);
        let expected = plus_mean(learning * batch.len() as f64 / rows as f64, &vec![0.0; length]);
        close("table's mean", &download(backend, &table.mean), &expected, 0.01);
    }
    // A tiny step must keep its relative accuracy, or refinement could not work.
    let tiny: Vec<f64> = step.iter().map(|step| step / (1_u64 << 40) as f64).collect();
    backend.gradient_change(&mut data, &batch, &at.margins, &backend.vector(&tiny), &mut out);
    let magnified: Vec<f64> = download(backend, &out).iter().map(|out| out * (1_u64 << 40) as f64).collect();
    close("a tiny minibatch gradient", &magnified, &expected, 0.01);

    let (mut means, floored) = (backend.zeros(length), |i: usize| curvature(i) + 0.01);
    backend.hessian_diagonal(&mut data, &at.margins, 0.01, &mut means, &mut out);
    close("means", &download(backend, &means), &reference.mean(&all, floored, &vec![0.0; length]), 0.01);
    let total = (0..rows).map(floored).sum::<f64>() / rows as f64;
    let mut expected: Vec<f64> = (0..length).map(|j| total * shift[j] * shift[j] + hinges[j].ridge).collect();
    for (i, row) in stored.iter().enumerate() {
        row.iter().for_each(|&(j, a)| expected[j] += floored(i) * a * (a + 2.0 * shift[j]) / rows as f64);
    }
    close("diagonal", &download(backend, &out), &expected, 0.01);

    if width <= 200 {
        let (mut second, mut first, mut total) = (vec![0.0; width * width], vec![0.0; width], 0.0);
        for (i, row) in stored.iter().enumerate() {
            let weight = (curvature(i) + 0.1 / (1.0 + z[i] * z[i])) / rows as f64;
            total += weight;
            for (place, &(j, a)) in row.iter().enumerate() {
                first[j] += weight * a;
                row[..=place].iter().for_each(|&(k, b)| second[j * width + k] += weight * a * b);
            }
        }
        let found = backend.hessian(&mut data, &at.margins, 0.1, rows).unwrap();
        close("Hessian", &found.second, &second, 0.01);
        close("Hessian's border", &[found.first, vec![found.total]].concat(), &[first, vec![total]].concat(), 0.01);
        if B::IS_HOST && (3000..100_000).contains(&rows) {
            // A third of the rows gives each entry to within a few standard errors.
            let sampled = backend.hessian(&mut data, &at.margins, 0.1, rows / 3).unwrap();
            let size =
                |place: usize| (second[place / width * (width + 1)] * second[place % width * (width + 1)]).sqrt();
            assert!((0..second.len()).all(|place| (sampled.second[place] - second[place]).abs() <= 0.15 * size(place)));
            assert!(backend.hessian(&mut data, &at.margins, 0.1, rows / 3).unwrap().entries_read < extent.entries / 2);
        }
    }

    // Loading every column makes a back end forget the copy that it kept to scan an earlier problem.
    drop((data, at, backend.load(&problem, &problem.columns.all(), true)));
    let (r, mut expected) = (random.vector(rows, -1.0, 1.0), vec![0.0; columns]);
    entries.iter().zip(&r).for_each(|(row, r)| row.iter().for_each(|&(j, a)| expected[j] += r * a));
    let relative = |sums: &[f64]| -> Vec<f64> {
        sums.iter().zip(&problem.columns.sizes).map(|(sum, size)| sum / size.max(1e-9)).collect()
    };
    close("scan", &relative(&backend.scan(&problem, &r).unwrap()), &relative(&expected), 1.0);
}
