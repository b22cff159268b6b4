// The sums that one kernel of a sweep leaves for the next.

struct Totals {
    // shift · x.
    common_margin: f32,
    // Σ r and Σ r² over the rows of the sweep.
    sum: f32,
    squares: f32,
}

// ‖r‖, allowing for squares too small for f32. The columns have norm 1, so by Cauchy–Schwarz it
// bounds every sum over rows of r a, r a² or r a b.
fn bound(totals: Totals) -> f32 {
    return sqrt(totals.squares) + 1e-15;
}
