//! Numbers on their way to and from the device, a bounded amount at a time.

use super::handle::{Buffer, Device};
use super::submission::{READINGS_AT, UPLOADS_AT};
use crate::Result;

impl Device {
    /// Overwrites part of a buffer, after all that has been queued. It waits only while every outbox is on its way.
    pub fn upload<T: bytemuck::Pod>(&self, buffer: &Buffer, first_word: usize, values: &[T]) {
        let (mut bytes, mut at): (&[u8], _) = (bytemuck::cast_slice(values), 4 * first_word as u64);
        self.usage.borrow_mut().bytes_up += bytes.len() as u64;
        while !bytes.is_empty() && self.fault.get().is_none() {
            let staged = self.pending.borrow().staged;
            let (piece, rest) =
                bytes.split_at(bytes.len().min(self.opening.transfer_bytes - (UPLOADS_AT + staged) as usize));
            if piece.is_empty() {
                self.submit();
                continue;
            }
            let last = self.pending.borrow().upload.clone();
            let first =
                last.filter(|(last, bytes)| *last == buffer.raw && bytes.end == at).map(|(_, bytes)| bytes.start);
            if first.is_none() {
                self.record(|_| ());
            }
            self.stage(UPLOADS_AT + staged, piece);
            let (pending, end) = (&mut *self.pending.borrow_mut(), at + piece.len() as u64);
            (pending.staged, pending.upload) =
                (staged + piece.len() as u64, Some((buffer.raw.clone(), first.unwrap_or(at)..end)));
            (bytes, at) = (rest, end);
        }
    }

    /// Uploads values as they are made, through a piece of memory that stays in the cache.
    pub fn upload_all<W: bytemuck::Pod>(
        &self,
        buffer: &Buffer,
        mut word: usize,
        mut values: impl ExactSizeIterator<Item = W>,
    ) {
        const PIECE: usize = 4096;
        let mut piece = Vec::with_capacity(values.len().min(PIECE));
        while values.len() > 0 {
            piece.clear();
            piece.extend(values.by_ref().take(PIECE));
            self.upload(buffer, word, &piece);
            word += size_of_val(&piece[..]) / 4;
        }
    }

    /// Uploads some words for each item.
    pub fn upload_each<T: Copy, W: bytemuck::Pod>(
        &self,
        buffer: &Buffer,
        first_word: usize,
        items: &[T],
        words: impl Fn(T) -> W,
    ) {
        self.upload_all(buffer, first_word, items.iter().map(|&item| words(item)));
    }

    pub fn upload_rounded(&self, buffer: &Buffer, values: &[f64]) {
        self.upload_each(buffer, 0, values, |value| value as f32);
    }

    /// The first words of each of these buffers, each turned into a `T`. They share their waits.
    pub fn download<T>(&self, parts: &[(&Buffer, usize)], convert: impl Fn(u32) -> T) -> Result<Vec<Vec<T>>> {
        let mut lists = Vec::from_iter(parts.iter().map(|&(_, words)| Vec::with_capacity(words)));
        // The parts that are in the inbox, each with its words there.
        let (mut staged, room) = (Vec::<(usize, usize)>::new(), (self.inbox.size() - READINGS_AT) as usize / 4);
        let mut drain = |staged: &mut Vec<(usize, usize)>| {
            let bytes = 4 * staged.iter().map(|&(_, words)| words as u64).sum::<u64>();
            let outcome = self.exchange(bytes, |mut words| {
                for (part, length) in staged.drain(..) {
                    lists[part].extend(words[..length].iter().map(|&word| convert(word)));
                    words = &words[length..];
                }
            });
            let mut usage = self.usage.borrow_mut();
            (usage.readbacks, usage.bytes_down) = (usage.readbacks + 1, usage.bytes_down + bytes);
            outcome
        };
        let mut used = 0;
        for (part, &(buffer, length)) in parts.iter().enumerate() {
            let mut first = 0;
            while first < length {
                if used == room {
                    drain(&mut staged)?;
                    used = 0;
                }
                let words = (length - first).min(room - used);
                let [from, to, bytes] = [first, used, words].map(|words| 4 * words as u64);
                self.record(|encoder| {
                    encoder.copy_buffer_to_buffer(&buffer.raw, from, &self.inbox, READINGS_AT + to, bytes)
                });
                staged.push((part, words));
                (first, used) = (first + words, used + words);
            }
        }
        if used > 0 {
            drain(&mut staged)?;
        }
        self.check().map(|()| lists)
    }

    /// [`Self::download`] for buffers of f32.
    pub fn download_floats<const N: usize>(&self, parts: [(&Buffer, usize); N]) -> Result<[Vec<f64>; N]> {
        let mut lists = self.download(&parts, |word| f64::from(f32::from_bits(word)))?;
        Ok(std::array::from_fn(|part| std::mem::take(&mut lists[part])))
    }
}
