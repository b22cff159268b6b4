// The prox of the groups' norms with its Jacobian, or else how far a point is from optimal under them. A workgroup takes one
// group. If its norm is to end at N, each member takes its own prox under a ridge of κσ² about 0, with κ = λ / N.
//
// The prox leaves vᵀz + ψ(x + z) − ψ(x) and ‖ẑ‖² for each group, and in `work` each member's ẑ, its entry of the
// Jacobian's diagonal part, and that of the vector whose outer product is the rest. The measures are those of `optimality.wgsl`.
//
// Rust twin: `Group` in src/problem/penalty/shifted_groups.rs.

#import grid
#import reduce
#import penalty
#import groups

const MEASURE = 1u;
const MOST_STEPS = 30u;

struct Pass { length: u32, groups: u32, sigma: f32 }

@group(0) @binding(0) var<uniform> group_pass: Pass;
@group(0) @binding(1) var<storage, read> penalties: array<ShiftedPenalty>;
@group(0) @binding(2) var<storage, read> table: array<u32>;
@group(0) @binding(3) var<storage, read> point: array<f32>;
@group(0) @binding(4) var<storage, read> gradient: array<f32>;
@group(0) @binding(5) var<storage, read> diagonal: array<f32>;
// Three arrays. At first, the first has what the correction pairs add to the gradient.
@group(0) @binding(6) var<storage, read_write> work: array<f32>;
@group(0) @binding(7) var<storage, read_write> result: array<f32>;
@group(0) @binding(8) var<storage, read_write> partials: array<f32>;

var<workgroup> shared_sums: array<f32, 4>;
var<workgroup> shared_norm: Norm;
var<private> own: Norm;

// Every invocation must call this, and gets all four sums.
fn total(lane: u32, value: vec4f) -> vec4f {
    let sum = reduce(lane, value, false);
    if lane < 4u {
        shared_sums[lane] = sum;
    }
    let sums = workgroupUniformLoad(&shared_sums);
    return vec4f(sums[0], sums[1], sums[2], sums[3]);
}

// A member's terms of ‖σx‖², σx₀ · σδ and ‖σδ‖², at the move δ to the coefficient x.
fn terms_at(member: Member, at: f32, coefficient: f32) -> vec3f {
    let start = -member.scale * penalties[member.place].kink;
    let end = member.scale * coefficient;
    let shift = member.scale * at;
    return vec3f(end * end, start * shift, shift * shift);
}

fn stretch_terms(member: Member, at: f32) -> vec3f {
    return terms_at(member, at, at - penalties[member.place].kink);
}

// From the sums of those: the norm, its growth since the anchor, and λ times its height above its tangent there.
fn stretch(norm: Norm, sums: vec3f) -> vec3f {
    let size = sqrt(sums.x);
    let old = norm.at_anchor;
    let along = sums.y / max(old, TINY);
    if 2.0 * (old + along) <= old {
        return vec3f(size, size - old, norm.weight * (size - old - along));
    }
    let height = max(sums.z - along * along, 0.0) / (size + old + along);
    return vec3f(size, (2.0 * sums.y + sums.z) / (size + old), norm.weight * height);
}

// κ at the anchor.
fn first_stiffness() -> f32 {
    return select(0.0, own.weight / max(own.at_anchor, TINY), own.at_anchor > 0.0);
}

// κ at a norm, and its change since the anchor.
fn stiffness(size: f32, growth: f32) -> vec2f {
    let kappa = own.weight / size;
    return vec2f(kappa, select(kappa, -first_stiffness() * (growth / size), own.at_anchor > 0.0));
}

// The gradient of the norm's height above its tangent.
fn norm_slope(member: Member, kappa: vec2f, at: f32) -> f32 {
    return member.scale * member.scale * (kappa.x * at - kappa.y * penalties[member.place].kink);
}

