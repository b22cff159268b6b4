// A x by segments: each item's value becomes Σ aᵢⱼ xⱼ over its entries.
//
// Rust twin: `Part::multiply` in src/backend/cpu/part.rs.

#import grid
#import shard

@group(0) @binding(3) var<storage, read> x: array<vec4f>;
@group(0) @binding(4) var<storage, read_write> item_values: array<f32>;

var<workgroup> lane_sums: array<f32, GROUP>;

fn x_at(column: u32) -> f32 {
    return x[column / 4u][column % 4u];
}

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let item = group_index(group) * (GROUP / sweep.lanes) + lane / sweep.lanes;
    let own_lane = lane % sweep.lanes;
    var sum = 0.0;
    if item < sweep.items {
        let entries = span(item);
        let first = entries.x / 4u;
        if sweep.columns_at == 0u {
            let row_start = first - first % row_quads();
            for (var quad = first + own_lane; 4u * quad < entries.y; quad += sweep.lanes) {
                sum += dot(values(quad), x[quad - row_start]);
            }
        } else {
            for (var quad = first + own_lane; 4u * quad < entries.y; quad += sweep.lanes) {
                let at = columns(quad);
                sum += dot(values_within(quad, entries), vec4f(x_at(at.x), x_at(at.y), x_at(at.z), x_at(at.w)));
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
