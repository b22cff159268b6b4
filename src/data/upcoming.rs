//! Fetching the dense rows that come next while the present ones are multiplied, so that memory is never idle.

use crate::simd::{Cache, prefetch};

/// A walk over the bytes of some rows. It may run past the matrix, as fetching any address is harmless.
#[derive(Clone, Copy)]
pub struct Upcoming {
    next: *const u8,
    /// Where the present row ends.
    end: *const u8,
    /// The bytes of a row, and those from the start of one row to the next.
    length: usize,
    stride: usize,
    /// Whether one product should fetch as much as it reads, and not half of that.
    pub is_whole: bool,
}

impl Upcoming {
    /// Rows without gaps, of which each of a pass's two products fetches half.
    pub fn contiguous<V>(first: *const V) -> Self {
        Self {
            next: first.cast(),
            end: std::ptr::without_provenance(usize::MAX),
            length: 0,
            stride: 0,
            is_whole: false,
        }
    }

    /// Rows of `length` entries that begin `stride` entries apart.
    pub fn strided<V>(first: *const V, length: usize, stride: usize) -> Self {
        let (next, [length, stride]) = (first.cast::<u8>(), [length, stride].map(|count| count * size_of::<V>()));
        Self { next, end: next.wrapping_add(length), length, stride, is_whole: true }
    }

    /// Fetches one cache line, and moves on by this many bytes.
    #[inline(always)]
    pub fn step(&mut self, bytes: usize) {
        prefetch(self.next, Cache::Second);
        self.next = self.next.wrapping_add(bytes);
        if self.next >= self.end {
            self.next_row();
        }
    }

    /// Fetches the share that goes with reading this many bytes.
    #[inline(always)]
    pub fn keep_up(&mut self, bytes: usize) {
        (0..bytes / 128).for_each(|_| self.step(64));
        if self.is_whole {
            (0..bytes / 128).for_each(|_| self.step(64));
        }
    }

    #[inline(always)]
    fn next_row(&mut self) {
        // A row that does not begin a cache line reaches into one more.
        prefetch(self.end.wrapping_sub(1), Cache::Second);
        self.end = self.end.wrapping_add(self.stride);
        self.next = self.end.wrapping_sub(self.length);
    }
}
