// The squared hinge, of the residual z − y.
//
// Rust twin: src/problem/family/squared_hinge.rs.

fn curvature(label: f32, residual: f32) -> f32 {
    return 2.0 * f32(label * residual < 0.0);
}

fn barrier_curvature(label: f32, residual: f32) -> f32 {
    return (2.0 - curvature(label, residual)) / max(row_pass.added_curvature + residual * residual, 1e-30);
}

fn change(label: f32, residual: f32, shift: f32) -> vec2f {
    return vec2f(2.0 * label, 2.0) * ramp(label * shift, -1e38, -label * residual);
}
