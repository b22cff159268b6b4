//! Sweeps over the rows of a local problem. Each reads a block of rows from memory once: the
//! margins, the loss and the sums over rows follow one another while the block is in the cache.

use std::ops::Range;

use rayon::prelude::*;

use crate::backend::{Evaluated, Extent, LEAST_CURVATURE, Local, Moments};
use crate::data::{BLOCK, Copier, Matrix, Precision, Selection};
use crate::parallel;
use crate::problem::{Hinge, Problem, logistic};
use crate::simd::{self, vectorized};

/// From this many entries a copy outgrows the caches near the cores, and f32 pays for its rounding.
const ROUNDED_FROM: usize = 400_000;

pub struct Data {
    parts: Vec<Part>,
    /// How many parts one thread takes: more than 1 where the copy is small.
    share: usize,
    anchor: Vec<f64>,
    shift: Vec<f64>,
    pub(super) hinges: Vec<Hinge>,
}

/// One thread's rows.
struct Part {
    rows: Range<usize>,
    matrix: Matrix<'static>,
    /// Σ rᵢ aᵢ over these rows. All 0 between sweeps.
    sums: Vec<f64>,
}

impl Data {
    pub fn new(problem: &Problem, selection: &Selection, precise: bool) -> (Self, Extent) {
        let (matrix, width) = (problem.matrix, selection.columns.len());
        let copier = Copier::new(matrix, selection);
        let lossless = copier.is_plain() && !matrix.is_double();
        let rounded = !precise && matrix.entries() / matrix.columns().max(1) * width >= ROUNDED_FROM;
        let precision = match () {
            () if copier.is_plain() && problem.columns.all_ones => Precision::Ones,
            () if lossless || rounded => Precision::Single,
            () => Precision::Double,
        };
        // Each part has sums of its own, which must stay small beside its entries.
        let count = parallel::parts(matrix.entries()).min(matrix.entries() / (2 * width).max(1)).max(1);
        let copy = |rows: Range<usize>| Part {
            matrix: copier.matrix(rows.clone(), precision),
            rows,
            sums: vec![0.0; width],
        };
        let parts: Vec<Part> = matrix.split_rows(count).into_par_iter().map(copy).collect();
        let lengths = || parts.iter().flat_map(|part| (0..part.rows.len()).map(|row| part.matrix.row_length(row)));
        let extent = Extent {
            entries: parts.iter().map(|part| part.matrix.entries()).sum(),
            entry_pairs: lengths().map(|length| length * (length + 1) / 2).sum(),
            exact: lossless || precision != Precision::Single,
        };
        let share = count.div_ceil(parallel::parts(extent.entries + 8 * matrix.rows()));
        (Self { parts, share, anchor: Vec::new(), shift: Vec::new(), hinges: Vec::new() }, extent)
    }

    pub fn set_local(&mut self, local: &Local) {
        local.margins.clone_into(&mut self.anchor);
        local.shift.clone_into(&mut self.shift);
        local.hinges.clone_into(&mut self.hinges);
    }

    /// Fills in the margins and the gradient, and returns the mean rise of the loss.
    pub fn gradient(&mut self, at: &mut Evaluated<Vec<f64>>) -> f64 {
        let (anchor, point) = (&self.anchor, &at.point);
        let common = vectorized!(simd::dot(&self.shift, point));
        let margins = parallel::split(&mut at.margins, self.parts.iter().map(|part| part.rows.len()));
        let sweep = |(Part { rows, matrix, sums }, margins): (&mut Part, &mut [f64])| {
            let (mut slopes, mut rises, mut totals) = ([0.0; BLOCK], [0.0; BLOCK], [0.0; 2]);
            matrix.for_each_block(0..rows.len(), |first, block| {
                let (margins, anchor) = (&mut margins[first..][..block.len()], &anchor[rows.start + first..]);
                matrix.dots(block, point, margins);
                vectorized!({
                    for (((margin, &anchor), slope), rise) in
                        margins.iter_mut().zip(anchor).zip(&mut slopes).zip(&mut rises)
                    {
                        *margin += common;
                        (*slope, *rise) = logistic::change(anchor, *margin);
                    }
                    totals[0] += simd::sum(&slopes[..block.len()]);
                    totals[1] += simd::sum(&rises[..block.len()]);
                });
                matrix.add_rows(block, &slopes, sums);
            });
            totals
        };
        let totals: Vec<_> = self.parts.par_iter_mut().zip(margins).with_min_len(self.share).map(sweep).collect();
        let rows = self.anchor.len();
        self.gather(totals.iter().map(|totals| totals[0]).sum(), rows, &at.point, &mut at.gradient);
        totals.iter().map(|totals| totals[1]).sum::<f64>() / rows as f64
    }

