//! Sweeps over the rows of a local problem. Each reads a block of rows from memory once: the
//! margins, the loss and the sums over rows follow one another while the block is in the cache.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

use crate::backend::{Evaluated, Extent, Local, Table};
use crate::data::{Copier, Matrix, Precision, Selection};
use crate::parallel;
use crate::problem::Problem;
use crate::problem::logistic::{self, Origin, Terms};
use crate::simd::{self, vectorized};

/// From this many entries a copy outgrows the caches near the cores, and f32 is worth its rounding.
const ROUNDED_FROM: usize = 400_000;

pub struct Data<'a> {
    pub(super) parts: Vec<Part<'a>>,
    /// How many parts one thread takes: more than 1 where the copy is small.
    pub(super) share: usize,
    pub(super) rows: usize,
    pub(super) shift: Vec<f64>,
    pub(super) ridge: Vec<f64>,
    /// For each column, 1 over its mean square.
    pub(super) rarities: Vec<f64>,
}

/// One thread's rows.
pub(super) struct Part<'a> {
    pub rows: Range<usize>,
    pub matrix: Matrix<'a>,
    /// For each row of `matrix`, its number counted from the first of `rows`.
    pub order: Vec<u32>,
    /// The inverse of `order`, once a batch has needed it.
    places: Vec<u32>,
    /// The loss at the anchor, for each row of `matrix`.
    origins: Origins,
    /// Σ rᵢ aᵢ over these rows. All 0 between sweeps.
    sums: Vec<f64>,
    /// Σⱼ aᵢⱼ² · rarityⱼ for each row, once a Hessian has been sampled.
    pub leverages: Vec<f64>,
}

impl<'a> Data<'a> {
    pub fn new(problem: &Problem<'a>, selection: &Selection, precise: bool) -> (Self, Extent) {
        let (matrix, width) = (problem.matrix, selection.columns.len());
        let copier = Copier::new(matrix, selection);
        let is_ones = copier.is_plain() && problem.columns.all_ones && !matrix.is_dense();
        // Fresh memory costs as much as many passes, so all columns are copied only to shrink them.
        let shrinks = is_ones || (!matrix.is_dense() && width <= 1 << 16);
        let borrowed = copier.is_plain() && width == matrix.columns() && !shrinks;
        let lossless = borrowed || is_ones || (copier.is_plain() && !matrix.is_double());
        // The margins of a rounded copy prove nothing, so it must save more than a pass over the whole.
        let entries = copier.sampled_row_length() * matrix.rows();
        let rounded = !precise && entries >= ROUNDED_FROM && 3 * entries >= matrix.entries();
        let precision = match () {
            () if is_ones => Precision::Ones,
            () if lossless || rounded => Precision::Single,
            () => Precision::Double,
        };
        // Each part has sums of its own, which must stay small beside its entries.
        let count = parallel::parts(matrix.entries()).min(matrix.entries() / (2 * width).max(1)).max(1);
        let take = |rows: Range<usize>| {
            let mut matrix =
                if borrowed { matrix.slice_rows(rows.clone()) } else { copier.matrix(rows.clone(), precision) };
            let order = if borrowed { (0..rows.len() as u32).collect() } else { matrix.sort_rows() };
            let (places, origins, leverages) = Default::default();
            Part { rows, matrix, order, places, origins, sums: vec![0.0; width], leverages }
        };
        let parts: Vec<Part> = matrix.split_rows(count).into_par_iter().map(take).collect();
        let lengths = || parts.iter().flat_map(|part| (0..part.rows.len()).map(|row| part.matrix.row_length(row)));
        let extent = Extent {
            entries: parts.iter().map(|part| part.matrix.entries()).sum(),
            entry_pairs: lengths().map(|length| length * (length + 1) / 2).sum(),
            exact: lossless || !rounded,
        };
        let rarity = |(&column, factor): (&u32, &f64)| {
            (problem.columns.spread(column as usize, true) * factor).powi(-2).min(1e300)
        };
        let narrow = selection.columns.iter().zip(&selection.factors).take(crate::backend::MAX_DENSE);
        let share = count.div_ceil(parallel::parts(extent.entries + 8 * matrix.rows()));
        let (shift, ridge) = Default::default();
        (Self { parts, share, rows: matrix.rows(), shift, ridge, rarities: narrow.map(rarity).collect() }, extent)
    }

