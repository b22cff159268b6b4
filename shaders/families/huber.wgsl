// Huber's loss, of the residual z − y. The parameter is δ.

fn curvature(label: f32, residual: f32) -> f32 {
    return f32(abs(residual) <= respond.parameter);
}

fn reserve(label: f32, residual: f32) -> f32 {
    return (1.0 - curvature(label, residual)) * respond.parameter / max(abs(residual), respond.parameter);
}

fn change(label: f32, residual: f32, shift: f32) -> vec2f {
    return ramp(shift, -residual - respond.parameter, -residual + respond.parameter);
}
