// One level of an exclusive prefix sum, in place. An invocation takes a run of numbers. On the way up it writes their sum
// to the level above. On the way down it finds there the sum of all earlier runs.
//
// Rust twin: the ranks in `Copier::new`, in src/data/selection.rs.

#import grid

const RUN = 32u;

// `above` is where the next level begins. The top level is one run, and has none.
struct Level { first: u32, length: u32, above: u32, is_down: u32 }

@group(0) @binding(0) var<uniform> level: Level;
@group(0) @binding(1) var<storage, read_write> numbers: array<u32>;

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let run = group_index(group) * GROUP + lane;
    if run * RUN >= level.length {
        return;
    }
    var sum = 0u;
    if level.is_down != 0u && level.length > RUN {
        sum = numbers[level.above + run];
    }
    for (var place = run * RUN; place < min(run * RUN + RUN, level.length); place++) {
        let number = numbers[level.first + place];
        if level.is_down != 0u {
            numbers[level.first + place] = sum;
        }
        sum += number;
    }
    if level.is_down == 0u {
        numbers[level.above + run] = sum;
    }
}