    pub fn set_local(&mut self, local: &Local) {
        self.parts.par_iter_mut().with_min_len(self.share).for_each(|Part { rows, order, origins, .. }| {
            let margins = &local.margins[rows.clone()];
            origins.set(order.iter().map(|&row| margins[row as usize]));
        });
        local.shift.clone_into(&mut self.shift);
        local.ridge.clone_into(&mut self.ridge);
    }

    /// Fills in the margins and the gradient, and returns the mean rise of the loss.
    pub fn gradient(&mut self, at: &mut Evaluated<Vec<f64>>) -> f64 {
        let point = &at.point;
        let common = vectorized!(simd::dot(&self.shift, point));
        let margins = parallel::split(&mut at.margins, self.parts.iter().map(|part| part.rows.len()));
        let sweep = |(Part { matrix, order, origins, sums, .. }, margins): (&mut Part, &mut [f64])| {
            let (mut slopes, mut totals) = (vec![0.0; matrix.block_length()], [0.0; 2]);
            let mut rises = slopes.clone();
            matrix.for_each_block(0..order.len(), |first, block| {
                let (slopes, rises) = (&mut slopes[..block.len()], &mut rises[..block.len()]);
                // `slopes` first holds the moves of the margins.
                matrix.dots(block, point, slopes);
                for (step, &row) in slopes.iter_mut().zip(&order[first..]) {
                    *step += common;
                    margins[row as usize] = *step;
                }
                vectorized!({
                    for ((slope, rise), origin) in slopes.iter_mut().zip(&mut *rises).zip(origins.from(first)) {
                        (*slope, *rise) = origin.change(*slope);
                    }
                    totals = [totals[0] + simd::sum(slopes), totals[1] + simd::sum(rises)];
                });
                matrix.add_rows(block, slopes, sums);
            });
            totals
        };
        let totals: Vec<_> = self.parts.par_iter_mut().zip(margins).with_min_len(self.share).map(sweep).collect();
        let rows = self.rows;
        self.gather(totals.iter().map(|totals| totals[0]).sum(), rows, &at.point, &mut at.gradient);
        totals.iter().map(|totals| totals[1]).sum::<f64>() / rows as f64
    }

    pub fn gradient_change(&mut self, rows: &[u32], margins: &[f64], step: &[f64], out: &mut [f64]) {
        let total = batch_sweep(&mut self.parts, rows, &self.shift, step, |part, block, products| {
            let bases = part.margins(block.iter().copied(), margins);
            vectorized!(for (product, &base) in products.iter_mut().zip(&bases) {
                *product = Origin::new(base).change(*product).0;
            });
        });
        self.gather(total, rows.len(), step, out);
    }

    pub fn tabled_gradient(&mut self, rows: &[u32], point: &[f64], table: &mut Table<Vec<f64>>, out: &mut [f64]) {
        let slopes = Mutex::new(&mut table.slopes);
        let total = batch_sweep(&mut self.parts, rows, &self.shift, point, |part, block, products| {
            let anchors: Vec<f64> = block.iter().map(|&row| part.origins.margins[row as usize]).collect();
            vectorized!(for (product, &anchor) in products.iter_mut().zip(&anchors) {
                *product = Origin::new(anchor).change(*product).0;
            });
            let mut slopes = slopes.lock().unwrap_or_else(PoisonError::into_inner);
            for (slope, &row) in products.iter_mut().zip(block) {
                let old = &mut slopes[part.rows.start + part.order[row as usize] as usize];
                *slope -= if table.learns { std::mem::replace(old, *slope) } else { *old };
            }
        });
        self.gather(total, rows.len(), point, out);
        let share = if table.learns { rows.len() as f64 / self.rows as f64 } else { 0.0 };
        for ((out, mean), (ridge, point)) in out.iter_mut().zip(&mut table.mean).zip(self.ridge.iter().zip(point)) {
            (*out, *mean) = (*out + *mean, *mean + share * (*out - ridge * point));
        }
    }

    pub fn hessian_product(&mut self, rows: &[u32], point: &[f64], direction: &[f64], out: &mut [f64]) {
        let common = vectorized!(simd::dot(&self.shift, point));
        let total = batch_sweep(&mut self.parts, rows, &self.shift, direction, |part, block, products| {
            let mut margins = vec![0.0; block.len()];
            part.matrix.dots(block, point, &mut margins);
            for (margin, &row) in margins.iter_mut().zip(block) {
                *margin += common + part.origins.margins[row as usize];
            }
            vectorized!(for (product, &margin) in products.iter_mut().zip(&margins) {
                *product *= logistic::curvature(margin);
            });
        });
        self.gather(total, rows.len(), direction, out);
    }

