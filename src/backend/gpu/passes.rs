//! The GPU's passes over the selected columns. Each is the same chain of kernels: `prepare`, `product`,
//! `derivatives`, `scatter`, and one that finishes the sums. With several outputs the chain runs for each, and
//! `softmax` joins them in the middle.

use std::ops::Range;

use super::context::Gpu;
use super::device::{Buffer, Word, words};
use super::host_hessian::HostHessian;
use super::kernels::{GROUP, Kernel};
use super::layout::{COMMON_MARGIN, OPTIMALITY, RISE, ROW_SUMS, groups_for};
use super::shards::{Items, Shards, Target};
use crate::Result;
use crate::backend::rows::{
    Anchor, Extent, HessianPart, LEAST_CURVATURE, MAX_DENSE, Minibatches, Moments, RestrictedRows, Table,
};
use crate::backend::vectors::{FullPass, Vectors};
use crate::data::Selection;
use crate::problem::LocalRows;
use crate::problem::family::{HessianWeights, Properties};

/// Last places in the bound on a Hessian's sums, whose curvatures have no floor and span many
/// orders of magnitude.
const FINE_PLACES: f64 = (1_u64 << 56) as f64;

/// Which derivative of the loss a pass multiplies the rows by. `shaders/lib/rows.wgsl` defines each.
#[derive(Clone, Copy)]
enum Derivative<'a> {
    Margin,
    Gradient,
    Secant,
    Tangent,
    Curvature(HessianWeights),
    Tabled(&'a Table<Buffer>),
}

pub struct GpuRestriction<'a> {
    labels: &'a [f64],
    shards: Shards,
    /// Each row's first segment, if some row has several.
    firsts: Buffer,
    /// The present batch: its segments, then each row's first item, then the rows.
    batch: Buffer,
    batch_words: Vec<u32>,
    item_values: Buffer,
    loss: Properties,
    outputs: usize,
    /// The anchor's margins, then the labels, then any weights.
    anchor: Buffer,
    /// The rows without weight. The device gets zeros for their labels and margins, which could overflow there.
    weightless: Vec<usize>,
    /// With several outputs, each row's products and then its derivatives.
    products: Buffer,
    scratch_margins: Buffer,
    norms_and_shifts: Buffer,
    ridge: Buffer,
    scaled: Buffer,
    /// Two fixed-point sums for each coordinate, all 0 between sweeps.
    sums: Buffer,
    hessian_sums: Option<Buffer>,
    on_host: HostHessian<'a>,
}

impl<'a> GpuRestriction<'a> {
    /// `length` is the number of one output's coordinates.
    pub fn new(gpu: &Gpu, source: LocalRows<'a>, selection: &Selection, shards: Shards, length: usize) -> Self {
        let (buffer, loss, outputs) =
            (|words| gpu.device.buffer(words), source.family.properties(), source.family.outputs());
        let (margins, constants) = (outputs * shards.rows(), source.labels.iter().chain(source.weights));
        let mut constants: Vec<u32> = constants.map(|&constant| constant.word()).collect();
        let weightless: Vec<usize> = (0..source.weights.len()).filter(|&row| source.weights[row] == 0.0).collect();
        weightless.iter().for_each(|&row| constants[row] = 0);
        let anchor = buffer(margins + constants.len());
        gpu.device.upload(&anchor, margins, &constants);
        gpu.device.use_loss(loss.shader.0);
        let firsts = if shards.segments() > shards.rows() { &shards.firsts[..] } else { &[] };
        let firsts_buffer = buffer(firsts.len());
        gpu.device.upload(&firsts_buffer, 0, firsts);
        Self {
            labels: source.labels,
            firsts: firsts_buffer,
            batch: buffer(0),
            batch_words: Vec::new(),
            item_values: buffer(shards.segments()),
            loss,
            outputs,
            anchor,
            weightless,
            products: buffer(if outputs > 1 { margins } else { 0 }),
            scratch_margins: buffer(margins),
            norms_and_shifts: buffer(2 * outputs * length),
            ridge: buffer(outputs * length),
            scaled: buffer(length),
            sums: buffer(4 * length),
            hessian_sums: None,
            on_host: HostHessian::new(source, selection.clone()),
            shards,
        }
    }

    /// The number of one output's coordinates.
    fn length(&self) -> usize {
        self.scaled.len
    }

