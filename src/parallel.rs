//! How work is shared among threads. The cuts depend on sizes and on the number of threads alone,
//! never on timing, so sums come out the same on every run.

/// The least work, in matrix entries, that repays waking another thread.
const WORK_PER_PART: usize = 40_000;

/// Into how many parts to cut this much work.
pub fn parts(work: usize) -> usize {
    (work / WORK_PER_PART).clamp(1, rayon::current_num_threads())
}

/// Cuts `slice` into pieces of these lengths.
pub fn split<T>(mut slice: &mut [T], lengths: impl IntoIterator<Item = usize>) -> Vec<&mut [T]> {
    let cut = |length| {
        let (piece, rest) = std::mem::take(&mut slice).split_at_mut(length);
        slice = rest;
        piece
    };
    lengths.into_iter().map(cut).collect()
}
