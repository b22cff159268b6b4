// From each row's product t = āᵢ · x to the weight rᵢ that the row gets in Σ rᵢ āᵢ. This is all
// that differs between a full gradient, a minibatch gradient and a Hessian-vector product.
// It leaves rᵢ as the value of each of the row's items, and adds up r, r² and the loss.

#import grid
#import reduce
#import totals
#import logistic

// Keep t as the row's margin.
const MARGIN = 0u;
// The same, and r = the change of the slope from the anchor.
const GRADIENT = 1u;
// r = the change of the slope from the kept margin.
const SECANT = 2u;
// r = t times the curvature at the kept margin.
const TANGENT = 3u;
// r = that curvature, plus `least`, plus `barrier` / (1 + margin²).
const CURVATURE = 4u;
// r = the change of the slope from the anchor, less the one that a table keeps in `margins`.
const TABLED = 5u;
// The same, and the table keeps the new one.
const LEARNED = 6u;

struct Respond {
    response: u32,
    rows: u32,
    groups: u32,
    // Whether some row has several items. If so, `listing` has each row's first item at `firsts_at`.
    is_split: u32,
    firsts_at: u32,
    // For a batch, `listing` has the rows' numbers at `rows_at`.
    is_batch: u32,
    rows_at: u32,
    least: f32,
    barrier: f32,
}

@group(0) @binding(0) var<uniform> respond: Respond;
@group(0) @binding(1) var<storage, read> listing: array<u32>;
@group(0) @binding(2) var<storage, read> totals: Totals;
@group(0) @binding(3) var<storage, read> anchor: array<f32>;
@group(0) @binding(4) var<storage, read_write> margins: array<f32>;
@group(0) @binding(5) var<storage, read_write> item_values: array<f32>;
@group(0) @binding(6) var<storage, read_write> partials: array<f32>;

// r, and the rise of the loss.
fn weigh(row: u32, product: f32) -> vec2f {
    if respond.response <= GRADIENT {
        margins[row] = product;
        return change(anchor[row], product);
    }
    if respond.response >= TABLED {
        let old = margins[row];
        let slope = change(anchor[row], product).x;
        margins[row] = select(old, slope, respond.response == LEARNED);
        return vec2f(slope - old, 0.0);
    }
    let margin = anchor[row] + margins[row];
    if respond.response == SECANT {
        return change(margin, product);
    }
    if respond.response == TANGENT {
        return vec2f(curvature(margin) * product, 0.0);
    }
    return vec2f(curvature(margin) + respond.least + respond.barrier / (1.0 + margin * margin), 0.0);
}

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    var own = vec4f();
    for (var place = group.x * GROUP + lane; place < respond.rows; place += respond.groups * GROUP) {
        var row = place;
        if respond.is_batch != 0u {
            row = listing[respond.rows_at + place];
        }
        var items = vec2u(place, place + 1u);
        if respond.is_split != 0u {
            items = vec2u(listing[respond.firsts_at + place], listing[respond.firsts_at + place + 1u]);
        }
        var product = totals.common_margin;
        for (var item = items.x; item < items.y; item++) {
            product += item_values[item];
        }
        let weight = weigh(row, product);
        for (var item = items.x; item < items.y; item++) {
            item_values[item] = weight.x;
        }
        own += vec4f(weight.x, weight.x * weight.x, weight.y, 0.0);
    }
    let all = reduce(lane, own, false);
    if lane < 3u {
        partials[lane * respond.groups + group.x] = all[lane];
    }
}