    /// out = (the parts' sums + total · shift) / count + ridge · point. Clears those sums.
    fn gather(&mut self, total: f64, count: usize, point: &[f64], out: &mut [f64]) {
        let (weight, length) = (1.0 / count as f64, out.len().div_ceil(parallel::parts(out.len())).max(1));
        let mut sums: Vec<_> = self.parts.iter_mut().map(|part| part.sums.chunks_mut(length)).collect();
        let pieces = out.chunks_mut(length).map(|out| (out, sums.iter_mut().filter_map(Iterator::next).collect()));
        let pieces: Vec<(_, Vec<_>)> = pieces.collect();
        pieces.into_par_iter().enumerate().for_each(|(piece, (out, sums))| {
            let first = piece * length;
            let inputs = self.shift[first..].iter().zip(&self.ridge[first..]).zip(&point[first..]);
            vectorized!({
                for (out, ((shift, ridge), point)) in out.iter_mut().zip(inputs) {
                    *out = weight * total * shift + ridge * point;
                }
                for sums in sums {
                    out.iter_mut().zip(sums).for_each(|(out, sum)| *out += weight * std::mem::take(sum));
                }
            });
        });
    }
}

impl Part<'_> {
    /// The whole margin of each of these rows of `matrix`.
    pub fn margins(&self, rows: impl Iterator<Item = u32>, moves: &[f64]) -> Vec<f64> {
        let moves = &moves[self.rows.clone()];
        rows.map(|row| self.origins.margins[row as usize] + moves[self.order[row as usize] as usize]).collect()
    }
}

/// An [`Origin`] for each row, stored field by field so that a loop over them vectorises.
#[derive(Default)]
struct Origins {
    margins: Vec<f64>,
    terms: [Vec<f64>; 3],
}

impl Origins {
    fn set(&mut self, margins: impl Iterator<Item = f64>) {
        self.margins.clear();
        self.margins.extend(margins);
        self.terms.iter_mut().for_each(|field| field.resize(self.margins.len(), 0.0));
        let [values, slopes, curvatures] = &mut self.terms;
        vectorized!(for (((&margin, value), slope), curvature) in
            self.margins.iter().zip(values).zip(slopes).zip(curvatures)
        {
            Terms { value: *value, slope: *slope, curvature: *curvature } = Origin::new(margin).terms;
        });
    }

    #[inline(always)]
    fn from(&self, first: usize) -> impl Iterator<Item = Origin> {
        let [values, slopes, curvatures] = &self.terms;
        let fields = self.margins[first..].iter().zip(&values[first..]).zip(&slopes[first..]).zip(&curvatures[first..]);
        fields.map(|(((&margin, &value), &slope), &curvature)| Origin {
            margin,
            terms: Terms { value, slope, curvature },
        })
    }
}

/// Adds rᵢ aᵢ to the parts' sums for a batch, and returns Σ rᵢ. For each block, `respond` turns the
/// products āᵢ · direction into the rᵢ.
fn batch_sweep(
    parts: &mut [Part],
    rows: &[u32],
    shift: &[f64],
    direction: &[f64],
    respond: impl Fn(&Part, &[u32], &mut [f64]) + Sync,
) -> f64 {
    let common = vectorized!(simd::dot(shift, direction));
    let row_length = parts[0].matrix.entries() / parts[0].rows.len().max(1);
    let share = parts.len().div_ceil(parallel::parts(rows.len() * (row_length + 8)));
    let sweep = |part: &mut Part| {
        let below = |end: usize| rows.partition_point(|&row| (row as usize) < end);
        if part.places.is_empty() {
            part.places.resize(part.order.len(), 0);
            (0..).zip(&part.order).for_each(|(place, &row)| part.places[row as usize] = place);
        }
        let length = part.matrix.block_length();
        let (mut block, mut products, mut total) = (vec![0; length], vec![0.0; length], 0.0);
        for rows in rows[below(part.rows.start)..below(part.rows.end)].chunks(length) {
            let (block, products) = (&mut block[..rows.len()], &mut products[..rows.len()]);
            block.iter_mut().zip(rows).for_each(|(own, &row)| *own = part.places[row as usize - part.rows.start]);
            part.matrix.dots(block, direction, products);
            products.iter_mut().for_each(|product| *product += common);
            respond(part, block, products);
            total += simd::sum(products);
            part.matrix.add_rows(block, products, &mut part.sums);
        }
        total
    };
    parts.par_iter_mut().with_min_len(share).map(sweep).collect::<Vec<f64>>().iter().sum()
}
