// The response under the multinomial loss. It turns each row's products into its weights r, one for
// each class, and adds up the rise of the loss. p is the softmax of the margins to move from.

#import grid
#import reduce
#import rows
#import elementary

@group(0) @binding(3) var<storage, read_write> margins: array<f32>;
@group(0) @binding(4) var<storage, read_write> products: array<f32>;
@group(0) @binding(5) var<storage, read_write> partials: array<f32>;

// Where this row's numbers begin in `margins`, and in `products`.
var<private> first: u32;
var<private> own: u32;

// A margin to move from, or the one after the move.
fn margin(k: u32, is_ahead: bool) -> f32 {
    let is_moved = respond.response >= SECANT && respond.response <= BETWEEN;
    return anchor[first + k] + select(0.0, margins[first + k], is_moved) + select(0.0, products[own + k], is_ahead);
}

// The class with the largest margin, that margin, and the sum of the others' odds against it.
struct Spread { top: u32, largest: f32, others: f32 }

fn spread(is_ahead: bool) -> Spread {
    var found = Spread(0u, margin(0u, is_ahead), 0.0);
    for (var k = 1u; k < respond.outputs; k++) {
        let z = margin(k, is_ahead);
        let odds = exp(-min(abs(z - found.largest), 80.0));
        if z > found.largest {
            found = Spread(k, z, (found.others + 1.0) * odds);
        } else {
            found.others += odds;
        }
    }
    return found;
}

fn probability(k: u32, is_ahead: bool, at: Spread) -> f32 {
    return exp(clamp(margin(k, is_ahead) - at.largest, -80.0, 0.0)) / (1.0 + at.others);
}

fn curvatures(weight: f32) {
    let at = spread(false);
    if respond.response == BETWEEN {
        let apart = margin(respond.output, false) - margin(respond.other, false);
        let reserve = 1.0 / (f32(respond.outputs - 1u) * (1.0 + apart * apart));
        let both = probability(respond.output, false, at) * probability(respond.other, false, at);
        products[own + respond.output] = weight * (both + respond.extra * reserve);
        return;
    }
    for (var k = 0u; k < respond.outputs; k++) {
        let p = probability(k, false, at);
        products[own + k] = weight * (p * select(1.0 - p, p * at.others, k == at.top) + respond.extra);
    }
}

// With d the products less their mean under p, and S = Σ p (e^d − 1 − d), the rise is log(1 + S).
// A long move subtracts instead.
fn moves(weight: f32) -> f32 {
    let before = spread(false);
    let lead = products[own + before.top];
    var mean = 0.0;
    var longest = 0.0;
    for (var k = 0u; k < respond.outputs; k++) {
        let product = products[own + k];
        if respond.response <= GRADIENT {
            margins[first + k] = product;
        }
        products[own + k] = product - lead;
        mean += probability(k, false, before) * (product - lead);
        longest = max(longest, abs(product - lead));
    }
    let is_short = longest < 0.5;
    var excess = 0.0;
    for (var k = 0u; is_short && k < respond.outputs; k++) {
        excess += probability(k, false, before) * exp_excess(products[own + k] - mean);
    }
    let after = spread(true);
    for (var k = 0u; k < respond.outputs; k++) {
        let p = probability(k, false, before);
        let d = products[own + k] - mean;
        var r = probability(k, true, after) - p;
        if respond.response == TANGENT {
            r = p * d;
        } else if is_short {
            r = p * (d + exp_excess(d) - excess) / (1.0 + excess);
        }
        r *= weight;
        if respond.response >= TABLED {
            let old = margins[first + k];
            margins[first + k] = select(old, r, respond.response == LEARNED);
            r -= old;
        }
        products[own + k] = r;
    }
    let far = after.largest - before.largest + log((1.0 + after.others) / (1.0 + before.others)) - mean;
    return weight * select(far, log1p(excess), is_short);
}

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    var rise = 0.0;
    for (var place = group.x * GROUP + lane; place < respond.rows; place += respond.groups * GROUP) {
        let row = row_at(place);
        first = row * respond.outputs;
        own = place * respond.outputs;
        if respond.response == DIAGONAL || respond.response == BETWEEN {
            curvatures(weight_of(row));
        } else {
            rise += moves(weight_of(row));
        }
    }
    let all = reduce(lane, vec4f(rise, 0.0, 0.0, 0.0), false);
    if lane == 0u {
        partials[group.x] = all.x;
    }
}