// With the group at 0 and this slope there: the least subgradient without the norm, over σ.
fn pull(member: Member, slope: f32) -> f32 {
    let penalty = penalties[member.place];
    return residual(penalty, penalty.kink, slope + first_stiffness() * member.scale * member.scale * penalty.kink) / member.scale;
}

// Whether the group is nearer to 0 than to the anchor. Its numbers then keep more digits when they are measured from 0.
fn is_small(kappa: vec2f) -> bool {
    return kappa.x > 2.0 * first_stiffness();
}

// A member's new point, its step, its entry of the Jacobian's diagonal part, and its coefficient.
fn shrink(member: Member, kappa: vec2f) -> vec4f {
    let penalty = penalties[member.place];
    let start = point[member.place];
    let curvature = group_pass.sigma * diagonal[member.place];
    let reach = 1.0 / (curvature + kappa.x * member.scale * member.scale);
    let origin = select(start, penalty.kink, is_small(kappa));
    let at_zero = curvature * (origin - start) + first_stiffness() * member.scale * member.scale * penalty.kink;
    let slope = gradient[member.place] + work[member.place] + select(norm_slope(member, kappa, start), at_zero, is_small(kappa));
    let moved = prox(penalty, origin, slope, reach);
    let share = f32(abs(moved.side) == 1.0) * curvature * reach;
    return vec4f(moved.point, moved.shift + (origin - start), share, moved.shift + (origin - penalty.kink));
}

fn take_prox(norm: Norm, lane: u32) -> vec4f {
    var terms = vec4f();
    var before = vec4f();
    for (var number = lane; number < norm.size; number += GROUP) {
        let member = member_of(norm, number);
        let start = point[member.place];
        let curvature = group_pass.sigma * diagonal[member.place];
        let to_kink = penalties[member.place].kink - start;
        let pulled = pull(member, gradient[member.place] + work[member.place] + curvature * to_kink);
        terms += vec4f(1.0, curvature / (member.scale * member.scale), 0.0, 0.0) * pulled * pulled;
        before += vec4f(stretch_terms(member, start), 0.0);
    }
    let pulls = total(lane, terms);
    let has_norm = norm.weight > 0.0;
    let vanishes = has_norm && sqrt(pulls.x) <= norm.weight;

    // N over the norm that it gives is concave in N, so Newton's method from 0 rises to where that is 1.
    var size = max((sqrt(pulls.x) - norm.weight) * (pulls.x / max(pulls.y, TINY)), 1e-18);
    var growth = size - norm.at_anchor;
    var free = 1.0;
    for (var turn = 0u; turn < MOST_STEPS && has_norm && !vanishes; turn++) {
        terms = vec4f();
        for (var number = lane; number < norm.size; number += GROUP) {
            let member = member_of(norm, number);
            let moved = shrink(member, stiffness(size, growth));
            let stretched = terms_at(member, moved.x, moved.w);
            terms += vec4f(stretched, moved.z * stretched.x);
        }
        let sums = total(lane, terms);
        let found = stretch(norm, sums.xyz);
        free = max(sums.w / max(sums.x, TINY), 1e-7);
        // This is `is_small`, from numbers that a compiler can see to be the same in all invocations.
        let small = norm.at_anchor == 0.0 || 2.0 * size < norm.at_anchor;
        let miss = select(found.y - growth, found.x - size, small);
        if sums.x == 0.0 || abs(miss) <= 5e-7 * select(sqrt(sums.z), size, small) {
            break;
        }
        let change = max(miss / free, -0.9 * size);
        size += change;
        growth += change;
    }

    let kappa = select(vec2f(), stiffness(size, growth), has_norm && !vanishes);
    var after = vec4f();
    terms = vec4f();
    for (var number = lane; number < norm.size; number += GROUP) {
        let member = member_of(norm, number);
        let place = member.place;
        let penalty = penalties[place];
        let moved = select(shrink(member, kappa), vec4f(penalty.kink, penalty.kink - point[place], 0.0, 0.0), vanishes);
        let miss = sqrt(diagonal[place]) * moved.y;
        let spoke = member.scale * moved.w / size * member.scale * moved.z;
        result[place] = moved.x;
        work[place] = miss;
        work[group_pass.length + place] = moved.z;
        work[2u * group_pass.length + place] = select(0.0, spoke * sqrt(kappa.x / (free * group_pass.sigma * diagonal[place])), kappa.x > 0.0);
        after += vec4f(stretch_terms(member, moved.x), 0.0);
        terms += vec4f(miss * miss, gradient[place] * (moved.x - point[place]) + rise(penalty, point[place], moved.x), 0.0, 0.0);
    }
    let heights = vec2f(stretch(norm, total(lane, before).xyz).z, stretch(norm, total(lane, after).xyz).z);
    return total(lane, terms) + vec4f(0.0, heights.y - heights.x, 0.0, 0.0);
}

