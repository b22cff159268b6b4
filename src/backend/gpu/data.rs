//! Sweeps over the rows of a local problem. Each is the same chain of kernels:
//! `prepare`, `product`, `respond`, `scatter`, and one that finishes the sums.

use super::device::{Buffer, words};
use super::kernels::{GROUP, Kernel};
use super::shards::{Items, Shards, Target};
use super::{Gpu, groups_for};
use crate::Result;
use crate::backend::{Backend, Evaluated, LEAST_CURVATURE, Local, Moments, Standing, Table};

/// Where each kernel's sums go in `totals`. The first three are `Totals` in `totals.wgsl`.
const COMMON_MARGIN: usize = 0;
const ROW_SUMS: usize = 1;
const STANDING: usize = 4;
pub const TOTALS: usize = 10;

/// Last places in the bound on a Hessian's sums, whose curvatures have no floor and span many
/// orders of magnitude.
const FINE_PLACES: f64 = (1_u64 << 56) as f64;

/// As in `respond.wgsl`.
#[derive(Clone, Copy)]
enum Response<'a> {
    Margin,
    Gradient,
    Secant,
    Tangent,
    Curvature { floor: f64, barrier: f64 },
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
    anchor: Buffer,
    scratch_margins: Buffer,
    frames: Buffer,
    ridge: Buffer,
    scaled: Buffer,
    /// Two fixed-point sums for each coordinate, all 0 between sweeps.
    sums: Buffer,
    hessian_sums: Option<Buffer>,
}

impl Data {
    /// `length` is the number of coordinates.
    pub fn new(gpu: &Gpu, shards: Shards, length: usize) -> Self {
        let buffer = |words| gpu.device.buffer(words);
        let firsts = if shards.segments() > shards.rows() { &shards.firsts[..] } else { &[] };
        let firsts_buffer = buffer(firsts.len());
        gpu.device.upload(&firsts_buffer, 0, firsts);
        Self {
            firsts: firsts_buffer,
            batch: buffer(0),
            batch_words: Vec::new(),
            item_values: buffer(shards.segments()),
            anchor: buffer(shards.rows()),
            scratch_margins: buffer(shards.rows()),
            frames: buffer(2 * length),
            ridge: buffer(length),
            scaled: buffer(length),
            sums: buffer(4 * length),
            hessian_sums: None,
            shards,
        }
    }

    pub fn set_local(&self, gpu: &Gpu, local: &Local) {
        let norms = self.shards.norms.iter().chain([&0.0]);
        gpu.device.upload_rounded(&self.anchor, local.margins.iter().copied());
        gpu.device.upload_rounded(&self.frames, norms.zip(local.shift).flat_map(|(&norm, &shift)| [norm, shift]));
        gpu.device.upload_rounded(&self.ridge, local.ridge.iter().copied());
    }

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

    fn multiply(&self, gpu: &Gpu, batch: Option<usize>, x: &Buffer) {
        let groups = groups_for(self.length());
        let buffers = [x, &self.frames, &self.scaled, &gpu.partials];
        gpu.device.dispatch(Kernel::Prepare, groups, &words![self.length(), groups], &buffers);
        gpu.fold(&gpu.partials, groups, COMMON_MARGIN..ROW_SUMS, None);
        self.shards.sweep(
            gpu,
            Kernel::Product,
            self.items(batch),
            Target::default(),
            &[&self.scaled, &self.item_values],
        );
    }

    fn respond(&self, gpu: &Gpu, batch: Option<usize>, response: Response, margins: &Buffer) {
        let (items, rows) = (self.items(batch), batch.unwrap_or(self.shards.rows()));
        let (groups, firsts_at) = (groups_for(rows), items.batch.map_or(0, <[u32]>::len));
        let is_split = self.shards.segments() > self.shards.rows();
        let (response, floor, barrier): (usize, _, _) = match response {
            Response::Margin => (0, 0.0, 0.0),
            Response::Gradient => (1, 0.0, 0.0),
            Response::Secant => (2, 0.0, 0.0),
            Response::Tangent => (3, 0.0, 0.0),
            Response::Curvature { floor, barrier } => (4, floor, barrier),
            Response::Tabled(table) => (5 + usize::from(table.learns), 0.0, 0.0),
        };
        let rows_at = firsts_at + rows + 1;
        let uniform = words![response, rows, groups, is_split, firsts_at, batch.is_some(), rows_at, floor, barrier];
        let buffers = [items.buffer, &gpu.totals, &self.anchor, margins, &self.item_values, &gpu.partials];
        gpu.device.dispatch(Kernel::Respond, groups, &uniform, &buffers);
        gpu.fold(&gpu.partials, groups, ROW_SUMS..STANDING, None);
    }

