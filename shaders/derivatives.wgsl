// Turns each row's product into its multiplier r, under a loss of one margin. It adds up the loss, |r| and r.
//
// The piece `loss` is a file of `families/` with `lib/scalar.wgsl`.
//
// Rust twin: `Part::sweep` in src/backend/cpu/part.rs.

#import grid
#import reduce
#import totals
#import rows
#import elementary
#import loss

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    var own = vec4f();
    for (var place = group.x * GROUP + lane; place < row_pass.rows; place += row_pass.groups * GROUP) {
        var found = vec2f();
        if weight_of(row_at(place)) != 0.0 {
            found = derivative(place, products[place] + totals[SUMS + 1u]);
        }
        products[place] = found.x;
        own += vec4f(found.y, abs(found.x), found.x, 0.0);
    }
    let all = reduce(lane, own, false);
    if lane < 3u {
        partials[lane * row_pass.groups + group.x] = all;
    }
}
