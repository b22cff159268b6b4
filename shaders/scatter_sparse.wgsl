// Aᵀr for a sparse shard: sumⱼ += rᵢ aᵢⱼ, and if asked the same with aᵢⱼ².
//
// Rust twin: `add_rows` in src/data/sparse.rs.

#import grid
#import shard
#import totals
#import accumulate

@group(0) @binding(3) var<storage, read> totals: Totals;
@group(0) @binding(4) var<storage, read> item_values: array<f32>;
@group(0) @binding(5) var<storage, read_write> sums: array<atomic<u32>>;

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let item = group_index(group) * (GROUP / sweep.lanes) + lane / sweep.lanes;
    if item >= sweep.items {
        return;
    }
    let weight = item_values[sweep.first_item + item] / bound(totals) * sweep.places;
    let entries = span(item);
    for (var quad = entries.x / 4u + lane % sweep.lanes; 4u * quad < entries.y; quad += sweep.lanes) {
        let a = values_within(quad, entries);
        let at = columns(quad);
        accumulate_four(sweep.first_sum + at, weight * a);
        if sweep.squares_at != 0u {
            accumulate_four(sweep.squares_at + at, weight * a * a);
        }
    }
}
