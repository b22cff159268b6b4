// Functions that keep their digits near 0, for the losses.

// eˣ − 1 − x, for |x| ≤ 1.
fn exp_excess(x: f32) -> f32 {
    let tail = 1.0 + x / 7.0 * (1.0 + x / 8.0 * (1.0 + x / 9.0 * (1.0 + x / 10.0)));
    return 0.5 * x * x * (1.0 + x / 3.0 * (1.0 + x / 4.0 * (1.0 + x / 5.0 * (1.0 + x / 6.0 * tail))));
}

// log(1 + x) for x from 0 to 1. It is 2 atanh(s), and s is at most 1/3.
fn log1p(x: f32) -> f32 {
    let s = x / (2.0 + x);
    let q = s * s;
    let tail = 1.0 / 9.0 + q * (1.0 / 11.0 + q * (1.0 / 13.0 + q / 15.0));
    return 2.0 * s * (1.0 + q * (1.0 / 3.0 + q * (1.0 / 5.0 + q * (1.0 / 7.0 + q * tail))));
}

// The change and the rise of a loss whose curvature is 1 for shifts from `low` to `high`, and else 0.
fn ramp(shift: f32, low: f32, high: f32) -> vec2f {
    let entry = max(min(high, 0.0), low);
    let exit = max(min(high, shift), low);
    return (exit - entry) * vec2f(1.0, shift - 0.5 * (entry + exit));
}

// Stands in for a label that is too small for f32 to take its logarithm.
const LEAST_LABEL = 1e-37;

// eˣ, within limits that keep its square in f32.
fn bounded_exp(x: f32) -> f32 {
    return exp(clamp(x, -80.0, 36.0));
}

// The change and the rise of eˣ.
fn exponential_change(x: f32, shift: f32) -> vec2f {
    if abs(shift) < 1.0 {
        return bounded_exp(x) * (exp_excess(shift) + vec2f(shift, 0.0));
    }
    return bounded_exp(x + shift) - bounded_exp(x) * vec2f(1.0, 1.0 + shift);
}

// The odds of the less likely label. WGSL leaves overflow undefined, so exp sees only −|z|.
fn odds(margin: f32) -> f32 {
    return exp(-min(abs(margin), 80.0));
}

fn logistic_curvature(margin: f32) -> f32 {
    let e = odds(margin);
    return e / ((1.0 + e) * (1.0 + e));
}

// For the label +1: the probability of the other label, and the loss.
fn miss_and_loss(margin: f32) -> vec2f {
    let e = odds(margin);
    return vec2f(select(1.0, e, margin >= 0.0) / (1.0 + e), log1p(e) + max(-margin, 0.0));
}

// What a move from `margin` does: the change of the slope, and the rise of the loss above its
// tangent. A short move integrates the curvature by Simpson's rule, where subtraction would cancel.
fn logistic_change(margin: f32, shift: f32) -> vec2f {
    if abs(shift) < 0.25 {
        let ends = vec2f(logistic_curvature(margin), logistic_curvature(margin + shift));
        let middle = logistic_curvature(margin + 0.5 * shift);
        return vec2f(ends.x + 4.0 * middle + ends.y, shift * (ends.x + 2.0 * middle)) * (shift / 6.0);
    }
    let side = select(-1.0, 1.0, margin >= 0.0);
    let before = miss_and_loss(side * margin);
    let after = miss_and_loss(side * (margin + shift));
    return vec2f(side * (before.x - after.x), after.y - before.y + side * before.x * shift);
}
