// A shard holds whole rows, cut into segments of bounded length: that balances long rows against
// short ones, and bounds an invocation's loop. It is three arrays end to end: where each segment
// starts, the entries' values, and their columns unless the matrix is dense.
//
// A sweep works through items, each a segment: all of them in order, or those that `batch` lists.

struct Sweep {
    // This shard's items.
    first_item: u32,
    items: u32,
    // The number of this shard's first segment in the whole matrix.
    first_segment: u32,
    is_batch: u32,
    // Where the values and the columns begin in the shard. `columns_at` is 0 if it is dense.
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
@group(0) @binding(1) var<storage, read> shard: array<u32>;
@group(0) @binding(2) var<storage, read> batch: array<u32>;

// The entries of an item, which is counted from this shard's first.
fn span(item: u32) -> vec2u {
    var segment = item;
    if sweep.is_batch != 0u {
        segment = batch[sweep.first_item + item] - sweep.first_segment;
    }
    return vec2u(shard[segment], shard[segment + 1u]);
}

fn value(entry: u32) -> f32 {
    return bitcast<f32>(shard[sweep.values_at + entry]);
}

fn sparse_column(entry: u32) -> u32 {
    return shard[sweep.columns_at + entry];
}
