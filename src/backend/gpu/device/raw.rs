//! What the device and its profiler both need of wgpu.

use wgpu::BufferUsages;

/// Dispatches in one submission, at most.
pub const SLOTS: usize = 256;

pub fn allocate(device: &wgpu::Device, bytes: usize, usage: BufferUsages) -> wgpu::Buffer {
    device.create_buffer(&wgpu::BufferDescriptor { label: None, size: bytes as u64, usage, mapped_at_creation: false })
}
