//! What all parts of the device need of wgpu.

use wgpu::BufferUsages;

/// Dispatches in one submission, at most.
pub const SLOTS: usize = 256;

pub fn allocate(device: &wgpu::Device, bytes: usize, usage: BufferUsages) -> wgpu::Buffer {
    device.create_buffer(&wgpu::BufferDescriptor { label: None, size: bytes as u64, usage, mapped_at_creation: false })
}

/// Words in one dispatch's uniform: the 256 bytes that a dynamic offset must be a multiple of.
pub const SLOT_WORDS: usize = 64;
/// The most storage buffers that a kernel binds.
pub const MOST_BUFFERS: usize = 8;
/// The submissions that may go unconfirmed.
pub const RECEIPTS: usize = 64;
/// The blocks that wgpu's allocator takes from the driver, which are the least that it allows. A larger buffer gets its own.
pub const BLOCK_BYTES: u64 = 4 << 20;
