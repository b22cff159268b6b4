// The logistic loss. WGSL leaves overflow undefined, so exp sees only −|z|.
//
// Rust twin: src/problem/family/logistic.rs.

fn odds(margin: f32) -> f32 {
    return exp(-min(abs(margin), 80.0));
}

fn curvature(label: f32, margin: f32) -> f32 {
    let e = odds(margin);
    return e / ((1.0 + e) * (1.0 + e));
}

fn barrier_curvature(label: f32, margin: f32) -> f32 {
    return 1.0 / (1.0 + margin * margin);
}

// For the label +1: the probability of the other label, and the loss.
fn miss_and_loss(margin: f32) -> vec2f {
    let e = odds(margin);
    return vec2f(select(1.0, e, margin >= 0.0) / (1.0 + e), log1p(e) + max(-margin, 0.0));
}

// What a move from `margin` does: the change of the slope, and the rise of the loss above its
// tangent. A short move integrates the curvature by Simpson's rule, where subtraction would cancel.
fn change(label: f32, margin: f32, shift: f32) -> vec2f {
    if abs(shift) < 0.25 {
        let ends = vec2f(curvature(label, margin), curvature(label, margin + shift));
        let middle = curvature(label, margin + 0.5 * shift);
        return vec2f(ends.x + 4.0 * middle + ends.y, shift * (ends.x + 2.0 * middle)) * (shift / 6.0);
    }
    let side = select(-1.0, 1.0, margin >= 0.0);
    let before = miss_and_loss(side * margin);
    let after = miss_and_loss(side * (margin + shift));
    return vec2f(side * (before.x - after.x), after.y - before.y + side * before.x * shift);
}