    pub fn gradient_change(&mut self, rows: &[u32], margins: &[f64], step: &[f64], out: &mut [f64]) {
        let total = batch_sweep(&mut self.parts, rows, &self.shift, step, |part, block, products| {
            let mut bases = [0.0; BLOCK];
            for (base, &row) in bases.iter_mut().zip(block) {
                let row = part.rows.start + row as usize;
                *base = self.anchor[row] + margins[row];
            }
            vectorized!(for (product, &base) in products.iter_mut().zip(&bases) {
                *product = logistic::change(base, *product).0;
            });
        });
        self.gather(total, rows.len(), step, out);
    }

    pub fn hessian_product(&mut self, rows: &[u32], point: &[f64], direction: &[f64], out: &mut [f64]) {
        let common = vectorized!(simd::dot(&self.shift, point));
        let total = batch_sweep(&mut self.parts, rows, &self.shift, direction, |part, block, products| {
            let mut margins = [0.0; BLOCK];
            part.matrix.dots(block, point, &mut margins);
            for (margin, &row) in margins.iter_mut().zip(block) {
                *margin += common + self.anchor[part.rows.start + row as usize];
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
            let inputs = self.shift[first..].iter().zip(&self.hinges[first..]).zip(&point[first..]);
            vectorized!({
                for (out, ((shift, hinge), point)) in out.iter_mut().zip(inputs) {
                    *out = weight * total * shift + hinge.ridge * point;
                }
                for sums in sums {
                    out.iter_mut().zip(sums).for_each(|(out, sum)| *out += weight * std::mem::take(sum));
                }
            });
        });
    }

    pub fn hessian_diagonal(&self, margins: &[f64], means: &mut [f64], diagonal: &mut [f64]) {
        let sweep = |part: &Part| {
            let (mut moments, mut total) = (vec![[0.0; 2]; part.sums.len()], 0.0);
            part.matrix.for_each_block(0..part.rows.len(), |_, block| {
                let curvatures = self.curvatures(part, block, margins, &mut total);
                part.matrix.add_moments(block, &curvatures, &curvatures, &mut moments);
            });
            (moments, total)
        };
        let parts: Vec<_> = self.parts.par_iter().with_min_len(self.share).map(sweep).collect();
        let weight = 1.0 / self.anchor.len() as f64;
        let total = weight * parts.iter().map(|(_, total)| total).sum::<f64>();
        for (place, (mean, diagonal)) in means.iter_mut().zip(diagonal).enumerate() {
            let stored = parts.iter().filter_map(|(moments, _)| moments.get(place));
            let [first, second] = stored.fold([0.0; 2], |[a, b], [c, d]| [a + weight * c, b + weight * d]);
            let shift = self.shift[place];
            *mean = first + total * shift;
            let centred = (second + shift * (first + *mean)).max(64.0 * f64::EPSILON * second);
            *diagonal = (centred + self.hinges[place].ridge).max(LEAST_CURVATURE);
        }
    }

    pub fn hessian(&self, margins: &[f64], stride: usize) -> Moments {
        let sweep = |part: &Part| {
            let width = part.sums.len();
            let mut sums = Moments { second: vec![0.0; width * width], first: vec![0.0; width], total: 0.0 };
            let chosen = (part.rows.start.next_multiple_of(stride)..part.rows.end).step_by(stride);
            let chosen: Vec<u32> = chosen.map(|row| (row - part.rows.start) as u32).collect();
            for block in chosen.chunks(BLOCK) {
                let curvatures = self.curvatures(part, block, margins, &mut sums.total);
                part.matrix.add_rows(block, &curvatures, &mut sums.first);
                part.matrix.add_outer_products(block, &curvatures, &mut sums.second);
            }
            sums
        };
        let parts: Vec<Moments> = self.parts.par_iter().with_min_len(self.share).map(sweep).collect();
        let (weight, width) = (1.0 / self.anchor.len().div_ceil(stride) as f64, self.parts[0].sums.len());
        let mut means = Moments { second: vec![0.0; width * width], first: vec![0.0; width], total: 0.0 };
        for sums in parts {
            simd::add_scaled(&mut means.second, weight, &sums.second);
            simd::add_scaled(&mut means.first, weight, &sums.first);
            means.total += weight * sums.total;
        }
        means
    }

    /// The curvature of each row of a block. Their sum is added to `total`.
    fn curvatures(&self, part: &Part, block: &[u32], margins: &[f64], total: &mut f64) -> [f64; BLOCK] {
        let mut curvatures = [0.0; BLOCK];
        for (margin, &row) in curvatures.iter_mut().zip(block) {
            let row = part.rows.start + row as usize;
            *margin = self.anchor[row] + margins[row];
        }
        vectorized!({
            curvatures[..block.len()].iter_mut().for_each(|margin| *margin = logistic::curvature(*margin));
            *total += simd::sum(&curvatures[..block.len()]);
        });
        curvatures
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
        let (mut block, mut products, mut total) = ([0; BLOCK], [0.0; BLOCK], 0.0);
        for rows in rows[below(part.rows.start)..below(part.rows.end)].chunks(part.matrix.block_length()) {
            let (block, products) = (&mut block[..rows.len()], &mut products[..rows.len()]);
            block.iter_mut().zip(rows).for_each(|(own, row)| *own = row - part.rows.start as u32);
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
