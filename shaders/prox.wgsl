// One inner iteration's pass over the pairs. With λ = v + D^½ ((σ − α) p̂ − U c), each coordinate
// takes the step z that minimises λ z + α D z² / 2 + ψ(x + z). The outputs are, in this order:
//
//   ‖ẑ − p̂‖², vᵀz + ψ(x + z) − ψ(x), and how many coordinates changed sides;
//   Uᵀe, where e is ẑ − p̂, times α / σ where the prox's Jacobian is 1;
//   the change in Uᵀ diag(Jacobian) U, from just the coordinates whose Jacobian changed.
//
// A gradient step has no use for the Jacobian: its e is ẑ − p̂, and no side changes.
//
// Rust twin: `ProxPass::run` in src/backend/cpu/pairs.rs.

#import grid
#import reduce
#import penalty
#import pairs

@group(0) @binding(3) var<storage, read> penalties: array<ShiftedPenalty>;
@group(0) @binding(4) var<storage, read> point: array<f32>;
@group(0) @binding(5) var<storage, read> gradient: array<f32>;
@group(0) @binding(6) var<storage, read_write> result: array<f32>;
@group(0) @binding(7) var<storage, read_write> partials: array<f32>;

// The entries of the lower triangle of an outer product that one invocation adds up.
const OWNED = (MOST_PAIRS * (2u * MOST_PAIRS + 1u) + GROUP - 1u) / GROUP;

// A workgroup takes a tile of GROUP coordinates at a time. Each has the change of its Jacobian here, and a bit if that
// is not 0. Tiles take turns with two sets of bits.
var<workgroup> flips: array<f32, GROUP>;
var<workgroup> flipped: array<atomic<u32>, 4>;

// An invocation's share of Uᵀe, which stays in registers.
#for_each_pair
var<private> projection_PAIR: vec2f;
#end

// `product` is this coordinate of U c.
fn next_position(place: u32, product: f32) -> f32 {
    if run.split == MULTIPLIER {
        return pairs[cell(DIRECTION, place)] + product / (run.sigma - run.alpha);
    }
    if run.split == ADVANCE {
        return pairs[cell(POSITION, place)] + run.distance * pairs[cell(DIRECTION, place)];
    }
    if run.split != GRADIENT {
        return 0.0;
    }
    let last = pairs[cell(POSITION, place)] + pairs[cell(DIRECTION, place)];
    let before = select(last, pairs[cell(SLOPE_DIRECTION, place)], run.distance != 0.0);
    pairs[cell(SLOPE_DIRECTION, place)] = last;
    return last + run.distance * (last - before);
}

// Takes a coordinate's step. Returns its terms of the first three outputs.
fn step_coordinate(place: u32, lane: u32, turn: u32) -> vec4f {
    let coordinate = run.first + place;
    let root = sqrt(diagonal[coordinate]);
    var product = 0.0;
    #for_each_pair
    let u_PAIR = pair_or_zeros(PAIR, place) * vec2f(root, 1.0 / root);
    product += dot(u_PAIR, vec2f(coefficient(2u * PAIR), coefficient(2u * PAIR + 1u)));
    #end
    let position = next_position(place, product);
    let penalty = penalties[coordinate];
    let start = point[coordinate];
    let slope = gradient[coordinate] + root * ((run.sigma - run.alpha) * position - product);
    let moved = prox(penalty, start, slope, 1.0 / (run.alpha * diagonal[coordinate]));
    result[coordinate] = moved.point;

    let miss = root * moved.shift - position;
    let has_mask = run.split < FIRST_GRADIENT;
    let error = select(miss, miss * (run.alpha / run.sigma), has_mask && jacobian(moved.side) == 1.0);
    // The row of U comes from the cache again. Without the branches a compiler keeps it in registers, and fewer waves fit.
    #for_each_pair
    if 2u * PAIR < run.width {
        projection_PAIR += pair(PAIR, place) * vec2f(root, 1.0 / root) * error;
    }
    #end
    if run.split != WHOLE {
        pairs[cell(POSITION, place)] = position;
        pairs[cell(SLOPE, place)] = slope;
        pairs[cell(DIRECTION, place)] = error;
    }
    let side = pairs[cell(SIDE, place)];
    let is_changed = has_mask && moved.side != side;
    if is_changed {
        pairs[cell(SIDE, place)] = moved.side;
        flips[lane] = jacobian(moved.side) - jacobian(side);
        atomicOr(&flipped[turn + lane / 32u], 1u << (lane % 32u));
    }
    let descent = gradient[coordinate] * (moved.point - start) + rise(penalty, start, moved.point);
    return vec4f(miss * miss, descent, f32(is_changed), 0.0);
}

// Σ flip · a · b over the coordinates of the tile at `first` whose bits are set. Those are few, and the cache still has
// their rows of U.
fn flipped_products(columns: vec2u, first: u32, first_bit: u32, all_bits: u32) -> f32 {
    var sum = 0.0;
    for (var bits = all_bits; bits != 0u; bits &= bits - 1u) {
        let row = first_bit + firstTrailingBit(bits);
        let root = sqrt(diagonal[run.first + first + row]);
        sum += flips[row] * u(columns.x, first + row, root) * u(columns.y, first + row, root);
    }
    return sum;
}

fn put_partial(output: u32, group: u32, sum: f32) {
    partials[output * run.all_groups + run.first_group + group] = sum;
}

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    var scalars = vec4f();
    var outer = array<f32, OWNED>();
    var turn = 0u;
    if lane < 4u {
        atomicStore(&flipped[lane], 0u);
    }
    for (var first = group.x * GROUP; first < run.length; first += run.groups * GROUP) {
        workgroupBarrier();
        if first + lane < run.length {
            scalars += step_coordinate(first + lane, lane, turn);
        }
        workgroupBarrier();
        let bits = vec2u(atomicLoad(&flipped[turn]), atomicLoad(&flipped[turn + 1u]));
        if any(bits != vec2u()) {
            for (var entry = lane; entry < triangle(run.width); entry += GROUP) {
                let columns = columns_of(entry);
                outer[entry / GROUP] += flipped_products(columns, first, 0u, bits.x) + flipped_products(columns, first, 32u, bits.y);
            }
        }
        turn ^= 2u;
        if lane < 2u {
            atomicStore(&flipped[turn + lane], 0u);
        }
    }
    let all = reduce(lane, scalars, false);
    if lane < 3u {
        put_partial(lane, group.x, all);
    }
    #for_each_pair
    if 2u * PAIR < run.width {
        let sum = reduce(lane, projection_PAIR.xyxy, false);
        if lane < 2u {
            put_partial(3u + 2u * PAIR + lane, group.x, sum);
        }
    }
    #end
    for (var entry = lane; entry < triangle(run.width); entry += GROUP) {
        put_partial(3u + run.width + entry, group.x, outer[entry / GROUP]);
    }
}
