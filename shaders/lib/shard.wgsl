// A shard holds whole rows, cut into segments of bounded length: that balances long rows against
// short ones, and bounds an invocation's loop. It is three arrays end to end: where each segment
// starts, the entries' values, and their columns unless the matrix is dense. Entries are read
// in aligned quads, so each array, and each row of a dense matrix, is padded with zeros to whole quads.
//
// A sweep works through items, each a segment: all of them in order, or those that `batch` lists.

struct Sweep {
    // This dispatch's items.
    first_item: u32,
    items: u32,
    // The number of this shard's first segment in the whole matrix.
    first_segment: u32,
    is_batch: u32,
    // The quads where the values and the columns begin. `columns_at` is 0 if it is dense.
    values_at: u32,
    columns_at: u32,
    width: u32,
    // Invocations that share a segment, so that neighbours read neighbouring entries.
    lanes: u32,
    // The segments in a row of a dense matrix.
    segments_per_row: u32,
    // The first fixed-point sum to add to, and the last places in `bound`.
    first_sum: u32,
    places: f32,
    // The first sum of squares, or 0 if none are wanted.
    squares_at: u32,
}

@group(0) @binding(0) var<uniform> sweep: Sweep;
@group(0) @binding(1) var<storage, read> shard: array<vec4u>;
@group(0) @binding(2) var<storage, read> batch: array<u32>;

fn word(place: u32) -> u32 {
    return shard[place / 4u][place % 4u];
}

// The entries of an item, which is counted from this dispatch's first.
fn span(item: u32) -> vec2u {
    var segment = sweep.first_item + item;
    if sweep.is_batch != 0u {
        segment = batch[segment];
    }
    segment -= sweep.first_segment;
    return vec2u(word(segment), word(segment + 1u));
}

fn values(quad: u32) -> vec4f {
    return bitcast<vec4f>(shard[sweep.values_at + quad]);
}

fn columns(quad: u32) -> vec4u {
    return shard[sweep.columns_at + quad];
}

// A sparse quad may straddle two segments. This is its values, with 0 outside `entries`.
fn values_within(quad: u32, entries: vec2u) -> vec4f {
    let places = 4u * quad + vec4u(0u, 1u, 2u, 3u);
    return select(vec4f(), values(quad), places - entries.x < vec4u(entries.y - entries.x));
}

// The quads in a row of a dense matrix.
fn row_quads() -> u32 {
    return max((sweep.width + 3u) / 4u, 1u);
}
