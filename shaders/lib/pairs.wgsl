// A shard of the correction pairs: for a run of coordinates, one array after another. First come
// the subproblem solvers' own arrays, then s and y of each pair. With D the diagonal, U has the
// columns D^½ s and D^−½ y. The host defines MOST_PAIRS, which is the memory.
//
// Rust twin: `Pairs` in src/backend/cpu/pairs.rs.

struct Run {
    first: u32,
    length: u32,
    // Columns of U in use.
    width: u32,
    // This shard's workgroups, the number of its first among all shards', and how many those are.
    groups: u32,
    first_group: u32,
    all_groups: u32,
    sigma: f32,
    alpha: f32,
    split: u32,
    distance: f32,
    // The pair whose products are wanted or that is added to, and the one that is added.
    slot: u32,
    other_slot: u32,
    coefficients: array<vec4f, 13>,
}

@group(0) @binding(0) var<uniform> run: Run;
@group(0) @binding(1) var<storage, read_write> pairs: array<f32>;
@group(0) @binding(2) var<storage, read> diagonal: array<f32>;

// `split`: the whole of σ; Algorithm 3's start at p̂ = 0 or at a given multiplier, and its advance by
// `distance`; a first gradient step, and a later one with the momentum `distance`.
const WHOLE = 0u;
const MULTIPLIER = 2u;
const ADVANCE = 3u;
const FIRST_GRADIENT = 4u;
const GRADIENT = 5u;

// The piece of ψ that the last prox left a coordinate on.
const SIDE = 0u;
// Algorithm 3's p̂ and λ, and their directions. Gradient steps keep an old ẑ in the last.
const POSITION = 1u;
const SLOPE = 2u;
const DIRECTION = 3u;
const SLOPE_DIRECTION = 4u;
const FIRST_COLUMN = 5u;

fn cell(array_index: u32, place: u32) -> u32 {
    return array_index * run.length + place;
}

// The Jacobian of a prox that ends on this side.
fn jacobian(side: f32) -> f32 {
    return f32(abs(side) == 1.0);
}

// An entry of U, given its coordinate's D^½.
fn u(column: u32, place: u32, root: f32) -> f32 {
    return pairs[cell(FIRST_COLUMN + column, place)] * select(root, 1.0 / root, column % 2u == 1u);
}

fn coefficient(column: u32) -> f32 {
    return run.coefficients[column / 4u][column % 4u];
}

// One coordinate of a pair's s and y.
fn pair(slot: u32, place: u32) -> vec2f {
    return vec2f(pairs[cell(FIRST_COLUMN + 2u * slot, place)], pairs[cell(FIRST_COLUMN + 2u * slot + 1u, place)]);
}

// The same, or zeros for a slot that is not in use. It has no branch, so that the loads of all pairs wait together.
fn pair_or_zeros(slot: u32, place: u32) -> vec2f {
    return select(vec2f(), pair(min(slot, max(run.width / 2u, 1u) - 1u), place), 2u * slot < run.width);
}

fn triangle(size: u32) -> u32 {
    return size * (size + 1u) / 2u;
}

// The two columns of an entry of the packed lower triangle.
fn columns_of(entry: u32) -> vec2u {
    var row = u32((sqrt(f32(8u * entry + 1u)) - 1.0) / 2.0);
    row += u32(triangle(row + 1u) <= entry);
    row -= u32(triangle(row) > entry);
    return vec2u(row, entry - triangle(row));
}