    /// Uploads a batch's listing.
    fn choose(&mut self, gpu: &Gpu, rows: &[u32]) {
        let (words, firsts) = (&mut self.batch_words, &self.shards.firsts);
        let segments = |&row: &u32| firsts[row as usize]..firsts[row as usize + 1];
        words.clear();
        words.extend(rows.iter().flat_map(segments));
        words.push(0);
        words.extend(rows.iter().scan(0, |items, row| {
            *items += segments(row).len() as u32;
            Some(*items)
        }));
        words.extend(rows);
        if words.len() > self.batch.len {
            self.batch = gpu.device.buffer((2 * words.len()).min(gpu.device.binding_words()).max(words.len()));
        }
        gpu.device.upload(&self.batch, 0, words);
    }

    /// The items of all rows, or of the batch of this many rows that was last chosen.
    fn items(&self, batch: Option<usize>) -> Items<'_> {
        match batch {
            Some(rows) => {
                Items { batch: Some(&self.batch_words[..self.batch_words.len() - 2 * rows - 1]), buffer: &self.batch }
            }
            None => Items { batch: None, buffer: &self.firsts },
        }
    }

    /// Leaves Ā x as the items' values, or with several outputs in `products`.
    fn multiply(&self, gpu: &Gpu, batch: Option<usize>, x: &Buffer) {
        let (groups, length) = (groups_for(self.length()), self.length());
        for output in 0..self.outputs {
            let buffers = [x, &self.norms_and_shifts, &self.scaled, &gpu.partials];
            gpu.device.dispatch(Kernel::Prepare, groups, &words![output * length, length, groups], &buffers);
            gpu.fold(&gpu.partials, groups, COMMON_MARGIN..ROW_SUMS, None);
            let buffers = [&self.scaled, &self.item_values];
            self.shards.sweep(gpu, Kernel::Product, self.items(batch), Target::default(), &buffers);
            if self.outputs > 1 {
                self.over_rows(gpu, Kernel::Derivatives, batch, (Derivative::Margin, output), &self.products);
            }
        }
    }

    /// Runs a kernel that imports `rows`, and returns its workgroups.
    fn over_rows(
        &self,
        gpu: &Gpu,
        kernel: Kernel,
        batch: Option<usize>,
        (derivative, output): (Derivative, usize),
        margins: &Buffer,
    ) -> usize {
        let (items, all) = (self.items(batch), self.shards.rows());
        let (rows, firsts_at) = (batch.unwrap_or(all), items.batch.map_or(0, <[u32]>::len));
        let (derivative, (output, paired_output), added_curvature): (usize, _, _) = match derivative {
            Derivative::Margin => (0, (output, 0), 0.0),
            Derivative::Gradient => (1, (output, 0), 0.0),
            Derivative::Secant => (2, (output, 0), 0.0),
            Derivative::Tangent => (3, (output, 0), 0.0),
            Derivative::Curvature(HessianWeights::Diagonal { floor }) => (4, (output, 0), floor),
            Derivative::Curvature(HessianWeights::Between { outputs, barrier }) => (5, outputs, barrier),
            Derivative::Tabled(table) => (6 + usize::from(table.learns), (output, 0), 0.0),
        };
        let (groups, labels_at) = (groups_for(rows * self.outputs), self.outputs * all);
        let weights_at = if self.anchor.len > labels_at + all { labels_at + all } else { 0 };
        #[rustfmt::skip]
        let uniform = words![
            derivative, rows, groups, self.shards.segments() > all, firsts_at, batch.is_some(), firsts_at + rows + 1,
            labels_at, weights_at, self.outputs, output, paired_output, added_curvature, self.loss.shader.1,
        ];
        let buffers: &[&Buffer] = match kernel {
            Kernel::Softmax => &[items.buffer, &self.anchor, margins, &self.products, &gpu.partials],
            _ => &[items.buffer, &self.anchor, &gpu.totals, margins, &self.item_values, &gpu.partials],
        };
        gpu.device.dispatch(kernel, groups, &uniform, buffers);
        groups
    }

    /// Turns the products into derivatives. For each of `outputs` it then leaves those as the items'
    /// values, and calls `finish`.
    fn differentiate(
        &self,
        gpu: &Gpu,
        batch: Option<usize>,
        derivative: Derivative,
        margins: &Buffer,
        outputs: Range<usize>,
        finish: impl Fn(usize),
    ) {
        let (margins, sums) = if self.outputs == 1 {
            (margins, ROW_SUMS..OPTIMALITY)
        } else {
            let groups = self.over_rows(gpu, Kernel::Softmax, batch, (derivative, 0), margins);
            gpu.fold(&gpu.partials, groups, RISE..OPTIMALITY, None);
            (&self.products, ROW_SUMS..RISE)
        };
        for output in outputs {
            let groups = self.over_rows(gpu, Kernel::Derivatives, batch, (derivative, output), margins);
            gpu.fold(&gpu.partials, groups, sums.clone(), None);
            finish(output);
        }
    }

    fn add_rows(&self, gpu: &Gpu, kernel: Kernel, batch: Option<usize>, target: Target, sums: &Buffer) {
        self.shards.sweep(gpu, kernel, self.items(batch), target, &[&gpu.totals, &self.item_values, sums]);
    }

    /// out = Āᵀ derivative(Ā x) / rows + ridge · x.
    fn sweep(
        &self,
        gpu: &Gpu,
        batch: Option<usize>,
        derivative: Derivative,
        margins: &Buffer,
        x: &Buffer,
        out: &Buffer,
    ) {
        self.multiply(gpu, batch, x);
        let places = places(self.shards.rows());
        let table = if let Derivative::Tabled(table) = derivative { Some(table) } else { None };
        let [weight, row_weight] =
            [batch.unwrap_or(self.shards.rows()), self.shards.rows()].map(|rows| 1.0 / rows as f64);
        let learning = if table.is_some_and(|table| table.learns) { row_weight } else { 0.0 };
        let mean = table.map_or(&gpu.nothing, |table| &table.mean);
        self.differentiate(gpu, batch, derivative, margins, 0..self.outputs, |output| {
            self.add_rows(gpu, self.shards.scatter(), batch, Target { places, ..Target::default() }, &self.sums);
            let uniform = words![output * self.length(), self.length(), weight, places, table.is_some(), learning];
            let buffers = [&gpu.totals, &self.norms_and_shifts, &self.ridge, &self.sums, x, out, mean];
            gpu.device.dispatch(Kernel::Gradient, self.length().div_ceil(GROUP), &uniform, &buffers);
        });
    }
}

