// The derivatives of a loss of one margin. The family's file gives `curvature`; `barrier_curvature`,
// which a long step could meet; and `change`, which is what a move does to the slope and to the loss
// above its tangent.
//
// Rust twin: `ScalarFamily` in src/problem/family/scalar.rs.

// r, and the rise of the loss.
fn derivative(place: u32, product: f32) -> vec2f {
    let row = row_at(place);
    let weight = weight_of(row);
    let label = anchor[row_pass.labels_at + row];
    if MODE <= GRADIENT {
        margins[row] = product;
        return weight * change(label, anchor[row], product);
    }
    if MODE >= TABLED {
        let old = margins[row];
        let slope = weight * change(label, anchor[row], product).x;
        margins[row] = select(old, slope, MODE == LEARNED);
        return vec2f(slope - old, 0.0);
    }
    let margin = anchor[row] + margins[row];
    if MODE == SECANT {
        return weight * change(label, margin, product);
    }
    if MODE == TANGENT {
        return vec2f(weight * curvature(label, margin) * product, 0.0);
    }
    let extra = row_pass.added_curvature * select(1.0, barrier_curvature(label, margin), MODE == BETWEEN);
    return vec2f(weight * (curvature(label, margin) + extra), 0.0);
}
