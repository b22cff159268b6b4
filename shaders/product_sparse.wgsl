// The products of a shard's lines with a block of vectors: A X from its rows, and Aᵀ R from its transposed copy. It
// gathers, so it needs no atomics.
//
// A line that is far longer than the rest would hold up its workgroup. So the entries are also cut into chunks of one
// length. A first dispatch adds up each chunk that lies within one line, and the line then adds up those sums.
//
// Rust twin: `Sparse::add_block_dots` in src/data/blocks.rs.

#import grid

const HAS_MANY_OUTPUTS = (MODE & 1u) != 0u;
const SUMS_CHUNKS = (MODE & 2u) != 0u;
const HAS_MANY_LANES = (MODE & 4u) != 0u;

struct Product {
    lists: Lists,
    // The lines of this dispatch, or its chunks under SUMS_CHUNKS, and the place of the first result.
    items: u32,
    first_result: u32,
    // In a batch, `listing` has the row for each place. The shard's first is `first_row`.
    is_batch: u32,
    first_row: u32,
    // The place in `x` of the index 0.
    first_operand: u32,
    // The entries in a chunk, or 0 if no line has one.
    chunk: u32,
    // The quads of outputs for each place in `x` and in `result`, or 0 for a single output.
    quads: u32,
    // An item is shared by `lanes` invocations along its entries, for each of `breadth` quads of outputs.
    lanes: u32,
    breadth: u32,
    // Whether to square the entries, and whether to add to the results that are there.
    squares: u32,
    accumulates: u32,
}

@group(0) @binding(0) var<uniform> job: Product;
#import lists
@group(0) @binding(2) var<storage, read> listing: array<u32>;
@group(0) @binding(3) var<storage, read> x: array<vec4f>;
@group(0) @binding(4) var<storage, read_write> chunk_sums: array<vec4f>;
@group(0) @binding(5) var<storage, read_write> result: array<f32>;

var<workgroup> lane_sums: array<vec4f, GROUP>;

fn x_at(place: u32) -> f32 {
    return x[place / 4u][place % 4u];
}

// One lane's share of the sum over these entries, for one quad of outputs. It passes over the `skipped` quads.
fn add_up(entries: vec2u, skipped: vec2u, own_lane: u32, outputs: u32) -> vec4f {
    let gap = skipped.y - skipped.x;
    var sum = vec4f();
    for (var count = entries.x / 4u + own_lane; 4u * (count + gap) < entries.y; count += job.lanes) {
        let quad = select(count, count + gap, count >= skipped.x);
        let values = values_within(quad, entries);
        let a = select(values, values * values, job.squares != 0u);
        let at = indices(quad) + job.first_operand;
        if HAS_MANY_OUTPUTS {
            let own = at * job.quads + outputs;
            sum += mat4x4f(x[own.x], x[own.y], x[own.z], x[own.w]) * a;
        } else {
            sum.x += dot(a, vec4f(x_at(at.x), x_at(at.y), x_at(at.z), x_at(at.w)));
        }
    }
    return sum;
}

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let quads = select(1u, job.quads, HAS_MANY_OUTPUTS);
    let breadth = select(1u, job.breadth, HAS_MANY_OUTPUTS);
    let size = select(1u, job.lanes, HAS_MANY_LANES) * breadth;
    let team = group_index(group) * (GROUP / size) + lane / size;
    let teams_per_item = (quads + breadth - 1u) / breadth;
    let item = team / teams_per_item;
    let outputs = team % teams_per_item * breadth + lane % breadth;
    let own_lane = lane % size / breadth;
    let is_active = item < job.items && outputs < quads && lane / size < GROUP / size;

    // The entries to add up, and the quads among them that are in whole chunks.
    var entries = vec2u();
    var skipped = vec2u();
    var sum = vec4f();
    if is_active && SUMS_CHUNKS {
        let own = job.chunk * vec2u(item, item + 1u);
        entries = select(entries, own, start(line_of(own.x) + 1u) >= own.y);
    } else if is_active && !SUMS_CHUNKS {
        var line = item;
        if job.is_batch != 0u {
            line = listing[job.first_result + item] - job.first_row;
        }
        entries = span(line);
        let chunks = (entries + vec2u(job.chunk - 1u, 0u)) / max(job.chunk, 1u);
        if job.chunk != 0u && chunks.x < chunks.y {
            skipped = chunks * (job.chunk / 4u);
            for (var chunk = chunks.x + own_lane; chunk < chunks.y; chunk += job.lanes) {
                sum += chunk_sums[chunk * quads + outputs];
            }
        }
    }
    sum += add_up(entries, skipped, own_lane, outputs);
    if HAS_MANY_LANES {
        lane_sums[lane] = sum;
        workgroupBarrier();
        for (var other = 1u; other < job.lanes && own_lane == 0u && is_active; other++) {
            sum += lane_sums[lane + other * breadth];
        }
    }
    if own_lane != 0u || !is_active {
        return;
    }
    if SUMS_CHUNKS {
        chunk_sums[item * quads + outputs] = sum;
        return;
    }
    let length = select(1u, 4u, HAS_MANY_OUTPUTS);
    let first = ((job.first_result + item) * quads + outputs) * length;
    for (var own = 0u; own < length; own++) {
        result[first + own] = sum[own] + select(0.0, result[first + own], job.accumulates != 0u);
    }
}
