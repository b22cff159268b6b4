// Reads a fixed-point sum and clears it for the next sweep. The importer declares `sums`.

fn collect(place: u32) -> f32 {
    let words = sums[place];
    sums[place] = vec2u();
    if words.y >= 0x80000000u {
        return -(f32(~words.y) * 4294967296.0 + f32(~words.x) + 1.0);
    }
    return f32(words.y) * 4294967296.0 + f32(words.x);
}
