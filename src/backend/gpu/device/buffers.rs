//! Making buffers, and counting the memory that they take.

use std::sync::Arc;

use wgpu::BufferUsages;

use super::handle::{Buffer, Device};
use super::raw::allocate;
use crate::parallel::lock;

impl Device {
    /// The bytes held on the device.
    pub fn held_bytes(&self) -> u64 {
        let report = self.counts_blocks.get().then(|| self.raw.generate_allocator_report()).flatten();
        report.map_or(0, |report| report.total_reserved_bytes).max(lock(&self.ledger).live_bytes)
    }

    pub fn buffer(&self, len: usize) -> Buffer {
        // Shaders read up to four words at a time, and no binding may be smaller than that.
        let usage = BufferUsages::STORAGE | BufferUsages::COPY_SRC | BufferUsages::COPY_DST;
        let raw = allocate(&self.raw, 4 * len.max(1).next_multiple_of(4), usage);
        lock(&self.ledger).live_bytes += raw.size();
        let peak = &mut self.usage.borrow_mut().peak_bytes;
        *peak = self.held_bytes().max(*peak);
        self.made.update(|count| count + 1);
        Buffer { raw, id: self.made.get(), len, ledger: Arc::clone(&self.ledger) }
    }

    /// A buffer, or None if the device has no room for it.
    pub fn try_buffer(&self, len: usize) -> Option<Buffer> {
        self.unless_full(4 * len as u64, || self.buffer(len))
    }

    /// How many of `bytes` more the device grants, when asked for them in pieces.
    pub fn room(&self, bytes: u64, piece: u64) -> u64 {
        let ask = |granted: u64| {
            let size = piece.min(bytes - granted);
            self.unless_full(granted + size, || allocate(&self.raw, size as usize, BufferUsages::STORAGE))
        };
        let granted: Vec<_> = (0..bytes).step_by(piece as usize).map_while(ask).collect();
        let room = granted.into_iter().map(|buffer| buffer.size()).sum();
        self.free_dropped();
        room
    }

    fn unless_full<T>(&self, more_bytes: u64, allocate: impl FnOnce() -> T) -> Option<T> {
        let scope = self.raw.push_error_scope(wgpu::ErrorFilter::OutOfMemory);
        let fits = lock(&self.ledger).live_bytes + more_bytes <= self.capacity.get();
        let allocation = fits.then(allocate);
        pollster::block_on(scope.pop()).map_or(allocation, |_| None)
    }

    /// wgpu gives memory back only once the device has finished with it.
    pub fn free_dropped(&self) {
        self.submit();
        self.poll(None);
    }

    pub fn copy(&self, from: &Buffer, from_word: usize, to: &Buffer, to_word: usize, words: usize) {
        let [from_byte, to_byte, bytes] = [from_word, to_word, words].map(|words| 4 * words as u64);
        self.record(|encoder| encoder.copy_buffer_to_buffer(&from.raw, from_byte, &to.raw, to_byte, bytes));
        self.count(2 * words, 0);
    }

    /// Sets the first words of a buffer to 0.
    pub fn clear(&self, buffer: &Buffer, words: usize) {
        self.record(|encoder| encoder.clear_buffer(&buffer.raw, 0, Some(4 * words as u64)));
        self.count(words, 0);
    }

    /// Takes note of the words that some kernels move, and of their arithmetic.
    pub fn count(&self, words: usize, flops: usize) {
        let mut usage = self.usage.borrow_mut();
        (usage.bytes_moved, usage.flops) = (usage.bytes_moved + 4 * words as u64, usage.flops + flops as u64);
    }
}
