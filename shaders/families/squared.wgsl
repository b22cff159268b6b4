// The squared loss, of the residual z − y.
//
// Rust twin: src/problem/family/squared.rs.

fn curvature(label: f32, residual: f32) -> f32 {
    return 1.0;
}

fn barrier_curvature(label: f32, residual: f32) -> f32 {
    return 0.0;
}

fn change(label: f32, residual: f32, shift: f32) -> vec2f {
    return vec2f(shift, 0.5 * shift * shift);
}
