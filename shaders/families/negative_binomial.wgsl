// The negative binomial loss. But for a linear term, it is the logistic one times y + 1 / θ trials.
//
// Rust twin: src/problem/family/negative_binomial.rs.

fn trials(label: f32) -> f32 {
    return label + 1.0 / row_pass.family_parameter;
}

fn curvature(label: f32, margin: f32) -> f32 {
    return trials(label) * logistic_curvature(margin + log(row_pass.family_parameter));
}

fn barrier_curvature(label: f32, margin: f32) -> f32 {
    let at_count = label / (1.0 + label * row_pass.family_parameter);
    return max(at_count - curvature(label, margin), 0.0) + 1.0 / (1.0 + margin * margin);
}

fn change(label: f32, margin: f32, shift: f32) -> vec2f {
    return trials(label) * logistic_change(margin + log(row_pass.family_parameter), shift);
}
