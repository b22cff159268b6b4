// The gamma loss.
//
// Rust twin: src/problem/family/gamma.rs.

fn curvature(label: f32, margin: f32) -> f32 {
    return bounded_exp(log(max(label, LEAST_LABEL)) - margin);
}

fn barrier_curvature(label: f32, margin: f32) -> f32 {
    return max(1.0 - curvature(label, margin), 0.0);
}

fn change(label: f32, margin: f32, shift: f32) -> vec2f {
    return exponential_change(log(max(label, LEAST_LABEL)) - margin, -shift) * vec2f(-1.0, 1.0);
}
