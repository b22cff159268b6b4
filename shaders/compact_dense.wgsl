// Copies some columns of a dense shard, each times its factor. For a Hessian it copies the rows that were drawn, each
// times the root of its weight.
//
// Rust twin: `Dense::copy` in src/data/selection.rs, and `add_block` in src/data/outer_products.rs.

#import grid

struct Compact {
    // The shard's rows, the number of its first, and the words in one.
    rows: u32,
    first_row: u32,
    pitch: u32,
    // The copy's rows and columns, and the words in one of its rows.
    height: u32,
    width: u32,
    copy_pitch: u32,
    // The copy's first row: its number, or if the rows `are_listed` its place in `listing`.
    first: u32,
    are_listed: u32,
    are_weighted: u32,
    // The place of the copy's first column in `columns`.
    first_column: u32,
}

struct Column { number: u32, factor: f32 }

@group(0) @binding(0) var<uniform> job: Compact;
@group(0) @binding(1) var<storage, read> shard: array<f32>;
@group(0) @binding(2) var<storage, read> columns: array<Column>;
// Each row's number plus 1, and 0 where none was drawn.
@group(0) @binding(3) var<storage, read> listing: array<u32>;
@group(0) @binding(4) var<storage, read> weights: array<f32>;
@group(0) @binding(5) var<storage, read_write> copy: array<f32>;

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let place = group_index(group) * GROUP + lane;
    if place >= job.height * job.copy_pitch {
        return;
    }
    var row = job.first + place / job.copy_pitch;
    if job.are_listed != 0u {
        row = listing[row] - 1u;
    }
    // The subtraction wraps for a row of an earlier shard.
    if row - job.first_row >= job.rows || place % job.copy_pitch >= job.width {
        return;
    }
    let column = columns[job.first_column + place % job.copy_pitch];
    var factor = column.factor;
    if job.are_weighted != 0u {
        factor *= sqrt(max(weights[row], 0.0));
    }
    copy[place] = factor * shard[(row - job.first_row) * job.pitch + column.number];
}