impl RestrictedRows<Gpu> for GpuRestriction<'_> {
    fn extent(&self) -> Extent {
        self.shards.extent
    }

    fn set_anchor(&mut self, gpu: &Gpu, anchor: &Anchor) {
        anchor.point.margins.clone_into(&mut self.on_host.anchor.margins);
        let norms = self.shards.norms.iter().chain([&0.0]).take(self.length()).cycle();
        let centres = self.labels.iter().filter(|_| self.loss.is_of_residual).chain(std::iter::repeat(&0.0));
        let mut margins: Vec<f64> =
            anchor.point.margins.iter().zip(centres).map(|(margin, centre)| margin - centre).collect();
        self.weightless.iter().for_each(|&row| margins[row * self.outputs..][..self.outputs].fill(0.0));
        gpu.device.upload_rounded(&self.anchor, margins);
        gpu.device
            .upload_rounded(&self.norms_and_shifts, norms.zip(anchor.shift).flat_map(|(&norm, &shift)| [norm, shift]));
        gpu.device.upload_rounded(&self.ridge, anchor.ridge.iter().copied());
    }

    fn full_pass(&mut self, gpu: &Gpu, at: &mut FullPass<Buffer>) -> Result<()> {
        self.sweep(gpu, None, Derivative::Gradient, &at.margins, &at.point, &at.gradient);
        gpu.device.copy(&gpu.totals, RISE, &at.loss, 0, 1);
        gpu.combine(&mut at.loss, 1.0 / self.shards.rows() as f64, &[]);
        Ok(())
    }

    fn hessian_diagonal(
        &mut self,
        gpu: &Gpu,
        at: &FullPass<Buffer>,
        floor: f64,
        means: &mut Buffer,
        diagonal: &mut Buffer,
    ) -> Result<()> {
        let (length, weight) = (self.length(), 1.0 / self.shards.rows() as f64);
        let target = Target { places: places(self.shards.rows()), squares_at: length, ..Target::default() };
        self.differentiate(
            gpu,
            None,
            Derivative::Curvature(HessianWeights::Diagonal { floor }),
            &at.margins,
            0..self.outputs,
            |output| {
                self.add_rows(gpu, self.shards.scatter(), None, target, &self.sums);
                let uniform =
                    words![output * length, length, weight, target.places, 64.0 * Gpu::EPSILON, LEAST_CURVATURE];
                let buffers = [&gpu.totals, &self.norms_and_shifts, &self.ridge, &self.sums, &*means, &*diagonal];
                gpu.device.dispatch(Kernel::Diagonal, length.div_ceil(GROUP), &uniform, &buffers);
            },
        );
        Ok(())
    }

    fn hessian(&mut self, gpu: &Gpu, at: &FullPass<Buffer>, part: &HessianPart, sample: usize) -> Result<Moments> {
        if self.shards.width > MAX_DENSE || !part.blocks.is_whole(self.shards.width) {
            let [moves] = gpu.read([&at.margins])?;
            return self.on_host.hessian(moves, part, sample);
        }
        let (width, rows) = (self.shards.width, self.shards.rows());
        let sums = self.hessian_sums.take().unwrap_or_else(|| gpu.device.buffer(2 * width * (width + 1)));
        gpu.device.clear(&sums);
        self.differentiate(
            gpu,
            None,
            Derivative::Curvature(part.weights),
            &at.margins,
            part.output..part.output + 1,
            drop,
        );
        let outer = if self.shards.is_dense { Kernel::HessianDense } else { Kernel::HessianSparse };
        for (kernel, first_sum) in [(self.shards.scatter(), 0), (outer, width)] {
            self.add_rows(gpu, kernel, None, Target { first_sum, places: FINE_PLACES, squares_at: 0 }, &sums);
        }
        let words = gpu.device.download(&[(&gpu.totals, OPTIMALITY), (&sums, sums.len)])?;
        self.hessian_sums = Some(sums);
        let [total, squares] = [ROW_SUMS, ROW_SUMS + 1].map(|place| f64::from(f32::from_bits(words[place])));
        let mut means = decode(&words[OPTIMALITY..], bound(squares) / FINE_PLACES / rows as f64);
        let norms = &self.shards.norms;
        let first = norms.iter().zip(means.by_ref()).map(|(norm, mean)| norm * mean).collect();
        let second =
            means.enumerate().map(|(place, mean)| mean * norms[place / width] * norms[place % width]).collect();
        let (total, entries_read) = (total / rows as f64, self.shards.extent.entries);
        Ok(Moments { second, epsilon: Gpu::EPSILON, first, total, entries_read })
    }

    fn minibatches(&mut self) -> Option<&mut dyn Minibatches<Gpu>> {
        Some(self)
    }
}

