// Finishes a gradient or a Hessian-vector product: (Aᵀr + shift · Σ r) / rows + ridge · x.
// With a table, its mean is added, and then moves by `learning` times the sum.
//
// Rust twin: `gather` in src/backend/cpu/rows.rs.

#import grid
#import totals
#import collect

struct Finish { first: u32, length: u32, weight: f32, places: f32, has_table: u32, learning: f32 }

@group(0) @binding(0) var<uniform> finish: Finish;
@group(0) @binding(1) var<storage, read> totals: Totals;
// Each coordinate's norm and shift.
@group(0) @binding(2) var<storage, read> norms_and_shifts: array<vec2f>;
@group(0) @binding(3) var<storage, read> ridge: array<f32>;
@group(0) @binding(4) var<storage, read_write> sums: array<vec2u>;
@group(0) @binding(5) var<storage, read> x: array<f32>;
@group(0) @binding(6) var<storage, read_write> result: array<f32>;
@group(0) @binding(7) var<storage, read_write> mean: array<f32>;

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let place = group_index(group) * GROUP + lane;
    if place < finish.length {
        let stored = collect(place) / finish.places * bound(totals);
        let at = finish.first + place;
        let sum = dot(norms_and_shifts[at], vec2f(stored, totals.sum));
        var gradient = finish.weight * sum + ridge[at] * x[at];
        if finish.has_table != 0u {
            gradient += mean[at];
            mean[at] += finish.learning * sum;
        }
        result[at] = gradient;
    }
}
