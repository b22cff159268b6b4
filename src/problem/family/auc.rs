//! The area under the ROC curve.

/// The chance that a positive row ranks above a negative one, with ties counted as halves, unless one kind has no weight.
/// Each row is its rank, whether it is positive, and its weight.
pub fn area_under_curve(rows: impl Iterator<Item = (f64, bool, f64)>) -> Option<f64> {
    let mut rows =
        Vec::from_iter(rows.map(|(rank, is_positive, weight)| (rank, if is_positive { weight } else { -weight })));
    rows.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let (mut wins, mut positives, mut negatives) = (0.0, 0.0, 0.0);
    for ties in rows.chunk_by(|a, b| a.0 == b.0) {
        let [positive, negative] = [1.0, -1.0].map(|sign| ties.iter().map(|row| (sign * row.1).max(0.0)).sum::<f64>());
        wins += positive * (negatives + 0.5 * negative);
        (positives, negatives) = (positives + positive, negatives + negative);
    }
    (positives > 0.0 && negatives > 0.0).then(|| wins / positives / negatives)
}
