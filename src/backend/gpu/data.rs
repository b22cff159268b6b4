//! Sweeps over the rows of a local problem. Each is the same chain of kernels:
//! `prepare`, `product`, `respond`, `scatter`, and one that finishes the sums. With several outputs
//! the chain runs for each, and `softmax` joins them in the middle.

use std::ops::Range;

use super::device::{Buffer, Word, words};
use super::kernels::{GROUP, Kernel};
use super::shards::{Items, Shards, Target};
use super::{Gpu, groups_for};
use crate::Result;
use crate::backend::{Backend, FullPass, LEAST_CURVATURE, Local, Moments, Optimality, Table};
use crate::problem::Problem;
use crate::problem::family::{HessianWeights, Properties};

/// Where each kernel's sums go in `totals`. The first three are `Totals` in `totals.wgsl`.
const COMMON_MARGIN: usize = 0;
const ROW_SUMS: usize = 1;
const RISE: usize = 3;
const STANDING: usize = 4;
pub const TOTALS: usize = 10;

/// Last places in the bound on a Hessian's sums, whose curvatures have no floor and span many
/// orders of magnitude.
const FINE_PLACES: f64 = (1_u64 << 56) as f64;

/// As in `rows.wgsl`.
#[derive(Clone, Copy)]
enum Response<'a> {
    Margin,
    Gradient,
    Secant,
    Tangent,
    Curvature(HessianWeights),
    Tabled(&'a Table<Buffer>),
}

pub struct Data {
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
    /// With several outputs, each row's products and then its responses.
    products: Buffer,
    scratch_margins: Buffer,
    frames: Buffer,
    ridge: Buffer,
    scaled: Buffer,
    /// Two fixed-point sums for each coordinate, all 0 between sweeps.
    sums: Buffer,
    hessian_sums: Option<Buffer>,
}

impl Data {
    /// `length` is the number of one output's coordinates.
    pub fn new(gpu: &Gpu, problem: &Problem, shards: Shards, length: usize) -> Self {
        let (buffer, loss, outputs) = (|words| gpu.device.buffer(words), problem.loss.properties(), problem.outputs());
        let (margins, constants) = (outputs * shards.rows(), problem.labels.iter().chain(problem.weights));
        let mut constants: Vec<u32> = constants.map(|&constant| constant.word()).collect();
        let weightless: Vec<usize> = (0..problem.weights.len()).filter(|&row| problem.weights[row] == 0.0).collect();
        weightless.iter().for_each(|&row| constants[row] = 0);
        let anchor = buffer(margins + constants.len());
        gpu.device.upload(&anchor, margins, &constants);
        gpu.device.use_loss(loss.shader.0);
        let firsts = if shards.segments() > shards.rows() { &shards.firsts[..] } else { &[] };
        let firsts_buffer = buffer(firsts.len());
        gpu.device.upload(&firsts_buffer, 0, firsts);
        Self {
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
            frames: buffer(2 * outputs * length),
            ridge: buffer(outputs * length),
            scaled: buffer(length),
            sums: buffer(4 * length),
            hessian_sums: None,
            shards,
        }
    }

