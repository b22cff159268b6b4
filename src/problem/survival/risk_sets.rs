//! Who is at risk at each time of an event. One sort finds that, for all passes of a fit.

use std::ops::Range;

use rayon::prelude::*;

use super::spans::Spans;
use crate::data::{Asides, Matrix};

/// Each row's time at risk. It is at risk at t if its start is below t, and its stop is not.
#[derive(Clone, Copy)]
pub struct Times<'a> {
    /// None at all stand for rows that were at risk from the beginning.
    pub starts: &'a [f64],
    /// When each ceases to be.
    pub stops: &'a [f64],
    /// 1 if the row's time ends with an event, and 0 if it is censored.
    pub events: &'a [f64],
    /// None at all stand for a single stratum.
    pub strata: &'a [usize],
}

impl<'a> Times<'a> {
    /// Those of rows that stop at these times, if they have events.
    pub(crate) fn of(stops: &'a [f64], Asides { events, starts, strata, .. }: &'a Asides) -> Option<Self> {
        let (starts, strata) = (starts.as_deref().unwrap_or_default(), strata.as_deref().unwrap_or_default());
        Some(Self { starts, stops, events: events.as_deref()?, strata })
    }

    pub(super) fn start(&self, row: usize) -> f64 {
        self.starts.get(row).map_or(f64::NEG_INFINITY, |&start| start)
    }

    pub(super) fn stratum(&self, row: usize) -> usize {
        self.strata.get(row).map_or(0, |&stratum| stratum)
    }

    /// The rows with weight, stratum by stratum and in the order of their stops.
    pub(super) fn sorted(&self, weights: &[f64]) -> Vec<u32> {
        let counted = (0..self.stops.len()).filter(|&row| weights.get(row).is_none_or(|&weight| weight > 0.0));
        // With these bits flipped, integers sort as the numbers do.
        let rank = |time: f64| (time + 0.0).to_bits() as i64 ^ if time < 0.0 { i64::MAX } else { 0 };
        let mut keys = Vec::from_iter(counted.map(|row| (self.stratum(row), rank(self.stops[row]), row as u32)));
        keys.par_sort_unstable();
        keys.into_iter().map(|key| key.2).collect()
    }
}

pub struct RiskSets {
    /// Each row's weight, and that weight if it has an event.
    pub weights: Vec<f64>,
    pub observed: Vec<f64>,
    /// Whether tied events leave their risk set by degrees, as Efron has it, or all stay, as Breslow does.
    pub(super) is_efron: bool,
    /// One for each stratum and time that has an event, in that order.
    pub(super) slots: Vec<Slot>,
    /// The rows of the events, slot by slot.
    pub(super) events: Vec<u32>,
    /// The slots at which each row is at risk. It owns that of its event.
    pub(super) spans: Spans,
    /// Each row's place among the strata, or `strata` if it is in no risk set.
    pub(super) places: Vec<u32>,
    pub(super) strata: usize,
}

pub(super) struct Slot {
    /// The stratum's own number, and its place.
    pub stratum: (usize, usize),
    pub time: f64,
    /// Its part of [`RiskSets::events`], and their weight.
    pub events: Range<usize>,
    pub weight: f64,
}

impl RiskSets {
    /// No `weights` at all stand for ones, and a row of weight 0 is as if absent.
    pub fn new(times: Times, weights: &[f64], is_efron: bool) -> Self {
        let (order, rows) = (times.sorted(weights), times.stops.len());
        let weights = if weights.is_empty() { vec![1.0; rows] } else { weights.to_vec() };
        let strata = Vec::from_iter(order.chunk_by(|&a, &b| times.stratum(a as usize) == times.stratum(b as usize)));
        let (mut slots, mut events) = (Vec::<Slot>::new(), Vec::new());
        let (mut spans, mut places) = (vec![(0..0, false); rows], vec![strata.len() as u32; rows]);
        for (place, stratum) in strata.iter().enumerate() {
            let first = slots.len();
            for tied in stratum.chunk_by(|&a, &b| times.stops[a as usize] == times.stops[b as usize]) {
                let (earlier, before, lead) = (events.len(), slots.len(), tied[0] as usize);
                events.extend(tied.iter().filter(|&&row| times.events[row as usize] != 0.0));
                if events.len() > earlier {
                    let weight = events[earlier..].iter().map(|&row: &u32| weights[row as usize]).sum();
                    let (stratum, time) = ((times.stratum(lead), place), times.stops[lead]);
                    slots.push(Slot { stratum, time, events: earlier..events.len(), weight });
                }
                for row in tied.iter().map(|&row| row as usize) {
                    let (has_event, start) = (times.events[row] != 0.0, times.start(row));
                    let is_early = slots.get(first).is_none_or(|slot| start < slot.time);
                    let missed = if is_early { 0 } else { slots[first..].partition_point(|slot| slot.time <= start) };
                    spans[row] = (first + missed..if has_event { before } else { slots.len() }, is_early);
                    if has_event || !spans[row].0.is_empty() {
                        places[row] = place as u32;
                    }
                }
            }
        }
        let observed = Vec::from_iter(weights.iter().zip(times.events).map(|(weight, event)| weight * event));
        let spans = Spans::new(slots.len(), &spans, |row| observed[row] > 0.0);
        Self { weights, observed, is_efron, slots, events, spans, places, strata: strata.len() }
    }

    pub(super) fn events_of(&self, slot: &Slot) -> impl Iterator<Item = usize> + Clone {
        self.events[slot.events.clone()].iter().map(|&row| row as usize)
    }

    /// The columns that have one value among the rows at risk in each stratum.
    pub fn constant_columns(&self, matrix: &Matrix) -> Vec<usize> {
        let mut rows = Vec::from_iter((0..self.places.len()).filter(|&row| (self.places[row] as usize) < self.strata));
        rows.sort_by_key(|&row| self.places[row]);
        // For each column: its first value in this stratum that is not 0, and the rows that have that.
        let (mut varies, mut found) = (vec![false; matrix.columns()], vec![(0.0, 0); matrix.columns()]);
        for stratum in rows.chunk_by(|&a, &b| self.places[a] == self.places[b]) {
            let mut met = Vec::new();
            for &row in stratum {
                matrix.for_each_in_row(row, |column, value| {
                    if value != 0.0 && found[column].1 == 0 {
                        found[column].0 = value;
                        met.push(column);
                    }
                    found[column].1 += usize::from(value != 0.0 && value == found[column].0);
                });
            }
            met.into_iter().for_each(|column| varies[column] |= std::mem::take(&mut found[column]).1 < stratum.len());
        }
        (0..varies.len()).filter(|&column| !varies[column]).collect()
    }

    /// Whether the loss falls for ever as the margins move by multiples of these values. Then each event has the largest
    /// value of its risk set, and not all others have the same.
    pub fn is_recession(&self, values: &[f64]) -> bool {
        let own = |slot: &Slot| values[self.events[slot.events.start] as usize];
        if !self.slots.iter().all(|slot| self.events_of(slot).all(|row| values[row] == own(slot))) {
            return false;
        }
        let [most, _] = self.spans.merge_rows(values, f64::NEG_INFINITY, f64::max);
        let [least, _] = self.spans.merge_rows(values, f64::INFINITY, f64::min);
        self.slots.iter().zip(most).all(|(slot, most)| most <= own(slot))
            && self.slots.iter().zip(least).any(|(slot, least)| least < own(slot))
    }
}
