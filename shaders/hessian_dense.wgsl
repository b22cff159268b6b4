// The lower triangle of Σ hᵢ aᵢ aᵢᵀ for a dense shard so narrow that each row is one item. An
// invocation keeps a 4 × 4 block in registers over GROUP rows.
//
// Rust twin: `add_outer_products` in src/data/outer_products.rs.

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
    let blocks = row_quads();
    let column = 4u * (invocation % blocks);
    let line = 4u * (invocation / blocks % blocks);
    let first = invocation / (blocks * blocks) * GROUP;
    if column > line || first >= sweep.items {
        return;
    }
    var block = mat4x4f();
    for (var item = first; item < min(first + GROUP, sweep.items); item++) {
        let row_start = span(item).x;
        let a = item_values[sweep.first_item + item] * values((row_start + line) / 4u);
        let b = values((row_start + column) / 4u);
        block += mat4x4f(a.x * b, a.y * b, a.z * b, a.w * b);
    }
    for (var place = 0u; place < 16u; place++) {
        let at = vec2u(line + place / 4u, column + place % 4u);
        if at.y <= at.x && at.x < sweep.width {
            let sum = block[place / 4u][place % 4u];
            accumulate(sweep.first_sum + at.x * sweep.width + at.y, sum / bound(totals) * sweep.places);
        }
    }
}