    fn add_rows(&self, gpu: &Gpu, kernel: Kernel, batch: Option<usize>, target: Target, sums: &Buffer) {
        self.shards.sweep(gpu, kernel, self.items(batch), target, &[&gpu.totals, &self.item_values, sums]);
    }

    /// out = Āᵀ response(Ā x) / rows + ridge · x.
    fn sweep(&self, gpu: &Gpu, batch: Option<usize>, response: Response, margins: &Buffer, x: &Buffer, out: &Buffer) {
        self.multiply(gpu, batch, x);
        self.respond(gpu, batch, response, margins);
        let places = places(self.shards.rows());
        self.add_rows(gpu, self.shards.scatter(), batch, Target { places, ..Target::default() }, &self.sums);
        let table = if let Response::Tabled(table) = response { Some(table) } else { None };
        let [weight, row_weight] =
            [batch.unwrap_or(self.shards.rows()), self.shards.rows()].map(|rows| 1.0 / rows as f64);
        let learning = if table.is_some_and(|table| table.learns) { row_weight } else { 0.0 };
        let uniform = words![self.length(), weight, places, table.is_some(), learning];
        let mean = table.map_or(&gpu.nothing, |table| &table.mean);
        let buffers = [&gpu.totals, &self.frames, &self.ridge, &self.sums, x, out, mean];
        gpu.device.dispatch(Kernel::Gradient, self.length().div_ceil(GROUP), &uniform, &buffers);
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
        self.respond(gpu, Some(rows.len()), Response::Margin, &self.scratch_margins);
        self.sweep(gpu, Some(rows.len()), Response::Tangent, &self.scratch_margins, direction, out);
    }

    pub fn hessian_diagonal(&self, gpu: &Gpu, margins: &Buffer, floor: f64, means: &Buffer, diagonal: &Buffer) {
        self.respond(gpu, None, Response::Curvature { floor, barrier: 0.0 }, margins);
        let target = Target { places: places(self.shards.rows()), squares_at: self.length(), ..Target::default() };
        self.add_rows(gpu, self.shards.scatter(), None, target, &self.sums);
        let weight = 1.0 / self.shards.rows() as f64;
        let uniform = words![self.length(), weight, target.places, 64.0 * Gpu::EPSILON, LEAST_CURVATURE];
        let buffers = [&gpu.totals, &self.frames, &self.ridge, &self.sums, means, diagonal];
        gpu.device.dispatch(Kernel::Diagonal, self.length().div_ceil(GROUP), &uniform, &buffers);
    }

    pub fn hessian(&mut self, gpu: &Gpu, margins: &Buffer, barrier: f64) -> Result<Moments> {
        let (width, rows) = (self.shards.width, self.shards.rows());
        let sums = self.hessian_sums.take().unwrap_or_else(|| gpu.device.buffer(2 * width * (width + 1)));
        gpu.device.clear(&sums);
        self.respond(gpu, None, Response::Curvature { floor: 0.0, barrier }, margins);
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
    at: &Evaluated<Buffer>,
    hinges: &Buffer,
    diagonal: &Buffer,
) -> Result<Standing> {
    if let Some(data) = data {
        data.sweep(gpu, None, Response::Gradient, &at.margins, &at.point, &at.gradient);
    }
    let (groups, buffers) = (groups_for(at.point.len), [hinges, &at.point, &at.gradient, diagonal, &gpu.partials]);
    gpu.device.dispatch(Kernel::Judge, groups, &words![at.point.len, groups], &buffers);
    gpu.fold(&gpu.partials, groups, STANDING..TOTALS, Some(5));
    let totals = gpu.device.download_floats(&[(&gpu.totals, TOTALS)])?;
    let loss = data.map_or(0.0, |data| totals[ROW_SUMS + 2] / data.shards.rows() as f64);
    let [value, residual, ridge_gap, alignment, l1_term, excess] = std::array::from_fn(|sum| totals[STANDING + sum]);
    Ok(Standing { value: value + loss, residual, ridge_gap, alignment, l1_term, excess })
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
