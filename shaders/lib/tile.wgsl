// GROUP rows of U in workgroup memory. Each invocation loads one row, then adds up its own few
// entries of the outer products over all of them. The importer declares `partials`.
//
// Rust twin: `OuterProducts` in src/backend/cpu/tiles.rs.

// Odd, so that neither rows nor columns share a memory bank.
const PITCH = GROUP + 1u;
// The entries of the lower triangle that one invocation owns.
const OWNED = (MOST_COLUMNS * (MOST_COLUMNS + 1u) / 2u + GROUP - 1u) / GROUP;

var<workgroup> tile: array<f32, PITCH * MOST_COLUMNS>;

fn triangle(size: u32) -> u32 {
    return size * (size + 1u) / 2u;
}

// Where the two columns of an entry of the packed lower triangle begin in the tile.
fn tile_columns(entry: u32) -> vec2u {
    var row = u32((sqrt(f32(8u * entry + 1u)) - 1.0) / 2.0);
    row += u32(triangle(row + 1u) <= entry);
    row -= u32(triangle(row) > entry);
    return vec2u(row, entry - triangle(row)) * PITCH;
}

fn put_partial(output: u32, group: u32, sum: f32) {
    partials[output * run.all_groups + run.first_group + group] = sum;
}
