//! The column indices of a sparse matrix, as a type that proves them to be in range.
//!
//! The unchecked lookups of the sparse loops rest on this file alone. The fields of [`Bounded`] are
//! private, [`Bounded::new`] checks every index, and the other methods only select or reorder them.

use std::borrow::Cow;
use std::ops::{Deref, Range};

use crate::simd::vectorized;
use crate::{Error, Result};

/// A type that column indices can be kept in.
pub trait Index: Copy + Ord + Default + Into<u32> + 'static {
    fn narrow(index: usize) -> Self;
}

impl Index for u16 {
    #[inline(always)]
    fn narrow(index: usize) -> Self {
        index as u16
    }
}

impl Index for u32 {
    #[inline(always)]
    fn narrow(index: usize) -> Self {
        index as u32
    }
}

/// Indices that are all below [`Self::columns`].
#[derive(Clone, Debug)]
pub struct Bounded<'a, I: Index> {
    indices: Cow<'a, [I]>,
    columns: usize,
}

impl<'a, I: Index> Bounded<'a, I> {
    /// None if an index is `columns` or more.
    pub fn new(indices: Cow<'a, [I]>, columns: usize) -> Option<Self> {
        let largest = vectorized!(indices.iter().fold(I::default(), |largest, &index| largest.max(index)));
        (indices.is_empty() || (largest.into() as usize) < columns).then_some(Self { indices, columns })
    }

    /// [`Self::new`] for a user's indices, which number `count` of this `kind` of line.
    pub fn checked(indices: Cow<'a, [I]>, count: usize, kind: &str) -> Result<Self> {
        let fault = || Error::Data(format!("a {kind} index is out of range for a matrix of {count} {kind}s"));
        Self::new(indices, count).ok_or_else(fault)
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    pub fn into_vec(self) -> Vec<I> {
        self.indices.into_owned()
    }

    /// The indices in one span, borrowed.
    pub fn slice(&self, span: Range<usize>) -> Bounded<'_, I> {
        Bounded { indices: self.indices[span].into(), columns: self.columns }
    }

    /// A copy of the indices in these spans.
    pub fn gather(&self, spans: impl Iterator<Item = Range<usize>>) -> Bounded<'static, I> {
        Bounded { indices: gather(&self.indices, spans).into(), columns: self.columns }
    }

    /// See [`permute`].
    pub fn permute(&mut self, starts: &[usize], order: &[u32]) {
        permute(self.indices.to_mut(), starts, order);
    }
}

impl<I: Index> Deref for Bounded<'_, I> {
    type Target = [I];

    fn deref(&self) -> &[I] {
        &self.indices
    }
}

/// A copy of the entries in these spans.
pub fn gather<T: Copy>(entries: &[T], spans: impl Iterator<Item = Range<usize>>) -> Vec<T> {
    spans.flat_map(|span| &entries[span]).copied().collect()
}

/// Puts the entries of the rows that begin at `starts` in this order.
pub fn permute<T: Copy>(entries: &mut [T], starts: &[usize], order: &[u32]) {
    let (first, mut next) = (starts[0], starts[0]);
    let old = entries[first..starts[order.len()]].to_vec();
    for &row in order {
        let row = &old[starts[row as usize] - first..starts[row as usize + 1] - first];
        entries[next..next + row.len()].copy_from_slice(row);
        next += row.len();
    }
}
