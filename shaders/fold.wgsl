// Finishes a sum: one workgroup for each output adds up the partial sums that a kernel's
// workgroups left. Output number `maximum` is a maximum instead.
//
// Rust twin: `fold` in src/simd.rs.

#import grid
#import reduce

struct Fold { groups: u32, first_total: u32, maximum: u32 }

@group(0) @binding(0) var<uniform> fold: Fold;
@group(0) @binding(1) var<storage, read> partials: array<f32>;
@group(0) @binding(2) var<storage, read_write> totals: array<f32>;

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) output: vec3u, @builtin(local_invocation_index) lane: u32) {
    var own = vec4f();
    for (var group = lane; group < fold.groups; group += GROUP) {
        let partial = partials[output.x * fold.groups + group];
        own = vec4f(own.x + partial, 0.0, 0.0, max(own.w, partial));
    }
    let all = reduce(lane, own, true);
    if lane == select(0u, 3u, output.x == fold.maximum) {
        totals[fold.first_total + output.x] = all;
    }
}
