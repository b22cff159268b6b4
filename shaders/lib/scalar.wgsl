// The derivatives of a loss of one margin. The family's file gives `curvature`; `barrier_curvature`,
// which a long step could meet; and `change`, which is what a move does to the slope and to the loss
// above its tangent.
//
// Rust twin: `ScalarFamily` in src/problem/family/scalar.rs.

// r, and the rise of the loss, at one of the margins.
fn derivative(at: u32, weight: f32, product: f32) -> vec2f {
    let label = anchor[row_pass.labels_at + at];
    if MODE <= GRADIENT {
        margins[at] = product;
        return weight * change(label, anchor[at], product);
    }
    if MODE >= TABLED {
        let old = margins[at];
        let slope = weight * change(label, anchor[at], product).x;
        margins[at] = select(old, slope, MODE == LEARNED);
        return vec2f(slope - old, 0.0);
    }
    let margin = anchor[at] + margins[at];
    if MODE == SECANT {
        return weight * change(label, margin, product);
    }
    if MODE == TANGENT {
        return vec2f(weight * curvature(label, margin) * product, 0.0);
    }
    let extra = row_pass.added_curvature * select(1.0, barrier_curvature(label, margin), MODE == BETWEEN);
    return vec2f(weight * (curvature(label, margin) + extra), 0.0);
}
