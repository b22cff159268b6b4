// Huber's loss, of the residual z − y. The parameter is δ.
//
// Rust twin: src/problem/family/huber.rs.

fn curvature(label: f32, residual: f32) -> f32 {
    return f32(abs(residual) <= row_pass.family_parameter);
}

fn barrier_curvature(label: f32, residual: f32) -> f32 {
    return (1.0 - curvature(label, residual)) * row_pass.family_parameter / max(abs(residual), row_pass.family_parameter);
}

fn change(label: f32, residual: f32, shift: f32) -> vec2f {
    return ramp(shift, -residual - row_pass.family_parameter, -residual + row_pass.family_parameter);
}
