// The logistic loss.
//
// Rust twin: src/problem/family/logistic.rs.

fn curvature(label: f32, margin: f32) -> f32 {
    return logistic_curvature(margin);
}

fn barrier_curvature(label: f32, margin: f32) -> f32 {
    return 1.0 / (1.0 + margin * margin);
}

fn change(label: f32, margin: f32, shift: f32) -> vec2f {
    return logistic_change(margin, shift);
}
