// Finishes a dense product: each result is the sum of its slabs, which lie `pitch` apart. In mode 1 a workgroup
// shares each result.
//
// Rust twin: `column_sums` in src/data/products.rs.

#import grid
#import reduce

struct Slabs { length: u32, first_result: u32, slabs: u32, pitch: u32, accumulates: u32 }

@group(0) @binding(0) var<uniform> job: Slabs;
@group(0) @binding(1) var<storage, read> slabs: array<f32>;
@group(0) @binding(2) var<storage, read_write> result: array<f32>;

// Slabs that are added up by themselves first, which keeps the rounding small.
const RUN = 64u;

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let place = select(group_index(group) * GROUP + lane, group_index(group), MODE == 1u);
    let step = select(1u, GROUP, MODE == 1u);
    var sum = 0.0;
    for (var first = select(0u, lane, MODE == 1u); first < job.slabs && place < job.length; first += RUN * step) {
        var run = 0.0;
        for (var slab = first; slab < min(first + RUN * step, job.slabs); slab += step) {
            run += slabs[slab * job.pitch + place];
        }
        sum += run;
    }
    if MODE == 1u {
        sum = reduce(lane, vec4f(sum), false);
    }
    if place < job.length && (MODE == 0u || lane == 0u) {
        result[job.first_result + place] = sum + select(0.0, result[job.first_result + place], job.accumulates != 0u);
    }
}
