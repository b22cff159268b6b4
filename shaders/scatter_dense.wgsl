// Aᵀr for a dense shard: sumⱼ += rᵢ aᵢⱼ, and if asked the same with aᵢⱼ². An invocation adds up
// four columns over GROUP rows, so neighbours read neighbouring entries and atomics are rare.
//
// Rust twin: `add_rows` in src/data/dense.rs.

#import grid
#import shard
#import totals
#import accumulate

@group(0) @binding(3) var<storage, read> totals: Totals;
@group(0) @binding(4) var<storage, read> item_values: array<f32>;
@group(0) @binding(5) var<storage, read_write> sums: array<atomic<u32>>;

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let invocation = group_index(group) * GROUP + lane;
    let quad = invocation % row_quads();
    let first = invocation / row_quads() * GROUP * sweep.segments_per_row;
    var plain = vec4f();
    var squares = vec4f();
    let end = min(first + GROUP * sweep.segments_per_row, sweep.items);
    for (var item = first; item < end; item += sweep.segments_per_row) {
        let a = values(span(item).x / 4u + quad);
        let term = item_values[sweep.first_item + item] * a;
        plain += term;
        squares += term * a;
    }
    let at = 4u * quad + vec4u(0u, 1u, 2u, 3u);
    accumulate_four(sweep.first_sum + at, plain / bound(totals) * sweep.places);
    if sweep.squares_at != 0u {
        accumulate_four(sweep.squares_at + at, squares / bound(totals) * sweep.places);
    }
}
