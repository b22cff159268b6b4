//! The CPU's passes over the selected columns. Each reads a block of rows from memory once: the margins, the loss and
//! the sums over rows follow one another while the block is in the cache.

use std::ops::Range;
use std::sync::Mutex;

use rayon::prelude::*;

use super::hessian;
use super::part::{Moves, Operand, Part};
use super::vectors::Cpu;
use crate::backend::rows::{
    Anchor, Capabilities, Extent, Halves, HessianPart, LEAST_CURVATURE, Minibatches, Moments, RestrictedRows,
    Restriction, Rows, Table,
};
use crate::backend::vectors::FullPass;
use crate::data::{Copier, Precision, transpose};
use crate::problem::family::weigh;
use crate::problem::{Columns, ExactRows, LocalRows};
use crate::simd::vectorized;
use crate::{Result, parallel};

/// From this many entries a copy outgrows the caches near the cores, and f32 is worth its rounding.
const ROUNDED_FROM: usize = 400_000;

struct CpuRestriction<'a> {
    parts: Vec<Part<'a>>,
    /// How many parts one thread takes: more than 1 where the copy is small.
    share: usize,
    extent: Extent,
    rows: usize,
    shift: Vec<f64>,
    ridge: Vec<f64>,
    /// For each column, 1 over its mean square.
    rarities: Vec<f64>,
    is_precise: bool,
    /// Whether the margins are too many to keep in full.
    is_lean: bool,
}

impl<'a> Rows<'a, Cpu> for LocalRows<'a> {
    fn capabilities(&self) -> Capabilities {
        Capabilities::OF_CPU
    }

    fn restrict(
        &self,
        _: &Cpu,
        columns: &Columns,
        restriction: Restriction,
    ) -> Result<Box<dyn RestrictedRows<Cpu> + 'a>> {
        let Restriction { selection, is_precise, .. } = restriction;
        let (matrix, width) = (self.matrix, selection.columns.len());
        let copier = Copier::new(matrix, selection);
        let is_ones = copier.is_plain() && columns.all_ones && !matrix.is_dense();
        // Fresh memory costs as much as many passes, so all columns are copied only to shrink them.
        let shrinks = is_ones || (!matrix.is_dense() && width <= 1 << 16);
        let borrowed = copier.is_plain() && width == matrix.columns() && !shrinks;
        let lossless = borrowed || is_ones || (copier.is_plain() && !matrix.is_double());
        // The margins of a rounded copy prove nothing, so it must save more than a pass over the whole.
        let entries = copier.sampled_row_length() * matrix.rows();
        let rounded = !is_precise && entries >= ROUNDED_FROM && 3 * entries >= matrix.entries();
        let precision = match () {
            () if is_ones => Precision::Ones,
            () if lossless || rounded => Precision::Single,
            () => Precision::Double,
        };
        // Each part has sums of its own, which must stay small beside its entries.
        let count = parallel::parts(matrix.entries()).min(matrix.entries() / (2 * width).max(1)).max(1);
        let take = |rows: Range<usize>| {
            let mut matrix =
                if borrowed { matrix.view_rows(rows.clone()) } else { copier.matrix(rows.clone(), precision) };
            let order = if borrowed { (0..rows.len() as u32).collect() } else { matrix.sort_rows() };
            Part::new(self, rows, matrix, order, rounded)
        };
        let parts: Vec<Part> = matrix.split_rows(count).into_par_iter().map(take).collect();
        let lengths = || parts.iter().flat_map(|part| (0..part.rows.len()).map(|row| part.matrix.row_length(row)));
        let (outputs, shape) = (self.family.outputs(), ExactRows::shape(self));
        let is_lean = shape.has_bulky_margins(outputs);
        let is_in_f32 = rounded && (is_lean || parts[0].matrix.in_single_precision(outputs).is_some());
        let extent = Extent {
            entries: parts.iter().map(|part| part.matrix.entries()).sum(),
            entry_pairs: lengths().map(|length| length * (length + 1) / 2).sum(),
            exact: !is_in_f32 && (lossless || !rounded),
            is_in_f32,
        };
        let rarity =
            |(&column, factor): (&u32, &f64)| (columns.spread(column as usize, true) * factor).powi(-2).min(1e300);
        let share = count.div_ceil(parallel::parts(self.family.outputs() * (extent.entries + 8 * matrix.rows())));
        let (shift, ridge) = Default::default();
        let rarities = selection.columns.iter().zip(&selection.factors).map(rarity).collect();
        Ok(Box::new(CpuRestriction {
            parts,
            share,
            extent,
            rows: matrix.rows(),
            shift,
            ridge,
            rarities,
            is_precise,
            is_lean,
        }))
    }

    fn on_host(&self) -> Option<LocalRows<'a>> {
        Some(*self)
    }
}

