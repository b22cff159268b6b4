// Finishes a gradient or a Hessian-vector product: (Aᵀr + shift · Σ r) / rows + ridge · x.
// With a table, its mean is added, and then moves by `learning` times the sum.
//
// Rust twin: `gather` in src/backend/cpu/rows.rs.

#import grid
#import totals

const HAS_TABLE = MODE != 0u;

// One output has `length` coordinates, of which the first `width` have columns.
struct Finish { coordinates: u32, length: u32, width: u32, stride: u32, weight: f32, learning: f32 }

@group(0) @binding(0) var<uniform> finish: Finish;
@group(0) @binding(1) var<storage, read> totals: array<f32>;
@group(0) @binding(2) var<storage, read> shift: array<f32>;
@group(0) @binding(3) var<storage, read> ridge: array<f32>;
@group(0) @binding(4) var<storage, read> column_sums: array<f32>;
@group(0) @binding(5) var<storage, read> x: array<f32>;
@group(0) @binding(6) var<storage, read_write> result: array<f32>;
@group(0) @binding(7) var<storage, read_write> mean: array<f32>;

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let at = group_index(group) * GROUP + lane;
    if at >= finish.coordinates {
        return;
    }
    let output = at / finish.length;
    var sum = shift[at] * totals[SUMS + output];
    if at % finish.length < finish.width {
        sum += column_sums[at % finish.length * finish.stride + output];
    }
    var gradient = finish.weight * sum + ridge[at] * x[at];
    if HAS_TABLE {
        gradient += mean[at];
        mean[at] += finish.learning * sum;
    }
    result[at] = gradient;
}