// The six measures, in two triples.
fn measure(norm: Norm, lane: u32) -> mat2x3f {
    var terms = vec4f();
    for (var number = lane; number < norm.size; number += GROUP) {
        let member = member_of(norm, number);
        let pulled = pull(member, gradient[member.place]);
        terms += vec4f(stretch_terms(member, point[member.place]), pulled * pulled);
    }
    let sums = total(lane, terms);
    let found = stretch(norm, sums.xyz);
    let has_norm = norm.weight > 0.0;
    let is_resting = has_norm && found.x == 0.0;
    let beyond = max(sqrt(sums.w) - norm.weight, 0.0);
    let kappa = select(vec2f(), stiffness(max(found.x, 1e-18), found.y), has_norm && !is_resting);

    var quadratic = vec4f();
    var linear = vec4f();
    for (var number = lane; number < norm.size; number += GROUP) {
        let member = member_of(norm, number);
        let penalty = penalties[member.place];
        let at = point[member.place];
        let l1 = 0.5 * (penalty.right - penalty.left);
        var rho = residual(penalty, at, gradient[member.place] + norm_slope(member, kappa, at));
        if is_resting {
            rho = member.scale * pull(member, gradient[member.place]) * (beyond / (beyond + norm.weight));
        } else if has_norm {
            let share = rho / member.scale / norm.weight;
            linear.z += share * (share - 2.0 * member.scale * (at - penalty.kink) / found.x);
        } else if l1 > 0.0 {
            linear.w += (rho / l1) * (rho / l1);
        }
        quadratic.x += rise(penalty, 0.0, at) + 0.5 * penalty.ridge * at * at;
        quadratic.y += rho * (rho / diagonal[member.place]);
        quadratic.z += select(0.0, 0.5 * rho * (rho / max(penalty.ridge, TINY)), penalty.ridge > 0.0);
        linear.x += select(0.0, rho * (at - penalty.kink), has_norm || l1 > 0.0);
        linear.y += l1 * abs(at - penalty.kink);
    }
    let first = total(lane, quadratic);
    let second = total(lane, linear);
    let surplus = max(second.z, 0.0) / (1.0 + sqrt(1.0 + max(second.z, 0.0)));
    let excess = select(surplus + sqrt(second.w), beyond / max(norm.weight, TINY), is_resting);
    return mat2x3f(first.xyz + vec3f(found.z, 0.0, 0.0), vec3f(second.x, second.y + norm.weight * found.x, excess));
}

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let number = group_index(group);
    if number >= group_pass.groups {
        return;
    }
    if lane == 0u {
        shared_norm = norm_of(number);
    }
    let norm = workgroupUniformLoad(&shared_norm);
    own = norm;
    if MODE == MEASURE {
        let sums = measure(norm, lane);
        if lane < 6u {
            partials[lane * group_pass.groups + number] = select(sums[0], sums[1], lane >= 3u)[lane % 3u];
        }
    } else {
        let sums = take_prox(norm, lane);
        if lane < 2u {
            partials[lane * group_pass.groups + number] = sums[lane];
        }
    }
}
