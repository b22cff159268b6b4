// A x by segments: each item's value becomes Σ aᵢⱼ xⱼ over its entries.

#import grid
#import shard

@group(0) @binding(3) var<storage, read> x: array<f32>;
@group(0) @binding(4) var<storage, read_write> item_values: array<f32>;

var<workgroup> lane_sums: array<f32, GROUP>;

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let item = group_index(group) * (GROUP / sweep.lanes) + lane / sweep.lanes;
    let own_lane = lane % sweep.lanes;
    var sum = 0.0;
    if item < sweep.items {
        let entries = span(item);
        if sweep.columns_at == 0u {
            let row_start = entries.x - entries.x % max(sweep.width, 1u);
            for (var entry = entries.x + own_lane; entry < entries.y; entry += sweep.lanes) {
                sum += value(entry) * x[entry - row_start];
            }
        } else {
            for (var entry = entries.x + own_lane; entry < entries.y; entry += sweep.lanes) {
                sum += value(entry) * x[sparse_column(entry)];
            }
        }
    }
    lane_sums[lane] = sum;
    workgroupBarrier();
    if own_lane == 0u && item < sweep.items {
        for (var other = 1u; other < sweep.lanes; other++) {
            sum += lane_sums[lane + other];
        }
        item_values[sweep.first_item + item] = sum;
    }
}
