//! The time that each kernel takes by the device's own clock, from timestamp queries.

use std::collections::HashMap;

use wgpu::BufferUsages;

use super::raw::{SLOTS, allocate};
use crate::backend::gpu::kernels::Kernel;

pub struct Profile {
    /// Two for each dispatch of a submission.
    stamps: wgpu::QuerySet,
    resolved: wgpu::Buffer,
    readable: wgpu::Buffer,
    /// The dispatches of the pending submission.
    pending: Vec<Kernel>,
    pub seconds: HashMap<Kernel, f64>,
}

impl Profile {
    pub fn new(device: &wgpu::Device) -> Self {
        let (ty, count) = (wgpu::QueryType::Timestamp, 2 * SLOTS as u32);
        Self {
            stamps: device.create_query_set(&wgpu::QuerySetDescriptor { label: None, ty, count }),
            resolved: allocate(device, 16 * SLOTS, BufferUsages::QUERY_RESOLVE | BufferUsages::COPY_SRC),
            readable: allocate(device, 16 * SLOTS, BufferUsages::MAP_READ | BufferUsages::COPY_DST),
            pending: Vec::new(),
            seconds: HashMap::new(),
        }
    }

    /// The queries for the next dispatch.
    pub fn stamp(&mut self, kernel: Kernel) -> wgpu::ComputePassTimestampWrites<'_> {
        let first = 2 * self.pending.len() as u32;
        self.pending.push(kernel);
        wgpu::ComputePassTimestampWrites {
            query_set: &self.stamps,
            beginning_of_pass_write_index: Some(first),
            end_of_pass_write_index: Some(first + 1),
        }
    }

    /// Waits for the submission that has just been made, and adds up its times. `read` waits for a buffer's first bytes.
    pub fn collect(
        &mut self,
        device: &wgpu::Device,
        queue: &wgpu::Queue,
        read: impl FnOnce(&wgpu::Buffer, u64, &mut Vec<u32>),
    ) {
        let (count, mut words) = (2 * self.pending.len() as u32, Vec::new());
        if count == 0 {
            return;
        }
        let mut encoder = device.create_command_encoder(&Default::default());
        encoder.resolve_query_set(&self.stamps, 0..count, &self.resolved, 0);
        encoder.copy_buffer_to_buffer(&self.resolved, 0, &self.readable, 0, 8 * u64::from(count));
        queue.submit([encoder.finish()]);
        read(&self.readable, 8 * u64::from(count), &mut words);
        let tick = 1e-9 * f64::from(queue.get_timestamp_period());
        for (kernel, &stamps) in self.pending.drain(..).zip(words.as_chunks::<4>().0) {
            let [start, end]: [u64; 2] = bytemuck::cast(stamps);
            *self.seconds.entry(kernel).or_default() += tick * end.saturating_sub(start) as f64;
        }
    }
}
