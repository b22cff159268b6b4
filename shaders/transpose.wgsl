// Makes the copy by columns of a sparse shard, with each column's entries in the same order on every run.
//
// Atomics deal the entries out in any order, and sorting a long column would be narrow work. So a column is cut into
// buckets of about BUCKET entries, a hash of an entry's row picks its bucket, and each bucket is sorted by itself.
//
// Rust twin: `SparseColumns::transposed` in src/data/transposition.rs.

#import grid

// The stages, of which each but the last counts in `work`. Prefix sums follow the first two.
const COUNT_COLUMNS = 0u;
const COUNT_BUCKETS = 1u;
const DEAL = 2u;
const SORT = 3u;

const BUCKET = 8u;
// The entries that one invocation takes.
const RUN = 16u;

struct Transpose {
    lists: Lists,
    stage: u32,
    // `work` has a number for each column, and from here on one for each of the buckets.
    buckets_at: u32,
    buckets: u32,
    // The words where the copy's values and indices begin.
    values_at: u32,
    indices_at: u32,
}

@group(0) @binding(0) var<uniform> job: Transpose;
#import lists
@group(0) @binding(2) var<storage, read_write> work: array<atomic<u32>>;
@group(0) @binding(3) var<storage, read_write> copy: array<u32>;

fn first_bucket(column: u32) -> u32 {
    return job.buckets_at + column + atomicLoad(&work[column]) / BUCKET;
}

fn bucket_of(row: u32, column: u32) -> u32 {
    var hash = row * 0x9e3779b9u;
    hash = (hash ^ (hash >> 15u)) * 0x85ebca6bu;
    let first = first_bucket(column);
    return first + (hash ^ (hash >> 13u)) % (first_bucket(column + 1u) - first);
}

// After the deal each bucket's number is its end.
fn sort(bucket: u32) {
    var first = 0u;
    if bucket > 0u {
        first = atomicLoad(&work[job.buckets_at + bucket - 1u]);
    }
    let end = atomicLoad(&work[job.buckets_at + bucket]);
    for (var next = first + 1u; next < end; next++) {
        let own = vec2u(copy[job.indices_at + next], copy[job.values_at + next]);
        var place = next;
        for (; place > first && copy[job.indices_at + place - 1u] > own.x; place--) {
            copy[job.indices_at + place] = copy[job.indices_at + place - 1u];
            copy[job.values_at + place] = copy[job.values_at + place - 1u];
        }
        copy[job.indices_at + place] = own.x;
        copy[job.values_at + place] = own.y;
    }
}

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let own = group_index(group) * GROUP + lane;
    if job.stage == SORT {
        if own < job.buckets {
            sort(own);
        }
        return;
    }
    var row = 0u;
    for (var entry = own * RUN; entry < min(own * RUN + RUN, job.lists.entries); entry++) {
        if job.stage == COUNT_COLUMNS {
            atomicAdd(&work[index(entry)], 1u);
            continue;
        }
        if entry >= start(row + 1u) {
            row = line_of(entry);
        }
        let place = atomicAdd(&work[bucket_of(row, index(entry))], 1u);
        if job.stage == DEAL {
            copy[job.indices_at + place] = row;
            copy[job.values_at + place] = bitcast<u32>(value(entry));
        }
    }
}
