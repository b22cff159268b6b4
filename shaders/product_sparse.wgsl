// The products of a shard's lines with a block of vectors: A X from its rows, and Aᵀ R from its transposed copy. It
// gathers, so it needs no atomics.
//
// A line that is far longer than the rest would hold up its workgroup. So the entries are also cut into chunks of one
// length. A first dispatch adds up each chunk that lies within one line, and the line then adds up those sums.
//
// Rust twin: `Sparse::add_block_dots` in src/data/blocks.rs.

#import grid

struct Product {
    lists: Lists,
    // The lines of this dispatch, or its chunks if it `sums_chunks`, and the place of the first result.
    items: u32,
    sums_chunks: u32,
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

// One lane's share of the sum over these entries, for one quad of outputs.
fn add_up(entries: vec2u, own_lane: u32, outputs: u32) -> vec4f {
    var sum = vec4f();
    for (var quad = entries.x / 4u + own_lane; 4u * quad < entries.y; quad += job.lanes) {
        var a = values_within(quad, entries);
        if job.squares != 0u {
            a *= a;
        }
        let at = indices(quad) + job.first_operand;
        if job.quads == 0u {
            sum.x += dot(a, vec4f(x_at(at.x), x_at(at.y), x_at(at.z), x_at(at.w)));
        } else {
            let own = at * job.quads + outputs;
            sum += mat4x4f(x[own.x], x[own.y], x[own.z], x[own.w]) * a;
        }
    }
    return sum;
}

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let quads = max(job.quads, 1u);
    let size = job.lanes * job.breadth;
    let team = group_index(group) * (GROUP / size) + lane / size;
    let teams_per_item = (quads + job.breadth - 1u) / job.breadth;
    let item = team / teams_per_item;
    let outputs = team % teams_per_item * job.breadth + lane % job.breadth;
    let own_lane = lane % size / job.breadth;
    let is_active = item < job.items && outputs < quads && lane / size < GROUP / size;

    // The entries to add up, and those after any whole chunks.
    var head = vec2u();
    var tail = vec2u();
    var sum = vec4f();
    if is_active && job.sums_chunks != 0u {
        let own = job.chunk * vec2u(item, item + 1u);
        head = select(head, own, start(line_of(own.x) + 1u) >= own.y);
    } else if is_active {
        var line = item;
        if job.is_batch != 0u {
            line = listing[job.first_result + item] - job.first_row;
        }
        head = span(line);
        let chunks = (head + vec2u(job.chunk - 1u, 0u)) / max(job.chunk, 1u);
        if job.chunk != 0u && chunks.x < chunks.y {
            tail = vec2u(chunks.y * job.chunk, head.y);
            head.y = chunks.x * job.chunk;
            for (var chunk = chunks.x + own_lane; chunk < chunks.y; chunk += job.lanes) {
                sum += chunk_sums[chunk * quads + outputs];
            }
        }
    }
    sum += add_up(head, own_lane, outputs) + add_up(tail, own_lane, outputs);
    lane_sums[lane] = sum;
    workgroupBarrier();
    if own_lane != 0u || !is_active {
        return;
    }
    for (var other = 1u; other < job.lanes; other++) {
        sum += lane_sums[lane + other * job.breadth];
    }
    if job.sums_chunks != 0u {
        chunk_sums[item * quads + outputs] = sum;
        return;
    }
    let first = (job.first_result + item) * max(4u * job.quads, 1u) + 4u * outputs;
    for (var own = 0u; own < select(4u, 1u, job.quads == 0u); own++) {
        result[first + own] = sum[own] + select(0.0, result[first + own], job.accumulates != 0u);
    }
}
