//! Sums over the spans of slots that rows cover, and over the rows that cover each slot.
//!
//! Prefix sums would give both by a subtraction, which loses a small risk set behind a large one. Instead each span is cut
//! at a pivot into two pieces that lead away from it. Spans share their pivots, so one running sum from each pivot serves
//! all its pieces, and nothing is ever subtracted.

use std::ops::Range;

pub struct Spans {
    /// For each row, the cells at which its two pieces end. Cell 0 stands for no piece.
    ends: Vec<[u32; 2]>,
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
    /// at the roundest number within it, so the runs' lengths add up to at most the slots times their logarithm.
    pub fn new(slots: usize, spans: impl Iterator<Item = (Range<usize>, bool)>) -> Self {
        // A piece is its run, which is twice its pivot plus 1 if it leads upward, and its length.
        let cut = |(span, is_common): (Range<usize>, bool)| match span.len() {
            length if length <= 1 || is_common => [(2 * span.start + 1, length), (0, 0)],
            _ => {
                let low_bits = (span.start ^ (span.end - 1)).ilog2();
                let middle = (span.end - 1) >> low_bits << low_bits;
                [(2 * middle + 1, span.end - middle), (2 * (middle - 1), middle - span.start)]
            }
        };
        let (pieces, mut lengths) = (Vec::from_iter(spans.map(cut)), vec![0; 2 * slots + 2]);
        pieces.as_flattened().iter().for_each(|&(run, length)| lengths[run] = length.max(lengths[run]));
        let (mut runs, mut firsts, mut next) = (Vec::new(), vec![0; lengths.len()], 1);
        for (run, &length) in lengths.iter().enumerate().filter(|(_, length)| **length > 0) {
            runs.push(Run { pivot: run / 2, is_upward: run % 2 == 1, cells: next..next + length });
            (firsts[run], next) = (next, next + length);
        }
        let end = |(run, length): (usize, usize)| if length == 0 { 0 } else { (firsts[run] + length - 1) as u32 };
        Self { ends: pieces.into_iter().map(|own| own.map(end)).collect(), runs, slots }
    }

    fn cells(&self) -> usize {
        self.runs.last().map_or(1, |run| run.cells.end)
    }

    /// For each slot, the values of the rows that cover it, merged. `none` changes nothing in a merge.
    pub fn merge_rows(&self, values: &[f64], none: f64, merge: impl Fn(f64, f64) -> f64) -> Vec<f64> {
        let (mut cells, mut slots) = (vec![none; self.cells()], vec![none; self.slots]);
        for (&[first, second], &value) in self.ends.iter().zip(values) {
            cells[first as usize] = merge(cells[first as usize], value);
            if second != 0 {
                cells[second as usize] = merge(cells[second as usize], value);
            }
        }
        for run in &self.runs {
            let mut merged = none;
            for (step, &cell) in cells[run.cells.clone()].iter().enumerate().rev() {
                merged = merge(merged, cell);
                slots[run.slot(step)] = merge(slots[run.slot(step)], merged);
            }
        }
        slots
    }

    /// For each slot, the sum of the values of the rows that cover it.
    pub fn add_rows(&self, values: &[f64]) -> Vec<f64> {
        self.merge_rows(values, 0.0, |a, b| a + b)
    }

    /// For each row, the sum of the values of the slots that it covers.
    pub fn add_slots(&self, values: &[f64]) -> Vec<f64> {
        let mut cells = vec![0.0; self.cells()];
        for run in &self.runs {
            let mut sum = 0.0;
            for (step, cell) in cells[run.cells.clone()].iter_mut().enumerate() {
                sum += values[run.slot(step)];
                *cell = sum;
            }
        }
        self.ends.iter().map(|&[first, second]| cells[first as usize] + cells[second as usize]).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_span_has_its_own_sums() {
        let all = Vec::from_iter((0..=21).flat_map(|end| (0..=end).map(move |start| start..end)));
        let spans = Spans::new(21, all.iter().map(|span| (span.clone(), span.start % 7 == 0)));
        let (of_slots, of_rows) = (
            Vec::from_iter((0..21).map(|slot| 2_f64.powi(slot))),
            Vec::from_iter((0..all.len()).map(|row| row as f64)),
        );
        let expected = Vec::from_iter(all.iter().map(|span| of_slots[span.clone()].iter().sum::<f64>()));
        assert_eq!(spans.add_slots(&of_slots), expected);
        let covering = |slot| all.iter().zip(&of_rows).filter(|(span, _)| span.contains(&slot)).map(|row| row.1).sum();
        assert_eq!(spans.add_rows(&of_rows), Vec::<f64>::from_iter((0..21).map(covering)));
    }
}
