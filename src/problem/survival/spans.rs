//! Sums over the spans of slots that rows cover, and over the rows that cover each slot.
//!
//! Prefix sums would give both by a subtraction, which loses a small risk set behind a large one. Instead each span is cut
//! at a pivot into two pieces that lead away from it. Spans share their pivots, so one running sum from each pivot serves
//! all its pieces, and nothing is ever subtracted.

use std::ops::Range;

use rayon::prelude::*;

/// Many rows end at the same cell, and each sum there waits for the last. So this many copies of the cells take turns.
const LANES: usize = 4;
/// The fewest rows that repay a thread.
const ROWS_PER_THREAD: usize = 16_384;

pub struct Spans {
    /// For each row, the cells at which its two pieces end, and that of its own slot. Cell 0 stands for none, and the slots'
    /// own cells come next.
    ends: Vec<[u32; 3]>,
    runs: Vec<Run>,
    slots: usize,
}

/// The slots that lead away from a pivot, as far as its longest piece.
struct Run {
    pivot: usize,
    is_upward: bool,
    cells: Range<usize>,
}

impl Run {
    fn slot(&self, step: usize) -> usize {
        if self.is_upward { self.pivot + step } else { self.pivot - step }
    }
}

impl Spans {
    /// `spans` has each row's, and whether it begins where many others do, as at the start of a stratum. Any other is cut
    /// at the roundest number within it, so the runs' lengths add up to at most the slots times their logarithm. A row that
    /// `owns` a slot has the one after its span, which is summed apart.
    pub fn new(slots: usize, spans: &[(Range<usize>, bool)], owns: impl Fn(usize) -> bool) -> Self {
        // A piece is its run, which is twice its pivot plus 1 if it leads upward, and its length.
        let cut = |(span, is_common): (Range<usize>, bool)| match span.len() {
            length if length <= 1 || is_common => [(2 * span.start + 1, length), (0, 0)],
            _ => {
                let low_bits = (span.start ^ (span.end - 1)).ilog2();
                let middle = (span.end - 1) >> low_bits << low_bits;
                [(2 * middle + 1, span.end - middle), (2 * (middle - 1), middle - span.start)]
            }
        };
        let (pieces, mut lengths) = (Vec::from_iter(spans.iter().cloned().map(cut)), vec![0; 2 * slots + 2]);
        pieces.as_flattened().iter().for_each(|&(run, length)| lengths[run] = length.max(lengths[run]));
        let (mut runs, mut firsts, mut next) = (Vec::new(), vec![0; lengths.len()], 1 + slots);
        for (run, &length) in lengths.iter().enumerate().filter(|(_, length)| **length > 0) {
            runs.push(Run { pivot: run / 2, is_upward: run % 2 == 1, cells: next..next + length });
            (firsts[run], next) = (next, next + length);
        }
        let end = |(run, length): (usize, usize)| if length == 0 { 0 } else { (firsts[run] + length - 1) as u32 };
        let of_row = |(row, [first, second]): (usize, [_; 2])| {
            [end(first), end(second), if owns(row) { 1 + spans[row].0.end as u32 } else { 0 }]
        };
        Self { ends: pieces.into_iter().enumerate().map(of_row).collect(), runs, slots }
    }

    fn cells(&self) -> usize {
        self.runs.last().map_or(1 + self.slots, |run| run.cells.end)
    }

    /// For each slot, the values of the rows that cover it and of those that own it, merged. `none` changes nothing in a merge.
    pub fn merge_rows(&self, values: &[f64], none: f64, merge: impl Fn(f64, f64) -> f64 + Sync) -> [Vec<f64>; 2] {
        let lanes = if LANES * self.cells() <= values.len() { LANES } else { 1 };
        let of_rows = |rows: Range<usize>| {
            let mut cells = vec![none; lanes * self.cells()];
            for (row, (ends, &value)) in self.ends[rows.clone()].iter().zip(&values[rows]).enumerate() {
                for &end in ends {
                    let cell = &mut cells[lanes * end as usize + (row & (lanes - 1))];
                    *cell = merge(*cell, value);
                }
            }
            Vec::from_iter(cells.chunks(lanes).map(|copies| copies.iter().copied().fold(none, &merge)))
        };
        let (rows, mut slots) = (values.len(), vec![none; self.slots]);
        let cells = if rows < 2 * ROWS_PER_THREAD {
            of_rows(0..rows)
        } else {
            let (first, second) = rayon::join(|| of_rows(0..rows / 2), || of_rows(rows / 2..rows));
            first.into_iter().zip(second).map(|(first, second)| merge(first, second)).collect()
        };
        for run in &self.runs {
            let mut merged = none;
            for (step, &cell) in cells[run.cells.clone()].iter().enumerate().rev() {
                merged = merge(merged, cell);
                slots[run.slot(step)] = merge(slots[run.slot(step)], merged);
            }
        }
        [slots, cells[1..][..self.slots].to_vec()]
    }

    /// [`Self::merge_rows`] by adding.
    pub fn add_rows(&self, values: &[f64]) -> [Vec<f64>; 2] {
        self.merge_rows(values, 0.0, |a, b| a + b)
    }

    /// For each row, the sum of the values of the slots that it covers, and the `own` value of the one that it owns.
    pub fn add_slots(&self, values: &[f64], own: &[f64]) -> Vec<f64> {
        let mut cells = vec![0.0; self.cells()];
        cells[1..][..own.len()].copy_from_slice(own);
        for run in &self.runs {
            let mut sum = 0.0;
            for (step, cell) in cells[run.cells.clone()].iter_mut().enumerate() {
                sum += values[run.slot(step)];
                *cell = sum;
            }
        }
        self.ends
            .par_iter()
            .with_min_len(ROWS_PER_THREAD)
            .map(|&[first, second, own]| cells[first as usize] + cells[second as usize] + cells[own as usize])
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_span_has_its_own_sums() {
        let all = Vec::from_iter((0..=21).flat_map(|end| (0..=end).map(move |start| start..end)));
        let all = Vec::from_iter(all.iter().cycle().take(3 * all.len()).cloned());
        let owns = |row: usize| row.is_multiple_of(2) && all[row].end < 21;
        let spans = Spans::new(21, &Vec::from_iter(all.iter().map(|span| (span.clone(), span.start % 7 == 0))), owns);
        let of_slots = Vec::from_iter((0..21).map(|slot| 2_f64.powi(slot)));
        let of_row = |row: usize| of_slots[all[row].start..all[row].end + usize::from(owns(row))].iter().sum::<f64>();
        assert_eq!(spans.add_slots(&of_slots, &of_slots), Vec::from_iter((0..all.len()).map(of_row)));
        let sums = |counts: &dyn Fn(usize, usize) -> bool| {
            Vec::from_iter((0..21).map(|slot| (0..all.len()).filter(|&row| counts(row, slot)).sum::<usize>() as f64))
        };
        let expected =
            [sums(&|row, slot| all[row].contains(&slot)), sums(&|row, slot| owns(row) && all[row].end == slot)];
        assert_eq!(spans.add_rows(&Vec::from_iter((0..all.len()).map(|row| row as f64))), expected);
    }
}
