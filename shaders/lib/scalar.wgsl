// The response under a loss of one margin. The loss's file gives `curvature`, `reserve`, which is
// the curvature that a long step could meet, and `change`, which is what a move does to the slope
// and to the loss above its tangent.

// r, and the rise of the loss.
fn weigh(place: u32, product: f32) -> vec2f {
    let row = row_at(place);
    let weight = weight_of(row);
    let label = anchor[respond.labels_at + row];
    if respond.response <= GRADIENT {
        margins[row] = product;
        return weight * change(label, anchor[row], product);
    }
    if respond.response >= TABLED {
        let old = margins[row];
        let slope = weight * change(label, anchor[row], product).x;
        margins[row] = select(old, slope, respond.response == LEARNED);
        return vec2f(slope - old, 0.0);
    }
    let margin = anchor[row] + margins[row];
    if respond.response == SECANT {
        return weight * change(label, margin, product);
    }
    if respond.response == TANGENT {
        return vec2f(weight * curvature(label, margin) * product, 0.0);
    }
    let extra = respond.extra * select(1.0, reserve(label, margin), respond.response == BETWEEN);
    return vec2f(weight * (curvature(label, margin) + extra), 0.0);
}