impl RestrictedRows<Cpu> for CpuRestriction<'_> {
    fn extent(&self) -> Extent {
        self.extent
    }

    fn set_anchor(&mut self, _: &Cpu, anchor: &Anchor) {
        let parts = self.parts.par_iter_mut().with_min_len(self.share);
        parts.for_each(|part| part.set_anchor(&anchor.point.margins, self.is_lean));
        anchor.shift.clone_into(&mut self.shift);
        anchor.ridge.clone_into(&mut self.ridge);
    }

    fn forget_anchor(&mut self) {
        self.parts.iter_mut().for_each(Part::forget_anchor);
    }

    fn expect_many_passes(&mut self) {
        let parts = self.parts.par_iter_mut().with_min_len(self.share).filter(|part| part.outputs() == 1);
        parts.for_each(|part| part.slices = part.matrix.sliced());
    }

    fn full_pass(&mut self, _: &Cpu, at: &mut FullPass<Vec<f64>>) -> Result<()> {
        let outputs = self.outputs();
        let point = Operand::new(&at.point, &self.shift, outputs);
        let kept = if at.margins.is_empty() { 0 } else { outputs };
        let margins = parallel::split(&mut at.margins, self.parts.iter().map(|part| kept * part.rows.len()));
        let sweep = |(part, margins): (&mut Part, &mut [f64])| part.sweep(&point, margins);
        let rises: Vec<f64> = self.parts.par_iter_mut().zip(margins).with_min_len(self.share).map(sweep).collect();
        self.gather(self.rows, &at.point, &mut at.gradient);
        at.loss[0] = rises.iter().sum::<f64>() / self.rows as f64;
        Ok(())
    }

    fn hessian_diagonal(
        &mut self,
        _: &Cpu,
        at: &FullPass<Vec<f64>>,
        floor: f64,
        means: &mut Vec<f64>,
        diagonal: &mut Vec<f64>,
    ) -> Result<()> {
        let at = Moves::new(at, &self.shift, self.outputs());
        hessian::diagonal(&self.parts, self.share, &at, floor, &self.shift, [means, diagonal]);
        diagonal.iter_mut().zip(&self.ridge).for_each(|(entry, ridge)| *entry = (*entry + ridge).max(LEAST_CURVATURE));
        Ok(())
    }

    fn hessian(&mut self, _: &Cpu, at: &FullPass<Vec<f64>>, part: &HessianPart, sample: usize) -> Result<Moments> {
        let entries_read = if sample < self.rows {
            hessian::measure_leverages(&mut self.parts, self.share, &self.rarities)
        } else {
            0
        };
        let at = Moves::new(at, &self.shift, self.outputs());
        let moments = hessian::moments(&self.parts, self.share, &at, part, sample, self.is_precise);
        Ok(Moments { entries_read: moments.entries_read + entries_read, ..moments })
    }

    fn minibatches(&mut self) -> Option<&mut dyn Minibatches<Cpu>> {
        Some(self)
    }

    fn halves(&mut self) -> Option<&mut dyn Halves<Cpu>> {
        Some(self)
    }
}

impl Halves<Cpu> for CpuRestriction<'_> {
    fn find_margins(&mut self, _: &Cpu, at: &mut FullPass<Vec<f64>>) {
        let point = Operand::new(&at.point, &self.shift, 1);
        let margins = parallel::split(&mut at.margins, self.parts.iter().map(|part| part.rows.len()));
        let parts = self.parts.par_iter_mut().zip(margins).with_min_len(self.share);
        parts.for_each(|(part, margins)| part.find_margins(&point, margins));
    }

    fn find_gradient(&mut self, _: &Cpu, changes: &[f64], at: &mut FullPass<Vec<f64>>) {
        self.parts.par_iter_mut().with_min_len(self.share).for_each(|part| part.add_all(changes));
        self.gather(self.rows, &at.point, &mut at.gradient);
    }
}

