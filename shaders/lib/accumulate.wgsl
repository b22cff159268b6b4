// Sums in 64-bit fixed point. Core WebGPU has no float atomics, and integer sums do not depend on
// their order. The importer declares `sums`, with a low and a high word for each sum.

// Adds a value that is already in units of the last place. Padding is 0, and touches no sum.
fn accumulate(place: u32, value: f32) {
    let size = round(abs(value));
    if size == 0.0 {
        return;
    }
    let upper = floor(size / 4294967296.0);
    var low = u32(size - upper * 4294967296.0);
    var high = u32(upper);
    if value < 0.0 {
        high = ~high + u32(low == 0u);
        low = 0u - low;
    }
    let before = atomicAdd(&sums[2u * place], low);
    high += u32(before + low < before);
    // With the carry, the high word of a small term is nearly always 0.
    if high != 0u {
        atomicAdd(&sums[2u * place + 1u], high);
    }
}

fn accumulate_four(places: vec4u, terms: vec4f) {
    accumulate(places.x, terms.x);
    accumulate(places.y, terms.y);
    accumulate(places.z, terms.z);
    accumulate(places.w, terms.w);
}
