// The lower triangle of Σ hᵢ aᵢ aᵢᵀ for a sparse shard so narrow that each row is one item.
//
// Rust twin: `add_outer_products` in src/data/outer_products.rs.

#import grid
#import shard
#import totals
#import accumulate

@group(0) @binding(3) var<storage, read> totals: Totals;
@group(0) @binding(4) var<storage, read> item_values: array<f32>;
@group(0) @binding(5) var<storage, read_write> sums: array<atomic<u32>>;

// A workgroup takes a row, which keeps each invocation under 3,000 rounds at 1,024 columns.
@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let item = group_index(group);
    if item >= sweep.items {
        return;
    }
    let weight = item_values[sweep.first_item + item] / bound(totals) * sweep.places;
    let entries = span(item);
    for (var entry = entries.x + lane; entry < entries.y; entry += GROUP) {
        let line = sweep.first_sum + columns(entry / 4u)[entry % 4u] * sweep.width;
        let scale = weight * values(entry / 4u)[entry % 4u];
        for (var quad = entries.x / 4u; 4u * quad <= entry; quad++) {
            accumulate_four(line + columns(quad), scale * values_within(quad, vec2u(entries.x, entry + 1u)));
        }
    }
}