impl Minibatches<Cpu> for CpuRestriction<'_> {
    fn gradient_change(&mut self, _: &Cpu, rows: &[u32], w: &FullPass<Vec<f64>>, step: &Vec<f64>, out: &mut Vec<f64>) {
        let w = Moves::new(w, &self.shift, self.outputs());
        self.batch_pass(rows, step, out, |part, block, products| part.pick(block, &w).change(part.loss, products));
    }

    fn tabled_gradient(
        &mut self,
        _: &Cpu,
        rows: &[u32],
        point: &Vec<f64>,
        table: &mut Table<Vec<f64>>,
        out: &mut Vec<f64>,
    ) {
        let (slopes, outputs) = (Mutex::new(&mut table.slopes), self.outputs());
        self.batch_pass(rows, point, out, |part, block, products| {
            part.pick(block, &Moves::Kept(&[])).change(part.loss, products);
            let mut slopes = parallel::lock(&slopes);
            for (new, &row) in products.chunks_mut(outputs).zip(block) {
                for (slope, old) in new.iter_mut().zip(&mut slopes[outputs * part.number(row as usize)..]) {
                    *slope -= if table.learns { std::mem::replace(old, *slope) } else { *old };
                }
            }
        });
        let share = if table.learns { rows.len() as f64 / self.rows as f64 } else { 0.0 };
        for ((out, mean), (ridge, point)) in out.iter_mut().zip(&mut table.mean).zip(self.ridge.iter().zip(point)) {
            (*out, *mean) = (*out + *mean, *mean + share * (*out - ridge * point));
        }
    }

    fn hessian_product(&mut self, _: &Cpu, rows: &[u32], point: &Vec<f64>, direction: &Vec<f64>, out: &mut Vec<f64>) {
        let point = Moves::Of(Operand::new(point, &self.shift, self.outputs()));
        self.batch_pass(rows, direction, out, |part, block, products| {
            let rows = part.pick(block, &point);
            part.loss.tangent(rows.block(), products);
            weigh(products, &rows.weights);
        });
    }
}

impl CpuRestriction<'_> {
    fn outputs(&self) -> usize {
        self.parts[0].outputs()
    }

    /// out = the mean of rᵢ āᵢ over a batch, plus ridge · x. For each block, `differentiate` turns the
    /// products āᵢ · x into the rᵢ.
    fn batch_pass(
        &mut self,
        rows: &[u32],
        x: &[f64],
        out: &mut [f64],
        differentiate: impl Fn(&Part, &[u32], &mut [f64]) + Sync,
    ) {
        let (outputs, first) = (self.outputs(), &self.parts[0]);
        let (direction, row_length) =
            (Operand::new(x, &self.shift, outputs), first.matrix.entries() / first.rows.len().max(1));
        let share = self.parts.len().div_ceil(parallel::parts(outputs * rows.len() * (row_length + 8)));
        self.parts.par_iter_mut().with_min_len(share).for_each(|part| {
            let below = |end: usize| rows.partition_point(|&row| (row as usize) < end);
            if part.places.is_empty() {
                part.places.resize(part.order.len(), 0);
                (0..).zip(&part.order).for_each(|(place, &row)| part.places[row as usize] = place);
            }
            for rows in rows[below(part.rows.start)..below(part.rows.end)].chunks(part.matrix.block_length(outputs)) {
                let block: Vec<u32> = rows.iter().map(|&row| part.places[row as usize - part.rows.start]).collect();
                let mut products = vec![0.0; outputs * block.len()];
                part.multiply(&block, &direction, &mut products);
                differentiate(part, &block, &mut products);
                part.add(&block, &products);
            }
        });
        self.gather(rows.len(), x, out);
    }

    /// out = (the parts' sums + their total · shift) / count + ridge · point. Clears those sums.
    fn gather(&mut self, count: usize, point: &[f64], out: &mut [f64]) {
        let (weight, run) = (1.0 / count as f64, out.len() / self.outputs());
        let length = run.div_ceil(parallel::parts(run)).max(1);
        let width = self.parts[0].matrix.columns();
        if self.outputs() > 1 {
            // They are all 0 again afterwards, so their layout need not be put back.
            self.parts.par_iter_mut().for_each(|part| part.sums = transpose(&part.sums, width).into_owned());
        }
        for output in 0..self.outputs() {
            let total: f64 = self.parts.iter_mut().map(|part| std::mem::take(&mut part.totals[output])).sum();
            let mut sums: Vec<_> =
                self.parts.iter_mut().map(|part| part.sums[output * width..][..width].chunks_mut(length)).collect();
            let pieces = out[output * run..][..run].chunks_mut(length);
            let pieces: Vec<(_, Vec<_>)> =
                pieces.map(|out| (out, sums.iter_mut().filter_map(Iterator::next).collect())).collect();
            pieces.into_par_iter().enumerate().for_each(|(piece, (out, sums))| {
                let first = output * run + piece * length;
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
}
