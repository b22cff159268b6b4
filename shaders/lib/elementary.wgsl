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
