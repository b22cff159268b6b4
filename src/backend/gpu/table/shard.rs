//! A matrix on the device, in shards of whole rows that each fit a binding. Shards for which there is no room stay on the
//! host, and stream through a window.

use std::ops::Range;
use std::sync::OnceLock;

use crate::backend::gpu::context::Gpu;
use crate::backend::gpu::device::{Buffer, words};
use crate::backend::rows::Extent;

/// A dispatch with more work, in entries, gets a submission of its own, to stay clear of driver time-outs.
const LONG_DISPATCH: usize = 1 << 22;

pub struct Table {
    pub shards: Vec<Shard>,
    /// Where streamed shards pass through.
    pub(super) window: Option<Buffer>,
    pub width: usize,
    pub is_dense: bool,
    pub extent: Extent,
    /// The entries in the longest row.
    pub longest: usize,
    /// Each sparse shard's copy by columns, once those have been made.
    pub(super) transposed: OnceLock<Vec<Buffer>>,
}

pub struct Shard {
    pub rows: Range<usize>,
    pub entries: usize,
    pub(super) home: Home,
}

pub(super) enum Home {
    Device(Buffer),
    Host(Vec<u32>),
}

/// The layout of a sparse shard, or of its copy by columns. `shaders/lib/lists.wgsl` describes it.
#[derive(Clone, Copy)]
pub struct Lists {
    pub lines: usize,
    pub entries: usize,
}

impl Lists {
    /// The word at which the values begin.
    pub fn values_at(self) -> usize {
        (self.lines + 1).next_multiple_of(4)
    }

    pub fn indices_at(self) -> usize {
        self.values_at() + self.entries.next_multiple_of(4)
    }

    pub fn words(self) -> usize {
        self.indices_at() + self.entries.next_multiple_of(4)
    }

    /// The uniform of a kernel that imports `lists`, with its own fields after these.
    pub fn uniform(self, own: &[u32]) -> Vec<u32> {
        [&words![self.lines, self.entries, self.values_at() / 4, self.indices_at() / 4], own].concat()
    }
}

impl Shard {
    pub fn lists(&self) -> Lists {
        Lists { lines: self.rows.len(), entries: self.entries }
    }
}

impl Table {
    pub(super) fn new(width: usize, is_dense: bool) -> Self {
        let extent = Extent { entries: 0, entry_pairs: 0, exact: false, is_in_f32: true };
        Self { shards: Vec::new(), window: None, width, is_dense, extent, longest: 0, transposed: OnceLock::new() }
    }

    /// Appends a shard whose rows have these lengths.
    pub(super) fn push(&mut self, home: Home, lengths: impl Iterator<Item = usize>) {
        let mut shard = Shard { rows: self.rows()..self.rows(), entries: 0, home };
        for length in lengths {
            (shard.rows.end, shard.entries) = (shard.rows.end + 1, shard.entries + length);
            (self.longest, self.extent.entry_pairs) =
                (self.longest.max(length), self.extent.entry_pairs + length * (length + 1) / 2);
        }
        self.extent.entries += shard.entries;
        self.shards.push(shard);
    }

    pub fn rows(&self) -> usize {
        self.shards.last().map_or(0, |shard| shard.rows.end)
    }

    /// The words in a dense row.
    pub fn pitch(&self) -> usize {
        self.width.next_multiple_of(4)
    }

    pub fn streams(&self) -> bool {
        self.window.is_some()
    }

    /// A shard's buffer. One that streams is uploaded first, and is there until the next is asked for.
    pub fn fetch<'a>(&'a self, gpu: &'a Gpu, shard: &'a Shard) -> &'a Buffer {
        match (&shard.home, &self.window) {
            (Home::Device(buffer), _) => buffer,
            (Home::Host(words), Some(window)) => {
                gpu.device.upload(window, 0, words);
                window
            }
            (Home::Host(_), None) => &gpu.nothing,
        }
    }
}

/// To be called after dispatches that moved this many words, with this many flops.
pub fn account(gpu: &Gpu, words: usize, flops: usize) {
    gpu.device.count(words, flops);
    if words.max(flops / 16) > LONG_DISPATCH {
        gpu.device.submit();
    }
}
