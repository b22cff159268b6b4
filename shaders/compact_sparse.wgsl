// Copies some columns of a sparse shard, with their entries in the same order.
//
// Rust twin: `Sparse::copy` in src/data/selection.rs.

#import grid

// The stages. SIFT gives each run of 32 entries a mask of those that are kept, and their count. Once prefix sums have
// turned the counts into places, COPY writes the runs' entries and the rows' starts.
const SIFT = 0u;
const COPY = 1u;

struct Compact {
    lists: Lists,
    stage: u32,
    // There is one run more than the entries fill, so that the last row's end has a place too.
    runs: u32,
    // `work` has the runs' counts, and their masks from here on.
    masks_at: u32,
    // `kept` has a mask and a rank for every 32 columns, and from here on each kept column's factor.
    factors_at: u32,
    // The words where the copy's values and indices begin.
    values_at: u32,
    indices_at: u32,
}

@group(0) @binding(0) var<uniform> job: Compact;
#import lists
@group(0) @binding(2) var<storage, read> kept: array<u32>;
@group(0) @binding(3) var<storage, read_write> work: array<u32>;
@group(0) @binding(4) var<storage, read_write> copy: array<u32>;

fn ones_below(mask: u32, bit: u32) -> u32 {
    return countOneBits(mask & ((1u << bit) - 1u));
}

fn sift(run: u32) {
    var mask = 0u;
    for (var entry = 32u * run; entry < min(32u * run + 32u, job.lists.entries); entry++) {
        let column = index(entry);
        mask |= ((kept[column / 32u * 2u] >> (column % 32u)) & 1u) << (entry % 32u);
    }
    work[run] = countOneBits(mask);
    work[job.masks_at + run] = mask;
}

fn copy_run(run: u32) {
    var next = work[run];
    for (var bits = work[job.masks_at + run]; bits != 0u; bits &= bits - 1u) {
        let entry = 32u * run + firstTrailingBit(bits);
        let column = index(entry);
        let place = kept[column / 32u * 2u + 1u] + ones_below(kept[column / 32u * 2u], column % 32u);
        copy[job.values_at + next] = bitcast<u32>(value(entry) * bitcast<f32>(kept[job.factors_at + place]));
        copy[job.indices_at + next] = place;
        next++;
    }
}

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let own = group_index(group) * GROUP + lane;
    if own < job.runs {
        if job.stage == SIFT {
            sift(own);
        } else {
            copy_run(own);
        }
    }
    if job.stage == COPY && own <= job.lists.lines {
        let entry = start(own);
        copy[own] = work[entry / 32u] + ones_below(work[job.masks_at + entry / 32u], entry % 32u);
    }
}
