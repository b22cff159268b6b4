// How far a point is from optimal. With ρ the least subgradient, x = δ − kink and λ the
// weight of |x|: ψ(δ) + ridge δ²/2, ρ²/D, ρ²/(2 ridge) or |ρ| times the way to a bound, ρ x, λ |x|,
// and the largest share by which a gradient exceeds its λ.
//
// Rust twin: `measure` in src/backend/cpu/optimality.rs.

#import grid
#import reduce
#import penalty

struct Measure { length: u32, groups: u32 }

@group(0) @binding(0) var<uniform> measure: Measure;
@group(0) @binding(1) var<storage, read> penalties: array<ShiftedPenalty>;
@group(0) @binding(2) var<storage, read> point: array<f32>;
@group(0) @binding(3) var<storage, read> gradient: array<f32>;
@group(0) @binding(4) var<storage, read> diagonal: array<f32>;
@group(0) @binding(5) var<storage, read_write> partials: array<f32>;

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    var quadratic = vec4f();
    var linear = vec4f();
    for (var place = group.x * GROUP + lane; place < measure.length; place += measure.groups * GROUP) {
        let penalty = penalties[place];
        let at = point[place];
        let rho = residual(penalty, at, gradient[place]);
        quadratic.x += rise(penalty, 0.0, at) + 0.5 * penalty.ridge * at * at;
        quadratic.y += rho * (rho / diagonal[place]);
        var reach = select(at - penalty.low, penalty.high - at, rho < 0.0);
        if penalty.ridge > 0.0 {
            reach = min(reach, 0.5 * abs(rho) / penalty.ridge);
        }
        quadratic.z += abs(rho) * select(0.0, reach, reach < 0.5 * UNBOUNDED);
        let l1 = 0.5 * (penalty.right - penalty.left);
        if l1 > 0.0 {
            linear.y += rho * (at - penalty.kink);
            linear.z += l1 * abs(at - penalty.kink);
            let beyond = select(residual(penalty, penalty.kink, gradient[place]), rho, at <= penalty.low || at >= penalty.high);
            linear.w = max(linear.w, abs(beyond) / l1);
        }
    }
    let first = reduce(lane, quadratic, false);
    let second = reduce(lane, linear, true);
    if lane < 3u {
        partials[lane * measure.groups + group.x] = first;
    }
    if lane > 0u && lane < 4u {
        partials[(2u + lane) * measure.groups + group.x] = second;
    }
}
