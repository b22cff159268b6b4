// The Poisson loss.
//
// Rust twin: src/problem/family/poisson.rs.

fn curvature(label: f32, margin: f32) -> f32 {
    return bounded_exp(margin);
}

fn barrier_curvature(label: f32, margin: f32) -> f32 {
    return max(label - curvature(label, margin), 0.0) + 1.0 / (1.0 + margin * margin);
}

fn change(label: f32, margin: f32, shift: f32) -> vec2f {
    return exponential_change(margin, shift);
}
