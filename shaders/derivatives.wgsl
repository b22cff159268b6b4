// From each row's product to its multiplier r, which it leaves as the value of each of the row's items.
// It adds up r, r² and the loss.
//
// The piece `loss` is a file of `families/` with `lib/scalar.wgsl`, or for one output of several
// `lib/one_output.wgsl`.
//
// Rust twin: the loop of `full_pass` in src/backend/cpu/rows.rs.

#import grid
#import reduce
#import totals
#import rows
#import elementary
#import loss

@group(0) @binding(3) var<storage, read> totals: Totals;
@group(0) @binding(4) var<storage, read_write> margins: array<f32>;
@group(0) @binding(5) var<storage, read_write> item_values: array<f32>;
@group(0) @binding(6) var<storage, read_write> partials: array<f32>;

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    var own = vec4f();
    for (var place = group.x * GROUP + lane; place < row_pass.rows; place += row_pass.groups * GROUP) {
        let items = items_at(place);
        var product = totals.common_margin;
        for (var item = items.x; item < items.y; item++) {
            product += item_values[item];
        }
        let weight = derivative(place, product);
        for (var item = items.x; item < items.y; item++) {
            item_values[item] = weight.x;
        }
        own += vec4f(weight.x, weight.x * weight.x, weight.y, 0.0);
    }
    let all = reduce(lane, own, false);
    if lane < 3u {
        partials[lane * row_pass.groups + group.x] = all;
    }
}