impl Minibatches<Gpu> for GpuRestriction<'_> {
    fn gradient_change(&mut self, gpu: &Gpu, rows: &[u32], w: &FullPass<Buffer>, step: &Buffer, out: &mut Buffer) {
        self.choose(gpu, rows);
        self.sweep(gpu, Some(rows.len()), Derivative::Secant, &w.margins, step, out);
    }

    fn tabled_gradient(
        &mut self,
        gpu: &Gpu,
        rows: &[u32],
        point: &Buffer,
        table: &mut Table<Buffer>,
        out: &mut Buffer,
    ) {
        self.choose(gpu, rows);
        self.sweep(gpu, Some(rows.len()), Derivative::Tabled(table), &table.slopes, point, out);
    }

    fn hessian_product(&mut self, gpu: &Gpu, rows: &[u32], point: &Buffer, direction: &Buffer, out: &mut Buffer) {
        self.choose(gpu, rows);
        self.multiply(gpu, Some(rows.len()), point);
        self.differentiate(gpu, Some(rows.len()), Derivative::Margin, &self.scratch_margins, 0..1, drop);
        self.sweep(gpu, Some(rows.len()), Derivative::Tangent, &self.scratch_margins, direction, out);
    }
}

/// The stored columns' products with r, which comes from the host.
pub fn scan(gpu: &Gpu, shards: &Shards, r: &[f64]) -> Result<Vec<f64>> {
    let norm = r.iter().map(|r| r * r).sum::<f64>().sqrt().max(f64::MIN_POSITIVE);
    let (item_values, sums) = (gpu.device.buffer(shards.segments()), gpu.device.buffer(2 * shards.width));
    let repeat = |(r, ends): (&f64, &[u32])| std::iter::repeat_n(r / norm, (ends[1] - ends[0]) as usize);
    gpu.device.upload_rounded(&item_values, r.iter().zip(shards.firsts.windows(2)).flat_map(repeat));
    gpu.device.upload_rounded(&gpu.totals, [0.0, 0.0, 1.0]);
    let (items, places) = (Items { batch: None, buffer: &gpu.nothing }, places(shards.rows()));
    shards.sweep(
        gpu,
        shards.scatter(),
        items,
        Target { places, ..Target::default() },
        &[&gpu.totals, &item_values, &sums],
    );
    let words = gpu.device.download(&[(&sums, sums.len)])?;
    Ok(decode(&words, norm / places).zip(&shards.norms).map(|(sum, norm)| sum * norm).collect())
}

/// Last places in the bound on a gradient's sums. A typical term of a full column gets 24 bits,
/// and seldom reaches the high word.
fn places(rows: usize) -> f64 {
    (rows.next_power_of_two().max(1 << 8) as f64) * f64::from(1 << 24)
}

/// As in `totals.wgsl`.
fn bound(squares: f64) -> f64 {
    squares.sqrt() + 1e-15
}

fn decode(words: &[u32], unit: f64) -> impl Iterator<Item = f64> {
    words.as_chunks().0.iter().map(move |&[low, high]| (i64::from(high as i32) << 32 | i64::from(low)) as f64 * unit)
}
