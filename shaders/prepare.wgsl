// Before a product: scaledⱼ = xⱼ ‖aⱼ‖, since the stored columns have norm 1, and shift · x, which
// is part of every margin. One output's coordinates begin at `first`.
//
// Rust twin: `Operand::new` in src/backend/cpu/part.rs.

#import grid
#import reduce

struct Prepare { first: u32, length: u32, groups: u32 }

@group(0) @binding(0) var<uniform> prepare: Prepare;
@group(0) @binding(1) var<storage, read> x: array<f32>;
// Each coordinate's norm and shift.
@group(0) @binding(2) var<storage, read> norms_and_shifts: array<vec2f>;
@group(0) @binding(3) var<storage, read_write> scaled: array<f32>;
@group(0) @binding(4) var<storage, read_write> partials: array<f32>;

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    var own = 0.0;
    for (var place = group.x * GROUP + lane; place < prepare.length; place += prepare.groups * GROUP) {
        let products = x[prepare.first + place] * norms_and_shifts[prepare.first + place];
        scaled[place] = products.x;
        own += products.y;
    }
    let all = reduce(lane, vec4f(own, 0.0, 0.0, 0.0), false);
    if lane == 0u {
        partials[group.x] = all;
    }
}
