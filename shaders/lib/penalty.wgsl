// One coordinate's share of the penalty and of the anchor's gradient: ψ(δ) + ridge · δ² / 2, where
// ψ has the slope `left` below `kink` and `right` above it, and is infinite outside `low` to `high`.
//
// Rust twin: `ShiftedPenalty` in src/problem/penalty/shifted.rs.

struct ShiftedPenalty { kink: f32, left: f32, right: f32, ridge: f32, low: f32, high: f32 }

// Stands in for a missing bound.
const UNBOUNDED = 1e38;

// `side` is the piece of ψ: ∓1 below or above the kink, 0 on it, and ∓2 on a bound.
struct Prox { point: f32, shift: f32, side: f32 }

// ψ(end) − ψ(start).
fn rise(penalty: ShiftedPenalty, start: f32, end: f32) -> f32 {
    return penalty.right * (max(end, penalty.kink) - max(start, penalty.kink))
        + penalty.left * (min(end, penalty.kink) - min(start, penalty.kink));
}

fn unbounded_prox(penalty: ShiftedPenalty, start: f32, slope: f32, reach: f32) -> Prox {
    let up = -(slope + penalty.right) * reach;
    let down = -(slope + penalty.left) * reach;
    let to_kink = penalty.kink - start;
    if up > to_kink || penalty.left == penalty.right {
        return Prox(start + up, up, 1.0);
    }
    if down < to_kink {
        return Prox(start + down, down, -1.0);
    }
    return Prox(penalty.kink, to_kink, 0.0);
}

// Minimises slope · (z − start) + (z − start)² / (2 reach) + ψ(z).
fn prox(penalty: ShiftedPenalty, start: f32, slope: f32, reach: f32) -> Prox {
    let free = unbounded_prox(penalty, start, slope, reach);
    if free.point >= penalty.high {
        return Prox(penalty.high, penalty.high - start, 2.0);
    }
    if free.point <= penalty.low {
        return Prox(penalty.low, penalty.low - start, -2.0);
    }
    return free;
}

// The element of slope + ∂ψ(at) that is nearest to 0.
fn residual(penalty: ShiftedPenalty, at: f32, slope: f32) -> f32 {
    let low = slope + select(penalty.left, penalty.right, at > penalty.kink);
    let high = slope + select(penalty.right, penalty.left, at < penalty.kink);
    return max(select(-UNBOUNDED, low, at > penalty.low), select(0.0, min(high, 0.0), at < penalty.high));
}
