//! The Gram matrix of a working set under a quadratic loss. It never changes, so the next working set only extends it.

use std::collections::HashMap;

use rayon::prelude::*;

use crate::backend::Subproblems;
use crate::data::{ColumnBlocks, Selection};
use crate::solver::objective::Restricted;

#[derive(Default)]
pub struct GramCache {
    /// The slot of each of the problem's columns, by its number and by the bits of the factor that it was scaled by.
    slots: HashMap<(u32, u64), usize>,
    /// Whether the columns were copied with all their digits.
    is_exact: bool,
    /// The lower triangle of a square stored by rows.
    second: Vec<f64>,
}

fn key(selection: &Selection, place: u32) -> (u32, u64) {
    (selection.columns[place as usize], selection.factors[place as usize].to_bits())
}

impl GramCache {
    /// Keeps the `second` moments of all the working set's columns, which are listed in the order of their slots.
    pub fn new<B: Subproblems>(restricted: &Restricted<B>, columns: &[u32], second: Vec<f64>) -> Self {
        let slots = columns.iter().map(|&place| key(&restricted.selection, place)).zip(0..).collect();
        Self { slots, is_exact: restricted.extent.exact, second }
    }

    fn slot<B: Subproblems>(&self, restricted: &Restricted<B>, place: u32) -> Option<usize> {
        self.slots.get(&key(&restricted.selection, place)).copied().filter(|_| self.is_exact == restricted.extent.exact)
    }

    /// One block of the working set's columns, of which only the lines that are not known here are wanted.
    pub fn unknown<B: Subproblems>(&self, restricted: &Restricted<B>) -> ColumnBlocks {
        let mut blocks = ColumnBlocks::whole(restricted.selection.columns.len());
        blocks.columns.sort_by_cached_key(|&place| self.slot(restricted, place).unwrap_or(usize::MAX));
        blocks.lines.start = blocks.columns.partition_point(|&place| self.slot(restricted, place).is_some());
        blocks
    }

    /// All lines of those `blocks`, given the ones that were wanted.
    pub fn complete<B: Subproblems>(
        self,
        restricted: &Restricted<B>,
        blocks: &ColumnBlocks,
        new: Vec<f64>,
    ) -> Vec<f64> {
        let known = &blocks.columns[..blocks.lines.start];
        if known.is_empty() {
            return new;
        }
        let slots = Vec::from_iter(known.iter().filter_map(|&place| self.slot(restricted, place)));
        let mut second = vec![0.0; blocks.size * blocks.size];
        second.par_chunks_mut(blocks.size).zip(&slots).enumerate().for_each(|(slot, (line, &old))| {
            let from = &self.second[old * self.slots.len()..];
            line.iter_mut().zip(&slots[..=slot]).for_each(|(entry, &other)| *entry = from[other]);
        });
        second[known.len() * blocks.size..].copy_from_slice(&new);
        second
    }
}
