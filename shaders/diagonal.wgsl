// Finishes the Hessian's diagonal, Σ hᵢ (aᵢⱼ + shiftⱼ)² / rows + ridgeⱼ, and the means
// Σ hᵢ (aᵢⱼ + shiftⱼ) / rows, from the sums of h a and of h a².
//
// Rust twin: `diagonal` in src/backend/cpu/hessian.rs.

#import grid
#import totals

// One output has `length` coordinates, of which the first `width` have columns.
struct Finish { coordinates: u32, length: u32, width: u32, stride: u32, weight: f32, rounding: f32, least: f32 }

@group(0) @binding(0) var<uniform> finish: Finish;
@group(0) @binding(1) var<storage, read> totals: array<f32>;
@group(0) @binding(2) var<storage, read> shift: array<f32>;
@group(0) @binding(3) var<storage, read> ridge: array<f32>;
@group(0) @binding(4) var<storage, read> column_sums: array<f32>;
@group(0) @binding(5) var<storage, read> squares: array<f32>;
@group(0) @binding(6) var<storage, read_write> means: array<f32>;
@group(0) @binding(7) var<storage, read_write> diagonal: array<f32>;

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let at = group_index(group) * GROUP + lane;
    if at >= finish.coordinates {
        return;
    }
    let output = at / finish.length;
    var moments = vec2f();
    if at % finish.length < finish.width {
        let place = at % finish.length * finish.stride + output;
        moments = finish.weight * vec2f(column_sums[place], squares[place]);
    }
    let mean = moments.x + totals[SUMS + output] * finish.weight * shift[at];
    means[at] = mean;
    let centred = max(moments.y + shift[at] * (moments.x + mean), finish.rounding * moments.y);
    diagonal[at] = max(centred + ridge[at], finish.least);
}
