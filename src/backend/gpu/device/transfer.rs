//! Numbers on their way to and from the device, a bounded amount at a time.

use super::handle::{Buffer, Device, TRANSFER_BYTES};
use crate::Result;

impl Device {
    /// Overwrites part of a buffer, after all that has been dispatched.
    pub fn upload<T: bytemuck::Pod>(&self, buffer: &Buffer, first_word: usize, values: &[T]) {
        let bytes: &[u8] = bytemuck::cast_slice(values);
        self.usage.borrow_mut().bytes_up += bytes.len() as u64;
        self.submit();
        for (offset, piece) in (4 * first_word..).step_by(8 * TRANSFER_BYTES).zip(bytes.chunks(8 * TRANSFER_BYTES)) {
            if self.fault.get().is_none() {
                self.queue.write_buffer(&buffer.raw, offset as u64, piece);
            }
            if bytes.len() > TRANSFER_BYTES {
                // wgpu frees its staging copy only once the transfer is done.
                self.queue.submit([]);
                self.poll();
            }
        }
    }

    pub fn upload_rounded(&self, buffer: &Buffer, values: impl IntoIterator<Item = f64>) {
        self.upload(buffer, 0, &values.into_iter().map(|value| value as f32).collect::<Vec<_>>());
    }

    /// The first words of each of these buffers, end to end.
    pub fn download(&self, parts: &[(&Buffer, usize)]) -> Result<Vec<u32>> {
        let (mut words, mut staged) = (Vec::with_capacity(parts.iter().map(|(_, words)| words).sum()), 0);
        for &(buffer, length) in parts {
            let (mut first, end) = (0, 4 * length as u64);
            while first < end {
                if staged == self.staging.size() {
                    self.drain_staging(std::mem::take(&mut staged), &mut words)?;
                }
                let bytes = (end - first).min(self.staging.size() - staged);
                self.record(|encoder| encoder.copy_buffer_to_buffer(&buffer.raw, first, &self.staging, staged, bytes));
                (first, staged) = (first + bytes, staged + bytes);
            }
        }
        if staged > 0 {
            self.drain_staging(staged, &mut words)?;
        }
        self.check().map(|()| words)
    }

    fn drain_staging(&self, bytes: u64, words: &mut Vec<u32>) -> Result<()> {
        self.submit();
        self.read_mapped(&self.staging, bytes, words);
        let mut usage = self.usage.borrow_mut();
        (usage.readbacks, usage.bytes_down) = (usage.readbacks + 1, usage.bytes_down + bytes);
        self.check()
    }

    /// Waits for all that has been submitted, and appends the first bytes of a mappable buffer.
    pub(super) fn read_mapped(&self, buffer: &wgpu::Buffer, bytes: u64, words: &mut Vec<u32>) {
        let (sender, receiver) = futures_intrusive::channel::shared::oneshot_channel();
        if self.fault.get().is_none() {
            buffer.map_async(wgpu::MapMode::Read, ..bytes, move |mapped| drop(sender.send(mapped)));
            self.poll();
        }
        // After a fault the callback may never come.
        if self.fault.get().is_some() {
            return;
        }
        let mapped = pollster::block_on(receiver.receive()).unwrap_or(Err(wgpu::BufferAsyncError));
        match mapped.map(|()| buffer.get_mapped_range(..bytes)) {
            Ok(Ok(view)) => words.extend(view.as_chunks().0.iter().map(|&word| u32::from_ne_bytes(word))),
            Ok(Err(error)) => return self.fail(error),
            Err(error) => return self.fail(error),
        }
        buffer.unmap();
    }

    /// [`Self::download`] for buffers of f32.
    pub fn download_floats(&self, parts: &[(&Buffer, usize)]) -> Result<Vec<f64>> {
        Ok(self.download(parts)?.into_iter().map(|word| f32::from_bits(word).into()).collect())
    }
}
