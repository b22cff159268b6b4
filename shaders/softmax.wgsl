// The derivatives of the multinomial loss. It turns each row's products into its multipliers r, one for
// each class, and adds up the loss, |r| and each class's r. p is the softmax of the margins to move from.
//
// Rust twin: `Softmax` in src/problem/family/softmax.rs.

#import grid
#import reduce
#import totals
#import rows
#import elementary

// Where this row's numbers begin in `margins`, and in `products`.
var<private> first: u32;
var<private> own: u32;

// A margin to move from, or the one after the move.
fn margin(k: u32, is_ahead: bool) -> f32 {
    let is_moved = MODE >= SECANT && MODE <= BETWEEN;
    return anchor[first + k] + select(0.0, margins[first + k], is_moved) + select(0.0, products[own + k], is_ahead);
}

// The class with the largest margin, that margin, and the sum of the others' odds against it.
struct Spread { top: u32, largest: f32, others: f32 }

fn spread(is_ahead: bool) -> Spread {
    var found = Spread(0u, margin(0u, is_ahead), 0.0);
    for (var k = 1u; k < row_pass.outputs; k++) {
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
    if MODE == BETWEEN {
        let apart = margin(row_pass.output, false) - margin(row_pass.paired_output, false);
        let barrier_curvature = 1.0 / (f32(row_pass.outputs - 1u) * (1.0 + apart * apart));
        let both = probability(row_pass.output, false, at) * probability(row_pass.paired_output, false, at);
        products[own + row_pass.output] = weight * (both + row_pass.added_curvature * barrier_curvature);
        return;
    }
    for (var k = 0u; k < row_pass.outputs; k++) {
        let p = probability(k, false, at);
        products[own + k] = weight * (p * select(1.0 - p, p * at.others, k == at.top) + row_pass.added_curvature);
    }
}

// With d the products less their mean under p, and S = Σ p (e^d − 1 − d), the rise is log(1 + S).
// A long move subtracts instead.
fn moves(weight: f32) -> f32 {
    let before = spread(false);
    let lead = products[own + before.top];
    var mean = 0.0;
    var longest = 0.0;
    for (var k = 0u; k < row_pass.outputs; k++) {
        let product = products[own + k];
        if MODE <= GRADIENT {
            margins[first + k] = product;
        }
        products[own + k] = product - lead;
        mean += probability(k, false, before) * (product - lead);
        longest = max(longest, abs(product - lead));
    }
    let is_short = longest < 0.5;
    var excess = 0.0;
    for (var k = 0u; is_short && k < row_pass.outputs; k++) {
        excess += probability(k, false, before) * exp_excess(products[own + k] - mean);
    }
    let after = spread(true);
    for (var k = 0u; k < row_pass.outputs; k++) {
        let p = probability(k, false, before);
        let d = products[own + k] - mean;
        var r = probability(k, true, after) - p;
        if MODE == TANGENT {
            r = p * d;
        } else if is_short {
            r = p * (d + exp_excess(d) - excess) / (1.0 + excess);
        }
        r *= weight;
        if MODE >= TABLED {
            let old = margins[first + k];
            margins[first + k] = select(old, r, MODE == LEARNED);
            r -= old;
        }
        products[own + k] = r;
    }
    let far = after.largest - before.largest + log((1.0 + after.others) / (1.0 + before.others)) - mean;
    return weight * select(far, log1p(excess), is_short);
}

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    var sums = vec4f();
    for (var place = group.x * GROUP + lane; place < row_pass.rows; place += row_pass.groups * GROUP) {
        let row = row_at(place);
        let weight = weight_of(row);
        first = row * row_pass.outputs;
        own = place * row_pass.stride;
        let is_curvature = MODE == DIAGONAL || MODE == BETWEEN;
        for (var k = 0u; k < row_pass.outputs; k++) {
            let product = products[own + k] + totals[SUMS + row_pass.outputs + k];
            products[own + k] = select(product, 0.0, weight == 0.0 || is_curvature);
        }
        if weight != 0.0 && is_curvature {
            curvatures(weight);
        } else if weight != 0.0 {
            sums.x += moves(weight);
        }
    }
    for (var k = 0u; k < row_pass.stride; k += 4u) {
        var four = vec4f();
        for (var place = group.x * GROUP + lane; place < row_pass.rows; place += row_pass.groups * GROUP) {
            let at = place * row_pass.stride + k;
            let r = vec4f(products[at], products[at + 1u], products[at + 2u], products[at + 3u]);
            four += r;
            sums.y += dot(abs(r), vec4f(k + vec4u(0u, 1u, 2u, 3u) < vec4u(row_pass.outputs)));
        }
        let all = reduce(lane, four, false);
        if lane < 4u && k + lane < row_pass.outputs {
            partials[(SUMS + k + lane) * row_pass.groups + group.x] = all;
        }
    }
    let all = reduce(lane, sums, false);
    if lane < SUMS {
        partials[lane * row_pass.groups + group.x] = all;
    }
}
