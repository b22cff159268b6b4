//! Handing queued commands to the device, and making sure that it has done them.
//!
//! Dispatches, copies and uploads pile up in one command encoder. That is submitted when the host needs an answer, when its
//! outbox is full, or before it holds so much work that a driver might time out.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::handle::{Device, Pending};
use super::raw::{RECEIPTS, SLOT_WORDS, SLOTS};
use crate::Result;

/// An outbox has its submission's uniforms, then its number, and from here on its uploads.
pub const UPLOADS_AT: u64 = NUMBER_AT + 256;
const NUMBER_AT: u64 = (4 * SLOT_WORDS * SLOTS) as u64;
/// The inbox has the receipts, and from here on what is read back.
pub const READINGS_AT: u64 = 4 * RECEIPTS as u64;

impl Device {
    /// Adds a command after all that have been queued.
    pub(super) fn record<R>(&self, command: impl FnOnce(&mut wgpu::CommandEncoder) -> R) -> R {
        let Pending { pass, encoder, staged, upload, .. } = &mut *self.pending.borrow_mut();
        *pass = None;
        let encoder = encoder.get_or_insert_with(|| self.raw.create_command_encoder(&Default::default()));
        if let Some((buffer, bytes)) = upload.take() {
            let length = bytes.end - bytes.start;
            encoder.copy_buffer_to_buffer(
                &self.outboxes.borrow()[0].buffer,
                UPLOADS_AT + *staged - length,
                &buffer,
                bytes.start,
                length,
            );
        }
        command(encoder)
    }

    /// Writes into the pending submission's outbox, once the device has finished with its last use.
    pub(super) fn stage(&self, at: u64, bytes: &[u8]) {
        let outbox = &self.outboxes.borrow()[0];
        if !outbox.is_mapped.load(Ordering::Acquire) {
            self.poll(outbox.reader.clone());
        }
        if self.fault.get().is_none() && !bytes.is_empty() {
            // A mapping begins at a multiple of 8 bytes.
            let first = at - at % wgpu::MAP_ALIGNMENT;
            match outbox.buffer.get_mapped_range_mut(first..at + bytes.len() as u64) {
                Ok(mut view) => view.slice((at - first) as usize..).copy_from_slice(bytes),
                Err(error) => self.fail(error),
            }
        }
    }

    /// Hands the pending commands to the device, without waiting for them.
    pub fn submit(&self) {
        let is_empty = matches!(*self.pending.borrow(), Pending { encoder: None, upload: None, .. });
        if (self.submitted.get().wrapping_sub(self.confirmed.get()) as usize) + 1 >= RECEIPTS {
            // A fault is kept, and the next readback reports it.
            drop(self.confirm());
        } else if !is_empty {
            self.send(false);
        }
    }

    /// Waits for all that has been queued.
    pub fn confirm(&self) -> Result<()> {
        self.exchange(0, |_| ())
    }

    /// Submits, waits, and shows `read` the first bytes that have been copied to the inbox.
    pub(super) fn exchange(&self, bytes: u64, read: impl FnOnce(&[u32])) -> Result<()> {
        self.send(true);
        self.read_mapped(&self.inbox, READINGS_AT + bytes, |words| {
            let (receipts, words) = words.split_at(RECEIPTS);
            let (first, end) = (self.confirmed.get(), self.submitted.get());
            let mut numbers = (1..=end.wrapping_sub(first)).map(|count| first.wrapping_add(count));
            if numbers.all(|number| receipts[number as usize % RECEIPTS] == number) {
                read(words);
            } else {
                self.fail("the driver dropped some of its work, as it may after a time-out");
            }
        });
        self.confirmed.set(self.submitted.get());
        self.check()
    }

    fn send(&self, with_receipts: bool) {
        let (number, outbox) = (self.submitted.get().wrapping_add(1), self.outboxes.borrow()[0].buffer.clone());
        self.submitted.set(number);
        self.record(|encoder| {
            encoder.copy_buffer_to_buffer(
                &outbox,
                NUMBER_AT,
                &self.receipts,
                4 * u64::from(number % RECEIPTS as u32),
                4,
            );
            if with_receipts {
                encoder.copy_buffer_to_buffer(&self.receipts, 0, &self.inbox, 0, READINGS_AT);
            }
        });
        let Pending { encoder, uniforms, .. } = self.pending.take();
        self.stage(0, bytemuck::cast_slice(&uniforms));
        self.stage(NUMBER_AT, &number.to_ne_bytes());
        let Some(encoder) = encoder.filter(|_| self.fault.get().is_none() && self.dropped.get() != Some(number)) else {
            return;
        };
        self.usage.borrow_mut().bytes_up += 4 * uniforms.len() as u64;
        let mut first = self.raw.create_command_encoder(&Default::default());
        first.copy_buffer_to_buffer(&outbox, 0, &self.uniforms, 0, 4 * uniforms.len() as u64);
        outbox.unmap();
        let commands = [first.finish(), encoder.finish()];
        // Some drivers take no submission until they have done the last.
        let (reader, outboxes) = (self.waiting(|| self.queue.submit(commands)), &mut *self.outboxes.borrow_mut());
        let is_mapped = Arc::clone(&outboxes[0].is_mapped);
        is_mapped.store(false, Ordering::Release);
        outbox.map_async(wgpu::MapMode::Write, .., move |mapped| is_mapped.store(mapped.is_ok(), Ordering::Release));
        outboxes[0].reader = reader;
        outboxes.rotate_left(1);
        if let Some(profile) = &mut *self.profile.borrow_mut() {
            profile.collect(&self.raw, &self.queue, |buffer, bytes, all| {
                self.read_mapped(buffer, bytes, |words| all.extend(words))
            });
        }
    }

    /// Waits for all that has been submitted, and shows `read` the first bytes of a mappable buffer.
    fn read_mapped(&self, buffer: &wgpu::Buffer, bytes: u64, read: impl FnOnce(&[u32])) {
        let (sender, receiver) = futures_intrusive::channel::shared::oneshot_channel();
        if self.fault.get().is_none() {
            buffer.map_async(wgpu::MapMode::Read, ..bytes, move |mapped| drop(sender.send(mapped)));
            self.poll(None);
        }
        // After a fault the callback may never come.
        if self.fault.get().is_some() {
            return;
        }
        let mapped = pollster::block_on(receiver.receive()).unwrap_or(Err(wgpu::BufferAsyncError));
        match mapped.map(|()| buffer.get_mapped_range(..bytes)) {
            Ok(Ok(view)) => match bytemuck::try_cast_slice(&view) {
                Ok(words) => read(words),
                Err(_) => read(&bytemuck::pod_collect_to_vec(&view)),
            },
            Ok(Err(error)) => return self.fail(error),
            Err(error) => return self.fail(error),
        }
        buffer.unmap();
    }

    /// The submissions so far.
    #[cfg(test)]
    pub fn submissions(&self) -> u32 {
        self.submitted.get()
    }
}
