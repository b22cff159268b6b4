// Sums over a workgroup in a fixed tree, so every run gives the same bits.

var<workgroup> reduction: array<vec4f, GROUP>;

// Every invocation must call this. With `last_is_max`, the fourth number is a maximum.
fn reduce(lane: u32, value: vec4f, last_is_max: bool) -> vec4f {
    workgroupBarrier();
    reduction[lane] = value;
    for (var half = GROUP / 2u; half > 0u; half /= 2u) {
        workgroupBarrier();
        if lane < half {
            let a = reduction[lane];
            let b = reduction[lane + half];
            reduction[lane] = vec4f(a.xyz + b.xyz, select(a.w + b.w, max(a.w, b.w), last_is_max));
        }
    }
    workgroupBarrier();
    return reduction[0];
}
