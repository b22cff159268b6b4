//! Harrell's concordance, by one sweep back through time over a Fenwick tree of the risks.

use super::risk_sets::Times;

/// The weighted share of the comparable pairs in which the event has the higher risk, with ties counted as halves. An event
/// is compared with each row of its stratum that is at risk then and has no event just then. It is None without such a pair.
pub fn concordance(times: Times, weights: &[f64], risks: &[f64]) -> Option<f64> {
    let (weight, mut agreeing, mut all) = (|row: usize| weights.get(row).map_or(1.0, |&weight| weight), 0.0, 0.0);
    let order = Vec::from_iter(times.sorted(weights).into_iter().map(|row| row as usize));
    for stratum in order.chunk_by(|&a, &b| times.stratum(a) == times.stratum(b)) {
        let mut levels = Vec::from_iter(stratum.iter().map(|&row| risks[row]));
        levels.sort_unstable_by(f64::total_cmp);
        let (rank, mut at_risk) = (|row| levels.partition_point(|&level| level < risks[row]), Tree::new(levels.len()));
        let mut leaving = stratum.to_vec();
        leaving.sort_by(|&a, &b| times.start(a).total_cmp(&times.start(b)));
        for tied in stratum.chunk_by(|&a, &b| times.stops[a] == times.stops[b]).rev() {
            while let Some(row) = leaving.pop_if(|row| times.start(*row) >= times.stops[tied[0]]) {
                at_risk.add(rank(row), -weight(row));
            }
            let with = |event: f64| tied.iter().copied().filter(move |&row| times.events[row] == event);
            with(0.0).for_each(|row| at_risk.add(rank(row), weight(row)));
            for row in with(1.0) {
                agreeing += weight(row) * at_risk.below(rank(row)).midpoint(at_risk.below(rank(row) + 1));
                all += weight(row) * at_risk.below(levels.len());
            }
            with(1.0).for_each(|row| at_risk.add(rank(row), weight(row)));
        }
    }
    (all > 0.0).then(|| (agreeing / all).clamp(0.0, 1.0))
}

/// Weights at ranks. Place p holds those of the ranks from p with its lowest bit cleared, up to p.
struct Tree(Vec<f64>);

impl Tree {
    fn new(ranks: usize) -> Self {
        Self(vec![0.0; ranks + 1])
    }

    fn add(&mut self, rank: usize, weight: f64) {
        let mut place = rank + 1;
        while let Some(sum) = self.0.get_mut(place) {
            *sum += weight;
            place += 1 << place.trailing_zeros();
        }
    }

    /// The weight of the ranks below this one.
    fn below(&self, rank: usize) -> f64 {
        std::iter::successors(Some(rank), |&place| (place > 0).then(|| place & (place - 1))).map(|at| self.0[at]).sum()
    }
}
