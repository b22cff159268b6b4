// out = keep · out + a · x + b · y, with the first `terms` of the two terms, from `first` to `end`.
//
// Rust twin: `combine_within` in src/backend/cpu/vectors.rs.

#import grid

struct Combine { first: u32, end: u32, terms: u32, keep: f32, a: f32, b: f32 }

@group(0) @binding(0) var<uniform> combine: Combine;
@group(0) @binding(1) var<storage, read> x: array<f32>;
@group(0) @binding(2) var<storage, read> y: array<f32>;
@group(0) @binding(3) var<storage, read_write> result: array<f32>;

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let place = combine.first + group_index(group) * GROUP + lane;
    if place >= combine.end {
        return;
    }
    var sum = 0.0;
    if combine.keep != 0.0 {
        sum = combine.keep * result[place];
    }
    if combine.terms > 0u {
        sum += combine.a * x[place];
    }
    if combine.terms > 1u {
        sum += combine.b * y[place];
    }
    result[place] = sum;
}
