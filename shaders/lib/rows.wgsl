// The rows of a sweep, for the kernels that turn each row's product t = āᵢ · x into the multiplier rᵢ
// that it gets in Σ rᵢ āᵢ. That is all that differs between a full gradient, a minibatch gradient
// and a Hessian-vector product.
//
// Rust twin: `Derivative` in src/backend/gpu/passes.rs.

// Keep t as the row's margin.
const MARGIN = 0u;
// The same, and r = the change of the slope from the anchor.
const GRADIENT = 1u;
// r = the change of the slope from the kept margin.
const SECANT = 2u;
// r = t times the curvature at the kept margin.
const TANGENT = 3u;
// r = that curvature plus `added_curvature`.
const DIAGONAL = 4u;
// r = the curvature between `output` and `paired_output`, plus `added_curvature` times what a long step could meet.
const BETWEEN = 5u;
// r = the change of the slope from the anchor, less the one that a table keeps in `margins`.
const TABLED = 6u;
// The same, and the table keeps the new one.
const LEARNED = 7u;

struct RowPass {
    // One of the constants above.
    derivative: u32,
    // The rows of this pass, and the workgroups that stride over them.
    rows: u32,
    groups: u32,
    // Whether some row has several items. If so, `listing` has each row's first item at `firsts_at`.
    is_split: u32,
    firsts_at: u32,
    // For a batch, `listing` has the rows' numbers at `rows_at`.
    is_batch: u32,
    rows_at: u32,
    // `anchor` has the margins, then the labels, then the weights unless `weights_at` is 0.
    labels_at: u32,
    weights_at: u32,
    // The margins of a row, and the one that this dispatch is for.
    outputs: u32,
    output: u32,
    // The second class of a pair, under BETWEEN.
    paired_output: u32,
    // The floor under DIAGONAL, and the barrier's weight under BETWEEN.
    added_curvature: f32,
    // The family's own number, such as Huber's δ.
    family_parameter: f32,
}

@group(0) @binding(0) var<uniform> row_pass: RowPass;
@group(0) @binding(1) var<storage, read> listing: array<u32>;
@group(0) @binding(2) var<storage, read> anchor: array<f32>;

fn row_at(place: u32) -> u32 {
    if row_pass.is_batch != 0u {
        return listing[row_pass.rows_at + place];
    }
    return place;
}

fn items_at(place: u32) -> vec2u {
    if row_pass.is_split != 0u {
        return vec2u(listing[row_pass.firsts_at + place], listing[row_pass.firsts_at + place + 1u]);
    }
    return vec2u(place, place + 1u);
}

fn weight_of(row: u32) -> f32 {
    if row_pass.weights_at != 0u {
        return anchor[row_pass.weights_at + row];
    }
    return 1.0;
}
