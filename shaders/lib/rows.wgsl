// The rows of a sweep, for the kernels that turn each row's product t = āᵢ · x into the multiplier rᵢ
// that it gets in Σ rᵢ āᵢ. That is all that differs between a full gradient, a minibatch gradient
// and a Hessian-vector product. `MODE` is one of the constants below.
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
    // The rows of this pass, and the workgroups that stride over them.
    rows: u32,
    groups: u32,
    // Whether `listing` has the rows' numbers.
    is_batch: u32,
    // `anchor` has the margins, then the labels, then the weights unless `weights_at` is 0.
    labels_at: u32,
    weights_at: u32,
    // The margins of a row, and the numbers for each place in `products`.
    outputs: u32,
    stride: u32,
    // The two classes of a pair, under BETWEEN.
    output: u32,
    paired_output: u32,
    // The floor under DIAGONAL, and the barrier's weight under BETWEEN.
    added_curvature: f32,
    // The family's own number, such as Huber's δ.
    family_parameter: f32,
}

@group(0) @binding(0) var<uniform> row_pass: RowPass;
@group(0) @binding(1) var<storage, read> listing: array<u32>;
@group(0) @binding(2) var<storage, read> anchor: array<f32>;
@group(0) @binding(3) var<storage, read> totals: array<f32>;
@group(0) @binding(4) var<storage, read_write> margins: array<f32>;
// Each place's products without their shift, and then its multipliers. A row without weight gets zeros, whatever it holds.
@group(0) @binding(5) var<storage, read_write> products: array<f32>;
@group(0) @binding(6) var<storage, read_write> partials: array<f32>;

fn row_at(place: u32) -> u32 {
    if row_pass.is_batch != 0u {
        return listing[place];
    }
    return place;
}

fn weight_of(row: u32) -> f32 {
    if row_pass.weights_at != 0u {
        return anchor[row_pass.weights_at + row];
    }
    return 1.0;
}
