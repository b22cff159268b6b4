// A shard of a sparse matrix. It has a list of entries for each line, which is a row or, in a transposed copy, a column.
// It is three arrays end to end: where each line starts, the entries' values, and their indices. Entries are read in
// aligned quads, so each array is padded with zeros to whole quads.
//
// The importer declares the uniform `job`, whose field `lists` says where the arrays are.
//
// Rust twin: `Lists` in src/backend/gpu/table/shard.rs.

struct Lists {
    lines: u32,
    entries: u32,
    // The quads where the values and the indices begin.
    values_at: u32,
    indices_at: u32,
}

@group(0) @binding(1) var<storage, read> shard: array<vec4u>;

fn start(line: u32) -> u32 {
    return shard[line / 4u][line % 4u];
}

fn span(line: u32) -> vec2u {
    return vec2u(start(line), start(line + 1u));
}

fn value(entry: u32) -> f32 {
    return bitcast<f32>(shard[job.lists.values_at + entry / 4u][entry % 4u]);
}

fn index(entry: u32) -> u32 {
    return shard[job.lists.indices_at + entry / 4u][entry % 4u];
}

fn indices(quad: u32) -> vec4u {
    return shard[job.lists.indices_at + quad];
}

// A quad may straddle two lines. This is its values, with 0 outside `entries`.
fn values_within(quad: u32, entries: vec2u) -> vec4f {
    let places = 4u * quad + vec4u(0u, 1u, 2u, 3u);
    return select(vec4f(), bitcast<vec4f>(shard[job.lists.values_at + quad]), places - entries.x < vec4u(entries.y - entries.x));
}

// The line that holds an entry.
fn line_of(entry: u32) -> u32 {
    var low = 0u;
    var high = job.lists.lines;
    while high - low > 1u {
        let middle = (low + high) / 2u;
        if start(middle) <= entry {
            low = middle;
        } else {
            high = middle;
        }
    }
    return low;
}
