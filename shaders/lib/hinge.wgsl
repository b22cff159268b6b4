// One coordinate's share of the penalty and of the anchor's gradient: ψ(δ) + ridge · δ² / 2, where
// ψ has the slope `left` below `kink` and `right` above it, and is infinite outside `low` to `high`.

struct Hinge { kink: f32, left: f32, right: f32, ridge: f32, low: f32, high: f32 }

// Stands in for a missing bound.
const UNBOUNDED = 1e38;

// `side` is the piece of ψ: ∓1 below or above the kink, 0 on it, and ∓2 on a bound.
struct Prox { point: f32, shift: f32, side: f32 }

// ψ(end) − ψ(start).
fn rise(hinge: Hinge, start: f32, end: f32) -> f32 {
    return hinge.right * (max(end, hinge.kink) - max(start, hinge.kink))
        + hinge.left * (min(end, hinge.kink) - min(start, hinge.kink));
}

fn unbounded_prox(hinge: Hinge, start: f32, slope: f32, reach: f32) -> Prox {
    let up = -(slope + hinge.right) * reach;
    let down = -(slope + hinge.left) * reach;
    let to_kink = hinge.kink - start;
    if up > to_kink || hinge.left == hinge.right {
        return Prox(start + up, up, 1.0);
    }
    if down < to_kink {
        return Prox(start + down, down, -1.0);
    }
    return Prox(hinge.kink, to_kink, 0.0);
}

// Minimises slope · (z − start) + (z − start)² / (2 reach) + ψ(z).
fn prox(hinge: Hinge, start: f32, slope: f32, reach: f32) -> Prox {
    let free = unbounded_prox(hinge, start, slope, reach);
    if free.point >= hinge.high {
        return Prox(hinge.high, hinge.high - start, 2.0);
    }
    if free.point <= hinge.low {
        return Prox(hinge.low, hinge.low - start, -2.0);
    }
    return free;
}

// The element of slope + ∂ψ(at) that is nearest to 0.
fn residual(hinge: Hinge, at: f32, slope: f32) -> f32 {
    let low = slope + select(hinge.left, hinge.right, at > hinge.kink);
    let high = slope + select(hinge.right, hinge.left, at < hinge.kink);
    return max(select(-UNBOUNDED, low, at > hinge.low), select(0.0, min(high, 0.0), at < hinge.high));
}
