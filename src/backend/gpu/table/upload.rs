//! Sending a matrix to the device. Its arrays go up as they are, unless some column must first be left out, moved or scaled.

use std::ops::Range;

use rayon::prelude::*;

use super::shard::{Home, Lists, Table};
use crate::Result;
use crate::backend::gpu::context::Gpu;
use crate::data::{Copier, Matrix, PlainRows, Selection};

/// No value on the device is larger, so its square is finite. Only a row with next to no weight can hold such a one.
const LARGEST: f32 = 1e19;
/// Words that are converted at a time, in memory that stays in the cache.
const PIECE: usize = 8192;

impl Table {
    /// The selected columns, or without a selection all columns as they are. Shards stay on the device for as long as that
    /// leaves `reserve` bytes of the budget.
    pub fn upload(gpu: &Gpu, matrix: &Matrix, selection: Option<&Selection>, reserve: u64) -> Result<Self> {
        let mut table =
            Self::new(selection.map_or(matrix.columns(), |selection| selection.columns.len()), matrix.is_dense());
        let runs = matrix.split_rows(Self::words_for(matrix, table.width).div_ceil(gpu.shard_words()));
        let runs = Vec::from_iter(runs.into_iter().filter(|rows| !rows.is_empty()));
        if let (Some(plain), None) = (matrix.plain_rows(), selection) {
            runs.into_iter().try_for_each(|rows| table.add(gpu, &plain, rows, reserve))?;
        } else {
            let selection = selection.cloned().unwrap_or_else(|| Selection::all(matrix.columns()));
            let copier = Copier::new(matrix, &selection);
            for runs in runs.chunks(rayon::current_num_threads()) {
                let copies: Vec<_> = runs.par_iter().map(|rows| copier.arrays(rows.clone())).collect();
                for (copy, rows) in copies.iter().zip(runs) {
                    table.add(gpu, &copy.into(), 0..rows.len(), reserve)?;
                }
            }
        }
        let streamed = table
            .shards
            .iter()
            .filter_map(|shard| if let Home::Host(words) = &shard.home { Some(words.len()) } else { None });
        table.window = streamed.max().map(|words| gpu.try_buffer(words)).transpose()?;
        Ok(table)
    }

    /// A bound on the words that this many of a matrix's columns take, with some to spare for each row.
    pub fn words_for(matrix: &Matrix, width: usize) -> usize {
        let rows = matrix.rows();
        if matrix.is_dense() {
            rows * (width.next_multiple_of(4) + 8)
        } else {
            2 * (matrix.entries().min(rows * width) + 8 * rows)
        }
    }

    fn add(&mut self, gpu: &Gpu, source: &PlainRows, rows: Range<usize>, reserve: u64) -> Result<()> {
        let (width, is_dense) = (self.width, self.is_dense);
        let start = |row: usize| if is_dense { row * width } else { source.starts[row] };
        let lists = Lists { lines: rows.len(), entries: start(rows.end) - start(rows.start) };
        let words = if is_dense { rows.len() * self.pitch() } else { lists.words() };
        gpu.require_binding(words, "entries in one row")?;
        // The window for any shards that follow needs its room too.
        let fits = gpu.has_room(reserve + gpu.bytes_of(2, words.max(gpu.shard_words())));
        let mut home = if fits { Home::Device(gpu.try_buffer(words)?) } else { Home::Host(vec![0; words]) };
        let mut put = |first: usize, piece: &[u32]| match &mut home {
            Home::Device(buffer) => gpu.device.upload(buffer, first, piece),
            Home::Host(words) => words[first..][..piece.len()].copy_from_slice(piece),
        };
        let mut rounded = vec![0.0_f32; PIECE.max(if is_dense { self.pitch() } else { 0 })];
        if is_dense {
            let (pitch, height) = (self.pitch(), rounded.len() / self.pitch().max(1));
            for first in rows.clone().step_by(height).filter(|_| width > 0) {
                let piece = &mut rounded[..height.min(rows.end - first) * pitch];
                piece
                    .chunks_mut(pitch)
                    .zip(first..)
                    .for_each(|(out, row)| source.round(start(row), LARGEST, &mut out[..width]));
                put((first - rows.start) * pitch, bytemuck::cast_slice(piece));
            }
        } else {
            let first_entry = start(rows.start);
            put(0, &Vec::from_iter((rows.start..=rows.end).map(|row| (start(row) - first_entry) as u32)));
            for first in (0..lists.entries).step_by(PIECE) {
                let piece = &mut rounded[..PIECE.min(lists.entries - first)];
                source.round(first_entry + first, LARGEST, piece);
                put(lists.values_at() + first, bytemuck::cast_slice(piece));
            }
            put(lists.indices_at(), &source.indices[first_entry..][..lists.entries]);
        }
        self.push(home, rows.map(|row| start(row + 1) - start(row)));
        gpu.device.check()
    }
}
