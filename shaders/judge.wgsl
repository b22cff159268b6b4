// The sums that tell how good a point is. With ρ the least subgradient, x = δ − kink and λ the
// weight of |x|: ψ(δ) + ridge δ²/2, ρ²/D, ρ²/(2 ridge) or |ρ| times the way to a bound, ρ x, λ |x|,
// and the largest share by which a gradient exceeds its λ.

#import grid
#import reduce
#import hinge

struct Judge { length: u32, groups: u32 }

@group(0) @binding(0) var<uniform> judge: Judge;
@group(0) @binding(1) var<storage, read> hinges: array<Hinge>;
@group(0) @binding(2) var<storage, read> point: array<f32>;
@group(0) @binding(3) var<storage, read> gradient: array<f32>;
@group(0) @binding(4) var<storage, read> diagonal: array<f32>;
@group(0) @binding(5) var<storage, read_write> partials: array<f32>;

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    var quadratic = vec4f();
    var linear = vec4f();
    for (var place = group.x * GROUP + lane; place < judge.length; place += judge.groups * GROUP) {
        let hinge = hinges[place];
        let at = point[place];
        let rho = residual(hinge, at, gradient[place]);
        quadratic.x += rise(hinge, 0.0, at) + 0.5 * hinge.ridge * at * at;
        quadratic.y += rho * (rho / diagonal[place]);
        var reach = select(at - hinge.low, hinge.high - at, rho < 0.0);
        if hinge.ridge > 0.0 {
            reach = min(reach, 0.5 * abs(rho) / hinge.ridge);
        }
        quadratic.z += abs(rho) * select(0.0, reach, reach < 0.5 * UNBOUNDED);
        let l1 = 0.5 * (hinge.right - hinge.left);
        if l1 > 0.0 {
            linear.y += rho * (at - hinge.kink);
            linear.z += l1 * abs(at - hinge.kink);
            let beyond = select(residual(hinge, hinge.kink, gradient[place]), rho, at <= hinge.low || at >= hinge.high);
            linear.w = max(linear.w, abs(beyond) / l1);
        }
    }
    let first = reduce(lane, quadratic, false);
    let second = reduce(lane, linear, true);
    if lane < 3u {
        partials[lane * judge.groups + group.x] = first[lane];
        partials[(3u + lane) * judge.groups + group.x] = second[1u + lane];
    }
}
