// The tiled product of a dense shard with a block of vectors: A X or Aᵀ R, where R may be A itself for a Hessian. An
// invocation keeps a tile of 4 × 4 results in registers, over one slab of the inner dimension. `add_slabs.wgsl` then
// adds up the slabs. Neighbouring invocations read neighbouring quads of a row, which is padded to whole quads.
//
// Rust twin: `Product` and `TransposedProduct` in src/data/tiles.rs.

#import grid

const HAS_MANY_OUTPUTS = (MODE & 1u) != 0u;
const IS_TRANSPOSED = (MODE & 2u) != 0u;
const IS_BATCH = (MODE & 4u) != 0u;

struct Product {
    // The rows of this dispatch, and the quads in a row.
    rows: u32,
    pitch: u32,
    // The place of the first row in R, and in a batch's `listing` of rows. The shard's first is `first_row`.
    first_place: u32,
    first_row: u32,
    // The tiles down the result. In Aᵀ R they begin at this quad of A's columns.
    tiles: u32,
    first_tile: u32,
    // The quads of outputs for each place in `x` and in the result, or 0 for a single output.
    quads: u32,
    // A slab of A X has every `slabs`-th quad of a row, and one of Aᵀ R has a run of rows.
    slabs: u32,
    slab_rows: u32,
    // Whether to square the entries, and whether to leave out the tiles above the diagonal.
    squares: u32,
    is_lower: u32,
}

@group(0) @binding(0) var<uniform> job: Product;
@group(0) @binding(1) var<storage, read> shard: array<vec4f>;
@group(0) @binding(2) var<storage, read> listing: array<u32>;
@group(0) @binding(3) var<storage, read> x: array<vec4f>;
@group(0) @binding(4) var<storage, read_write> slabs: array<vec4f>;

// Rows that are added up by themselves before they join a slab's sum, which keeps its rounding small.
const RUN = 64u;

// Where a row begins. A tile that hangs over the last row repeats it.
fn row_at(place: u32) -> u32 {
    let own = min(place, job.rows - 1u);
    if IS_BATCH {
        return (listing[job.first_place + own] - job.first_row) * job.pitch;
    }
    return own * job.pitch;
}

fn entries(quad: u32) -> vec4f {
    let a = shard[quad];
    return select(a, a * a, job.squares != 0u);
}

// Each column of a tile has one line's outputs. With a single output, the first column has the four lines.
fn plain(tile: u32, outputs: u32, slab: u32) -> mat4x4f {
    let rows = vec4u(row_at(4u * tile), row_at(4u * tile + 1u), row_at(4u * tile + 2u), row_at(4u * tile + 3u));
    var sums = mat4x4f();
    for (var quad = slab; quad < job.pitch; quad += job.slabs) {
        let a = mat4x4f(entries(rows.x + quad), entries(rows.y + quad), entries(rows.z + quad), entries(rows.w + quad));
        if !HAS_MANY_OUTPUTS {
            sums[0] += x[quad] * a;
        } else {
            let own = (4u * quad + vec4u(0u, 1u, 2u, 3u)) * job.quads + outputs;
            sums += mat4x4f(x[own.x], x[own.y], x[own.z], x[own.w]) * a;
        }
    }
    return sums;
}

fn transposed(tile: u32, outputs: u32, slab: u32) -> mat4x4f {
    let end = min(job.rows, (slab + 1u) * job.slab_rows);
    var sums = mat4x4f();
    for (var first = slab * job.slab_rows; first < end; first += RUN) {
        var run = mat4x4f();
        for (var place = first; place < min(first + RUN, end); place++) {
            let a = entries(row_at(place) + job.first_tile + tile);
            let own = job.first_place + place;
            if !HAS_MANY_OUTPUTS {
                run[0] += a * x[own / 4u][own % 4u];
            } else {
                let r = x[own * job.quads + outputs];
                run += mat4x4f(a.x * r, a.y * r, a.z * r, a.w * r);
            }
        }
        sums += run;
    }
    return sums;
}

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let quads = select(1u, job.quads, HAS_MANY_OUTPUTS);
    let outputs = (group_index(group) * GROUP + lane) % quads;
    let rest = (group_index(group) * GROUP + lane) / quads;
    let tile = select(rest / job.slabs, rest % job.tiles, IS_TRANSPOSED);
    let slab = select(rest % job.slabs, rest / job.tiles, IS_TRANSPOSED);
    if tile >= job.tiles || slab >= job.slabs {
        return;
    }
    var sums = mat4x4f();
    if !IS_TRANSPOSED {
        sums = plain(tile, outputs, slab);
    } else if job.is_lower == 0u || outputs <= job.first_tile + tile {
        sums = transposed(tile, outputs, slab);
    }
    let first = slab * job.tiles + tile;
    if !HAS_MANY_OUTPUTS {
        slabs[first] = sums[0];
        return;
    }
    let at = (4u * first + vec4u(0u, 1u, 2u, 3u)) * quads + outputs;
    slabs[at.x] = sums[0];
    slabs[at.y] = sums[1];
    slabs[at.z] = sums[2];
    slabs[at.w] = sums[3];
}
