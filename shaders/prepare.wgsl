// Before a product: each output's shift · x, which is part of every margin. With several outputs it also puts each column's
// numbers side by side.
//
// Rust twin: `Operand::new` in src/backend/cpu/part.rs.

#import grid
#import reduce

// One output has `length` coordinates and `groups` workgroups.
struct Prepare { length: u32, groups: u32, outputs: u32, stride: u32 }

@group(0) @binding(0) var<uniform> prepare: Prepare;
@group(0) @binding(1) var<storage, read> x: array<f32>;
@group(0) @binding(2) var<storage, read> shift: array<f32>;
@group(0) @binding(3) var<storage, read_write> operand: array<f32>;
@group(0) @binding(4) var<storage, read_write> partials: array<f32>;

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let output = group_index(group) / prepare.groups;
    let end = select(0u, prepare.length, output < prepare.outputs);
    var own = 0.0;
    for (var place = group_index(group) % prepare.groups * GROUP + lane; place < end; place += prepare.groups * GROUP) {
        let at = output * prepare.length + place;
        own += x[at] * shift[at];
        if prepare.stride > 1u {
            operand[place * prepare.stride + output] = x[at];
        }
    }
    let all = reduce(lane, vec4f(own, 0.0, 0.0, 0.0), false);
    if lane == 0u && output < prepare.outputs {
        partials[group_index(group)] = all;
    }
}
