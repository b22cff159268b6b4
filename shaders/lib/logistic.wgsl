// The logistic loss. WGSL has no log1p and leaves overflow undefined, so exp sees only −|z|.

fn odds(margin: f32) -> f32 {
    return exp(-min(abs(margin), 80.0));
}

fn curvature(margin: f32) -> f32 {
    let e = odds(margin);
    return e / ((1.0 + e) * (1.0 + e));
}

// For the label +1: the probability of the other label, and the loss.
fn miss_and_loss(margin: f32) -> vec2f {
    let e = odds(margin);
    // log(1 + e) = 2 atanh(s), and s is at most 1/3.
    let s = e / (2.0 + e);
    let q = s * s;
    let tail = 1.0 / 9.0 + q * (1.0 / 11.0 + q * (1.0 / 13.0 + q / 15.0));
    let log1p = 2.0 * s * (1.0 + q * (1.0 / 3.0 + q * (1.0 / 5.0 + q * (1.0 / 7.0 + q * tail))));
    return vec2f(select(1.0, e, margin >= 0.0) / (1.0 + e), log1p + max(-margin, 0.0));
}

// What a move from `margin` does: the change of the slope, and the rise of the loss above its
// tangent. A short move integrates the curvature by Simpson's rule, where subtraction would cancel.
fn change(margin: f32, shift: f32) -> vec2f {
    if abs(shift) < 0.25 {
        let ends = vec2f(curvature(margin), curvature(margin + shift));
        let middle = curvature(margin + 0.5 * shift);
        return vec2f(ends.x + 4.0 * middle + ends.y, shift * (ends.x + 2.0 * middle)) * (shift / 6.0);
    }
    let label = select(-1.0, 1.0, margin >= 0.0);
    let before = miss_and_loss(label * margin);
    let after = miss_and_loss(label * (margin + shift));
    return vec2f(label * (before.x - after.x), after.y - before.y + label * before.x * shift);
}
