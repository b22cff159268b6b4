// Aᵀr for a dense shard: sumⱼ += rᵢ aᵢⱼ, and if asked the same with aᵢⱼ². An invocation adds up
// one column over GROUP rows, so neighbours read neighbouring entries and atomics are rare.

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
    let column = invocation % sweep.width;
    let first = invocation / sweep.width * GROUP * sweep.segments_per_row;
    if first >= sweep.items {
        return;
    }
    var sum = vec2f();
    let end = min(first + GROUP * sweep.segments_per_row, sweep.items);
    for (var item = first; item < end; item += sweep.segments_per_row) {
        let a = value(span(item).x + column);
        sum += item_values[sweep.first_item + item] * a * vec2f(1.0, a);
    }
    sum = sum / bound(totals) * sweep.places;
    accumulate(sweep.first_sum + column, sum.x);
    if sweep.squares_at != 0u {
        accumulate(sweep.squares_at + column, sum.y);
    }
}
