// The products of the pair in `slot` with every column u of U. There are five for each: uᵀŝ and uᵀŷ, the same two
// under the mask, and uᵀ diag(mask) D^−½ ρ, where ρ is the least subgradient at the iterate.
//
// Rust twin: `Pairs::gram` in src/backend/cpu/pairs.rs.

#import grid
#import reduce
#import penalty
#import pairs

@group(0) @binding(3) var<storage, read> penalties: array<ShiftedPenalty>;
@group(0) @binding(4) var<storage, read> point: array<f32>;
@group(0) @binding(5) var<storage, read> gradient: array<f32>;
@group(0) @binding(6) var<storage, read_write> partials: array<f32>;

// Leaves this workgroup's share of one pair's ten sums. `other_slot` counts the slots of this readback.
fn put(slot: u32, group: u32, lane: u32, products: mat2x4f, residuals: vec2f) {
    let sums = vec3f(reduce(lane, products[0], false), reduce(lane, products[1], false), reduce(lane, residuals.xyxy, false));
    let first = 5u * (run.other_slot * run.width + 2u * slot);
    let own = run.first_group + group;
    if lane < 4u {
        partials[(first + lane) * run.all_groups + own] = sums.x;
        partials[(first + 5u + lane) * run.all_groups + own] = sums.y;
    }
    if lane < 2u {
        partials[(first + 5u * lane + 4u) * run.all_groups + own] = sums.z;
    }
}

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    #for_each_pair
    var products_PAIR = mat2x4f();
    var residuals_PAIR = vec2f();
    #end
    for (var place = group.x * GROUP + lane; place < run.length; place += run.groups * GROUP) {
        let coordinate = run.first + place;
        let root = sqrt(diagonal[coordinate]);
        let weights = vec2f(root, 1.0 / root);
        let own = pair(run.slot, place) * weights;
        let mask = jacobian(pairs[cell(SIDE, place)]);
        let factors = vec4f(own, mask * own);
        var rho = 0.0;
        if mask != 0.0 {
            rho = residual(penalties[coordinate], point[coordinate], gradient[coordinate]) / root;
        }
        #for_each_pair
        let u_PAIR = pair_or_zeros(PAIR, place) * weights;
        products_PAIR += mat2x4f(u_PAIR.x * factors, u_PAIR.y * factors);
        residuals_PAIR += u_PAIR * rho;
        #end
    }
    #for_each_pair
    if 2u * PAIR < run.width {
        put(PAIR, group.x, lane, products_PAIR, residuals_PAIR);
    }
    #end
}
