// For Algorithm 3's exact line search, the derivatives of R(ρ) = Λ(λ + ρ dλ):
// R′ = dλᵀ(p + ρ dp − z), and R″ = dλᵀdp + Σ Jacobian · dλ² / (α D).
//
// Rust twin: `Pairs::dual_derivatives` in src/backend/cpu/pairs.rs.

#import grid
#import reduce
#import penalty
#import pairs

@group(0) @binding(3) var<storage, read> penalties: array<ShiftedPenalty>;
@group(0) @binding(4) var<storage, read> point: array<f32>;
@group(0) @binding(5) var<storage, read_write> partials: array<f32>;

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    var own = vec2f();
    for (var place = group.x * GROUP + lane; place < run.length; place += run.groups * GROUP) {
        let coordinate = run.first + place;
        let root = sqrt(diagonal[coordinate]);
        let reach = 1.0 / (run.alpha * diagonal[coordinate]);
        let turn = pairs[cell(SLOPE_DIRECTION, place)];
        let direction = pairs[cell(DIRECTION, place)] / root;
        let moved = prox(penalties[coordinate], point[coordinate], pairs[cell(SLOPE, place)] + run.distance * turn, reach);
        let position = pairs[cell(POSITION, place)] / root + run.distance * direction;
        own += turn * vec2f(position - moved.shift, direction + jacobian(moved.side) * turn * reach);
    }
    let all = reduce(lane, vec4f(own, 0.0, 0.0), false);
    if lane < 2u {
        partials[lane * run.all_groups + run.first_group + group.x] = all;
    }
}
