//! The scan of all columns on the device, which sends the host only those that a working set may need.

use std::cell::OnceCell;

use super::context::Gpu;
use super::device::{Buffer, Word, words};
use super::kernels::Kernel;
use super::layout::{SUMS, stride};
use super::table::{Operand, Scatter, Table, prefix_sums, words_for_prefix_sums};
use crate::Result;
use crate::backend::rows::is_most;
use crate::data::Selection;
use crate::problem::Shortlist;

/// The columns that share a mask, as in `screen.wgsl`.
const RUN: usize = 32;
/// The most that a scale or a threshold counts for, so that their product is finite in f32. A lower one only lists more columns.
const LARGEST: f64 = 1e18;

/// The whole matrix on the device.
#[derive(Clone, Copy)]
pub struct Matrix<'a> {
    pub table: &'a Table,
    /// How its columns were moved and scaled before they were rounded, unless all are as they were.
    pub selection: Option<&'a Selection>,
    pub weights: &'a [f64],
}

pub struct Scan {
    outputs: usize,
    /// The slopes that changes are counted from, and their products in units of [`size`] of them.
    base_slopes: Vec<f64>,
    base: Buffer,
    /// Each column's scale and origin, unless all are 1 and 0.
    terms: Option<Buffer>,
    changes: Buffer,
    /// The sums of the changes, as `totals.wgsl` lists them.
    totals: Buffer,
    sums: Buffer,
    scatter: OnceCell<Scatter>,
    masks: Buffer,
    /// For each mask, the columns that are listed ahead of it.
    ranks: Buffer,
    products: Buffer,
}

/// Σ |r|. In this unit no slope can leave the range of f32.
fn size(slopes: &[f64]) -> f64 {
    slopes.iter().map(|slope| slope.abs()).sum::<f64>().max(f64::MIN_POSITIVE)
}

impl Scan {
    pub fn new(gpu: &Gpu, matrix: Matrix, outputs: usize) -> Self {
        let (buffer, rows, width) = (|words| gpu.device.buffer(words), matrix.table.rows(), matrix.table.width);
        let mut scan = Self {
            outputs,
            base_slopes: vec![0.0; rows * outputs],
            base: buffer(width * outputs),
            terms: None,
            changes: buffer(rows * stride(outputs)),
            totals: buffer(SUMS + outputs),
            sums: buffer(width * stride(outputs)),
            scatter: OnceCell::new(),
            masks: buffer(width.div_ceil(RUN)),
            ranks: buffer(words_for_prefix_sums(width.div_ceil(RUN))),
            products: buffer(width * outputs),
        };
        scan.set_scales(gpu, matrix, None);
        scan
    }

    fn set_scales(&mut self, gpu: &Gpu, Matrix { table, selection, .. }: Matrix, scales: Option<&[f64]>) {
        if scales.is_some() || selection.is_some() {
            let term = |column: usize| {
                let (factor, origin) = selection.map_or((1.0, 0.0), |own| (own.factors[column], own.origins[column]));
                [(scales.map_or(1.0, |scales| scales[column]) * factor).min(LARGEST).word(), (origin * factor).word()]
            };
            let terms = self.terms.get_or_insert_with(|| gpu.device.buffer(2 * table.width));
            gpu.device.upload_all(terms, 0, (0..table.width).map(term));
        }
    }

    /// As [`Screen::count_from`](crate::backend::rows::Screen::count_from).
    pub fn count_from(&mut self, gpu: &Gpu, matrix: Matrix, slopes: &[f64], products: &[f64], scales: Option<&[f64]>) {
        let (share, width) = (size(slopes).recip(), matrix.table.width);
        for (output, products) in products.chunks(width.max(1)).enumerate() {
            let Some(Selection { factors, .. }) = matrix.selection else {
                gpu.device.upload_each(&self.base, output * width, products, |product| (product * share).word());
                continue;
            };
            let scaled = products.iter().zip(factors).map(|(product, factor)| (product * share * factor).word());
            gpu.device.upload_all(&self.base, output * width, scaled);
        }
        self.base_slopes.copy_from_slice(slopes);
        self.set_scales(gpu, matrix, scales);
    }

