// Adds `distance` times the pair in `other_slot` to the one in `slot`.
//
// Rust twin: `Pairs::add` in src/backend/cpu/pairs.rs.

#import grid
#import pairs

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    for (var place = group.x * GROUP + lane; place < run.length; place += run.groups * GROUP) {
        let sum = pair(run.slot, place) + run.distance * pair(run.other_slot, place);
        pairs[cell(FIRST_COLUMN + 2u * run.slot, place)] = sum.x;
        pairs[cell(FIRST_COLUMN + 2u * run.slot + 1u, place)] = sum.y;
    }
}
