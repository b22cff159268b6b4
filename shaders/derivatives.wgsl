// Turns each row's product into its multiplier r, under a loss of one margin for each target. It adds up the loss, |r| and each
// target's r.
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
    for (var output = 0u; output < row_pass.outputs; output++) {
        own.z = 0.0;
        for (var place = group.x * GROUP + lane; place < row_pass.rows; place += row_pass.groups * GROUP) {
            let row = row_at(place);
            let at = place * row_pass.stride + output;
            var found = vec2f();
            if weight_of(row) != 0.0 {
                let product = products[at] + totals[SUMS + row_pass.outputs + output];
                found = derivative(row * row_pass.outputs + output, weight_of(row), product);
            }
            products[at] = found.x;
            own += vec4f(found.y, abs(found.x), found.x, 0.0);
        }
        // The first two sums go on through the targets, so the last one's are whole.
        let all = reduce(lane, own, false);
        if lane < 3u {
            partials[select(lane, SUMS + output, lane == 2u) * row_pass.groups + group.x] = all;
        }
    }
}
