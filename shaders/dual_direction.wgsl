// Algorithm 3's Newton direction, from the solution dc of its Woodbury system:
// dp̂ = e + Jacobian · U dc / σ, and dλ = D^½ ((σ − α) dp̂ − U dc).
//
// Rust twin: `Pairs::dual_direction` in src/backend/cpu/pairs.rs.

#import grid
#import pairs

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    for (var place = group.x * GROUP + lane; place < run.length; place += run.groups * GROUP) {
        let root = sqrt(diagonal[run.first + place]);
        var product = 0.0;
        for (var column = 0u; column < run.width; column++) {
            product += u(column, place, root) * coefficient(column);
        }
        let direction = pairs[cell(DIRECTION, place)] + jacobian(pairs[cell(SIDE, place)]) * product / run.sigma;
        pairs[cell(DIRECTION, place)] = direction;
        pairs[cell(SLOPE_DIRECTION, place)] = root * ((run.sigma - run.alpha) * direction - product);
    }
}
