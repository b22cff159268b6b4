// Tweedie's loss, which is a rising exponential plus a falling one.
//
// Rust twin: src/problem/family/tweedie.rs.

// The rates at which they rise and fall.
fn exponents() -> vec2f {
    return vec2f(2.0 - row_pass.family_parameter, row_pass.family_parameter - 1.0);
}

// The logarithm of the falling one.
fn falling(label: f32, margin: f32) -> f32 {
    return log(max(label, LEAST_LABEL)) - exponents().y * margin;
}

fn curvature(label: f32, margin: f32) -> f32 {
    let down = select(0.0, bounded_exp(falling(label, margin)), label > 0.0);
    return dot(exponents(), vec2f(bounded_exp(exponents().x * margin), down));
}

fn barrier_curvature(label: f32, margin: f32) -> f32 {
    let down = select(0.0, bounded_exp(falling(label, margin)), label > 0.0);
    return abs(bounded_exp(exponents().x * margin) - down) + 1.0 / (1.0 + margin * margin);
}

fn change(label: f32, margin: f32, shift: f32) -> vec2f {
    let rates = exponents();
    let up = exponential_change(rates.x * margin, rates.x * shift);
    let down = select(vec2f(), exponential_change(falling(label, margin), -rates.y * shift), label > 0.0);
    return vec2f(up.x - down.x, up.y / rates.x + down.y / rates.y);
}