    /// Leaves the products of the slopes' changes in `sums`, and returns their unit.
    fn multiply(&self, gpu: &Gpu, Matrix { table, weights, .. }: Matrix, slopes: &[f64]) -> f64 {
        let changes = Vec::from_iter(slopes.iter().zip(&self.base_slopes).map(|(new, old)| new - old));
        let (unit, r) = (size(&changes), Operand::new(&self.changes, stride(self.outputs)));
        let (mut padded, mut totals) = (vec![0.0; self.changes.len], vec![0.0; self.totals.len]);
        for (padded, own) in padded.chunks_mut(r.stride).zip(changes.chunks(self.outputs)) {
            for ((padded, total), change) in padded.iter_mut().zip(&mut totals[SUMS..]).zip(own) {
                (*padded, *total) = ((change / unit) as f32, *total + change / unit);
            }
        }
        totals[SUMS - 1] = 1.0;
        gpu.device.upload(&self.changes, 0, &padded);
        gpu.device.upload_rounded(&self.totals, &totals);
        if table.gathers(None) {
            table.gather(gpu, r, &self.sums);
        } else {
            let scatter = self.scatter.get_or_init(|| Scatter::new(gpu, table, weights, r.stride));
            scatter.run(gpu, table, r, &self.totals, &self.sums);
        }
        unit
    }

    /// As [`Screen::scan`](crate::backend::rows::Screen::scan).
    pub fn run(
        &self,
        gpu: &Gpu,
        matrix: Matrix,
        slopes: &[f64],
        kept: &Shortlist,
        least: f64,
    ) -> Result<(Shortlist, Vec<f64>)> {
        let (outputs, width, runs) = (self.outputs, matrix.table.width, self.masks.len);
        let (of_base, of_changes) = (size(&self.base_slopes), self.multiply(gpu, matrix, slopes));
        let unit = of_base + of_changes;
        // With a count it copies the products of that many columns, and else it sifts them.
        let screen = |count: Option<usize>| {
            #[rustfmt::skip]
            let uniform = words![
                count.is_some(), count.unwrap_or(0), width, outputs, stride(outputs), self.terms.is_some(),
                of_base / unit, of_changes / unit, (least / unit).min(LARGEST),
            ];
            let terms = self.terms.as_ref().unwrap_or(&gpu.nothing);
            let buffers = [&self.base, &self.sums, &self.totals, terms, &self.masks, &self.ranks, &self.products];
            gpu.device.invoke(Kernel::Screen, runs, &uniform, &buffers);
            gpu.device.count(3 * outputs * count.unwrap_or(width), 5 * outputs * count.unwrap_or(width));
        };
        let mut shortlist: Shortlist = None;
        if let Some(kept) = kept.as_ref().filter(|_| least > 0.0) {
            let mut masks = vec![0_u32; runs];
            kept.iter().for_each(|&column| masks[column as usize / RUN] |= 1 << (column as usize % RUN));
            gpu.device.upload(&self.masks, 0, &masks);
            screen(None);
            prefix_sums(gpu, &self.ranks, 0, runs);
            let columns = listed(&gpu.device.download(&[(&self.masks, runs)], |mask| mask)?.concat());
            // A faulty driver must not lose a column of the working set, or name one that there is not.
            let mut found = columns.iter();
            let is_sound =
                kept.iter().all(|own| found.any(|column| column == own)) && columns.last() < Some(&(width as u32));
            shortlist = (is_sound && !is_most(columns.len(), width)).then(|| columns.into());
        }
        let count = shortlist.as_ref().map_or(width, |columns| columns.len());
        screen(Some(count));
        let widen = |word| f64::from(f32::from_bits(word)) * unit;
        let mut products = gpu.device.download(&[(&self.products, count * outputs)], widen)?.swap_remove(0);
        if let Some(Selection { factors, .. }) = matrix.selection {
            let column = |own: usize| shortlist.as_ref().map_or(own, |columns| columns[own] as usize);
            products.iter_mut().enumerate().for_each(|(place, product)| *product /= factors[column(place % count)]);
        }
        Ok((shortlist, products))
    }
}

/// The columns whose bits are set.
fn listed(masks: &[u32]) -> Vec<u32> {
    let mut columns = Vec::new();
    for (first, mut bits) in (0..).step_by(RUN).zip(masks.iter().copied()) {
        while bits != 0 {
            columns.push(first + bits.trailing_zeros());
            bits &= bits - 1;
        }
    }
    columns
}
