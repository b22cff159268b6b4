//! Selected columns on the device, in shards that each fit a binding. `shaders/lib/shard.wgsl`
//! gives the layout. Shards for which there is no room stay on the host and stream through.

use std::ops::Range;

use rayon::prelude::*;

use super::context::Gpu;
use super::device::{Buffer, words};
use super::kernels::{GROUP, Kernel};
use crate::Result;
use crate::backend::rows::{Extent, MAX_DENSE};
use crate::data::{Arrays, Copier, Precision, Selection};
use crate::problem::{Columns, LocalRows};

/// Entries of a segment for each invocation that shares it: fewer balance better, more write less.
const ENTRIES_PER_LANE: usize = 64;
/// Entries that the host copies at a time on one thread.
const PIECE_ENTRIES: usize = 1 << 20;
/// Segments in one row, at most. One invocation loops over them.
const MOST_SEGMENTS: usize = 4096;
/// A dispatch with more work, in entries, gets a submission of its own, to stay clear of driver
/// time-outs. A Hessian's is cut into pieces of a few times this.
const LONG_DISPATCH: usize = 1 << 22;

pub struct Shards {
    shards: Vec<Shard>,
    /// Where streamed shards pass through.
    window: Option<Buffer>,
    pub width: usize,
    pub is_dense: bool,
    lanes: usize,
    segment_length: usize,
    /// The first segment of each row, and the end of the last.
    pub firsts: Vec<u32>,
    /// The norm that each column was divided by.
    pub norms: Vec<f64>,
    pub extent: Extent,
}

struct Shard {
    segments: Range<usize>,
    entries: usize,
    home: Home,
}

enum Home {
    Device(Buffer),
    Host(Vec<u32>),
}

/// The items of a sweep: all segments, or those listed at the start of a buffer.
#[derive(Clone, Copy)]
pub struct Items<'a> {
    pub batch: Option<&'a [u32]>,
    pub buffer: &'a Buffer,
}

/// Where in the fixed-point sums a kernel adds, and what.
#[derive(Clone, Copy, Default)]
pub struct Target {
    pub first_sum: usize,
    /// Last places in the bound on a sum.
    pub places: f64,
    /// The first sum of squares, or 0 if none are wanted.
    pub squares_at: usize,
}

/// The arrays of a shard that is being filled.
#[derive(Default)]
struct Draft {
    starts: Vec<u32>,
    values: Vec<u32>,
    columns: Vec<u32>,
}

impl Draft {
    fn words(&self) -> usize {
        [self.starts.len() + 1, self.values.len(), self.columns.len()]
            .iter()
            .map(|length| length.next_multiple_of(4))
            .sum()
    }
}

impl Shards {
    /// Keeps shards on the device while the bytes held there stay under `ceiling`.
    pub fn load(gpu: &Gpu, source: &LocalRows, columns: &Columns, selection: &Selection, ceiling: u64) -> Result<Self> {
        let (matrix, width) = (source.matrix, selection.columns.len());
        let pieces = matrix.split_rows(matrix.entries() / PIECE_ENTRIES + 1);
        let norms = column_norms(source, columns, selection, &pieces);
        let unit = |(factor, &norm): (&f64, &f64)| if norm > 0.0 { factor / norm } else { 0.0 };
        let normalised =
            Selection { factors: selection.factors.iter().zip(&norms).map(unit).collect(), ..selection.clone() };
        let copier = Copier::new(matrix, &normalised);

        // A few quads for each lane of a typical row, and no more lanes than read as one.
        let lanes = (copier.sampled_row_length() / 24).clamp(1, 32).next_power_of_two();
        // A Hessian's kernels need each row in one segment, and no row may have very many.
        let segment_length = if width <= MAX_DENSE {
            MAX_DENSE
        } else {
            (ENTRIES_PER_LANE * lanes.max(2)).max(4 * width.div_ceil(4 * MOST_SEGMENTS))
        };
        let mut this = Self {
            shards: Vec::new(),
            window: None,
            width,
            is_dense: matrix.is_dense(),
            lanes,
            segment_length,
            firsts: vec![0],
            norms,
            extent: Extent { entries: 0, entry_pairs: 0, exact: false, is_in_f32: true },
        };
        let mut draft = Draft::default();
        let ceiling = &mut ceiling.saturating_sub(4 * gpu.shard_words as u64);
        for pieces in pieces.chunks(rayon::current_num_threads()) {
            let copies: Vec<Arrays<u32, f32>> = pieces.par_iter().map(|rows| copier.arrays(rows.clone())).collect();
            for (rows, copy) in pieces.iter().zip(copies) {
                for row in 0..rows.len() {
                    let span = if this.is_dense {
                        row * width..(row + 1) * width
                    } else {
                        copy.starts[row]..copy.starts[row + 1]
                    };
                    let columns = copy.indices.get(span.clone()).unwrap_or_default();
                    let segments = span.len().div_ceil(segment_length).max(1);
                    if draft.words() + segments + span.len() + columns.len() > gpu.shard_words {
                        this.seal(gpu, &mut draft, ceiling)?;
                    }
                    draft
                        .starts
                        .extend((0..segments).map(|segment| (draft.values.len() + segment * segment_length) as u32));
                    // A row without weight may hold any numbers, and the norms leave it out.
                    let counts = source.weights.get(rows.start + row) != Some(&0.0);
                    draft
                        .values
                        .extend(copy.values[span.clone()].iter().map(|value| if counts { value.to_bits() } else { 0 }));
                    draft.columns.extend(columns);
                    if this.is_dense {
                        pad(&mut draft.values);
                    }
                    this.firsts.push(this.segments() as u32 + segments as u32);
                    this.extent.entries += span.len();
                    this.extent.entry_pairs += span.len() * (span.len() + 1) / 2;
                }
            }
        }
        this.seal(gpu, &mut draft, ceiling)?;
        gpu.require_binding(this.segments() + 1, "rows")?;
        let streamed = this.shards.iter().filter_map(|shard| match &shard.home {
            Home::Host(words) => Some(words.len()),
            Home::Device(_) => None,
        });
        this.window = streamed.max().map(|words| gpu.device.buffer(words));
        Ok(this)
    }

