// The Poisson loss. The limits keep the squares of its slopes within f32.
//
// Rust twin: src/problem/family/poisson.rs.

fn curvature(label: f32, margin: f32) -> f32 {
    return exp(clamp(margin, -80.0, 36.0));
}

fn barrier_curvature(label: f32, margin: f32) -> f32 {
    return max(label - curvature(label, margin), 0.0) + 1.0 / (1.0 + margin * margin);
}

fn change(label: f32, margin: f32, shift: f32) -> vec2f {
    let rate = curvature(label, margin);
    if abs(shift) < 1.0 {
        return rate * (exp_excess(shift) + vec2f(shift, 0.0));
    }
    return curvature(label, margin + shift) - rate * vec2f(1.0, 1.0 + shift);
}
