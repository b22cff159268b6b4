// Sums over a workgroup in a fixed order, so every run gives the same bits.

var<workgroup> reduction: array<vec4f, GROUP>;

// Every invocation must call this. Each of the first four gets the sum of the component with its number. With
// `last_is_max`, the fourth gets a maximum instead.
fn reduce(lane: u32, value: vec4f, last_is_max: bool) -> f32 {
    workgroupBarrier();
    reduction[lane] = value;
    workgroupBarrier();
    var sums = vec4f();
    var most = 0.0;
    for (var other = 0u; other < GROUP && lane < 4u; other += 4u) {
        let four = vec4f(reduction[other][lane], reduction[other + 1u][lane], reduction[other + 2u][lane], reduction[other + 3u][lane]);
        sums += four;
        most = max(most, max(max(four.x, four.y), max(four.z, four.w)));
    }
    return select((sums.x + sums.y) + (sums.z + sums.w), most, last_is_max && lane == 3u);
}