    fn seal(&mut self, gpu: &Gpu, draft: &mut Draft, ceiling: &mut u64) -> Result<()> {
        if draft.starts.is_empty() {
            return Ok(());
        }
        let (words, entries) = (draft.words(), draft.values.len());
        gpu.require_binding(words, "entries in one row")?;
        let segments = self.segments() - draft.starts.len()..self.segments();
        draft.starts.push(entries as u32);
        [&mut draft.starts, &mut draft.values, &mut draft.columns].into_iter().for_each(pad);
        let arrays = [&draft.starts[..], &draft.values, &draft.columns];
        let fits = gpu.device.live_bytes() + 4 * words as u64 <= *ceiling;
        let home = if !fits {
            Home::Host(arrays.concat())
        } else if let Some(buffer) = gpu.device.try_buffer(words) {
            arrays.iter().fold(0, |first, array| {
                gpu.device.upload(&buffer, first, array);
                first + array.len()
            });
            Home::Device(buffer)
        } else {
            return Err(gpu.out_of_room(gpu.device.live_bytes()));
        };
        self.shards.push(Shard { segments, entries, home });
        [&mut draft.starts, &mut draft.values, &mut draft.columns].into_iter().for_each(Vec::clear);
        gpu.device.check()
    }

    pub fn rows(&self) -> usize {
        self.firsts.len() - 1
    }

    pub fn segments(&self) -> usize {
        self.firsts[self.rows()] as usize
    }

    /// Runs a kernel that imports `shard` on each shard with items. `buffers` are bound from 3 on.
    pub fn sweep(&self, gpu: &Gpu, kernel: Kernel, items: Items, target: Target, buffers: &[&Buffer]) {
        let segments_per_row = self.width.div_ceil(self.segment_length).max(1);
        for Shard { segments, entries, home } in &self.shards {
            let below =
                |end: usize| items.batch.map_or(end, |batch| batch.partition_point(|&item| (item as usize) < end));
            let (first, count) = (below(segments.start), below(segments.end) - below(segments.start));
            let buffer = match (home, &self.window) {
                (Home::Device(buffer), _) => buffer,
                (Home::Host(words), Some(window)) if count > 0 => {
                    gpu.device.upload(window, 0, words);
                    window
                }
                _ => continue,
            };
            let values_at = (segments.len() + 1).div_ceil(4);
            let columns_at = if self.is_dense { 0 } else { values_at + entries.div_ceil(4) };
            let Target { first_sum, places, squares_at } = target;
            let (is_batch, width, lanes) = (items.batch.is_some(), self.width, self.lanes);
            let hessian_work = self.extent.entry_pairs / self.rows() / if self.is_dense { 16 } else { 1 };
            let (work, piece) = match kernel {
                Kernel::HessianDense | Kernel::HessianSparse => {
                    (hessian_work, (8 * LONG_DISPATCH / hessian_work.max(1) + 1).next_multiple_of(GROUP))
                }
                _ => (entries / segments.len(), count.max(1)),
            };
            for (first, count) in (0..count).step_by(piece).map(|done| (first + done, piece.min(count - done))) {
                let invocations = match kernel {
                    Kernel::ScatterDense => (count / segments_per_row).div_ceil(GROUP) * width.div_ceil(4),
                    Kernel::HessianDense => count.div_ceil(GROUP) * width.div_ceil(4).pow(2),
                    Kernel::HessianSparse => count * GROUP,
                    _ => count * lanes,
                };
                #[rustfmt::skip]
                let uniform = words![
                    first, count, segments.start, is_batch, values_at, columns_at, width, lanes, segments_per_row,
                    first_sum, places, squares_at,
                ];
                let buffers = [&[buffer, items.buffer], buffers].concat();
                gpu.device.dispatch(kernel, invocations.div_ceil(GROUP), &uniform, &buffers);
                if work * count > LONG_DISPATCH {
                    gpu.device.submit();
                }
            }
        }
    }

    /// The kernel for Aᵀr.
    pub fn scatter(&self) -> Kernel {
        if self.is_dense { Kernel::ScatterDense } else { Kernel::ScatterSparse }
    }
}

fn pad(words: &mut Vec<u32>) {
    words.resize(words.len().next_multiple_of(4), 0);
}

/// The norm of each selected column over the rows with weight, which count alike. With weights or
/// offsets it has to be measured anew.
fn column_norms(source: &LocalRows, columns: &Columns, selection: &Selection, pieces: &[Range<usize>]) -> Vec<f64> {
    let root = (source.matrix.rows() as f64).sqrt();
    if source.weights.is_empty() && selection.offsets.iter().all(|&offset| offset == 0.0) {
        let norm = |(&column, factor): (&u32, &f64)| columns.sizes[column as usize] * root * factor;
        return selection.columns.iter().zip(&selection.factors).map(norm).collect();
    }
    let (copier, mut squares) = (Copier::new(source.matrix, selection), vec![0.0; selection.columns.len()]);
    for rows in pieces {
        let piece = copier.matrix(rows.clone(), Precision::Double);
        for row in (0..rows.len()).filter(|row| source.weights.get(rows.start + row) != Some(&0.0)) {
            piece.for_each_in_row(row, |column, value| squares[column] += value * value);
        }
    }
    squares.into_iter().map(f64::sqrt).collect()
}