    pub fn set_local(&self, gpu: &Gpu, local: &Local) {
        let norms = self.shards.norms.iter().chain([&0.0]).take(self.length()).cycle();
        let centres = local.labels.iter().filter(|_| self.loss.is_of_residual).chain(std::iter::repeat(&0.0));
        let mut margins: Vec<f64> =
            local.anchor.margins.iter().zip(centres).map(|(margin, centre)| margin - centre).collect();
        self.weightless.iter().for_each(|&row| margins[row * self.outputs..][..self.outputs].fill(0.0));
        gpu.device.upload_rounded(&self.anchor, margins);
        gpu.device.upload_rounded(&self.frames, norms.zip(local.shift).flat_map(|(&norm, &shift)| [norm, shift]));
        gpu.device.upload_rounded(&self.ridge, local.ridge.iter().copied());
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
            let buffers = [x, &self.frames, &self.scaled, &gpu.partials];
            gpu.device.dispatch(Kernel::Prepare, groups, &words![output * length, length, groups], &buffers);
            gpu.fold(&gpu.partials, groups, COMMON_MARGIN..ROW_SUMS, None);
            let buffers = [&self.scaled, &self.item_values];
            self.shards.sweep(gpu, Kernel::Product, self.items(batch), Target::default(), &buffers);
            if self.outputs > 1 {
                self.over_rows(gpu, Kernel::Respond, batch, (Response::Margin, output), &self.products);
            }
        }
    }

    /// Runs a kernel that imports `rows`, and returns its workgroups.
    fn over_rows(
        &self,
        gpu: &Gpu,
        kernel: Kernel,
        batch: Option<usize>,
        (response, output): (Response, usize),
        margins: &Buffer,
    ) -> usize {
        let (items, all) = (self.items(batch), self.shards.rows());
        let (rows, firsts_at) = (batch.unwrap_or(all), items.batch.map_or(0, <[u32]>::len));
        let (response, (output, other), extra): (usize, _, _) = match response {
            Response::Margin => (0, (output, 0), 0.0),
            Response::Gradient => (1, (output, 0), 0.0),
            Response::Secant => (2, (output, 0), 0.0),
            Response::Tangent => (3, (output, 0), 0.0),
            Response::Curvature(HessianWeights::Diagonal { floor }) => (4, (output, 0), floor),
            Response::Curvature(HessianWeights::Between { outputs, barrier }) => (5, outputs, barrier),
            Response::Tabled(table) => (6 + usize::from(table.learns), (output, 0), 0.0),
        };
        let (groups, labels_at) = (groups_for(rows * self.outputs), self.outputs * all);
        let weights_at = if self.anchor.len > labels_at + all { labels_at + all } else { 0 };
        #[rustfmt::skip]
        let uniform = words![
            response, rows, groups, self.shards.segments() > all, firsts_at, batch.is_some(), firsts_at + rows + 1,
            labels_at, weights_at, self.outputs, output, other, extra, self.loss.shader.1,
        ];
        let buffers: &[&Buffer] = match kernel {
            Kernel::Softmax => &[items.buffer, &self.anchor, margins, &self.products, &gpu.partials],
            _ => &[items.buffer, &self.anchor, &gpu.totals, margins, &self.item_values, &gpu.partials],
        };
        gpu.device.dispatch(kernel, groups, &uniform, buffers);
        groups
    }

    /// Responds to the products. For each of `outputs` it then leaves the responses as the items'
    /// values, and calls `finish`.
    fn respond(
        &self,
        gpu: &Gpu,
        batch: Option<usize>,
        response: Response,
        margins: &Buffer,
        outputs: Range<usize>,
        finish: impl Fn(usize),
    ) {
        let (margins, sums) = if self.outputs == 1 {
            (margins, ROW_SUMS..STANDING)
        } else {
            let groups = self.over_rows(gpu, Kernel::Softmax, batch, (response, 0), margins);
            gpu.fold(&gpu.partials, groups, RISE..STANDING, None);
            (&self.products, ROW_SUMS..RISE)
        };
        for output in outputs {
            let groups = self.over_rows(gpu, Kernel::Respond, batch, (response, output), margins);
            gpu.fold(&gpu.partials, groups, sums.clone(), None);
            finish(output);
        }
    }

    fn add_rows(&self, gpu: &Gpu, kernel: Kernel, batch: Option<usize>, target: Target, sums: &Buffer) {
        self.shards.sweep(gpu, kernel, self.items(batch), target, &[&gpu.totals, &self.item_values, sums]);
    }

    /// out = Āᵀ response(Ā x) / rows + ridge · x.
    fn sweep(&self, gpu: &Gpu, batch: Option<usize>, response: Response, margins: &Buffer, x: &Buffer, out: &Buffer) {
        self.multiply(gpu, batch, x);
        let places = places(self.shards.rows());
        let table = if let Response::Tabled(table) = response { Some(table) } else { None };
        let [weight, row_weight] =
            [batch.unwrap_or(self.shards.rows()), self.shards.rows()].map(|rows| 1.0 / rows as f64);
        let learning = if table.is_some_and(|table| table.learns) { row_weight } else { 0.0 };
        let mean = table.map_or(&gpu.nothing, |table| &table.mean);
        self.respond(gpu, batch, response, margins, 0..self.outputs, |output| {
            self.add_rows(gpu, self.shards.scatter(), batch, Target { places, ..Target::default() }, &self.sums);
            let uniform = words![output * self.length(), self.length(), weight, places, table.is_some(), learning];
            let buffers = [&gpu.totals, &self.frames, &self.ridge, &self.sums, x, out, mean];
            gpu.device.dispatch(Kernel::Gradient, self.length().div_ceil(GROUP), &uniform, &buffers);
        });
    }

    pub fn gradient_change(&mut self, gpu: &Gpu, rows: &[u32], margins: &Buffer, step: &Buffer, out: &Buffer) {
        self.choose(gpu, rows);
        self.sweep(gpu, Some(rows.len()), Response::Secant, margins, step, out);
    }

    pub fn tabled_gradient(&mut self, gpu: &Gpu, rows: &[u32], point: &Buffer, table: &Table<Buffer>, out: &Buffer) {
        self.choose(gpu, rows);
        self.sweep(gpu, Some(rows.len()), Response::Tabled(table), &table.slopes, point, out);
    }

    pub fn hessian_product(&mut self, gpu: &Gpu, rows: &[u32], point: &Buffer, direction: &Buffer, out: &Buffer) {
        self.choose(gpu, rows);
        self.multiply(gpu, Some(rows.len()), point);
        self.respond(gpu, Some(rows.len()), Response::Margin, &self.scratch_margins, 0..1, drop);
        self.sweep(gpu, Some(rows.len()), Response::Tangent, &self.scratch_margins, direction, out);
    }

    pub fn hessian_diagonal(&self, gpu: &Gpu, margins: &Buffer, floor: f64, means: &Buffer, diagonal: &Buffer) {
        let (length, weight) = (self.length(), 1.0 / self.shards.rows() as f64);
        let target = Target { places: places(self.shards.rows()), squares_at: length, ..Target::default() };
        self.respond(
            gpu,
            None,
            Response::Curvature(HessianWeights::Diagonal { floor }),
            margins,
            0..self.outputs,
            |output| {
                self.add_rows(gpu, self.shards.scatter(), None, target, &self.sums);
                let uniform =
                    words![output * length, length, weight, target.places, 64.0 * Gpu::EPSILON, LEAST_CURVATURE];
                let buffers = [&gpu.totals, &self.frames, &self.ridge, &self.sums, means, diagonal];
                gpu.device.dispatch(Kernel::Diagonal, length.div_ceil(GROUP), &uniform, &buffers);
            },
        );
    }

    pub fn hessian(&mut self, gpu: &Gpu, margins: &Buffer, outputs: (usize, usize), barrier: f64) -> Result<Moments> {
        let (width, rows) = (self.shards.width, self.shards.rows());
        let sums = self.hessian_sums.take().unwrap_or_else(|| gpu.device.buffer(2 * width * (width + 1)));
        gpu.device.clear(&sums);
        self.respond(gpu, None, Response::Curvature(HessianWeights::Between { outputs, barrier }), margins, 0..1, drop);
        let outer = if self.shards.is_dense { Kernel::HessianDense } else { Kernel::HessianSparse };
        for (kernel, first_sum) in [(self.shards.scatter(), 0), (outer, width)] {
            self.add_rows(gpu, kernel, None, Target { first_sum, places: FINE_PLACES, squares_at: 0 }, &sums);
        }
        let words = gpu.device.download(&[(&gpu.totals, STANDING), (&sums, sums.len)])?;
        self.hessian_sums = Some(sums);
        let [total, squares] = [ROW_SUMS, ROW_SUMS + 1].map(|place| f64::from(f32::from_bits(words[place])));
        let mut means = decode(&words[STANDING..], bound(squares) / FINE_PLACES / rows as f64);
        let norms = &self.shards.norms;
        let first = norms.iter().zip(means.by_ref()).map(|(norm, mean)| norm * mean).collect();
        let second =
            means.enumerate().map(|(place, mean)| mean * norms[place / width] * norms[place % width]).collect();
        Ok(Moments { second, first, total: total / rows as f64, entries_read: self.shards.extent.entries })
    }
}

pub fn evaluate(
    gpu: &Gpu,
    data: Option<&Data>,
    at: &FullPass<Buffer>,
    hinges: &Buffer,
    diagonal: &Buffer,
) -> Result<Optimality> {
    if let Some(data) = data {
        data.sweep(gpu, None, Response::Gradient, &at.margins, &at.point, &at.gradient);
    }
    let (groups, buffers) = (groups_for(at.point.len), [hinges, &at.point, &at.gradient, diagonal, &gpu.partials]);
    gpu.device.dispatch(Kernel::Judge, groups, &words![at.point.len, groups], &buffers);
    gpu.fold(&gpu.partials, groups, STANDING..TOTALS, Some(5));
    let totals = gpu.device.download_floats(&[(&gpu.totals, TOTALS)])?;
    let loss = data.map_or(0.0, |data| totals[RISE] / data.shards.rows() as f64);
    let [value, residual, ridge_gap, alignment, l1_term, excess] = std::array::from_fn(|sum| totals[STANDING + sum]);
    Ok(Optimality { value: value + loss, residual, ridge_gap, alignment, l1_term, excess })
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
