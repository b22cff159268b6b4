// UᵀU, which holds SᵀDS, SᵀY and YᵀD⁻¹Y: the sum over all coordinates of the outer product of
// U's row with itself. It also clears the mask.
//
// Rust twin: `Pairs::gram` in src/backend/cpu/pairs.rs.

#import grid
#import pairs
#import tile

@group(0) @binding(3) var<storage, read_write> partials: array<f32>;

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    var outer = array<f32, OWNED>();
    for (var first = group.x * GROUP; first < run.length; first += run.groups * GROUP) {
        let place = first + lane;
        if place < run.length {
            let root = sqrt(diagonal[run.first + place]);
            for (var column = 0u; column < run.width; column++) {
                tile[column * PITCH + lane] = u(column, place, root);
            }
            pairs[cell(SIDE, place)] = 0.0;
        }
        workgroupBarrier();
        for (var entry = lane; entry < triangle(run.width); entry += GROUP) {
            let columns = tile_columns(entry);
            var sum = 0.0;
            for (var row = 0u; row < min(GROUP, run.length - first); row++) {
                sum += tile[columns.x + row] * tile[columns.y + row];
            }
            outer[entry / GROUP] += sum;
        }
        workgroupBarrier();
    }
    for (var entry = lane; entry < triangle(run.width); entry += GROUP) {
        put_partial(entry, group.x, outer[entry / GROUP]);
    }
}
