// With several outputs, `softmax.wgsl` responds to all of a row's products at once. They wait for it
// in `margins`, and so do its answers: MARGIN puts one output's there, and any other response takes
// one out.

fn weigh(place: u32, product: f32) -> vec2f {
    let cell = place * respond.outputs + respond.output;
    if respond.response == MARGIN {
        margins[cell] = product;
    }
    return vec2f(margins[cell], 0.0);
}
