// Finishes the Hessian's diagonal, Σ hᵢ (aᵢⱼ + shiftⱼ)² / rows + ridgeⱼ, and the means
// Σ hᵢ (aᵢⱼ + shiftⱼ) / rows, from the sums of h a and then of h a².
//
// Rust twin: `diagonal` in src/backend/cpu/hessian.rs.

#import grid
#import totals
#import collect

struct Finish { first: u32, length: u32, weight: f32, places: f32, rounding: f32, least: f32 }

@group(0) @binding(0) var<uniform> finish: Finish;
@group(0) @binding(1) var<storage, read> totals: Totals;
// Each coordinate's norm and shift.
@group(0) @binding(2) var<storage, read> norms_and_shifts: array<vec2f>;
@group(0) @binding(3) var<storage, read> ridge: array<f32>;
@group(0) @binding(4) var<storage, read_write> sums: array<vec2u>;
@group(0) @binding(5) var<storage, read_write> means: array<f32>;
@group(0) @binding(6) var<storage, read_write> diagonal: array<f32>;

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let place = group_index(group) * GROUP + lane;
    if place >= finish.length {
        return;
    }
    let at = finish.first + place;
    let norm = norms_and_shifts[at].x;
    let shift = norms_and_shifts[at].y;
    let unit = bound(totals) * finish.weight * norm;
    let first = collect(place) / finish.places * unit;
    let second = collect(finish.length + place) / finish.places * unit * norm;
    let mean = first + totals.sum * finish.weight * shift;
    means[at] = mean;
    let centred = max(second + shift * (first + mean), finish.rounding * second);
    diagonal[at] = max(centred + ridge[at], finish.least);
}
