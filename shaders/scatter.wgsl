// Aᵀ R from the rows of a sparse shard, where there is no transposed copy to gather from: for a minibatch, for a scan of
// all columns, and for data that streams. Core WebGPU has no float atomics, so the sums are in 64-bit fixed point, and
// then do not depend on their order. No sum can exceed Σ |r| times its column's largest entry, which sets the unit.
//
// Rust twin: `Sparse::block_add_rows` in src/data/blocks.rs.

#import grid
#import totals

// The modes: find each column's largest entry in the rows whose `r` is not 0, add to the sums, and turn those into f32.
const MEASURE = 0u;
const ADD = 1u;
const COLLECT = 2u;

struct Scatter {
    lists: Lists,
    // The rows of this dispatch, or under COLLECT the sums.
    items: u32,
    // The place of the first row in `r`, and in a batch's `listing` of rows. The shard's first is `first_row`.
    first_place: u32,
    is_batch: u32,
    first_row: u32,
    // The numbers for each place in `r` and for each column. Under MEASURE it is 0 if all rows count.
    stride: u32,
    // Invocations that share a row for each output.
    lanes: u32,
    squares: u32,
    // The units in the largest possible sum.
    units: f32,
}

@group(0) @binding(0) var<uniform> job: Scatter;
#import lists
@group(0) @binding(2) var<storage, read> listing: array<u32>;
@group(0) @binding(3) var<storage, read> totals: array<f32>;
@group(0) @binding(4) var<storage, read> r: array<f32>;
// The bits of numbers that are not negative sort as the numbers do.
@group(0) @binding(5) var<storage, read_write> largest: array<atomic<u32>>;
// A low and a high word for each sum.
@group(0) @binding(6) var<storage, read_write> sums: array<atomic<u32>>;
@group(0) @binding(7) var<storage, read_write> result: array<f32>;

const WORD = 4294967296.0;

fn largest_of(column: u32) -> f32 {
    return max(bitcast<f32>(atomicLoad(&largest[column])), 1e-18);
}

fn accumulate(place: u32, units: f32) {
    let size = round(abs(units));
    let upper = floor(size / WORD);
    var low = u32(size - upper * WORD);
    var high = u32(upper);
    if units < 0.0 {
        high = ~high + u32(low == 0u);
        low = 0u - low;
    }
    let before = atomicAdd(&sums[2u * place], low);
    high += u32(before + low < before);
    // With the carry, the high word of a small term is nearly always 0.
    if high != 0u {
        atomicAdd(&sums[2u * place + 1u], high);
    }
}

// Reads a sum, and clears it for the next sweep.
fn collect(place: u32) -> f32 {
    let words = vec2u(atomicLoad(&sums[2u * place]), atomicLoad(&sums[2u * place + 1u]));
    if all(words == vec2u()) {
        return 0.0;
    }
    atomicStore(&sums[2u * place], 0u);
    atomicStore(&sums[2u * place + 1u], 0u);
    var units = f32(words.y) * WORD + f32(words.x);
    if words.y >= 0x80000000u {
        units = -(f32(~words.y) * WORD + f32(~words.x) + 1.0);
    }
    let size = largest_of(place / job.stride);
    return units / job.units * totals[ABSOLUTE] * size * select(1.0, size, job.squares != 0u);
}

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let invocation = group_index(group) * GROUP + lane;
    if MODE == COLLECT {
        if invocation < job.items {
            result[invocation] = collect(invocation);
        }
        return;
    }
    let stride = max(job.stride, 1u);
    let output = invocation % stride;
    let item = invocation / stride / job.lanes;
    if item >= job.items {
        return;
    }
    var weight = 1.0;
    if job.stride != 0u {
        weight = r[(job.first_place + item) * stride + output];
    }
    if weight == 0.0 {
        return;
    }
    var row = job.first_place + item - job.first_row;
    if job.is_batch != 0u {
        row = listing[job.first_place + item] - job.first_row;
    }
    let entries = span(row);
    let scale = weight / max(totals[ABSOLUTE], 1e-37) * job.units;
    for (var entry = entries.x + invocation / stride % job.lanes; entry < entries.y; entry += job.lanes) {
        let column = index(entry);
        if MODE == MEASURE {
            atomicMax(&largest[column], bitcast<u32>(abs(value(entry))));
        } else {
            let share = value(entry) / largest_of(column);
            accumulate(column * stride + output, scale * share * select(1.0, share, job.squares != 0u));
        }
    }
}
