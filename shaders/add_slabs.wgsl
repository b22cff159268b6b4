// Finishes a dense product: each result is the sum of its slabs, which lie `pitch` apart.
//
// Rust twin: `column_sums` in src/data/products.rs.

#import grid

struct Slabs { length: u32, first_result: u32, slabs: u32, pitch: u32, accumulates: u32 }

@group(0) @binding(0) var<uniform> job: Slabs;
@group(0) @binding(1) var<storage, read> slabs: array<f32>;
@group(0) @binding(2) var<storage, read_write> result: array<f32>;

// Slabs that are added up by themselves first, which keeps the rounding small.
const RUN = 64u;

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let place = group_index(group) * GROUP + lane;
    if place >= job.length {
        return;
    }
    var sum = 0.0;
    for (var first = 0u; first < job.slabs; first += RUN) {
        var run = 0.0;
        for (var slab = first; slab < min(first + RUN, job.slabs); slab++) {
            run += slabs[slab * job.pitch + place];
        }
        sum += run;
    }
    result[job.first_result + place] = sum + select(0.0, result[job.first_result + place], job.accumulates != 0u);
}
